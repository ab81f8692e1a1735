"""Looks for the longest real reaction: first the worst case of the theory, then a seeded search.

In the worst case, the last frame before the demand is held to its deadline on each connection. Then the link
is cut, or a node's blocks are stalled under a model of the guard.

Simulated nodes take no time. A function is not simulated if it has no channels, if its read-backs lack
`[sim] wires`, or if its bound exceeds 100,000 cycles or samples.
"""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ..description import Input
from ..errors import TspError
from .chain import Hop, Way
from .cycle_times import CycleTimes
from .node_simulation import NodeSimulation
from .reaction import DELAY, Reaction, guarding, hangs_on
from .scenario import FOR_EVER, WIRE_US, Fault, Outcome, Scenario
from .simulation import Simulation

MOST_STEPS = 100_000  # master cycles or samples in one run
_PHASES = 8  # moments of a demand that are tried between two turns of a node


@dataclass(frozen=True)
class Provoked:
    """The runs of one function. Times are from pin to pin, without sensor, actuator and a plant's delays."""

    bound_us: int
    no_fault: Outcome
    cable_pulled: Outcome
    staged: Outcome  # the worst case of the theory, constructed link by link
    searched: Outcome

    @property
    def worst(self) -> Outcome:
        return max(self.staged, self.searched, self.cable_pulled, self.no_fault, key=_time)


def provoke(
    reaction: Reaction,
    times: CycleTimes,
    trials: int,
    seed: int,
    progress: Callable[[str], None] = lambda text: None,
) -> Provoked:
    """Simulate the function, with `trials` runs of the search. `progress` is told what is being done.

    Raises `TspError`, with the reason, if the function cannot be simulated.
    """
    search = _Search(reaction, times, progress)
    no_fault = search.play(Scenario(search.start))
    worst = search.construct()
    return Provoked(search.bound_us, no_fault, search.pull_cable(), worst, search.vary(worst, trials, seed))


