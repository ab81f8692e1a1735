"""Rule M2: one board's clock changes its rate, within the limit or beyond it."""

import math

from tsp.end import TICKS_MASK

from . import Part

FOUND_US = 3_000_000  # the readings are about a second apart, and the drift begins between two of them


class Crystal:
    """Gives a lockstep board a clock of its own, which wraps, and starts again when the board does."""

    def __init__(self, board, start=0):
        self._now, self._rate, self._start = board.clock.now, 1, start
        sleep = board.sleep
        board.ticks_us = lambda: int(self._exact()) & TICKS_MASK
        board.sleep = lambda waitable, us: sleep(waitable, math.ceil(us / self._rate))
        self._board = board
        self.restart()

    def _exact(self):
        return self._ticks + (self._now() - self._since) * self._rate

    def run_at(self, rate):
        self._ticks, self._since, self._rate = self._exact(), self._now(), rate

    def restart(self):
        self._ticks, self._since = self._start, self._now()
        self._board.restart()


class Drifting(Part):
    """It begins when all else is over, since the other parts' times hold only for a sound clock.

    The weather is calm, since only the readings of one unbroken connection are compared.
    """

    def __init__(self, run, rate):
        super().__init__(run)
        self.rate, self.node = rate, self.chance.choice(run.nodes)
        run.overtime_us = FOUND_US + 1_000_000

    def prepare(self, io):
        self.board = self.chance.choice(self.node.path)
        self.crystal = Crystal(self.board)
        self.node.restart(self.board)

    def begin(self):
        self.run.clock.at(self.run.end, self.drift)

    def drift(self):
        self.crystal.run_at(self.rate)
        if self.rate > 1:  # which shortens the node's watchdog, and so the pause that its connection survives
            lost_us = math.ceil(self.node.spec.watchdog_us * (self.rate - 1))
            self.run.pause_us = max(self.run.pause_us - lost_us, 0)
        if abs(self.rate - 1) > 0.02:
            self.node.drifts = True
            self.run.after(FOUND_US, self.recover)

    def recover(self):
        """That starts nothing, and nor does a restart of the node."""
        self.crystal.run_at(1)
        self.node.restart(self.node.board)

    def judge(self):
        for output in self.node.spec.outputs if self.node.drifts else ():
            if not output.follows:
                self.run.judge.must_stay_off(
                    "drift", self.node, output.name, self.run.end + FOUND_US, math.inf
                )
