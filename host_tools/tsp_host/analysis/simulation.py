"""One run of a safety function on a virtual clock: the real master and firmware, on links that misbehave."""

import random
import sys
from dataclasses import replace
from functools import partial
from typing import TypeVar

from tsp.end import TICKS_MASK, End
from tsp.preset import PresetCounter
from tsp_node.gateway import Gateway
from tsp_node.supervision.interlock import Interlock

from ..description import Description, Input, Output
from ..description.plant import Plant
from ..errors import TspError
from ..links.base import Link, connection_of
from ..master.controller import Controller
from ..master.session import Session
from ..virtual.lockstep import LockstepNode, MemoryStorage
from ..virtual.signals import readings
from .chain import Hop, Leg
from .reaction import hang_us
from .scenario import FOR_EVER, WIRE_US, Fault, Outcome, Scenario
from .steering import AgendaClock, SteeredWire

_Task = TypeVar("_Task")


class Simulation:
    """The nodes between one input and one output of a plant, and their master. None stands for the master.

    The logic is the fastest possible: the output is on for as long as the input does not read safe.
    """

    _board_type = LockstepNode

    def __init__(self, input: Leg | None, output: Leg | None, plant: Plant) -> None:
        self._input, self._output = input, output
        self._clock = AgendaClock()
        self._hops = {hop.connection.id: hop for leg in (input, output) if leg for hop in leg.hops}
        self._boards: dict[int, LockstepNode] = {}
        self._faults: list[Fault] = []
        self._events: list[tuple[int, str]] = []
        self._held: dict[Fault, tuple[int, int]] = {}
        self._frames: dict[tuple[int, bool], tuple[bytes, int]] = {}  # the newest, and when it arrives
        self._cut_until: dict[tuple[int, bool], int] = {}
        self._origin, self._off_at = sys.maxsize, 0
        self._demanded = self._on = False
        self._controller = Controller(self._sessions(), qualified=True)
        # This master has only the function's connections, but must cycle as the whole plant's would.
        self._controller.period_us = plant.period_us
        synchronous = any(c.response_us for node in plant.nodes.values() for c in node.connections)
        self._controller.mid_cycle = synchronous and len(plant.nodes) > 1

    def play(self, scenario: Scenario, limit_us: int) -> Outcome:
        """Switch the output on, then run the scenario until `limit_us` after its demand. Call it once.

        An output that is still on by then counts with that time. Raises `TspError` if it never comes on.
        """
        clock = self._clock
        self._switch_on()
        self._origin = origin = clock.now()
        self._faults = sorted(scenario.faults, key=lambda fault: fault.at)
        demand = origin + scenario.demand_at
        clock.at(demand, self._demand)
        for fault in self._faults:
            if fault.kind == "hang":
                clock.at(origin + fault.at, partial(self._hang, self._hops[fault.connection]))
        while clock.now() < demand + limit_us:
            self._controller.cycle(self._logic)
        safe_at = clock.now() if self._live() else self._last_change()
        self._events.append((safe_at, "the output is still on" if self._live() else "the output is safe"))
        events = sorted((at - demand, text) for at, text in self._events if at <= max(safe_at, demand))
        return Outcome(scenario, max(0, safe_at - demand), tuple(events), self._held)

    def _opened(self) -> list[Hop]:
        """The connections that the master opens."""
        return [leg.hops[0] for leg in (self._input, self._output) if leg]

    def _sessions(self) -> list[Session]:
        presets = PresetCounter(MemoryStorage(), random.Random(0).randbytes)
        opened = {hop.connection.id: hop for hop in self._opened()}
        self._hops |= opened
        nodes = {hop.node.name: hop.node for hop in opened.values()}
        links = {name: self._start(node) for name, node in nodes.items()}
        return [Session(h.node.name, h.connection, links[h.node.name], presets) for h in opened.values()]

    def _start(self, node: Description) -> Link:
        """Start a board without its key, and steer its wires and those behind it. Returns the link to it."""
        top = self._board_type(replace(node, link=replace(node.link, key=None)), self._clock, WIRE_US)
        for board in top.boards():
            board.to_node = SteeredWire(self._clock, partial(self._arrival, False))
            board.to_host = SteeredWire(self._clock, partial(self._arrival, True))
            self._boards |= {connection.id: board for connection in board.description.connections}
        return top.link()

    def _switch_on(self) -> None:
        self._set_input(demand=False)
        self._controller.connect()
        steady = 2 * max(hop.connection.cycle_us for hop in self._hops.values())
        deadline = self._clock.now() + 20_000_000 + 20 * steady
        while not self._live() or self._clock.now() < self._last_change() + steady:
            if self._clock.now() > deadline:
                raise TspError("its output does not come on in the simulation; check [sim] wires")
            self._controller.cycle(self._start_up)

    def _start_up(self, controller: Controller) -> None:
        self._logic(controller)
        for interlock in self._tasks(Interlock):
            interlock.acknowledge()  # directly at the node, as its reset button would

    def _tasks(self, kind: type[_Task]) -> list[_Task]:
        running = [board.firmware for board in self._boards.values() if board.firmware]
        return [task for firmware in running for task in firmware.tasks if isinstance(task, kind)]

    def _logic(self, controller: Controller) -> None:
        input, output = self._input, self._output
        on = controller[input.name] != input.channel.safe if input and input.channel else not self._demanded
        if fault := self._take(("stall",), 0, False):
            self._note(f"the master's logic takes {fault.us / 1000:g} ms")
            self._clock.wait((), fault.us)
        if on != self._on:
            self._on, self._off_at = on, self._clock.now()
            self._note(f"the logic switches {'on' if on else 'off'}")
        if output and output.channel:
            controller[output.name] = on != output.channel.safe

    def _demand(self) -> None:
        self._demanded = True
        self._note("demand")
        self._set_input(demand=True)

    def _set_input(self, demand: bool) -> None:
        """Also makes every other input on the way live, so that no interlock stays locked."""
        demanded = self._input.channel if self._input and demand else None
        for hop in (leg.hops[-1] for leg in (self._input, self._output) if leg):
            for input in hop.connection.inputs:
                self._operate(hop, input, live=input is not demanded)
            self._measure(hop, demanded)

    def _operate(self, hop: Hop, input: Input | Output | None, live: bool) -> None:
        """Set an input's contacts, if it has any. One that a test pin feeds follows that pin while closed."""
        if not isinstance(input, Input) or input.limit:
            return
        board, level = self._boards[hop.connection.id], (input.safe != live) != input.invert
        contacts = (
            (input.pin, input.test_pin, level),
            (input.second_pin, input.second_test_pin, level != input.antivalent),
        )
        for pin, test_pin, high in contacts:
            if pin is not None:
                follows = test_pin is not None and high != input.invert
                board.drive(pin, None if follows else high)
                if test_pin is not None:
                    board.pins.sources[pin] = test_pin

    def _measure(self, hop: Hop, demanded: Input | Output | None) -> None:
        """Put the connection's values within all limits, or beyond the one that is `demanded`."""
        beyond = demanded.limit if isinstance(demanded, Input) else None
        for name, number in readings(hop.connection, hop.node.board, beyond).items():
            self._boards[hop.connection.id].drive(name, number)

    def _live(self) -> bool:
        if not (self._output and (channel := self._output.channel)):
            return self._on
        return self._output_board().level(channel.pin) != (channel.safe != channel.invert)

    def _last_change(self) -> int:
        if not (self._output and (channel := self._output.channel)):
            return self._off_at
        return max(at for at, pin, _ in self._output_board().edges if pin == channel.pin)

    def _output_board(self) -> LockstepNode:
        assert self._output
        return self._boards[self._output.hops[-1].connection.id]

    def _hang(self, hop: Hop) -> None:
        board = self._boards[hop.connection.id]
        if board.firmware:
            board.firmware = None
            self._note(f"{hop.node.name} hangs")
            self._clock.at(self._clock.now() + hang_us(hop), board.restart)

    def _arrival(self, answers: bool, packet: bytes) -> int | None:
        now, id = self._clock.now(), connection_of(packet)
        lane, what = (id, answers), "answer" if answers else "request"
        newest, queue_ends = self._frames.get(lane, (b"", 0))
        at = max(now + WIRE_US, queue_ends)
        if fault := self._take(("cut",), id, answers):
            self._cut_until[lane] = max(self._cut_until.get(lane, 0), self._origin + fault.at + fault.us)
            self._note(f"{self._hops[id].name}: {what}s are cut off")
        if now < self._cut_until.get(lane, 0):
            return None
        if packet != newest and (fault := self._take(("late", "last"), id, answers)):
            receiver = self._receiver(id, answers)
            left = receiver.timeout - ((now - receiver.started) & TICKS_MASK) if receiver else 0
            at = max(at, min(at + fault.us, now + left - self._margin(id, answers)))
            c = self._hops[id].connection  # a synchronous master gives up at its next request
            believed = c.response_us + c.cycle_us if answers and c.response_us else c.watchdog_us
            self._held[fault] = now - self._origin, at + believed - self._origin
            self._note(f"{self._hops[id].name}: the {what} is held for {(at - now) / 1000:g} ms")
            if fault.kind == "last":
                self._cut_until[lane] = FOR_EVER
                self._events.append((at, f"{self._hops[id].name}: it arrives, and the link is cut"))
        self._frames[lane] = packet, at
        return at

    def _receiver(self, id: int, answers: bool) -> End | None:
        if not answers:
            firmware = self._boards[id].firmware
            return firmware.slaves[id] if firmware else None
        if id in self._controller.connections:
            return self._controller.connections[id].master
        routes = [route for gateway in self._tasks(Gateway) for route in gateway.routes]
        return next((route.master for route in routes if route.master.codec.id == id), None)

    def _margin(self, id: int, answers: bool) -> int:
        """How long before its deadline a frame must arrive. A gateway polls for answers, and needs more."""
        for board in self._boards.values() if answers else ():
            if board.downstream is self._boards[id]:
                return int(board.config["downstream"]["poll_us"]) + 1
        return 1

    def _take(self, kinds: tuple[str, ...], id: int, answers: bool) -> Fault | None:
        for fault in self._faults:
            due = self._origin + fault.at <= self._clock.now()
            if due and fault.kind in kinds and (fault.connection, fault.answers) == (id, answers):
                self._faults.remove(fault)
                return fault
        return None

    def _note(self, text: str) -> None:
        if self._clock.now() >= self._origin:
            self._events.append((self._clock.now(), text))
