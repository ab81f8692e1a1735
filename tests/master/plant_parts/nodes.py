"""A node of a random plant: its description, its path from the master, and the history of its pins."""

import itertools
from collections import defaultdict

from tsp_host.analysis.steering import StallingNode
from tsp_host.virtual.lockstep import LockstepNode

FILTER = 'filter = "4ms"'
DEMAND_US = 12_000  # the filter, and two samples of 4 ms
LINK_US = 5000  # allowed for wires and a gateway's polling


class Node:
    """Parts add to its lists of keys, and then the run calls `write` and `start`."""

    def __init__(self, run, number):
        self.run, self.number, self.name = run, number, f"n{number}"
        self.routed = run.pick(routed=(False, False, False, True, True))
        self.interlock = run.pick(interlock=(False, True))
        self.application = run.pick(application=(False, False, True))
        self.blocks = run.pick(node_blocks=(False, False, False, True))
        self.synchronous = run.pick(synchronous=(False, True))
        self.synchronous &= not (self.routed and (self.interlock or self.application or self.blocks))
        self.may_be_disabled = True
        self.guarded = self.drifts = False
        self.keys = ['sample_period = "4ms"']
        self.head, self.gateway_head = [], []  # what comes before the connection in each file
        self.inputs, self.outputs, self.values, self.wires = [], [], [], []
        self.pin = itertools.count(6).__next__
        self.history = defaultdict(list)  # of each input: when it went live or safe
        self.on_start = []  # called after each start of the firmware

    def add_input(self, name, *keys):
        self.inputs.append(table(f'name = "{name}"', f"pin = {self.pin()}", FILTER, *keys))

    def add_output(self, name, *keys):
        self.outputs.append(table(f'name = "{name}"', f"pin = {self.pin()}", *keys))

    def write(self, folder):
        lists = {"inputs": self.inputs, "outputs": self.outputs, "values": self.values}
        lines = [self._times("watchdog"), *['phase = "sync"'] * self.synchronous, *self.keys]
        lines += [f"{key} = [{', '.join(items)}]" for key, items in lists.items() if items]
        lines += [f"[sim]\nwires = {self.wires}"]
        head = self.head
        if self.routed:
            id = 100 + self.number
            link = f'[link]\ntype = "uart"\ntx = 0\nrx = 1\nbaud = 921600\n[[connection]]\nid = {id}'
            (folder / f"far{id}.toml").write_text("\n".join([*head, link, *lines]))
            head = self.gateway_head
            lines = [f"route = {id}", self._times("gateway_watchdog")]
            lines += [f'[downstream]\nnode = "far{id}.toml"\ntx = 4\nrx = 5']
        path = folder / f"{self.name}.toml"
        path.write_text("\n".join([*head, f"[[connection]]\nid = {self.number}", *lines]))
        return path.name

    def _times(self, wish):
        chance = self.run.chance
        watchdog = chance.randint(40, self.run.pick(**{wish: (100, 100, 400)}))
        cycle = f'\ncycle = "{chance.randint(10, watchdog // 2)}ms"' * (chance.random() < 0.6)
        return f'watchdog = "{watchdog}ms"{cycle}'

    def start(self, description):
        self.near = LockstepNode(description, self.run.clock, self.run.chance.choice([50, 300, 1000]))
        self.spec, self.path = description.connections[-1], list(self.near.boards())
        self.board = self.path[-1]
        if self.guarded:
            self.board.__class__, self.board.guards = _Guarded, []
            self.board.restart()
        self.channels = {c.name: c for c in (*self.spec.inputs, *self.spec.outputs)}
        self.worst_us = sum(2 * board.description.connections[-1].watchdog_us for board in self.path)
        for board in self.path:
            board.settle = _only_when_due(board)
        for action in self.on_start:
            action()

    def restart(self, board):
        board.restart()
        board._wake_at = None
        for action in self.on_start if board is self.board else ():
            action()

    @property
    def inwards_us(self):
        """From the start of a demand until the logic has read it."""
        return DEMAND_US + self.worst_us + self.run.turn_us

    @property
    def outwards_us(self):
        """From a turn to the pin. On perfect links a stop waits for one cycle, and not at a gateway."""
        return (self.spec.cycle_us + 2 * LINK_US if self.run.calm else self.worst_us) + self.run.turn_us

    def set(self, name, live, drive=True):
        """Set an input's pin, or only note that its device has changed."""
        self.history[name].append((self.run.clock.now(), live))
        if drive:
            self.board.pins.forced[self.channels[name].pin] = int(live != self.channels[name].safe)

    def pulse(self, name, live, lasting_us):
        self.set(name, live)
        self.run.after(lasting_us, lambda: self.set(name, not live))

    def was(self, name, live, since, until):
        """Whether the input had that level at some moment between two times."""
        for at, level in reversed(self.history[name]):
            if at <= until and level == live:
                return True
            if at < since:
                return False
        return live == self.channels[name].safe  # a pin starts low

    def live(self, output):
        channel = self.channels[output]
        return self.board.pins.levels[channel.pin] != channel.safe


class _Guarded(StallingNode):
    """A board that can stall, with a model of the guard for all of its outputs."""

    def outputs(self, connection):
        self.guards.append(super().outputs(connection | {"state_machine": 0}))
        return self.guards[-1]

    def shut_down(self):
        while self.guards:  # or their deadlines would outlast the restart
            self.guards.pop().safe()
        super().shut_down()


def table(*keys):
    return "{ " + ", ".join(keys) + " }"


def _only_when_due(board):
    """A board that sleeps is not woken for the work of the others, which would take most of the time."""
    settle, now = board.settle, board.clock.now

    def when_due():
        due = min(board._wake_at or 0, board.to_node.next_at)
        return due if due > now() else settle()

    return when_due
