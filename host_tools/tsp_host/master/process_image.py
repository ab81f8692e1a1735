"""The channels of all connections by name, as the program reads and sets them."""

from collections.abc import Collection, Sequence

from tsp_safety import YES
from tsp_safety.layout import get

from ..description.table import show, suggest
from ..errors import InputError
from .session import Session
from .turn import HostTurn


class UnknownChannel(InputError, KeyError):
    """No channel has that name."""

    def __str__(self) -> str:
        return str(self.args[0])


class ProcessImage:
    """With `qualified`, a channel is named `"node.channel"`. Every method may be called from any thread.

    A method that takes a name raises `UnknownChannel` if there is no such channel.
    """

    def __init__(self, sessions: Sequence[Session], qualified: bool) -> None:
        self.connections = {session.spec.id: session for session in sessions}
        self._outputs: dict[str, tuple[Session, int]] = {}
        self._inputs: dict[str, tuple[Session, int]] = {}
        for session in sessions:
            prefix = f"{session.node}." if qualified else ""
            self._outputs |= {prefix + c.name: (session, bit) for bit, c in enumerate(session.spec.outputs)}
            self._inputs |= {prefix + c.name: (session, bit) for bit, c in enumerate(session.spec.inputs)}
        self._measuring = [(f"{s.node}." if qualified else "", s) for s in sessions if s.spec.values]
        self._turn = HostTurn(sessions, self._inputs, self._outputs)

    @property
    def outputs(self) -> dict[str, bool]:
        """What each output is set to."""
        return {name: self[name] for name in self._outputs}

    @property
    def inputs(self) -> dict[str, bool]:
        """What each input reads."""
        return {name: self[name] for name in self._inputs}

    @property
    def values(self) -> dict[str, float | None]:
        """Each measured value in its unit, or None unless it is fresh and sound."""
        return {
            prefix + name: number
            for prefix, session in self._measuring
            for name, number in session.spec.numbers(session.inputs).items()
        }

    @property
    def connected(self) -> bool:
        """Every connection delivers data, those behind gateways too."""
        return all(session.connected for session in self.connections.values())

    @property
    def status(self) -> dict[str, bool]:
        """`sound` for every channel that has a status bit."""
        return {
            name: self.sound(name)
            for name in (*self._inputs, *self._outputs)
            if self._status_bit(name)[1] is not None
        }

    @property
    def locked(self) -> bool:
        """An interlock holds its outputs safe, or is not known to have released them."""
        released = {session: session.spec.bits.released for session in self.connections.values()}
        return not all(bit is None or session.flag(bit) for session, bit in released.items())

    @property
    def asking(self) -> bool:
        """Whether an interlock requests a reset."""
        return any(session.asking for session in self.connections.values())

    def acknowledge(self, connection: int | None = None) -> bool:
        """Acknowledge the interlocks that ask, or that of one connection. Returns False if none does.

        It covers only what has happened so far: a new demand before it reaches the node cancels it. In
        the turn in which a `Reset` gives True, it covers only those that asked throughout the press.
        Raises `InputError` if there is no interlock that the master may acknowledge.
        """
        sessions = [
            session
            for id, session in self.connections.items()
            if connection in (None, id) and session.spec.bits.acknowledge is not None
        ]
        if not sessions:
            raise InputError("there is no interlock to acknowledge; it needs interlock = { master = true }")
        return sum(session.acknowledge() for session in sessions if self._turn.may_acknowledge(session)) > 0

    def sound(self, name: str) -> bool:
        """The node's data is fresh, and no fault has passivated this input or output."""
        session, bit = self._status_bit(name)
        return session.flag(bit)

    def live(self, name: str) -> bool:
        """The channel is sound, and is not at its safe value, whether that is True or False."""
        session, bit = self._channel(name)
        channels = session.spec.outputs if name in self._outputs else session.spec.inputs
        return self[name] != channels[bit].safe and self.sound(name)

    def __getitem__(self, name: str) -> bool:
        """An input, which is its safe value unless it is fresh and sound; or what an output is set to.

        An output that follows blocks is set by those.
        """
        session, bit = self._channel(name)
        if name in self._outputs:
            output, gate = session.spec.outputs[bit], session.gates.get(bit)
            if output.follows:
                return session.flag(session.spec.bits.allowed[output.name]) != output.safe
            return (
                (gate.allowed == YES) != output.safe if gate and gate.follows else _bit(session.outputs, bit)
            )
        input, payload = session.spec.inputs[bit], session.inputs
        status = session.spec.bits.status.get(input.name)
        if payload is None or (status is not None and not _bit(payload, status)):
            return input.safe
        return _bit(payload, bit)

    def __setitem__(self, name: str, value: bool) -> None:
        """Set an output from the next cycle on. It keeps that value through a reconnection.

        Raises `InputError` for a value other than True, False, 1 and 0.
        """
        session, bit = self._find(name, self._outputs, "output", self._outputs)
        if session.spec.outputs[bit].follows or (bit in session.gates and session.gates[bit].follows):
            raise InputError(f"the output {name} follows blocks, so a program cannot set it")
        if value not in (0, 1):  # "off" is true, and must not switch anything on
            raise InputError(f"the output {name} takes True or False, not {show(value)}")
        session.set_output(bit, value)

    def _channel(self, name: str) -> tuple[Session, int]:
        found = self._outputs.get(name) or self._inputs.get(name)
        return found or self._find(name, {}, "channel", [*self._inputs, *self._outputs])

    def _status_bit(self, name: str) -> tuple[Session, int | None]:
        session, bit = self._channel(name)
        channels = session.spec.outputs if name in self._outputs else session.spec.inputs
        return session, session.spec.bits.status.get(channels[bit].name)

    @staticmethod
    def _find(
        name: str, channels: dict[str, tuple[Session, int]], kind: str, known: Collection[str]
    ) -> tuple[Session, int]:
        if not isinstance(name, str) or name not in channels:
            raise UnknownChannel(f"there is no {kind} {show(name)}; {suggest(str(name), known)}")
        return channels[name]


def _bit(payload: bytes | bytearray, bit: int) -> bool:
    return get(payload, bit) == 1
