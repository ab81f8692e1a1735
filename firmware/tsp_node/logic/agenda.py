"""Steps only the blocks for which a step would change something, since one takes a Pico up to 400 us.

A block is due when a level that it reads has changed, and stays due until the kernel says that it is at rest.
Every block is also stepped now and then, which overwrites a result that a flipped bit has changed.
"""

from tsp import hot
from tsp.end import TICKS_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tsp_safety.blocks import Block

_ROUND = 12  # turns in which every block is stepped once


class Agenda:
    """`users` has, for each of `blocks`, the indices of those that read it."""

    fixed = ("_blocks", "_users", "_count")

    def __init__(self, blocks: "list[Block]", users: "list[bytes]") -> None:
        self._blocks = blocks
        self._users = users
        self._count = len(blocks)
        self._due = bytearray(b"\1" * len(blocks))
        self._stepped_us = [0] * len(blocks)  # when each was last stepped, on the clock `_now_us`
        self._now_us = 0
        self._next = 0

    @hot
    def wake(self, indices: bytes) -> None:
        for index in indices:
            self._due[index] = 1

    def wake_all(self) -> None:
        for index in range(self._count):
            self._due[index] = 1

    @hot
    def wake_next(self) -> None:
        """Make the next few blocks due, so that each has a step in every round."""
        for _ in range((self._count + _ROUND - 1) // _ROUND):
            self._next = (self._next + 1) % self._count
            self._due[self._next] = 1

    @hot
    def run(self, gap_us: int, missed: bool) -> bool:
        """Step the blocks that are due. Returns whether a result may have changed.

        After a `missed` turn all are due, and find their inputs unknown (Rule T2).
        """
        changed, before_us = False, self._now_us
        self._now_us = now_us = before_us + gap_us & TICKS_MASK
        for index in range(self._count):
            if self._due[index] or missed:
                block = self._blocks[index]
                state, live, suspect = block.state, block.live, block.suspect
                if self._stepped_us[index] != before_us:
                    block.rested(before_us - self._stepped_us[index] & TICKS_MASK)
                block.missed = missed
                block.step(gap_us)
                self._stepped_us[index] = now_us
                busy = missed or not block.at_rest()
                self._due[index] = busy
                if busy or block.state != state or block.live is not live or block.suspect is not suspect:
                    self.wake(self._users[index])
                    changed = True
        return changed
