"""What `tsp sim` runs: a node, a gateway or a plant on virtual boards, worked from outside."""

import contextlib
import os
import queue
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..description import Description, Output, Value
from ..description.plant import Plant, load_any
from ..description.table import look_up
from ..errors import InputError
from .inputs import HeldPin, at_level, for_value
from .plant import VirtualPlant, parts_of, pin_names
from .signals import value_names


@dataclass(frozen=True)
class Change:
    """An output's pin has gone to `level`, which for its channel means `value`."""

    name: str
    pin: int
    level: int
    value: bool


class Simulation(VirtualPlant):
    """Starts a virtual board for each node. Raises `InputError`, or `TspError` if one does not start.

    Channels are "node.channel" in a plant, and have their own names otherwise. `links` are places to listen
    at, as for `Plant.urls_by_node`. `state` is a folder for the preset counters, or else they are temporary.
    `urls` has, by node, where a master reaches it.
    """

    def __init__(
        self,
        source: Plant | Description | str | os.PathLike[str],
        links: Sequence[str] = (),
        state: str | os.PathLike[str] | None = None,
        micropython: bool = True,
    ) -> None:
        self._source = source if isinstance(source, Plant | Description) else load_any(source)
        self._changes: queue.SimpleQueue[Change] = queue.SimpleQueue()
        super().__init__(self._source, _places(self._source, links), state, micropython)
        self.runtime = next(iter(self.nodes.values())).runtime

    def set_level(self, name: str, level: int) -> list[HeldPin]:
        """Hold an input's pin at a level, and return it with the value that it stands for."""
        return self._hold([at_level(self._source, name, level)])

    def set_value(self, name: str, value: bool) -> list[HeldPin]:
        """Make an input read `value`, however it is wired, and return the pins that this holds."""
        return self._hold(for_value(self._source, name, value))

    def set_number(self, name: str, number: float | None) -> None:
        """Make a measured value read `number`, in its unit. None is a broken wire."""
        part, own = look_up("input", name, self._inputs)
        if own not in value_names(part):
            raise InputError(f"{name} is no measured value; use set_value or set_level")
        self.drive(name, number)

    def changes(self) -> Iterator[Change]:
        """Wait for each change of an output since the start. Raises `TspError` once a board has stopped."""
        while True:
            with contextlib.suppress(queue.Empty):
                yield self._changes.get(timeout=0.2)
            for node in self.nodes.values():
                if not node.running and self._changes.empty():
                    node.wait_for(lambda: False)  # raises, with the board's last words

    def _hold(self, pins: list[HeldPin]) -> list[HeldPin]:
        for held in pins:
            self.drive(held.name, held.level)
        return pins

    def _note(self, prefix: str, outputs: dict[int, Output], pin: int, level: int, ticks_us: int) -> None:
        if output := outputs.get(pin):
            self._changes.put(Change(prefix + output.name, pin, level, bool(level) != output.invert))


def input_names(source: Plant | Description) -> list[str]:
    """Return the names that `Simulation.set_level` and `set_value` take."""
    return pin_names(source, driven=False)


def measured_values(source: Plant | Description) -> dict[str, Value]:
    """Return the values, by the names that `Simulation.set_number` takes."""
    return {prefix + own: v for prefix, part in parts_of(source) for own, v in value_names(part).items()}


def _places(source: Plant | Description, links: Sequence[str]) -> dict[str, str | None]:
    """A node keeps its own port where it can, so that its master needs no other link."""
    if isinstance(source, Description):
        return {source.name: links[-1].removeprefix(f"{source.name}=") if links else None}
    own = {name: node.link.url for name, node in source.nodes.items() if node.link.kind.loopback}
    return {**own, **source.urls_by_node(links)}
