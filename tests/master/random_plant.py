"""A seeded random plant on the virtual clock, whose guarantees are judged at the pins.

It has one to three nodes, some behind gateways. `plant_parts` has what is wired to them and what happens to
that. The program changes its style of loop, pauses, fails and reconnects.

For a long run: python tests/master/random_plant.py DEMANDS [FIRST_SEED]
"""

import itertools
import random
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from plant_parts.button import Button
from plant_parts.cells import Cell, NodeCell, Pendant, PlantCell
from plant_parts.clocks import Drifting
from plant_parts.copies import Copies, Stops
from plant_parts.judge import Judge
from plant_parts.leases import Leased
from plant_parts.log import Log
from plant_parts.nodes import Node
from plant_parts.restarts import Interlock, Latch
from plant_parts.sensors import Curtain, Meter, Shaft, Twin
from plant_parts.servos import Servo
from plant_parts.stations import Door, Grip, Modes, Vacancy
from plant_parts.weather import Weather

from tsp.preset import PresetCounter
from tsp_host import Controller, NoConnection, Session, load_plant
from tsp_host.analysis.steering import AgendaClock
from tsp_host.blocks import Reset
from tsp_host.virtual.lockstep import MemoryStorage

STYLES = "plain loop", "cycle", "run"
STATIONS = Door, Modes, Grip, Vacancy, Twin, Shaft, Curtain
RATES = 0.9, 0.95, 0.985, 1.05  # of a board's clock


