"""Guarantees 1 and 2: the logic copies brief demands to outputs on any node, and makes brief stops."""

import itertools
import random

from . import Part
from .nodes import DEMAND_US, FILTER, table

SENSOR = "volts = [0.5, 1.5], reads = [0, 100], valid = [-20, 150]"
COOL, HOT, BROKEN = 25, 70, None


class Copy:
    """One input and its output. The next demand comes when the last is through, and the output is live."""

    def __init__(self, part, source, target):
        self.run, (self.node, self.input), (self.far, self.output) = part.run, source, target
        self.names = f"{self.node.name}.{self.input}", f"{self.far.name}.{self.output}"
        self.safe = self.node.channels[self.input].safe, self.far.channels[self.output].safe
        self.is_limit = self.node.channels[self.input].limit is not None
        self.read_by = None  # when the logic has to have read the last demand
        self.through = True
        self.read_live = False
        self.set(True)

    def set(self, live):
        self.node.set(self.input, live, drive=not self.is_limit)
        if self.is_limit:  # behind an interlock, a broken wire would wait for an acknowledgement
            safe = HOT if self.node.interlock else self.run.chance.choice([HOT, BROKEN])
            self.node.board.drive("temperature", COOL if live else safe)

    def demand(self):
        run, node, now = self.run, self.node, self.run.clock.now()
        if self.through and self.read_live and self.far.live(self.output):
            self.set(False)
            run.after(DEMAND_US, lambda: self.set(True))
            self.through, self.read_by = False, now + node.inwards_us
            run.judge.must_fall("demand", self.far, self.output, now, node.inwards_us + self.far.worst_us)

    def logic(self, io, now):
        self.read_live = io[self.names[0]] != self.safe[0]
        io[self.names[1]] = self.read_live != self.safe[1]
        if self.read_by and (not self.read_live or now > self.read_by):
            self.run.judge.check(
                "read", not self.read_live, f"the logic never read {self.names[0]} as safe", now
            )
            self.read_by = None

    def edge(self, live):
        self.through |= not live


class Copies(Part):
    def __init__(self, run):
        super().__init__(run)
        self.count = run.pick(copies=(3, 20, 20, 20))
        for node in run.nodes:
            limit = run.pick(limit=(False, False, True))
            if limit:
                node.values.append(table('name = "temperature"', f"adc_pin = {node.pin()}", SENSOR))
                node.inputs.append(
                    table('name = "in0", value = "temperature", max = 60, hysteresis = 5', FILTER)
                )
            for n in range(self.count):
                if n or not limit:
                    node.add_input(f"in{n}", f"safe = {n % 4 == 1:d}")
                node.add_output(f"out{n}", f"safe = {n % 4 == 2:d}")

    def begin(self):
        run = self.run
        sources = [(node, f"in{n}") for node in run.nodes for n in range(self.count)]
        targets = [(node, f"out{n}") for node, n in ((node, name[2:]) for node, name in sources)]
        self.chance.shuffle(targets)
        self.copies = [Copy(self, *pair) for pair in zip(sources, targets, strict=True)]
        self.by_pin = {(copy.far, copy.far.channels[copy.output].pin): copy for copy in self.copies}
        self.edges_read = dict.fromkeys(run.nodes, 0)
        run.repeat(30_000, self.demand)

    def demand(self):
        for node, count in self.edges_read.items():
            for _, pin, level in node.board.edges[count:]:
                if copy := self.by_pin.get((node, pin)):
                    copy.edge(level != copy.safe[1])
            self.edges_read[node] = len(node.board.edges)
        for copy in self.copies:
            if self.chance.random() < 0.6 and copy.through and not copy.read_by:
                copy.demand()

    def logic(self, io, now):
        for copy in self.copies:
            copy.logic(io, now)
        # Rule T3: the pin had this level between the two ages.
        for node, name in itertools.product(self.run.nodes, ("in1", "in2")):
            reading = io.turn.input(f"{node.name}.{name}")
            if reading.live is not None:
                held = node.was(name, reading.live, now - reading.earliest_us, now - reading.latest_us)
                self.run.judge.check("age", held, f"{node.name}.{name} was not {reading.live} then", now)

    def interrupted(self):
        for copy in self.copies:
            copy.read_by = None


class Stops(Part):
    """The logic switches the output `commanded` off for a few turns, and disables the node for one."""

    def __init__(self, run, node):
        super().__init__(run)
        self.node, self.turns_off, self.outsider = node, 0, random.Random(run.seed + node.number)
        node.add_output("commanded")

    def logic(self, io, now):
        run, node, chance = self.run, self.node, self.chance
        session = io.connections[node.number]
        session.enabled = True
        if now < run.end and not self.turns_off and node.live("commanded") and chance.random() < 0.1:
            self.turns_off = chance.randint(1, 3)
            run.judge.must_fall("stop", node, "commanded", now, node.outwards_us)
        io[f"{node.name}.commanded"] = not self.turns_off
        self.turns_off = max(0, self.turns_off - 1)
        must_end = node.synchronous and not node.spec.safe_by_values  # such a connection, when it is disabled
        if now < run.end and chance.random() < 0.004 and node.may_be_disabled and not (run.calm and must_end):
            session.enabled = False
            run.judge.must_fall("stop", node, "commanded", now, node.outwards_us)
            for part in run.parts:
                part.disabled(node, now)

    def interrupted(self):
        self.run.judge.must_fall("stop", self.node, "commanded", self.run.clock.now(), self.node.outwards_us)

    def between_turns(self, now):
        """Another part of the program stops the output, which the logic is about to set again."""
        if now < self.run.end and self.node.live("commanded") and self.outsider.random() < 0.003:
            self.run.io.stop(f"{self.node.name}.commanded", cause="an outsider")
            self.run.judge.must_fall("stop", self.node, "commanded", now, self.node.outwards_us)

    def judge(self):
        for began, ended in self.run.connects:
            self.run.judge.must_stay_off("restart", self.node, "commanded", began + self.node.worst_us, ended)