class _Search:
    def __init__(self, reaction: Reaction, times: CycleTimes, progress: Callable[[str], None]) -> None:
        self._progress, self._doing = progress, "constructing the worst case"
        input, output, function = reaction.input, reaction.output, reaction.chain.function
        self._legs, self._times = (input, output), times
        if any(leg and not leg.channel for leg in self._legs):
            raise TspError("it has no pins to operate")
        self.bound_us = reaction.several_faults_us - function.sensor_us - function.actuator_us
        self._way = way = reaction.way if reaction.on_node else None
        if reaction.unstopped:
            raise TspError("nothing joins its inputs to its outputs")
        if reaction.way and not way:  # the simulated master has no blocks
            self.bound_us -= sum(step.us for step in reaction.steps if step.cause == DELAY)
        if way:
            self._legs = input, output = way.input.last, way.output.last
        # The connections in the order that a demand crosses them, and whether it does so in an answer.
        self._path = [(hop, True) for hop in reversed(input.hops)] if input else []
        self._path += [(hop, False) for hop in output.hops] if output else []
        connections = [hop.connection for hop, _ in self._path]
        if way:
            self._path = [(hop, answers) for hop, answers in self._path if hop.node is not way.node]
        self._places = len(self._path) + bool(way)  # where faults can strike
        shortest = min(times.plant.period_us, *(c.supervision.sample_us or c.cycle_us for c in connections))
        if self.bound_us > MOST_STEPS * shortest:
            raise TspError(f"one run would take more than {MOST_STEPS} cycles or samples")
        self._filter_us = input.channel.filter_us if input and isinstance(input.channel, Input) else 0
        self.start = 3 * max(connection.cycle_us for connection in connections) + self._filter_us
        self._unguarded = output.hops[-1] if output and hangs_on(guarding(output)) else None

    def play(self, scenario: Scenario) -> Outcome:
        self._progress(self._doing)
        simulation = NodeSimulation(self._way) if self._way else Simulation(*self._legs, self._times.plant)
        return simulation.play(scenario, self.bound_us * 11 // 10)

    def pull_cable(self) -> Outcome:
        """The usual test: one link, cut both ways at the moment of the demand."""
        cuts = [
            tuple(Fault("cut", self.start, FOR_EVER, hop.connection.id, way) for way in (False, True))
            for leg in filter(None, self._legs)
            for hop in leg.hops
        ]
        return max((self.play(Scenario(self.start, faults)) for faults in cuts), key=_time)

    def construct(self) -> Outcome:
        """On each link, delay the last frame from before the demand until its deadline, then cut the link."""
        best, stale_until = self.play(Scenario(self.start)), self.start
        for hop, answers in self._path:
            tried = [
                self.play(scenario)
                for scenario in self._held_frames(best.scenario, hop, answers, stale_until)
            ]
            if not best.scenario.faults:
                tried = [self.play(later) for outcome in tried for later in self._just_missed(outcome)]
            if (worst := max(tried, key=_time, default=best)).us > best.us:
                best = worst
                stale_until = best.held.get(best.scenario.faults[-1], (0, stale_until))[1]
        if self._way and not self._way.is_far(self._way.output):
            tried = [best] if self._path else list(map(self.play, self._stalls(self._way, best)))
            return max((self._hung(outcome, self._way.output.hops[-1]) for outcome in tried), key=_time)
        return self._hung(best, self._unguarded) if self._unguarded else best

    def _hung(self, outcome: Outcome, hop: Hop) -> Outcome:
        """The same run, but the node hangs just before it would have switched off."""
        scenario = outcome.scenario
        hang = Fault("hang", scenario.demand_at + outcome.us - 1, 0, hop.connection.id)
        return self.play(replace(scenario, faults=(*scenario.faults, hang)))

    def _stalls(self, way: Way, undisturbed: Outcome) -> Iterator[Scenario]:
        """Demands just after a sample, anywhere between two turns, with and without a stall from then on."""
        input, connection = way.input.channel, way.output.hops[-1].connection
        assert isinstance(input, Input)
        logic = connection.logic if way.by == "blocks" else None
        turn_us = logic.period_us if logic else connection.cycle_us
        sample_us = way.input.hops[-1].connection.supervision.sample_us or turn_us
        first = undisturbed.scenario.demand_at + undisturbed.us % sample_us + 1  # it stopped at a sample
        stalls = [0, max(input.delay_us - 3, 0)]
        stalls += [logic.watchdog_us - turn_us - 3] if logic and way.delays else []
        for at in range(first, first + turn_us + 1, sample_us * (turn_us // sample_us // _PHASES + 1)):
            for us in stalls:
                yield Scenario(at, (Fault("pause", at, us, connection.id),) if us else ())

    def _held_frames(self, before: Scenario, hop: Hop, answers: bool, stale_until: int) -> Iterator[Scenario]:
        connection = hop.connection
        cycle, id = connection.cycle_us, connection.id
        reach = cycle + max(other.connection.cycle_us for other, _ in self._path)
        for at in range(stale_until - reach, stale_until + 1, max(cycle // 4, reach // 40, 1)):
            last = Fault("last", at, FOR_EVER, id, answers)
            yield replace(before, faults=(*before.faults, last))
            # If the frame before it is late too, the held frame's deadline is later.
            for us in cycle // 2 - 4 * WIRE_US, (connection.response_us or cycle) - 4 * WIRE_US:
                late = Fault("late", at - cycle, max(us, 0), id, answers)
                yield replace(before, faults=(*before.faults, late, last))

    def _just_missed(self, outcome: Outcome) -> Iterator[Scenario]:
        """The demand passes the input's filter just after the held frame was formed."""
        if held := outcome.held.get(outcome.scenario.faults[-1]):
            yield replace(outcome.scenario, demand_at=max(0, held[0] + 1 - self._filter_us))

    def vary(self, constructed: Outcome, trials: int, seed: int) -> Outcome:
        """A third of the runs are random, a third vary the worst of those, and a third the worst of all."""
        chance = random.Random(seed)
        worst, fresh = constructed, self.play(Scenario(self.start))
        for trial in range(trials):
            self._doing = f"searching, trial {trial + 1} of {trials}"
            if trial % 3 == 0:
                faults = tuple(self._fault(chance) for _ in range(chance.randint(1, 3 * self._places)))
                scenario = Scenario(chance.randint(0, 2 * self.start), faults)
            else:
                scenario = self._changed((fresh if trial % 3 == 1 else worst).scenario, chance)
            outcome = self.play(scenario)
            worst = max(worst, outcome, key=_time)
            fresh = fresh if trial % 3 == 2 else max(outcome, fresh, key=_time)
        return worst

    def _changed(self, scenario: Scenario, chance: random.Random) -> Scenario:
        def moved(time: int) -> int:
            return max(0, time + round(chance.gauss(0, self.start / 10 ** chance.randint(1, 3))))

        faults = [
            replace(fault, at=moved(fault.at), us=self._allowed(fault.kind, moved(fault.us)))
            if chance.random() < 0.3
            else fault
            for fault in scenario.faults
            if chance.random() > 0.05
        ]
        faults += [self._fault(chance) for _ in range(chance.randint(0, 2))]
        demand_at = moved(scenario.demand_at) if chance.random() < 0.3 else scenario.demand_at
        return Scenario(demand_at, tuple(faults))

    def _fault(self, chance: random.Random) -> Fault:
        if self._way and chance.randrange(self._places) == 0:
            return self._fault_of_node(self._way, chance)
        hop, answers = chance.choice(self._path)
        connection, at = hop.connection, chance.randint(0, self.start + self.bound_us * 3 // 4)
        us = chance.choice(
            [chance.randint(0, connection.cycle_us), chance.randint(0, connection.watchdog_us)]
        )
        roll = chance.random()
        if roll < 0.1:
            return Fault("stall", at, self._allowed("stall", us))
        if roll < 0.15 and self._unguarded:
            return Fault("hang", at, 0, self._unguarded.connection.id)
        answers ^= chance.random() < 0.25
        us = chance.choice([us, FOR_EVER])
        return Fault(
            "cut" if roll < 0.3 else "last" if roll < 0.5 else "late", at, us, connection.id, answers
        )

    def _fault_of_node(self, way: Way, chance: random.Random) -> Fault:
        assert way.node
        id = way.node.own_connections[0].id
        at = self.start + chance.randint(-self.bound_us // 8, self.bound_us)
        if chance.random() < 0.3:
            return Fault("hang", max(at, 0), 0, id)
        return Fault("pause", max(at, 0), self._allowed("pause", chance.randint(0, self.bound_us)), id)

    def _allowed(self, kind: str, us: int) -> int:
        """A master whose own output counts has no watchdog over it, so it is taken to keep its cycle time.

        A node that stalls for longer than its hardware watchdog has hung.
        """
        if kind == "pause" and self._way and self._way.node:
            return min(us, self._way.node.hardware_watchdog_us)
        return min(us, self._times.master_us // 2) if kind == "stall" and not self._legs[1] else us


def _time(outcome: Outcome) -> int:
    return outcome.us
