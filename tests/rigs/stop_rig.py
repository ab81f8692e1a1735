"""Lockstep boards with an operator, for the tests of lost stops."""

import sys

import pytest

from plant_files import SYNC, UART, gateway, make_plant, node
from tsp_host import open_plant
from tsp_host.analysis.steering import AgendaClock
from tsp_host.virtual.lockstep import LockstepNode

PANEL = 'inputs = [{ name = "estop", pin = 2, filter = "3ms" }, { name = "start", pin = 3 }]'
ACKNOWLEDGED = "interlock = { master = true }"
SERVO = 'application = "servo:Servo"'
STANDSTILL = 128
SERVO_SOURCE = """from tsp_node.application import Application
setpoints, faults = [], []
class Servo(Application):
    def safe(self):
        setpoints.append(128)
    def write(self, outputs):
        setpoints.append(outputs[-1])
    def read(self, inputs):
        return not faults
"""
PATHS = {"async": ("", False), "sync": (SYNC, False), "gateway": ("", True), "sync-gateway": (SYNC, True)}
each_path = pytest.mark.parametrize("path", PATHS)
each_path_to_a_lock = pytest.mark.parametrize("path", ["async", "sync", "gateway"])


class Rig:
    """Each keyword is a node: the lines of its connection. All are reached by the same kind of `path`."""

    def __init__(self, folder, path="async", watchdog="200ms", connect=True, tables="", **nodes):
        (folder / "servo.py").write_text(SERVO_SOURCE)
        (phase, routed), near, behind = PATHS[path], {}, {}
        for id, (name, lines) in enumerate(nodes.items(), 1):
            own = next((line[12:-1] for line in lines if line.startswith("watchdog")), watchdog)
            lines = [line for line in lines if not line.startswith("watchdog")]
            near[name] = node(id, *lines, phase, link=UART, watchdog=own)
            if routed:
                behind[f"far_{name}"] = node(1000 + id, *lines, phase, link=UART, watchdog=own)
                near[name] = gateway(id, f"far_{name}", 1000 + id, watchdog=own)
        plant, self.clock = make_plant(folder, tables, behind=behind, **near), AgendaClock()
        self.near = {name: LockstepNode(node, self.clock) for name, node in plant.nodes.items()}
        self.io = open_plant(
            plant, {name: board.link() for name, board in self.near.items()}, connect=connect
        )
        self.servo, self.logic = sys.modules.get("servo"), None

    def board(self, name):
        near = self.near[name.partition(".")[0]]
        return near.downstream or near

    def level(self, output):
        return self.board(output).level(output.partition(".")[2])

    def drive(self, input, level):
        self.board(input).drive(input.partition(".")[2], level)

    def run(self, seconds):
        self.io.run(self.logic, seconds=seconds)

    def then(self, input, *levels, seconds=0.5):
        for level in levels:
            self.drive(input, level)
            self.run(seconds)

    def pulse(self, input, level, after_ms, lasting_ms):
        """It happens whatever the master is doing then."""
        begin = self.clock.now() + after_ms * 1000
        self.clock.at(begin, lambda: self.drive(input, level))
        self.clock.at(begin + lasting_ms * 1000, lambda: self.drive(input, 1 - level))

    def edges(self, output, since):
        """The levels that the pin has gone to."""
        board = self.board(output)
        pin = board.description.pin_of(output.partition(".")[2])
        return [level for at, changed, level in board.edges if changed == pin and at >= since]
