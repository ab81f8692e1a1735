"""Function blocks, after PLCopen Safety. They run on a node and on a master, and read only `Reading`s.

A block is itself the `Reading` of its result. That is None, and never False, while it is off for want of
knowledge, so that no `Not` behind it can make a live output out of an unknown input.
"""

from tsp import hot

from .. import LONG_US
from ..turn import UNKNOWN, Reading, Turn

# The states that all blocks share. A node reports these numbers, and each type adds its own after them.
NOT_RUN = 0
INPUT_UNKNOWN = 1
OUTPUT_LOST = 2
WAITING_FOR_RESET = 3
OWN = 4  # the first number that is free for a type's own states


class Block(Reading):
    """`state` says what the last step found."""

    state = NOT_RUN
    missed = False  # it had no step in the turn before this one
    once = False  # True if all its users in a turn must find the same result, so that it takes no second step
    _number = -1
    _time_us = 0

    def run(self, turn: "Turn") -> None:
        """Step in this turn, after the blocks that it reads. A second step in one turn takes no time."""
        gap_us = 0
        if turn.number != self._number:
            if self._number >= 0:
                self.missed = self._number != turn.previous
                gap_us = turn.time_us - self._time_us
            self._number, self._time_us = turn.number, turn.time_us
        elif self.once:
            return
        self.step(min(gap_us, LONG_US))

    def step(self, gap_us: int) -> None:
        raise NotImplementedError

    def at_rest(self) -> bool:
        """Whether no time that passes could change its results, so that a node may skip its steps."""
        return False

    def rested(self, us: int) -> None:
        """Its steps were skipped for so long, while all that it reads stayed the same."""

    @hot
    def read(self, input: Reading) -> Reading:
        """Rule T2: a block that missed a turn may have missed a demand, so to it every input is unknown."""
        return UNKNOWN if self.missed else input
