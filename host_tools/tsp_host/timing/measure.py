"""The experiments on one connection. Each opens it anew, with the watchdog that it is about."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from tsp.end import TICKS_MASK, WATCHDOG_UNIT_US
from tsp_node.probe import ROOM

from ..description import Connection, Input, Output, format_time
from ..errors import NoConnection, TspError
from ..master.controller import Controller
from ..master.diagnosis import rejected, why_not_open
from ..master.exchange import Exchange
from ..master.session import Session
from ..virtual.targets import Target
from .probe import ProbeClient
from .results import ConnectionTiming, Figure

if TYPE_CHECKING:
    from tsp.contracts import Presets

MOST_CYCLES = ROOM // 2
_LADDER = [step * 10**power for power in range(2, 8) for step in (5, 7.5, 10, 15, 20, 30)]
_HIDDEN_ATTEMPTS = 20  # for each trial. At a short watchdog, the blocks may take most of the node's time
_ATTEMPTS = 3


@dataclass(frozen=True)
class Plan:
    watchdogs_us: Sequence[int]
    trials: int
    cycles: int
    limit_us: int
    wire: tuple[Output, Input] | None
    patience_us: int | None = None  # for all trials of one watchdog, so a long watchdog gets fewer
    too_short_us: Sequence[int] = ()  # usual watchdogs that are left out

    def trials_of(self, watchdog_us: int) -> int:
        return min(self.trials, max(self.patience_us // watchdog_us, 1)) if self.patience_us else self.trials


class Experiments:
    def __init__(
        self, name: str, spec: Connection, target: Target, presets: "Presets", progress: Callable[[str], None]
    ) -> None:
        self._name, self._spec, self._target, self._presets = name, spec, target, presets
        self._progress: Callable[[str], None] = lambda text: progress(f"connection {spec.id}: {text}")
        self._probe = ProbeClient(target.link, spec)
        self._clock = target.link.clock
        self._fall_seen_as = ""
        self._pico: Any = target.board if target.emulated else None

    def run(self, plan: Plan, tick_us: float) -> ConnectionTiming:
        result = ConnectionTiming(self._spec.id, self._spec.cycle_us, plan.limit_us)
        result.watchdog_us = self._spec.watchdog_us
        result.followers = [output.name for output in self._spec.outputs if output.follows]
        result.notes += [
            f"a watchdog of {format_time(us)} was not timed, since it could run out while the node still "
            "answers, when the node cannot watch a fall; --watchdogs times it all the same"
            for us in plan.too_short_us
        ]
        try:
            tick_us = self._exchanges(plan, result, tick_us)
            for watchdog_us in plan.watchdogs_us:
                self._falls(plan, result, watchdog_us, tick_us)
        finally:
            with contextlib.suppress(TspError):
                self._probe.stop()
        self._shortest(plan, result)
        return result

    @contextlib.contextmanager
    def _master(self, spec: Connection) -> Iterator[Controller]:
        """Open the connection for a `with` block, and end it by sending nothing more."""
        session = Session(self._name, spec, self._target.link, self._presets)
        master = session.master
        try:
            session.start(self._clock.now())
            deadline = self._clock.now() + 2 * spec.open_timeout_us + 500_000
            Exchange([session]).run_until(deadline, lambda: master.openings > 0 or rejected(session))
            if not master.openings:
                raise NoConnection(why_not_open(session))
            yield Controller([session])
        finally:
            master.deactivate()

    def _with_watchdog(self, watchdog_us: int, synchronous: bool) -> Connection:
        cycle_us = watchdog_us // 2
        return replace(
            self._spec,
            watchdog_us=watchdog_us,
            cycle_us=cycle_us,
            response_us=cycle_us * 9 // 10 if synchronous else 0,
            repeat_us=cycle_us,
        )

    def _first_answer(self, controller: Controller) -> bool:
        """False if the watchdog runs out before the first answer."""
        [session] = controller.connections.values()
        while not session.valid and not session.master.trips:
            controller.cycle()
        return session.valid

    def _exchanges(self, plan: Plan, result: ConnectionTiming, tick_us: float) -> float:
        """Returns the step of the node's clock, which its times can show to be less than `tick_us`."""
        self._probe.time_exchanges()
        with self._master(self._spec) as controller:
            opened = self._first_answer(controller)
            outside = self._pico.port().turnarounds if self._pico else []
            outside.clear()
            held = opened and self._hold(controller, plan.cycles, "turnaround and cycle")
            outside = list(outside)
        if not held:
            result.faults.append(f"the watchdog of {format_time(self._spec.watchdog_us)} did not hold")
        self._probe.wait_until_closed()
        exchanges = self._probe.read()[1:]  # the first request is not on the cycle's grid
        periods = [(b - a) & TICKS_MASK for (a, _), (b, _) in pairwise(exchanges)]
        tick_us = math.gcd(int(tick_us), *periods, *(t for _, t in exchanges))
        where = "node's clock"
        turnarounds, jitter = [t for _, t in exchanges], [abs(p - result.cycle_us) for p in periods]
        figures = [
            Figure("turnaround", f"{where}, end of request read to answer sent", tick_us, turnarounds),
            Figure("turnaround from outside", "emulator, last byte in to first byte out", 0.008, outside),
            Figure("cycle", f"{where}, request to request", tick_us, periods),
            Figure("cycle jitter", f"{where}, cycle less its set value", tick_us, jitter),
        ]
        result.figures += [figure for figure in figures if figure.samples]
        return tick_us

    def _hold(self, controller: Controller, cycles: int, what: str) -> bool:
        for cycle in range(cycles):
            self._progress(f"{what}, cycle {cycle + 1} of {cycles}")
            controller.cycle()
            if not controller.connected:
                return False
        return True

    def _falls(self, plan: Plan, result: ConnectionTiming, watchdog_us: int, tick_us: float) -> None:
        brackets: list[tuple[int, int]] = []
        outside: list[float] = []
        misses, unclear, trials = 0, 0, plan.trials_of(watchdog_us)
        while len(brackets) < trials and misses < _ATTEMPTS:
            self._progress(f"watchdog {format_time(watchdog_us)}, trial {len(brackets) + 1} of {trials}")
            bracket = self._fall(plan.wire, watchdog_us, outside)
            misses = 0 if bracket else misses + 1
            # The probe cannot look during a turn of the blocks. A fall in one may be in time or late.
            hidden = any(on <= watchdog_us + plan.limit_us < off for on, off in bracket)
            if hidden and self._spec.logic and unclear < _HIDDEN_ATTEMPTS * trials:
                unclear += 1
            else:
                brackets += bracket
        if unclear:
            result.notes.append(
                f"with a watchdog of {format_time(watchdog_us)}, the node's blocks hid the fall in {unclear} "
                "of the trials, which were repeated"
            )
        if misses:
            result.notes.append(
                f"a watchdog of {format_time(watchdog_us)} is too short to get a request through"
            )
        if brackets:
            resolution = max(tick_us, *(off - on for on, off in brackets))
            samples = [off for _, off in brackets]
            where = f"node's clock, request taken to {self._fall_seen_as}"
            result.figures.append(Figure("fall", where, resolution, samples, watchdog_us))
        if outside:
            where = "emulator, last byte in to pin edge"
            result.figures.append(Figure("fall from outside", where, 0.008, outside, watchdog_us))

    def _fall(
        self, wire: tuple[Output, Input] | None, watchdog_us: int, outside: list[float]
    ) -> list[tuple[int, int]]:
        """Open, send one request, and fall silent. Empty if that request came too late."""
        self._fall_seen_as = self._watch_fall(wire)
        # No repeats: from outside, a repeated request would look like the last one.
        spec = replace(self._with_watchdog(watchdog_us, False), repeat_us=watchdog_us)
        with self._master(spec) as controller:
            if wire:
                controller[wire[0].name] = not wire[0].safe
            [session] = controller.connections.values()
            session.output_phase()
            controller.exchange.serve(session)
            controller.exchange.run_until(self._clock.now() + watchdog_us, lambda: not session.master.waiting)
            answered = session.valid
        self._clock.wait((), watchdog_us + watchdog_us // 1000 + 1000)  # the node's clock may be slower
        if answered and wire and self._pico:
            edge = max((at for at, pin, _ in self._pico.edges if pin == wire[0].pin), default=0)
            outside.append(edge - self._pico.port().last_byte_in)
        self._probe.wait_until_closed()
        bracket = self._probe.read()
        if answered and wire and not bracket:
            raise TspError(
                f"{wire[1].name} did not follow {wire[0].name} on and off; check the wire between pin "
                f"{wire[0].pin} and pin {wire[1].pin}, and that no interlock holds the output"
            )
        return bracket if answered else []

    def _watch_fall(self, wire: tuple[Output, Input] | None) -> str:
        """Set the probe to the event nearest to the pins' fall that the node can see. Returns its name."""
        if wire:
            self._probe.time_fall(wire[1].pin, wire[0].safe == wire[0].invert)
            return f"edge at {wire[1].name}"
        if self._probe.time_guard():
            return "guard makes them safe"
        self._probe.time_fall(None, 0)
        return "firmware makes them safe"

    def _shortest(self, plan: Plan, result: ConnectionTiming) -> None:
        ladder = sorted(
            {rounded(step) for step in _LADDER if step < self._spec.watchdog_us} | {self._spec.watchdog_us}
        )
        for watchdog_us in ladder:
            self._probe.wait_until_closed()
            with self._master(self._with_watchdog(watchdog_us, self._spec.phase == "sync")) as controller:
                if self._first_answer(controller) and self._hold(
                    controller, plan.cycles, f"does {format_time(watchdog_us)} hold"
                ):
                    result.shortest_watchdog_us, result.shortest_held_for = watchdog_us, plan.cycles
                    return


def rounded(watchdog_us: float) -> int:
    return int(watchdog_us) // WATCHDOG_UNIT_US * WATCHDOG_UNIT_US
