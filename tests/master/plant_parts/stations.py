"""Guard locking, a mode selector, an enabling switch and `not`, on a node or in the plant's file.

An operator works each of them well and badly. A node that runs one may stall, under a model of its guard.
"""

import itertools
import math
from typing import ClassVar

from . import Part
from .cells import BLOCK_WATCHDOG, BLOCK_WATCHDOG_US
from .nodes import DEMAND_US

LONG_STALL_US = 400_000


class Station(Part):
    """Its inputs are on `panel` and its outputs on `drive`. In `tables`, `{p}` stands for the panel."""

    rest: ClassVar = {}  # each input's level between the operator's moves
    follows: ClassVar = {}  # what each output follows
    latched = ()  # the outputs that wait for a reset after a stall
    tables = ()  # the keys of each block
    is_remote = True  # on the master, it may have its panel on another node

    def __init__(self, run, node):
        super().__init__(run)
        self.on_node = run.pick(place=("node", "master")) == "node" or run.lease is not None
        self.drive = node
        self.panel = self.chance.choice(run.nodes) if self.is_remote and not self.on_node else node
        # An application has no guard, so its node's stall would be the application's own fault.
        self.may_stall = (
            run.pick(stalls=(False, True)) and self.on_node and not (run.calm or node.application)
        )
        node.guarded = self.may_stall
        run.overtime_us = max(run.overtime_us, LONG_STALL_US)  # for the last move to end
        self.stalls, self.presses, self.starts = [], [], []
        node.on_start.append(lambda: self.starts.append(run.clock.now()))
        self.add_inputs()
        names = {"p": "" if self.on_node else f"{self.panel.name}.", "n": node.number}
        tables = [f"[[block]]\n{keys}".format(**names) for keys in self.tables]
        for output, level in self.follows.items():
            follows = f'follows = "{level}"'.format(**names)
            node.add_output(output, *[follows] * self.on_node)
            tables += [f'[[output]]\nname = "{node.name}.{output}"\n{follows}'] * (not self.on_node)
        if self.on_node:
            node.head += [BLOCK_WATCHDOG, *tables]
        else:
            run.tables += tables
            node.may_be_disabled = False

    def add_inputs(self):
        for name in self.rest:
            self.panel.add_input(self.named(name))

    def named(self, input):
        return f"{input}{self.drive.number}"

    @property
    def within_us(self):
        """From an input's pin to an output's."""
        return DEMAND_US if self.on_node else self.panel.inwards_us + self.drive.worst_us + self.run.turn_us

    # The operator. Each of these generators yields how long to wait.

    def prepare(self, io):
        self.set(**self.rest)

    def begin(self):
        def go_on():
            if (us := next(moves, None)) is not None:
                self.run.after(us, go_on)

        moves = self.operate()
        go_on()

    def operate(self):
        while self.run.clock.now() < self.run.end:
            self.set(**self.rest)
            yield self.chance.randint(100_000, 300_000)
            if "reset" in self.rest and self.chance.random() < 0.9:
                yield from self.press()
            for _ in range(self.chance.randint(1, 5)):
                if self.run.clock.now() < self.run.end:
                    yield from self.stall() if self.may_stall and self.chance.random() < 0.2 else self.move()

    def move(self):
        raise NotImplementedError

    def moment(self):
        return self.chance.choice([DEMAND_US, 100_000, 100_000, 300_000])

    def set(self, **levels):
        for name, live in levels.items():
            self.panel.set(self.named(name), live)

    def press(self):
        began = self.run.clock.now()
        self.set(reset=True)
        yield self.chance.choice([250_000, 450_000])
        self.set(reset=False)
        self.presses.append((began, self.run.clock.now()))
        yield 100_000

    def stall(self):
        """It outlasts the connection's watchdog, since a demand that is over by then is rightly missed."""
        board, now = self.drive.board, self.run.clock.now()
        least_us = max(board.description.connections[0].watchdog_us, BLOCK_WATCHDOG_US) + 10_000
        board.stalled_until = now + max(least_us, self.chance.choice([0, LONG_STALL_US]))
        self.stalls.append((now, board.stalled_until))
        yield board.stalled_until - now + 100_000

    # The oracle

    def spans(self, holds):
        """When `holds` was true of the inputs' levels, which it gets by name."""
        changes = [(*change, name) for name in self.rest for change in self.panel.history[self.named(name)]]
        levels, states, spans = {}, {}, []
        for at, live, name in sorted(changes, key=lambda change: change[0]):
            levels[name] = live
            states[at] = dict(levels)  # of those that change together, the last stands
        for at, levels in states.items():
            is_open = bool(spans) and spans[-1][1] == math.inf
            if is_open and not holds(levels):
                spans[-1][1] = at
            elif holds(levels) and not is_open:
                spans.append([at, math.inf])
        return spans

    def next_reset(self, at):
        return next((ended for began, ended in self.presses if began >= at), math.inf)

    def stops(self, output, holds, until_reset=False):
        """However briefly `holds` is true, the output goes off. It stays so meanwhile."""
        for since, until in self.spans(holds):
            self.run.judge.must_fall("station", self.drive, output, since, self.within_us)
            self.off(output, since + self.within_us, self.next_reset(until) if until_reset else until)

    def off(self, output, since, until):
        self.run.judge.must_stay_off("station", self.drive, output, since, until)

    def judge(self):
        """Rule B6. A block with a reset has missed a turn, and so waits for that."""
        for began, ended in self.stalls:
            for output in self.follows:
                until = self.next_reset(ended) if output in self.latched else ended
                self.run.judge.must_stay_off("stall", self.drive, output, began + BLOCK_WATCHDOG_US, until)


