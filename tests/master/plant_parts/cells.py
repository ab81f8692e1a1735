"""An emergency stop with a reset, in each place where blocks can run. Each has its own stop button."""

import math

from tsp_host.blocks import DelayedStop, EmergencyStop, TwoHand

from . import Part
from .nodes import DEMAND_US

DELAY_US = 400_000
TOGETHER_US = 500_000
BLOCK_WATCHDOG_US = 60_000
BLOCK_WATCHDOG = f'block_watchdog = "{BLOCK_WATCHDOG_US}us"'


def stop_table(input, reset):
    return f'[[block]]\nname = "stop"\ntype = "emergency_stop"\ninputs = ["{input}"]\nreset = "{reset}"'


class Halted(Part):
    """`panel` has the stop button. What it stops comes on once for each press of `button` that follows."""

    def __init__(self, run, panel, button):
        super().__init__(run)
        self.panel, self.button, self.halts = panel, button, []
        self.input = f"{type(self).__name__.lower()}_halt"
        panel.add_input(self.input)

    def begin(self):
        self.panel.set(self.input, True)
        self.run.repeat(2_500_000, self.halt)

    def halt(self):
        now = self.run.clock.now()
        if not self.halts or now > self.halts[-1][1] + DEMAND_US:
            self.halts.append((now, now + self.chance.choice([DEMAND_US, DEMAND_US, 600_000])))
            self.panel.pulse(self.input, False, self.halts[-1][1] - now)

    def judge_output(self, node, output, stops_within_us, starts_within_us):
        self.run.judge.each_rise_needs(node, output, self.button.permits(starts_within_us))
        for pressed, released in self.halts:
            since, until = pressed + stops_within_us, self.button.first_after(released)
            self.run.judge.must_stay_off("block", node, output, since, until)


class Remote(Halted):
    """Its blocks run on the master, and its outputs are on `drive`."""

    def __init__(self, run, drive):
        super().__init__(run, run.chance.choice(run.nodes), run.button)
        self.drive = drive
        drive.may_be_disabled = False  # or the program itself would switch the outputs off and on

    def within_us(self, source):
        return source.inwards_us + self.drive.worst_us + self.run.turn_us