class Run:
    """`wishes` fix what `pick` would leave to chance."""

    def __init__(self, seed, folder, **wishes):
        self.chance, self.wishes, self.folder = random.Random(seed), wishes, folder
        self.clock, self.judge = AgendaClock(), Judge()
        self.weather = self.pick(weather=("calm", "calm", "lossy", "outages"))
        self.calm, self.failing = self.weather == "calm", False
        self.nodes = [Node(self, number + 1) for number in range(self.pick(nodes=(1, 2, 3)))]
        self.seed, self.connects = seed, []  # when the program was in `connect`
        self.tables = []  # of the plant's file
        self.overtime_us = 0  # for which a part needs the program after the end
        self.parts = list(self.make_parts())
        files = [node.write(folder) for node in self.nodes]
        (folder / "plant.toml").write_text("\n".join([f"nodes = {files}", *self.tables]))
        plant = load_plant(folder / "plant.toml")
        for node in self.nodes:
            node.start(plant.nodes[node.name])
        presets = PresetCounter(MemoryStorage(), self.chance.randbytes)
        sessions = [Session(node.name, node.spec, node.near.link(), presets) for node in self.nodes]
        self.io = Controller(sessions, qualified=True, tables=plant.tables)
        # The longest pause that docs/stops.md promises, less the time on the wires.
        slack_us = min(node.spec.watchdog_us - node.spec.cycle_us for node in self.nodes)
        self.pause_us = slack_us - self.io.period_us // 16 - 2500
        self.turn_us = 2 * self.io.period_us + self.pause_us

    def pick(self, **named):
        [(name, options)] = named.items()
        return self.wishes.get(name, self.chance.choice(options))

    def make_parts(self):
        self.button = Button(self, self.chance.choice(self.nodes), "start")
        self.reset = Reset(f"{self.button.node.name}.start")
        self.lease = Leased(self) if self.pick(lease=(False,) * 5 + (True,)) and not self.calm else None
        interlocks = any(node.interlock for node in self.nodes)
        self.by_button = self.pick(by_button=(False, True)) and interlocks and not self.lease
        yield from (Copies(self), self.button, Weather(self), Log(self), *filter(None, [self.lease]))
        drives = [node for node in self.nodes if not node.interlock]
        if drives and not self.lease and (cell := self.pick(cell=(None, Cell, Cell, PlantCell))):
            yield cell(self, self.chance.choice(drives))
        if self.calm and (rate := self.pick(rate=(None,) * 8 + RATES)):
            yield Drifting(self, rate)
        for node in self.nodes:
            station = self.pick(station=(None, *STATIONS, *[Meter] * 3 * node.application))
            if station and not (node.interlock or node.blocks):
                yield station(self, node)
            for cell in [NodeCell] * node.blocks + [Pendant] * (node.routed and self.pick(pendant=(0, 0, 1))):
                yield (button := Button(self, node, f"{cell.__name__.lower()}_start"))
                yield cell(self, node, button)
            yield from (Interlock(self, node) if node.interlock else Latch(self, node), Stops(self, node))
            if node.application:
                yield Servo(self, node)

    def play(self, seconds):
        io, chance = self.io, self.chance
        for part in self.parts:
            part.prepare(io)
        io.on_silent(self.lost)
        self.end = 0
        io.connect()
        self.end = self.clock.now() + seconds * 1_000_000
        for part in self.parts:
            part.begin()
        pauses, reconnects = self.pick(pauses=(0, 0, 0.05, 0.5)), self.pick(reconnects=(False, False, True))
        changes, self.style = self.pick(changes=(0, 0.02, 0.5)), self.pick(style=STYLES)
        over = self.end + self.overtime_us + 2 * max(node.worst_us for node in self.nodes) + 6 * self.turn_us
        while self.clock.now() < over:
            self.style = chance.choice(STYLES) if chance.random() < changes else self.style
            with suppress(ZeroDivisionError):
                self.cycle(self.lease.turn if self.lease else self.logic)
            for part in self.parts if self.style != "plain loop" else ():
                part.between_turns(self.clock.now())
            if reconnects and not (
                io.connected or self.calm or self.lease
            ):  # a lease's thread never calls it
                self.reconnect()
            elif chance.random() < pauses:
                self.clock.wait((), chance.choice([self.pause_us, chance.randint(0, self.pause_us)]))
        self.clock.wait((), max(node.worst_us for node in self.nodes))  # the last stops are still under way
        for part in self.parts:
            part.judge()
        self.judge.finish()
        return self.judge

    # The world

    def after(self, us, action):
        self.clock.at(self.clock.now() + us, action)

    def repeat(self, most_us, action):
        def again():
            if self.clock.now() < self.end:
                action()
                self.repeat(most_us, action)

        self.after(self.chance.randint(most_us // 10, most_us), again)

    def fail_soon(self):
        self.failing = True

    # The program

    def cycle(self, logic):
        if self.style == "plain loop":
            logic(self.io)
            self.io.cycle()
        elif self.style == "cycle":
            self.io.cycle(logic)
        else:
            self.io.run(logic, cycles=1)

    def logic(self, io):
        now = self.clock.now()
        fails = (
            self.style != "plain loop" and not self.calm and (self.failing or self.chance.random() < 0.001)
        )
        for part in () if fails and self.chance.random() < 0.3 else self.parts:
            part.logic(io, now)
        if fails:
            self.failing = False
            self.interrupt()
            raise ZeroDivisionError
        if self.by_button and self.reset(io, io.asking):
            io.acknowledge()

    def reconnect(self):
        self.interrupt()
        began = self.clock.now()
        with suppress(NoConnection):
            self.io.connect()
        self.connects.append((began, self.clock.now()))
        self.judge.tried["connect"] += 1

    def interrupt(self):
        for part in self.parts:
            part.interrupted()

    def lost(self, session):
        for part in self.parts:
            part.lost(self.nodes[session.spec.id - 1])


def runs(seeds, seconds=10, **wishes):
    """Yields each run's seed, what it tried and what went wrong."""
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            judge = Run(seed, Path(folder), **wishes).play(seconds)
            yield seed, judge.tried, judge.wrong


if __name__ == "__main__":
    total, failures = Counter(), 0
    for seed, tried, wrong in runs(itertools.count(int(sys.argv[2]) if len(sys.argv) > 2 else 0)):
        total += tried + Counter(plant=1)
        failures += len(wrong)
        for problem in wrong[:3]:
            print("seed", seed, *problem, flush=True)
        if total["demand"] >= int(sys.argv[1]):
            break
    print(dict(total), failures, "violations")
    sys.exit(bool(failures))
