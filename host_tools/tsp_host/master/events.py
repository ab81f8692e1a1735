"""Why did it stop? A bounded log of what happened to the connections, their channels and their interlocks."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Literal, NamedTuple

from tsp_safety.handover import FAULT, INTERRUPTED
from tsp_safety.sticky import Sticky
from tsp_safety.turn import Record

from ..description import Connection, format_time
from ..description.block_types import UNKNOWN
from ..description.plant import Function
from ..links.clock import Clock, RealClock
from .diagnosis import why_lost
from .fault_names import FaultNames
from .session import Session
from .shown_block import ShownBlocks

KEPT = 1000  # events; the oldest are dropped

Kind = Literal["connect", "loss", "demand", "passivation", "lock", "reset", "stop", "close", "release"]
FOUND_AT_OPENING = "found so when the data began to flow"
BY_PROGRAM = "the program switched it off"
_NODE_FAULT = "the node reports a fault"


@dataclass(frozen=True)
class Event:
    """One thing that the master learnt at `time_us` on the controller's clock, or `time` on the wall clock.

    `channels` are named as in the controller. A "stop" lists outputs that were live and have gone safe, and
    its `cause` is the first event that led to that. A "passivation" has the fault in words. If its node
    names that only after the event, `cause` is corrected then.
    """

    time_us: int
    kind: Kind
    node: str
    connection: int
    channels: tuple[str, ...] = ()
    cause: str = ""
    time: float = field(default=0.0, compare=False)  # in seconds since 1970

    def __str__(self) -> str:
        subject = ", ".join(self.channels) or f"{self.node}, connection {self.connection}"
        return f"{self.kind} at {subject}" + (f": {self.cause}" if self.cause else "")


class Seen(NamedTuple):
    """A connection as other threads get to see it."""

    connected: bool = False
    problem: str = ""  # why it was lost, or why its node gives no data
    inputs: bytes | None = None
    live: int = 0  # the outputs
    faults: tuple[tuple[str, str], ...] = ()  # each passivated channel, and why
    closed: bool = False


@dataclass
class _Known:
    """A connection as the log last saw it. In the bit sets, 1 is live."""

    record: Record
    answers: Sticky  # its own, since the log goes on while `connect` gives the program no turn
    commands: Sticky  # and since a stop may be set and taken back between two reviews
    connected: bool = False
    losses: int = 0
    answer: int | None = None
    outputs: int = 0
    ran_on: int = 0  # the outputs that have stayed live since the last stop that had a cause
    caused: int = 0  # the count of such stops when `ran_on` was brought up to date
    last_stop: tuple[object, ...] = ()
    why_lost: str = ""
    braking: dict[str, str] = field(default_factory=dict)  # why each delayed stop of the node last began
    passivations: dict[str, Event] = field(default_factory=dict)  # the last of each channel


class EventLog:
    """Compares the records of the sessions that have changed, and passes what it finds to `publish`.

    A stop that the node made has its cause in the same answer. One that the program commanded is put down
    to the first demand, passivation or loss that the program was shown in that turn. Those that a safety
    function ties to the stopped output come before all others, which may be mere coincidence.
    """

    def __init__(
        self,
        clock: Clock,
        qualified: bool,
        publish: Callable[[Event], None],
        functions: Iterable[Function],
        blocks: ShownBlocks | None = None,
        faults: FaultNames | None = None,
    ) -> None:
        self.seen: dict[int, Seen] = {}  # by connection
        self.named: dict[str, str] = {}  # by output, the cause that the program has given for its next stop
        self._blocks = ShownBlocks() if blocks is None else blocks
        self._faults = FaultNames(()) if faults is None else faults
        self._epoch = time.time() - clock.now() / 1e6
        self.events: deque[Event] = deque(maxlen=KEPT)
        self._clock, self._qualified, self._publish = clock, qualified, publish
        self._known: dict[Session, _Known] = {}
        self._changed: dict[Session, None] = {}  # in order
        self._lost_or_found: dict[Session, None] = {}
        self._holding: dict[Session, None] = {}  # their `answers` hold a stop
        self._tied: dict[str, list[str]] = {}  # for each output, the inputs of its safety functions
        for function in functions:
            for output in function.outputs:
                self._tied.setdefault(output, []).extend(function.inputs)
        # The first event on each input, and under None the first of all: since the turn began, and before.
        self._waiting: dict[str | None, tuple[int, Event]] = {}
        self._shown: dict[str | None, tuple[int, Event]] = {}
        self._order = count()
        self._caused = 0
        self._blamed = ""
        self._outside = "", ""  # the cause of a `stop` from outside the logic: before this turn, and since
        self._block_fault: str | None = None
        self._earlier: tuple[Event, _Known, int] | None = None  # the last cause, and what it stopped
        self._pause_us = self._pause_ended = 0

    def begin_turn(self) -> None:
        """The program is about to be shown what has happened since its last turn."""
        self._shown, self._waiting, self._blamed = self._waiting, {}, ""
        self._block_fault, self._outside = None, (self._outside[1], "")
        self.advance()

    def advance(self) -> None:
        """Let go of the stops that the log has had for a whole cycle."""
        for session in list(self._holding):
            answers, self._changed[session] = self._known[session].answers, None
            answers.advance()
            if not answers.holding:
                del self._holding[session]

    def blame(self, cause: str) -> None:
        """Put the stops of this turn down to `cause`."""
        self._blamed = cause

    def stopped_for(self, cause: str) -> None:
        """A `stop` from outside the logic is about to stop blocks, which may take other outputs with them."""
        self._outside = self._outside[0], cause

    def paused(self, us: int) -> None:
        """The program has just kept the links waiting for so long, which may explain a loss."""
        self._pause_us, self._pause_ended = us, self._clock.now()

    def add(self, session: Session, kind: Kind, *channels: str, cause: str = "") -> Event:
        """Log an event of now, and return it."""
        event = self._event(session, kind, *channels, cause=cause)
        self.events.append(event)
        self._publish(event)
        return event

    def closed(self) -> None:
        """The controller has made the outputs safe, and reads no more inputs."""
        self.seen = {id: Seen(closed=True) for id in self.seen}

    def wall_time(self, now: int) -> float:
        """The time of day. A simulated clock counts on from that at which the log began."""
        return time.time() if isinstance(self._clock, RealClock) else self._epoch + now / 1e6

    def _event(self, session: Session, kind: Kind, *channels: str, cause: str = "") -> Event:
        now, names = self._clock.now(), tuple(self._name(session, channel) for channel in channels)
        return Event(now, kind, session.node, session.spec.id, names, cause, self.wall_time(now))

    def _name(self, session: Session, channel: str) -> str:
        return f"{session.node}.{channel}" if self._qualified else channel

    def name_faults(self, session: Session, named: dict[str, str], guessed: dict[str, str]) -> None:
        """A node has named the faults of these channels. Correct the events that have the guesses."""
        self._changed[session] = None
        passivations = self._known[session].passivations
        for channel in named.keys() & passivations.keys():
            passivation = passivations.pop(channel)
            before = str(passivation)
            _correct(passivation, guessed[channel], named[channel])
            for event in reversed(self.events):
                if event is passivation:
                    break
                _correct(event, before, str(passivation))

    def note(self, session: Session) -> None:
        """The session has changed. This costs next to nothing, so it may lie on the path of a stop."""
        self._changed[session] = None
        if session not in self._known:
            spec = session.spec
            stickies = (
                Sticky(spec.safe_inputs, spec.bits.answer_mask),
                Sticky(spec.safe_outputs, spec.output_mask),
            )
            self._known[session] = _Known(session.new_record(), *stickies)
        known, inputs, outputs = self._known[session], session.handover.inputs, session.handover.outputs
        known.commands.put(outputs.newest, outputs.valid)
        if known.answers.put(inputs.newest, inputs.valid):
            self._holding[session] = None
        if (known.losses, known.connected) != (session.losses, session.drive.delivering):
            self._lost_or_found[session] = None

    def compare(self, session: Session) -> None:
        """Log at once what has changed in the session, for a program that has no controller."""
        self.note(session)
        self.review()

    @property
    def has_connection_news(self) -> bool:
        return bool(self._lost_or_found)

    def review_connections(self) -> None:
        """Log what has changed in the connections that were lost, or have begun to deliver."""
        for session in list(self._lost_or_found):
            self._log_stops(session, self._log_news(session))

    def review(self) -> None:
        """Log all that has changed. The stops come last, since any of the rest may be their cause."""
        if self._changed:
            news = [(session, self._log_news(session)) for session in list(self._changed)]
            for session, causes in news:
                self._log_stops(session, causes)

    def _log_news(self, session: Session) -> list[Event]:
        """Returns those events which can cause a stop."""
        self._changed.pop(session, None)
        self._lost_or_found.pop(session, None)
        known = self._known[session]
        known.record.take(session.drive, 0, newest=True)
        if not known.answers.read(known.record.inputs):
            known.record.known, known.record.taken = False, session.handover.why_unknown
        known.record.enabled = known.commands.read(known.record.commanded)
        if known.commands.holding:  # that stop is logged now, and the next review shows what followed it
            known.commands.advance()
            known.commands.advance()
            self._changed[session] = None
        causes = list(self._connection_events(session, known))
        if known.record.known:
            causes += self._answer_events(session, known)
        elif known.connected and known.record.taken == FAULT and known.answer is not None:
            known.answer = None
            causes.append(self.add(session, "passivation", cause=_NODE_FAULT))
        for event in causes:
            whole_connection = () if event.kind == "lock" else session.spec.inputs
            entry = next(self._order), event
            for input in None, *(event.channels or (f"{session.node}.{i.name}" for i in whole_connection)):
                self._waiting.setdefault(input, entry)
        return causes

    def _log_stops(self, session: Session, causes: list[Event]) -> None:
        known = self._known[session]
        if known.caused != self._caused:
            known.caused, known.ran_on = self._caused, known.outputs
        live = _live_outputs(session.spec, known)
        stopped, started, known.outputs = known.outputs & ~live, live & ~known.outputs, live
        self.seen[session.spec.id] = self._as_seen(session, known)
        by_node = _commanded(known.record)
        for bit, output in enumerate(session.spec.outputs if stopped else ()):
            by_node |= bool(output.follows) << bit
            # A lamp never stops, and an output that needs no master may run on while that is away.
            if output.indicator or (output.follows and not known.record.known):
                stopped &= ~(1 << bit)
        if self.named:
            stopped = self._log_named_stops(session, stopped, started)
        if stopped:
            names = [output.name for bit, output in enumerate(session.spec.outputs) if stopped >> bit & 1]
            if causes and stopped & by_node:  # the node has stopped them, not the program
                cause = self._put_down_to(causes[0], known, stopped)
            elif stopped & by_node and (
                holding := _braked(session.spec, known, stopped) or self._holding_blocks(session, names)
            ):
                cause = holding
            else:
                cause = self._blamed or self._why_commanded(session, names, known, stopped)
            known.ran_on &= live
            known.braking |= dict.fromkeys(_delayed_stops(session.spec, stopped, ".run"), cause)
            # A blinking lamp must not push everything else out of the log.
            if cause != BY_PROGRAM or not known.record.enabled or known.last_stop != (stopped, cause):
                self.add(session, "stop", *names, cause=cause)
            known.last_stop = stopped, cause

    def _holding_blocks(self, session: Session, names: list[str]) -> str:
        """The first of the node's own blocks that holds one of these outputs safe, with its state."""
        logic = session.spec.logic
        levels = (
            [level for gate in logic.gates if gate.output in names for level in gate.levels] if logic else []
        )
        behind = logic.behind(levels) if logic else {}
        for spec in logic.shown if logic else ():
            block = self._blocks.get(name := self._name(session, spec.name))
            if spec.name in behind and spec.type != "reset" and block is not None and not block.live:
                sound = not self.seen[session.spec.id].faults
                if block.state == UNKNOWN and logic and sound and not logic.far:  # only Rule B6 is left
                    return f"the node stalled for its block_watchdog of {format_time(logic.watchdog_us)}"
                return f"{name}: {block.state}"
        return "a block on the node stopped it" if levels else ""

    def _log_named_stops(self, session: Session, stopped: int, started: int) -> int:
        """Returns the stopped outputs for which the program has named no cause."""
        by_cause: dict[str, list[str]] = {}
        for bit, output in enumerate(session.spec.outputs):
            changed = (stopped | started) >> bit & 1
            if (
                changed
                and (cause := self.named.pop(self._name(session, output.name), ""))
                and stopped >> bit & 1
            ):
                by_cause.setdefault(cause, []).append(output.name)
                stopped ^= 1 << bit
        for cause, names in by_cause.items():
            self.add(session, "stop", *names, cause=cause)
        return stopped

    def _as_seen(self, session: Session, known: _Known) -> Seen:
        record = known.record
        if record.taken == INTERRUPTED and (last := self.seen.get(session.spec.id)) and last.connected:
            return last._replace(live=known.outputs)  # the inputs are hidden from the logic, and not lost
        if not record.known:
            return Seen(
                known.connected, known.why_lost or _NODE_FAULT * (record.taken == FAULT), live=known.outputs
            )
        unsound = [name for name, bit in session.spec.bits.status.items() if not record.sound(bit)]
        faults = tuple((name, self._faults.words(session, name)) for name in unsound)
        return Seen(known.connected, "", bytes(record.inputs), known.outputs, faults)

    def _why_commanded(self, session: Session, names: list[str], known: _Known, stopped: int) -> str:
        tied = [input for name in names for input in self._tied.get(f"{session.node}.{name}", ())]
        for inputs in tied, [None]:
            if found := [turn[i] for turn in (self._shown, self._waiting) for i in inputs if i in turn]:
                return self._put_down_to(min(found)[1], known, stopped)
        if self._block_fault is None:  # looked for once in a turn, so that many stops cost no more than one
            self._block_fault = self._blocks.first_fault()
        if cause := self._block_fault or self._outside[0] or self._outside[1]:
            return cause
        if self._earlier and stopped & known.ran_on:  # as in a delayed stop
            event, other, its_outputs = self._earlier
            if not other.outputs & its_outputs:
                return f"{BY_PROGRAM}, {format_time(self._clock.now() - event.time_us)} after the {event}"
        return BY_PROGRAM

    def _put_down_to(self, event: Event, known: _Known, stopped: int) -> str:
        self._earlier = event, known, stopped
        self._caused += 1
        return str(event)

    def _connection_events(self, session: Session, known: _Known) -> Iterator[Event]:
        if known.record.losses != known.losses:
            known.losses, known.connected, known.answer = known.record.losses, False, None
            cause = why_lost(session)
            session.corrupt_trips = session.master.quality.trips if session.master.quality else 0
            if self._pause_us and self._clock.now() - self._pause_ended <= session.spec.watchdog_us:
                cause += f", and the program had just paused for {format_time(self._pause_us)}"
            known.why_lost = cause
            yield self.add(session, "loss", cause=cause)
        if known.record.delivering and not known.connected:
            known.connected, known.why_lost = True, ""
            self.add(session, "connect")

    def _answer_events(self, session: Session, known: _Known) -> Iterator[Event]:
        spec, bits = session.spec, session.spec.bits
        released = 0 if bits.released is None else 1 << bits.released
        before, cause = known.answer, ""
        if before is None:  # a first answer holds no demand, but its faults and its lock are news
            cause = FOUND_AT_OPENING
            before = sum(1 << bit for bit in bits.status.values()) | released
        known.answer = now = _difference(
            known.record.inputs[: len(bits.answer_mask)], known.record.safe_inputs
        )
        if now & ~before & released:
            self.add(session, "reset")
        if not (fallen := before & ~now):
            return
        watched = spec.supervision.interlock.watches if spec.supervision.interlock else ()
        found: dict[str, Kind] = {i.name: "demand" for bit, i in enumerate(spec.inputs) if fallen >> bit & 1}
        found |= {name: "passivation" for name, bit in bits.status.items() if fallen >> bit & 1}
        locked_by = ""
        # A demand that the interlock does not watch stops nothing at the node, so it comes last.
        for name in sorted(found, key=lambda name: 0 if name in watched else 1 + (found[name] == "demand")):
            role = None if name in watched else self._blocks.roles.get(self._name(session, name))
            if found[name] == "passivation":
                words = "; ".join(filter(None, [self._faults.words(session, name), cause]))
                event = known.passivations[name] = self.add(session, "passivation", name, cause=words)
            elif role in (None, "demand"):
                event = self.add(session, "demand", name, cause=cause)
            elif role == "hold":  # it is logged only as the cause of a stop
                event = self._event(session, "release", name)
            else:
                continue
            locked_by = locked_by or (str(event) if name in watched else "")
            yield event
        if fallen & released:
            yield self.add(session, "lock", cause=cause or locked_by or "its outputs were disabled")


