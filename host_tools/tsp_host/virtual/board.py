"""What the simulated boards have in common: `LockstepNode`, `VirtualNode` and `EmulatedPico`."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

from ..closing import Closing
from ..description import Description
from ..links import Layer, Link
from ..links.clock import Clock
from .signals import Signal, signals_of


class SimulatedBoard(Closing):
    """A board from outside: its pins and its cable. A channel is a name or a pin's number."""

    description: Description | None
    clock: Clock  # of its links and of `edges`
    edges: list[Any]  # each change of an output: microseconds, pin, and level as `level` gives it
    devices: dict[str, Any]  # the models on its application's buses; see `devices.Devices`
    downstream: Self | None = None  # the board behind a gateway
    place: str  # what it is, in words for a report
    observed_as: str  # what its pins and its clock are, in words for a report
    is_cut = False

    @abstractmethod
    def link(self) -> Link:
        """Open a master's link to the board."""

    @abstractmethod
    def level(self, channel: str | int) -> int | None:
        """Return the level of an output's pin, or None if it floats."""

    def drive(self, channel: str | int, level: float | None) -> None:
        """Force an input's pin to a level, or with None leave it to its wire or pull resistor.

        For a measured value, `level` is a number in its unit, and None is a broken wire.
        """
        for signal in signals_of(self.description, channel, level):
            self._hold(signal)

    def cut(self, broken: bool = True) -> None:
        """Cut both directions of the board's `link()`, or of the link to its gateway. False mends it."""
        self.is_cut = broken

    def boards(self) -> Iterator[Self]:
        """Yield this board, and the one behind it if it is a gateway."""
        yield self
        if self.downstream:
            yield from self.downstream.boards()

    def close(self) -> None:
        """Only a board that runs outside this process has anything to release."""

    @abstractmethod
    def _hold(self, signal: Signal) -> None: ...


class Cable(Layer):
    """A link that carries nothing while its board is cut off."""

    def __init__(self, inner: Link, board: SimulatedBoard) -> None:
        super().__init__(inner)
        self._board = board

    def __getattr__(self, name: str) -> Any:
        """What only the link beneath has, such as a serial link's `port`."""
        return getattr(self.inner, name)

    def send(self, packet: bytes, connection: int) -> None:
        if not self._board.is_cut:
            self.inner.send(packet, connection)

    def receive(self) -> bytes | None:
        packet = self.inner.receive()
        return None if self._board.is_cut else packet
