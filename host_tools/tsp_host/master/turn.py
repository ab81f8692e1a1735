"""The record of a turn on the host: the kernel's, for all connections and by name."""

from collections.abc import Iterable, Mapping, Sequence

from tsp_node.network import Network
from tsp_safety.blocks.reset import Reset
from tsp_safety.layout import get
from tsp_safety.rules.reset import Press, Request
from tsp_safety.turn import InputReading, Output, Outputs, Turn

from ..description.table import show, suggest
from ..errors import InputError
from .session import Session

Channels = Mapping[str, tuple[Session, int]]
Stopped = str | int | None  # an output, the raw payload of the connection with this ID, or everything


class HostTurn(Turn):
    """`records` has each connection as the logic may know it. They are taken once in a turn, by `take`."""

    def __init__(self, sessions: Sequence[Session], inputs: Channels, outputs: Channels) -> None:
        self.records = {session: session.new_record() for session in sessions}
        self.recorded = False
        self.own_stops: list[Stopped] = []  # what the program has passed to `stop` in this turn
        self.cut: set[str | int] = set()  # the same of earlier turns, if no command has had it live since
        self.kept_cut: set[str | int] = set()  # those of them that stay safe until the next turn begins
        self._enforced: set[Stopped] = set()  # stops that the blocks have yet to learn of
        self.network: Network | None = None  # the blocks of a plant's file
        self.resets: list[Reset] = []  # among those
        self.press: Press | None = None  # of a reset button, if the logic has been granted one in this turn
        self._inputs, self._outputs = inputs, outputs
        self._connections = {session.spec.id: session for session in sessions}
        self._readings: dict[str, InputReading] = {}
        self._groups: dict[tuple[str | int, ...] | None, Outputs] = {}
        self._requests = {session: Request() for session in sessions if session.spec.bits.asking is not None}
        self._last_recorded = -1

    def take(self, now: int) -> None:
        gap_us, self.time_us = now - self.time_us, now
        for session, record in self.records.items():
            session.fill(record, now)
        for reading in self._readings.values():
            reading.update()
        stopped = {self._enforced.pop() for _ in range(len(self._enforced))}  # any thread may add one
        for names, group in self._groups.items():
            group.update()
            group.listed = names is not None
            if stopped and (names is None or not stopped.isdisjoint((None, *names))):  # Rule T4
                group.listed = group.lost = group.dropped = group.withheld = True
        self.cut -= {name for name in self.cut if self._was_live(name)}
        for session, request in self._requests.items():
            record = self.records[session]
            if self._last_recorded != self.previous:  # Rule T2
                request.ask(False, 0)
            request.ask(record.known and get(record.inputs, session.spec.bits.asking or 0) == 1, gap_us)
        if self.network:
            self.network.run(self, gap_us)
            for session, record in self.records.items():
                if session.gates:  # Rule B3: an output that is off as the braking begins stays off
                    commanded = bytearray(record.commanded)  # `apply` writes to it
                    for gate in session.gates.values():
                        gate.apply(commanded)
        self.recorded, self._last_recorded = True, self.number

    def end(self) -> None:
        super().end()
        self.recorded, self.press = False, None

    def enforce(self, stopped: Iterable[Stopped]) -> None:
        """Have these safe in the next command, whatever the logic sets, and tell the blocks (Rule T4)."""
        for name in stopped:
            if name is not None:
                self.hold(name)
            self._enforced.add(name)

    def keep_cut(self, names: Sequence[str | int] | None) -> None:
        """Rule B3: a delayed stop with these outputs brakes, so what `stop` has cut of them stays cut."""
        self.kept_cut |= self.cut if names is None else self.cut.intersection(names)

    def hold(self, name: str | int) -> None:
        """Have an output, or the raw payload of the connection with this ID, safe in the next command."""
        session, bit = (self._connections[name], None) if isinstance(name, int) else self._outputs[name]
        session.stopped.add(bit)

    def may_acknowledge(self, session: Session) -> bool:
        """Rule C7: behind a reset button, only an interlock that has asked since before the press."""
        press = self.press or next((reset.press for reset in self.resets if reset.live), None)
        return press is None or self._requests[session].covers(press)

    def input(self, name: str, button: bool = False) -> InputReading:
        """An input's reading, kept up to date from now on. Raises `InputError` if there is no such input."""
        if name not in self._readings:
            if name not in self._inputs:
                raise InputError(f"there is no input {show(name)}; {suggest(name, self._inputs)}")
            session, bit = self._inputs[name]
            self._readings[name] = InputReading(self.records[session], bit, *session.spec.reading_of(bit))
            self._readings[name].update()
        if button and self._readings[name].safe:
            raise InputError(
                f"the button {name} has safe = true; a button must be true while it is pressed and"
                " have safe = false. Use invert = true if its contact is normally closed"
            )
        return self._readings[name]

    def outputs(self, names: tuple[str | int, ...] | None) -> Outputs:
        """Some outputs, or with None all. A connection's ID stands for its raw payload."""
        if names not in self._groups:
            commanded = [name for name, (s, bit) in self._outputs.items() if not s.spec.outputs[bit].follows]
            raw = [id for id, session in self._connections.items() if session.spec.has_raw_outputs]
            everything: list[str | int] = [*commanded, *raw]
            outputs = list(map(self._output, everything if names is None else names))
            self._groups[names] = Outputs(outputs, listed=names is not None)
            self._groups[names].update()
        return self._groups[names]

    def _was_live(self, name: str | int) -> bool:
        output = self._output(name)
        return output.record.enabled and output.asked()

    def _output(self, name: str | int) -> Output:
        if isinstance(name, int) and name in self._connections:
            return Output(self.records[self._connections[name]], None, None)
        if not isinstance(name, str) or name not in self._outputs:
            raise InputError(f"there is no output {show(name)}; {suggest(str(name), self._outputs)}")
        session, bit = self._outputs[name]
        bits, own_name = session.spec.bits, session.spec.outputs[bit].name
        return Output(self.records[session], bit, bits.status.get(own_name), bits.allowed.get(own_name))