def _delayed_stops(spec: Connection, outputs: int, result: str) -> list[str]:
    """The node's blocks on whose `result`, ".run" or ".power", one of these outputs depends."""
    levels = (
        level for bit, o in enumerate(spec.outputs) if outputs >> bit & 1 for level in (*o.enable, *o.follows)
    )
    return [level.removesuffix(result) for level in levels if level.endswith(result)]


def _braked(spec: Connection, known: _Known, stopped: int) -> str:
    """The power that a delayed stop cuts has the same first cause as its braking."""
    running = _delayed_stops(spec, known.outputs | stopped, ".run")
    blocks = (block for block in _delayed_stops(spec, stopped, ".power") if block not in running)
    return next((known.braking[block] for block in blocks if block in known.braking), "")


def _correct(event: Event, old: str, new: str) -> None:
    """In place, so that listeners and watchers which hold the event see it too."""
    object.__setattr__(event, "cause", event.cause.replace(old, new))


def _difference(payload: bytes | bytearray, safe: bytes) -> int:
    return int.from_bytes(payload, "little") ^ int.from_bytes(safe[: len(payload)], "little")


def _commanded(record: Record) -> int:
    return _difference(record.commanded, record.safe_outputs) if record.enabled else 0


def _live_outputs(spec: Connection, known: _Known) -> int:
    """The outputs that are commanded live, and that nothing at the node is known to hold safe."""
    bits, answer = spec.bits, known.answer or 0
    locked = bits.released is not None and not answer >> bits.released & 1
    live = _commanded(known.record) & (1 << len(spec.outputs)) - 1 if known.connected and not locked else 0
    for bit, output in enumerate(spec.outputs if bits.status or bits.allowed else ()):
        live |= bool(output.follows) << bit
        status = None if known.answer is None else bits.status.get(output.name)
        if known.answer is None and known.connected and output.name in bits.allowed:
            live &= known.outputs | ~(1 << bit)  # during an application's fault the blocks do not tell
        elif any(
            needed is not None and not answer >> needed & 1
            for needed in (status, bits.allowed.get(output.name))
        ):
            live &= ~(1 << bit)
    return live
