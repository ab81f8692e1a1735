"""Guarantee 4: an output that the program latches, or a node's interlock, restarts only when asked to."""

import itertools
import math

from . import Part
from .nodes import DEMAND_US

TEST_US = 200_000  # between two pulses on one contact


class Latch(Part):
    """The output `latched` is cleared in `on_silent`, and set again only by an operator."""

    def __init__(self, run, node):
        super().__init__(run)
        self.node, self.dropped, self.started = node, 0, []
        node.add_output("latched")

    def logic(self, io, now):
        node = self.node
        rested = now > self.dropped + node.worst_us + self.run.turn_us
        if rested and not io[f"{node.name}.latched"] and io.connections[node.number].connected:
            io[f"{node.name}.latched"] = True
            self.started.append(now)

    def lost(self, node):
        if node is self.node:
            self.run.io[f"{node.name}.latched"] = False
            self.dropped = self.run.clock.now()

    def disabled(self, node, now):
        self.lost(node)

    def interrupted(self):
        self.lost(self.node)

    def judge(self):
        rises = [rise for rise, _ in self.run.judge.spans(self.node, "latched")]
        for before, rise in itertools.pairwise([0, *rises]):
            asked = any(before <= at <= rise for at in self.started)
            self.run.judge.check("restart", asked, f"{self.node.name}.latched came on unasked", rise)


class Interlock(Part):
    """It watches `estop` and the read-back of `k1`. The logic always wants `k1` and `k2` on.

    The program acknowledges it at random, or all interlocks together when the plant's button is pressed.
    """

    def __init__(self, run, node):
        super().__init__(run)
        self.node, self.wiring = node, run.pick(estop=("one contact", "two contacts", "test pulses"))
        self.acknowledged, self.estops, self.blocked = [], [], []
        self.busy_until = self.welded_until = 0
        self.fault = None  # when k2 must be off: from a fault until the contacts have opened, or a restart
        node.on_start.append(self.end_fault)
        second = [f"second_pin = {node.pin()}", 'discrepancy = "50ms"'] * (self.wiring == "two contacts")
        node.add_input("estop", *second, *[f"test_pin = {node.pin()}"] * (self.wiring == "test pulses"))
        node.add_output("k1", f"readback_pin = {node.pin()}", 'readback_time = "10s"')
        node.add_output("k2")
        node.keys.append('interlock = { master = true, watches = ["estop", "k1"] }')
        node.wires.append(["k1", "k1.readback"])
        if self.wiring == "test pulses":
            node.keys.append(f'test_interval = "{TEST_US}us"')
            node.wires.append(["estop.test", "estop"])

    def begin(self):
        self.close()
        self.run.repeat(2_500_000, self.estop)
        self.run.repeat(6_000_000, self.weld)
        if self.wiring == "test pulses":
            self.run.repeat(6_000_000, self.short)

    def close(self):
        estop, forced = self.node.channels["estop"], self.node.board.pins.forced
        forced.update({estop.pin: 1, estop.second_pin: 1})
        if self.wiring == "test pulses":
            del forced[estop.pin]

    def estop(self):
        run, node, now = self.run, self.node, self.run.clock.now()
        if now < self.busy_until:
            return
        sticks = self.wiring == "two contacts" and self.chance.random() < 0.25
        estop = node.channels["estop"]
        node.board.pins.forced.update({estop.pin: 0, estop.second_pin: int(sticks)})
        run.after(DEMAND_US, self.close)
        self.busy_until = now + 3 * DEMAND_US
        self.estops.append(now)
        run.judge.must_fall("demand", node, "k2", now, DEMAND_US)
        self.begin_fault(DEMAND_US) if sticks else self.end_fault()

    def begin_fault(self, found_within_us):
        if not self.fault:
            self.fault = [self.run.clock.now() + found_within_us, math.inf]
            self.blocked.append(self.fault)

    def end_fault(self):
        if self.fault:
            self.fault[1], self.fault = self.run.clock.now(), None

    def short(self):
        """The contact's wire touches the supply for a while."""
        run, now = self.run, self.run.clock.now()
        if now >= self.busy_until:
            self.node.board.pins.forced[self.node.channels["estop"].pin] = 1
            self.busy_until = now + 3 * TEST_US
            self.begin_fault(TEST_US + DEMAND_US)
            run.after(3 * TEST_US, self.close)

    def weld(self):
        run, node, now = self.run, self.node, self.run.clock.now()
        if node.live("k1") and now >= max(self.busy_until, self.welded_until):
            self.welded_until = now + self.chance.randint(100_000, 800_000)
            self.blocked.append((now + DEMAND_US, self.welded_until))
            node.board.drive("k1.readback", 1)
            run.after(self.welded_until - now, lambda: node.board.drive("k1.readback", None))
            self.estop()

    def logic(self, io, now):
        node, chance = self.node, self.chance
        io[f"{node.name}.k1"] = io[f"{node.name}.k2"] = True
        if not self.run.by_button and chance.random() < 0.3 and io.acknowledge(node.number):
            self.acknowledged.append(now)
            if now < self.run.end and chance.random() < 0.4:  # a demand races the acknowledgement
                self.run.after(chance.randint(1, node.spec.cycle_us), self.estop)

    def lost(self, node):
        if node is self.node:
            since = self.run.clock.now() - node.worst_us
            self.run.judge.must_fall("restart", node, "k2", since, 2 * node.worst_us)

    def judge(self):
        run, node, judge = self.run, self.node, self.run.judge
        for since, until in self.blocked:
            judge.must_stay_off("fault", node, "k2", since, until)
        fell = 0
        for rise, fall in judge.spans(node, "k2"):
            since = max([fell, *(at for at in self.estops if at + DEMAND_US <= rise)])
            if run.lease and not any(at + DEMAND_US > fell for at in self.estops if at <= rise):
                since = 0  # a lease holds the outputs without a lock, and `Leased` judges their return
            asked = (
                any(since <= at <= rise for at in self.acknowledged) or run.button.first_after(since) <= rise
            )
            judge.check("restart", asked, f"{node.name}.k2 came on unasked", rise)
            fell = fall
