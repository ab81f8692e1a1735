"""One run of a stop that a node makes by itself, with its real blocks or its interlock."""

from dataclasses import dataclass, field
from functools import partial
from typing import cast

from ..description import Input
from ..description.logic import Logic
from ..description.plant import Plant
from ..errors import TspError
from ..master.controller import Controller
from .chain import Hop, Way, legs_by_level, watched_inputs
from .reaction import guarding, hang_us, hangs_on
from .scenario import FOR_EVER, Fault, Outcome, Scenario
from .simulation import Simulation
from .steering import StallingNode
from .stop_paths import StopPaths, stopping_levels

_HELD = ("left", "right", "middle", "request")  # arguments whose buttons stay pressed
_ROUNDS = 4  # of pressing every button. A fault and a mode each take one of their own


@dataclass
class StartUp:
    """Inputs by what is done to them. All others that the blocks read stay safe."""

    steady: set[str] = field(default_factory=set)  # live throughout
    pressed: dict[str, tuple[int, int]] = field(default_factory=dict)  # for so long, at least and at most
    held: set[str] = field(default_factory=set)  # live once the others have been pressed
    wired: set[str] = field(default_factory=set)  # left to `[sim] wires`


def start_up(logic: Logic, levels: tuple[str, ...], deciding: str | None) -> StartUp:
    """How to make `levels` live. Of alternatives, it takes the one that the input `deciding` can stop."""
    plan, paths = StartUp(), StopPaths(logic)
    waiting, seen = [(level, False) for level in levels], set()
    while waiting:
        level, held = waiting.pop()
        if level in seen:
            continue
        seen.add(level)
        if not (block := logic.makers.get(level)):
            (plan.held if held else plan.steady).add(level)
            continue
        reads, attribute = block.reads, block.results.get(level, "")
        needed = stopping_levels(block, attribute)
        if block.type in ("any", "mode_selector"):
            needed = [max(needed, key=lambda one: deciding in paths.of([one]), default=block.levels[0])]
        needed += [*reads.get("unlocked", ()), *reads.get("closed", ()), *reads.get("locked", ())]
        buttons = [button for key in _HELD for button in reads.get(key, ())]
        waiting += [(one, held or one in buttons) for one in needed]
        for reset in (logic.makers[name] for name in reads.get("reset", ())):
            plan.pressed[reset["button"]] = reset["shortest"], reset["longest"]
        plan.pressed |= dict.fromkeys(reads.get("confirm", ()), (100_000, 2_000_000))
        plan.wired.update(reads.get("feedback", ()))
    return plan


class NodeSimulation(Simulation):
    """The node of `way` and the one behind it, under a master that never stops asking for the output."""

    _board_type = StallingNode

    def __init__(self, way: Way) -> None:
        assert way.node
        self._way, self._node = way, way.node
        self._legs = legs_by_level(way.node)
        super().__init__(way.input.last, way.output.last, Plant.of(way.node))
        self._board = cast(StallingNode, self._boards[way.node.own_connections[0].id])

    def play(self, scenario: Scenario, limit_us: int) -> Outcome:
        self._pauses = [fault for fault in scenario.faults if fault.kind == "pause"]
        return super().play(scenario, limit_us)

    def _opened(self) -> list[Hop]:
        return [Hop(self._node, c) for c in self._node.own_connections]

    def _switch_on(self) -> None:
        plan = self._plan()
        pins = {name: leg for name, leg in self._legs.items() if isinstance(leg.channel, Input)}
        hops = {leg.key[0]: leg.hops[-1] for leg in pins.values()}
        for hop in hops.values():
            self._measure(hop, None)
        self._drive(pins.keys() - plan.wired, live=False)
        self._drive(plan.steady, live=True)
        self._controller.connect()
        settle_us = 2 * self._controller.period_us + max(map(self._lag_us, hops.values()))
        self._run(2 * settle_us)
        for _ in range(_ROUNDS):
            for button, (shortest_us, longest_us) in plan.pressed.items():
                self._drive({button}, live=True)
                self._run(min(shortest_us + settle_us, (shortest_us + longest_us) // 2))
                self._drive({button}, live=False)
                self._run(settle_us)
            self._drive(plan.held, live=True)
            self._run(settle_us if plan.held or not plan.pressed else 0)
            if self._live():
                for pause in self._pauses:
                    self._clock.at(self._clock.now() + pause.at, partial(self._pause, pause))
                return
            self._drive(plan.held, live=False)
            self._run(settle_us)
        raise TspError("its output does not come on in the simulation; check [sim] wires")

    def _lag_us(self, hop: Hop) -> int:
        """Ample time for the blocks to see a change at one of the connection's inputs."""
        c = hop.connection
        link_us = 0 if hop.node is self._node else 2 * c.cycle_us
        return 2 * (max(input.delay_us for input in c.inputs) + c.supervision.test_interval_us + link_us)

    def _plan(self) -> StartUp:
        logic, way = self._node.logic, self._way
        names = {leg.key: name for name, leg in self._legs.items()}
        gates = [gate for gate in logic.gates if gate.output == names[way.output.key]] if logic else []
        plan = start_up(logic, gates[0].levels, names[way.input.key]) if logic and gates else StartUp()
        plan.steady |= {input.name for c in self._node.own_connections for input in watched_inputs(c)}
        return plan

    def _run(self, us: int) -> None:
        end = self._clock.now() + us
        while self._clock.now() < end:
            self._controller.cycle(self._start_up)

    def _logic(self, controller: Controller) -> None:
        output = self._way.output
        if output.channel and not (output.follows or self._way.is_far(output)):
            controller[output.last.name] = not output.channel.safe

    def _set_input(self, demand: bool) -> None:
        input = self._way.input
        self._measure(input.hops[-1], input.channel)
        self._operate(input.hops[-1], input.channel, live=False)

    def _drive(self, names: set[str], live: bool) -> None:
        for name in names:
            self._operate(self._legs[name].hops[-1], self._legs[name].channel, live)

    def _pause(self, fault: Fault) -> None:
        if self._board.stalled_until <= self._clock.now():
            self._board.stalled_until = self._clock.now() + fault.us
            self._note(f"{self._node.name} stalls for {fault.us / 1000:g} ms")

    def _hang(self, hop: Hop) -> None:
        output = guarding(self._way.output)
        if hop.node is not self._node:
            super()._hang(output)
        elif self._board.stalled_until < FOR_EVER:
            self._board.stalled_until = FOR_EVER
            self._note(f"{self._node.name} hangs")
            if hangs_on(output) and output.node is self._node:
                self._clock.at(self._clock.now() + hang_us(output), self._board.shut_down)
