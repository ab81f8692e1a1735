"""The record of a turn on the host: the kernel's, for all connections and by name."""

from collections.abc import Mapping, Sequence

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
        self.stopped: set[Stopped] = set()  # behind the logic's back
        self.all_stopped = False  # by the logic itself, in the last turn
        self.braking: list[Sequence[str | int] | None] = []  # the `outputs` of each delayed stop that brakes
        self.cut: set[str] = set()  # the outputs that `stop` has had since a turn in which none braked
        self.network: Network | None = None  # the blocks of a plant's file
        self.resets: list[Reset] = []  # among those
        self.press: Press | None = None  # of a reset button, if the logic has been granted one in this turn
        self._inputs, self._outputs = inputs, outputs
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
        stopped = {self.stopped.pop() for _ in range(len(self.stopped))}  # any thread may add one
        for names, group in self._groups.items():
            group.update()
            group.withheld |= self.all_stopped
            group.listed = names is not None
            if stopped and (names is None or not stopped.isdisjoint((None, *names))):  # Rule T4
                group.listed = group.lost = group.dropped = group.withheld = True
        if not self.braking:
            self.cut.clear()
        self.all_stopped, self.braking = False, []
        for session, request in self._requests.items():
            record = self.records[session]
            if self._last_recorded != self.previous:  # Rule T2
                request.ask(False, 0)
            request.ask(record.known and get(record.inputs, session.spec.bits.asking or 0) == 1, gap_us)
        if self.network:
            self.network.run(self, gap_us)
            self.press = next((reset.press for reset in self.resets if reset.live), None)
        self.recorded, self._last_recorded = True, self.number

    def end(self) -> None:
        super().end()
        self.recorded, self.press = False, None

    def cut_while_braking(self) -> list[str]:
        """The outputs that must not come back on: `stop` has cut them, and a delayed stop may power them."""
        return [name for names in self.braking for name in tuple(self.cut) if names is None or name in names]

    def may_acknowledge(self, session: Session) -> bool:
        """Rule C7: behind a reset button, only an interlock that has asked since before the press."""
        return self.press is None or self._requests[session].covers(self.press)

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
            raw = {session.spec.id: session for session in self.records}
            commanded = [name for name, (s, bit) in self._outputs.items() if not s.spec.outputs[bit].follows]
            everything: list[str | int] = [
                *commanded,
                *(id for id in raw if raw[id].spec.has_raw_outputs),
            ]
            outputs = [self._output(name, raw) for name in (everything if names is None else names)]
            self._groups[names] = Outputs(outputs, listed=names is not None)
            self._groups[names].update()
        return self._groups[names]

    def _output(self, name: str | int, raw: Mapping[int, Session]) -> Output:
        if isinstance(name, int) and name in raw:
            return Output(self.records[raw[name]], None, None)
        if not isinstance(name, str) or name not in self._outputs:
            raise InputError(f"there is no output {show(name)}; {suggest(str(name), self._outputs)}")
        session, bit = self._outputs[name]
        bits, own_name = session.spec.bits, session.spec.outputs[bit].name
        return Output(self.records[session], bit, bits.status.get(own_name), bits.allowed.get(own_name))