class Cell(Remote):
    """In Python: a delayed stop behind the emergency stop gives `run` and `power`, and two hands `stroke`."""

    def __init__(self, run, drive):
        super().__init__(run, drive)
        panel, self.strokes, self.skips = self.panel, [], run.pick(skips=(0, 0, 0.05))
        panel.add_input("left"), panel.add_input("right")
        for name in "run", "power", "stroke":
            drive.add_output(name)
        self.outputs = [f"{drive.name}.run", f"{drive.name}.power"]
        self.stop = EmergencyStop(f"{panel.name}.{self.input}", reset=run.reset, outputs=self.outputs)
        self.delayed = DelayedStop(f"{DELAY_US}us", outputs=self.outputs)
        self.hands = TwoHand(f"{panel.name}.left", f"{panel.name}.right")

    def begin(self):
        super().begin()
        self.run.after(300_000, self.stroke)

    def halt(self):
        super().halt()
        if self.chance.random() < 0.3:  # the power goes while the drive brakes
            self.run.after(self.chance.randint(0, DELAY_US // 2), self.run.fail_soon)

    def stroke(self):
        run, now, within_us = self.run, self.run.clock.now(), self.within_us(self.panel)
        apart_us = self.chance.choice([20_000, TOGETHER_US + 5000])
        held_us = self.chance.choice([300_000, 300_000, 4_000_000])  # or tied down
        released = now + apart_us + held_us
        if released < run.end:
            self.panel.pulse("left", True, apart_us + held_us)
            run.after(apart_us, lambda: self.panel.pulse("right", True, held_us))
            self.strokes += [(now + apart_us, now + TOGETHER_US + within_us)] * (apart_us <= TOGETHER_US)
            run.judge.must_fall("block", self.drive, "stroke", released, within_us + self.skipped_us)
            run.after(released - now + self.chance.randint(100_000, 500_000), self.stroke)

    @property
    def skipped_us(self):
        return 2 * self.run.turn_us if self.skips else 0

    def logic(self, io, now):
        if io.cycles % 3 or self.chance.random() >= self.skips:  # Rule T2
            signals = self.delayed(io, self.stop(io))
            io[self.outputs[0]], io[self.outputs[1]] = signals.run, signals.power
            stroke = f"{self.drive.name}.stroke"
            io[stroke] = self.hands(io, io.sound(stroke))

    def judge(self):
        stops_us, starts_us = self.within_us(self.panel) + self.skipped_us, self.within_us(self.button.node)
        self.judge_output(self.drive, "run", stops_us, starts_us)
        self.judge_output(self.drive, "power", stops_us + DELAY_US + self.run.turn_us, starts_us)
        self.run.judge.each_rise_needs(self.drive, "stroke", self.strokes)


class PlantCell(Remote):
    """In the plant's file. `coasting` has the power of a delayed stop, and also needs `hatch` shut."""

    def __init__(self, run, drive):
        super().__init__(run, drive)
        drive.add_output("tabled")
        run.tables.append(stop_table(f"{self.panel.name}.{self.input}", f"{self.button.node.name}.start"))
        run.tables.append(f'[[output]]\nname = "{drive.name}.tabled"\nfollows = "stop"')
        drive.add_output("coasting"), self.panel.add_input("hatch")
        delayed = f'name = "brake"\ntype = "delayed_stop"\nenable = "stop"\ndelay = "{DELAY_US}us"'
        levels = f'["brake.power", "{self.panel.name}.hatch"]'
        run.tables.append(
            f'[[block]]\n{delayed}\n[[output]]\nname = "{drive.name}.coasting"\nfollows = {levels}'
        )

    def begin(self):
        super().begin()
        self.panel.set("hatch", True)

    def halt(self):
        super().halt()
        self.run.after(DELAY_US // 4, lambda: self.panel.pulse("hatch", False, DEMAND_US))

    def judge(self):
        stops_us, starts_us = self.within_us(self.panel), self.within_us(self.button.node)
        self.judge_output(self.drive, "tabled", stops_us, starts_us)
        self.judge_output(self.drive, "coasting", stops_us + DELAY_US, starts_us + stops_us + DEMAND_US)


class NodeCell(Halted):
    """On a node. The output `local` follows the block, or is `gated`: it needs the master as well."""

    def __init__(self, run, node, button):
        super().__init__(run, node, button)
        self.gated = node.interlock or run.pick(gated=(False, True))
        node.head += [BLOCK_WATCHDOG, stop_table(self.input, button.name)]
        node.add_output("local", 'enable = "stop"' if self.gated else 'follows = "stop"')

    def logic(self, io, now):
        if self.gated:
            io[f"{self.panel.name}.local"] = True

    def judge(self):
        if not (self.gated and self.run.lease):  # which switches it off and on
            self.judge_output(self.panel, "local", DEMAND_US, math.inf if self.gated else DEMAND_US)


class Pendant(Halted):
    """On a gateway, with the buttons on the node behind it. To the judge, it is the node that has `brake`."""

    def __init__(self, run, node, button):
        super().__init__(run, node, button)
        self.name, far = f"the gateway of {node.name}", f"far{100 + node.number}"
        node.gateway_head += [BLOCK_WATCHDOG, stop_table(f"{far}.{self.input}", f"{far}.{button.name}")]
        node.gateway_head.append(f'[[connection]]\nid = {50 + node.number}\nwatchdog = "100ms"')
        node.gateway_head.append('outputs = [{ name = "brake", pin = 14, follows = "stop" }]')

    def judge(self):
        self.board, self.spec = self.panel.near, self.panel.near.description.connections[0]
        within_us = DEMAND_US + 2 * self.panel.board.description.connections[0].watchdog_us
        self.judge_output(self, "brake", within_us, within_us)