def block(name, type, **inputs):
    """A block's keys. Its `inputs` are the station's, or a list of them."""

    def quoted(input):
        return f"[{', '.join(map(quoted, input))}]" if isinstance(input, list) else f'"{{p}}{input}{{n}}"'

    keys = (f"{key} = {quoted(input)}" for key, input in inputs.items())
    return "\n".join([f'name = "{name}{{n}}"', f'type = "{type}"', *keys])


class Door(Station):
    """Rule B7"""

    rest: ClassVar = {"closed": True, "locked": True, "standstill": True, "request": False, "reset": False}
    follows: ClassVar = {"guarded": "door{n}", "unlock": "door{n}.unlock"}
    latched = ("guarded",)
    tables = (block("door", "guard_locking", **{name: name for name in rest}),)

    def move(self):
        name = self.chance.choice(["closed", "locked", "standstill", "standstill", "request", "request"])
        self.set(**{name: not self.panel.history[self.named(name)][-1][1]})
        yield self.moment()

    def judge(self):
        super().judge()
        self.stops("guarded", lambda door: not (door["closed"] and door["locked"]), until_reset=True)
        self.stops("unlock", lambda door: not door["standstill"])
        for since, until in self.spans(lambda door: door["closed"] and not door["request"]):
            self.off("unlock", since + self.within_us, until)
        permits = [(ended, ended + self.within_us) for _, ended in self.presses]
        self.run.judge.each_rise_needs(self.drive, "guarded", permits)


class Modes(Station):
    """Rule B8"""

    rest: ClassVar = {"auto": True, "teach": False, "reset": False}
    follows: ClassVar = {"in_auto": "mode{n}.auto{n}", "in_teach": "mode{n}.teach{n}"}
    latched = tuple(follows)
    tables = (block("mode", "mode_selector", modes=["auto", "teach"], reset="reset") + '\nwithin = "1s"',)

    def move(self):
        auto, teach = self.chance.choice([(True, False), (False, True)] * 3 + [(True, True), (False, False)])
        self.set(auto=auto, teach=teach)
        yield self.moment()

    def judge(self):
        super().judge()
        for mode in "auto", "teach":
            self.stops(f"in_{mode}", lambda switch, mode=mode: not switch[mode])
            for since, until in self.spans(lambda switch: switch["auto"] and switch["teach"]):
                self.off(f"in_{mode}", since + self.within_us, until)
        # The pause lasts one turn. A master's turn may be over before its next request.
        pause_us, judge = int(self.on_node), self.run.judge
        spans = sorted(span for output in self.follows for span in judge.spans(self.drive, output))
        for (_, fall), (rise, _) in itertools.pairwise(spans):
            judge.check("station", fall + pause_us <= rise, f"the modes of {self.drive.name} met", rise)


class Grip(Station):
    """Rule B9"""

    rest: ClassVar = {"middle": False, "calm": True, "reset": False}
    follows: ClassVar = {"jog": "grip{n}"}
    latched = tuple(follows)
    tables = (block("grip", "enabling_switch", middle="middle", not_panic="calm", reset="reset"),)

    def move(self):
        """Pressed through, one make of switch opens the middle contact too."""
        self.set(middle=True, calm=True)
        yield self.moment()
        calm = self.chance.random() < 0.5
        self.set(middle=not calm and self.chance.random() < 0.5, calm=calm)
        yield self.moment()

    def judge(self):
        super().judge()
        self.stops("jog", lambda grip: not (grip["middle"] and grip["calm"]))
        left_released = {until for _, until in self.spans(lambda grip: grip["calm"] and not grip["middle"])}
        gripped = [since for since, _ in self.spans(lambda grip: grip["calm"] and grip["middle"])]
        permits = [(at, at + self.within_us) for at in gripped if at in left_released]
        self.run.judge.each_rise_needs(self.drive, "jog", permits)


class Vacancy(Station):
    """Rule B5: `vacant` is the opposite of a block, and must not come on because its panel is lost."""

    rest: ClassVar = {"occupied": True}
    follows: ClassVar = {"vacant": "empty{n}"}
    tables = (
        block("manned", "all", inputs=["occupied"]),
        block("empty", "not") + '\ninput = "manned{n}"',
    )

    def move(self):
        self.set(occupied=self.chance.random() < 0.9)
        yield 300_000

    def judge(self):
        super().judge()
        for since, until in self.spans(lambda place: place["occupied"]):
            self.off("vacant", since and since + self.within_us, until)
