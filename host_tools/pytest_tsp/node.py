"""The node or the plant as one test has it: a master with faults on its link, and waits."""

from collections.abc import Callable

import pytest

from tsp_host import Controller, InputError, Session, TspError
from tsp_host.capture import Recorder
from tsp_host.description import Description, Input, Output, format_time
from tsp_host.description.table import look_up, masked, show
from tsp_host.faults import Injector
from tsp_host.faults.fault import Time
from tsp_host.service import STATES, ConnectionStatus, ServiceClient
from tsp_host.timing.probe import ProbeClient
from tsp_host.virtual.devices import buses_of
from tsp_host.virtual.inputs import for_value
from tsp_host.virtual.plant import by_name, drivable_names
from tsp_host.virtual.signals import value_names
from tsp_host.watch.log import Timeline

from .bench import Bench, microseconds
from .observer import FromOutside, Observer, OnTarget
from .pins import OutsidePins
from .service_link import ServiceLink
from .trace import Trace
from .waits import GoesSafe, Stays

__tracebackhide__ = True


class Node(Controller):
    """A time is a text like "20ms", or seconds. `watchdog` is the longest of the connections', in seconds."""

    def __init__(self, bench: Bench, report: Callable[[str], object]) -> None:
        self.bench, self.slack_us, self._report = bench, bench.settings.slack_us, report
        self.trace = Trace(bench.connections, bench.link.clock, bench.capture)
        # Each direction is recorded as its receiver gets it, after the faults.
        self.faults = Injector(Recorder(bench.link, self.trace.note, None), bench.settings.seed)
        link = Recorder(self.faults, None, self.trace.note)
        nodes = bench.plant.nodes.items()
        sessions = [Session(name, c, link, bench.presets) for name, node in nodes for c in node.connections]
        super().__init__(sessions, bench.qualified, bench.plant.functions, bench.plant.tables)
        self.watchdog = max(session.master.watchdog_us for session in self.connections.values()) / 1e6
        self.timeline = Timeline(self)
        self.watching = 0
        self.unused: list[object] = []  # watches that no `with` has entered
        self._observed: list[str] = []
        self._disturbed_at = 0  # when a connection was last opened or an input driven
        self._service_link = ServiceLink(link, self)

    def __repr__(self) -> str:
        return f"<{self.bench.description.name!r} on {self.bench.place}>"

    def switch(self, name: str, value: bool, within: Time | None = None) -> None:
        """Set an output, and wait until its pin follows or, if that cannot be seen, the node answers."""
        self[name] = value
        session, _ = self._outputs[name]
        if self._can_observe(session) and self.observer(name).sees_pin:
            self.wait_for(name, value, within)
        else:
            self._wait(lambda: self.exchange_now(session) is not None, within, lambda: "no answer came")

    def pin(self, name: str) -> bool | None:
        """The value that an output's pin shows, or None if it floats. `node[name]` is only what was set."""
        return self.observer(name).value()

    def wait_for(self, name: str, value: bool, within: Time | None = None) -> None:
        """Cycle until an output's pin shows the value, or an input does in fresh and sound data."""
        self._check(name, value)
        observer = self.observer(name) if name in self._outputs else None

        def read() -> bool | None:
            return observer.value() if observer else self[name] if self.sound(name) else None

        def failure() -> str:
            shown = read()
            state = shown if shown is not None else "floating" if observer else "without valid data"
            return (
                f"{name} is {state}, not {value} ({observer.source if observer else 'as the node answers'})"
            )

        self._wait(lambda: read() == value, within, failure)

    def wait_until(self, condition: Callable[[], object], within: Time | None = None) -> None:
        """Cycle until `condition()` is true."""
        self._wait(condition, within, lambda: "the condition does not hold")

    def goes_safe(self, name: str, within: Time) -> GoesSafe:
        """For `with`: the output is live, and what the block does must make it safe in time."""
        return GoesSafe(self, name, microseconds(within, "within"))

    def stays(self, name: str, value: bool, lasting: Time = 0) -> Stays:
        """For `with`: the output keeps its value through the block, and for at least that long."""
        self._check(name, value)
        return Stays(self, name, value, microseconds(lasting, "lasting"))

    def pause(self, time: Time) -> None:
        """Let time pass with the master silent, as if it hung. `time.sleep` moves no virtual clock."""
        end = self.clock.now() + microseconds(time, "pause")
        while (left := end - self.clock.now()) > 0:
            self.clock.wait((), left)

    def drive(self, name: str, level: float | None) -> None:
        """Force an input's pin or a measured value, or with None release it. A real board skips the test."""
        description, pins, own = self._input(name)
        if own not in value_names(description) and level not in (0, 1, None):
            raise InputError(f"the pin of {name} takes 0, 1 or None, not {show(level)}")
        pins.drive(own, level)
        self._disturbed_at = self.clock.now()

    def plug(self, bus: str, device: object) -> None:
        """Put the model of a device on an application's bus for this test, or with None take it off."""
        description, own = look_up("bus", bus, by_name(self.bench.description, buses_of))
        if not (pins := self.bench.pins_of(description)):
            pytest.skip(f"nothing can replace the device on the bus {bus} of a board on the desk")
        pins.devices[own] = device

    def press(self, name: str, lasting: Time = "500ms") -> None:
        """Make an input read the opposite for so long, however it is wired, and cycle until that is seen."""
        lasting_us = microseconds(lasting, "press")
        description, pins, own = self._input(name)
        self._settle(description)  # a reset counts only if it was awaited before the press began
        at_rest = self[name] if name in self.inputs else False
        for value, hold_us in (not at_rest, lasting_us), (at_rest, 0):
            for contact in for_value(description, own, value):
                pins.drive(contact.pin, contact.level)
            self._disturbed_at = self.clock.now()
            end = self._disturbed_at + hold_us
            while (left_us := end - self.clock.now()) > 0:
                self.cycle() if left_us >= self.period_us else self.exchange.run_until(end)
        self._settle(description)

    def reconnect(self) -> None:
        """Open anew without sitting out the open timeout. Waits for a node that is away after a reset."""
        for session in self.connections.values():
            session.master.deactivate()
        self.bench.wait_until_closed()
        for session in self.connections.values():
            session.start(self.clock.now())
            self.exchange.serve(session)
        self.connect()
        self._disturbed_at = self.clock.now()

    def counters(self, connection: int | None = None) -> ConnectionStatus:
        """The node's `state`, `trips` and `drops` by cause for a connection, by default the first."""
        id = next(iter(self.connections)) if connection is None else connection
        if id not in self.connections:
            raise InputError(f"there is no connection {show(id)}; there are {show(list(self.connections))}")
        return next(ServiceClient(self._service_link, id).connections())

    def close(self) -> None:
        """Make the outputs safe, and have that confirmed."""
        self.faults.clear()
        self.logic = None
        try:
            super().close()
            if any(session.master.openings for session in self.connections.values()):
                self._confirm_safe()
        finally:
            self.bench.release()
        if self.unused:
            raise InputError("goes_safe() and stays() check nothing unless they stand in a with statement")

    # The rest serves the waits and the report.

    def output_of(self, name: str) -> tuple[Session, Output]:
        session, bit = self._find(name, self._outputs, "output", self._outputs)
        return session, session.spec.outputs[bit]

    def observer(self, name: str) -> Observer:
        (session, output), bench = self.output_of(name), self.bench
        if not self._can_observe(session):
            pytest.skip(f"the pin of {name} is behind the gateway and cannot be seen")
        if pins := self._pins_of(session):
            return FromOutside(output, pins)
        probe = ProbeClient(self._service_link, session.spec, bench.patience)
        return OnTarget(output, bench.wire_from(session.node, output), probe)

    def exchange_now(self, session: Session) -> int | None:
        """Send the outputs outside the cycle. Returns when they left, or None if no answer came."""
        sent: list[int] = []

        def answered() -> bool:
            if not sent:
                session.input_phase()
                if session.output_phase():
                    sent.append(self.clock.now())
                self.exchange.serve(session)
            return not session.valid or (bool(sent) and not session.master.waiting)

        self.exchange.run_until(self.clock.now() + session.spec.watchdog_us, answered)
        return sent[0] if sent and session.valid and not session.master.waiting else None

    def limit_in_words(self, us: int) -> str:
        slack = f" and {format_time(self.slack_us)} of slack" if self.slack_us else ""
        return f"the limit is {format_time(us)}{slack}"

    def observe(self, text: str) -> None:
        self._observed.append(text)
        self._report(text)

    def summary(self) -> str:
        def values(channels: dict[str, bool]) -> str:
            return " ".join(f"{name}={value:d}" for name, value in channels.items()) or "none"

        hits = ", ".join(f"{count} x {name}" for name, count in self.faults.counts.items())
        lines = [f"{self.bench.description.name} on {self.bench.place}"]
        for id, session in self.connections.items():
            master, state = session.master, "VALID_DATA" if session.valid else STATES[session.master.state]
            lines.append(f"master of {id}: {state}, openings {master.openings}, trips {master.trips}")
        lines += [f"outputs as set: {values(self.outputs)}", f"inputs as read: {values(self.inputs)}"]
        lines += [f"block {name}: {block.state}" for name, block in self.blocks.items()]
        lines += ["interlock: not released"] * self.locked
        lines += [f"link: {problem}"] if (problem := self.bench.link.problem()) else []
        lines += [f"faults: {hits or 'none struck'} (--tsp-seed={self.faults.seed})", *self._observed]
        return "\n".join(map(masked, lines))

    def _pins_of(self, session: Session) -> OutsidePins | None:
        node = self.bench.plant.nodes[session.node]
        is_routed = session.spec.route is not None
        return self.bench.pins_of(node.downstream.node if node.downstream and is_routed else node)

    def _can_observe(self, session: Session) -> bool:
        return session.spec.route is None or self._pins_of(session) is not None

    def _input(self, name: str) -> tuple[Description, OutsidePins, str]:
        """The board that has this input, and its name there. Skips the test if nothing can drive it."""
        description, own = look_up("input", name, by_name(self.bench.description, drivable_names))
        if not (pins := self.bench.pins_of(description)):
            pytest.skip(f"nothing can drive the input {name} of a board on the desk")
        return description, pins, own

    def _settle(self, description: Description) -> None:
        """Cycle until the logic must have seen what was last done to the inputs."""
        inputs = [channel for channel in description.channels() if isinstance(channel, Input)]
        tests_us = max(2 * connection.supervision.test_interval_us for connection in description.connections)
        links_us = max(4 * c.cycle_us + max(c.route_times_us, default=0) for c in self.bench.connections)
        delay_us = max((input.delay_us for input in inputs), default=0) + tests_us + links_us
        left_us = self._disturbed_at + delay_us - self.clock.now()
        while left_us > 0:
            began = self.clock.now()
            self.cycle()
            left_us -= min(self.clock.now() - began, self.period_us)  # the logic sees nothing during a stall

    def _check(self, name: str, value: bool) -> None:
        self[name]  # raises for an unknown name
        if value not in (0, 1):
            raise InputError(f"{name} can be True or False, not {show(value)}")

    def _wait(self, done: Callable[[], object], within: Time | None, failure: Callable[[], str]) -> None:
        usual_us = int(2e6 * self.watchdog) + 4 * self.period_us
        limit_us = usual_us if within is None else microseconds(within, "within")
        began = self.clock.now()
        while not done():
            if (waited_us := self.clock.now() - began) >= limit_us + self.slack_us:
                limit = self.limit_in_words(limit_us)
                raise AssertionError(f"after {format_time(waited_us)}, {failure()}; {limit}")
            self._service_link.turn()

    def _confirm_safe(self) -> None:
        bench = self.bench
        try:
            bench.wait_until_closed()
        except TspError as error:
            raise TspError(f"the node has not confirmed that its outputs are safe: {error}") from None
        visible = [name for name in self.outputs if self._can_observe(self.output_of(name)[0])]
        visible = [name for name in visible if not self.output_of(name)[1].follows]  # those need no master
        seen = {name: observer for name in visible if (observer := self.observer(name)).sees_pin}

        def live() -> list[str]:
            return [f"{n} ({w.source})" for n, w in seen.items() if w.value() != self.output_of(n)[1].safe]

        self._wait(lambda: not live(), None, lambda: f"the closed node still shows {', '.join(live())} live")
