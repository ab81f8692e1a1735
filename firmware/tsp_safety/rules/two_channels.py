"""Two contacts of one device, which have to agree."""

from tsp import hot

from .. import Rule, older

# States. Each has two bits set, so that no flipped bit turns one into another.
BOTH_SAFE = 0b0011
CLOSING = 0b0101  # one is live, and the other has time to follow
BOTH_LIVE = 0b0110
OPENING = 0b1001  # one has gone safe after both were live
DISCREPANT = 0b1010  # they have differed for too long


class Pair(Rule):
    """Rule C2: live while both contacts are live. The first to go safe is a demand.

    After a demand, or once they have differed for `discrepancy_us`, both must be safe together first.
    """

    state = BOTH_SAFE
    _differing_us = 0

    def __init__(self, discrepancy_us: int) -> None:
        self.discrepancy_us = discrepancy_us

    @hot
    def follow(self, first: "bool | None", second: "bool | None", gap_us: int, doubt_us: int = 0) -> bool:
        """Returns whether the pair is live. A difference may have begun `doubt_us` before it is first seen.

        An unknown contact proves nothing: neither that both are safe, nor that they differ.
        """
        state = self.state
        if first is False and second is False:
            state = BOTH_SAFE
        elif state == CLOSING or state == OPENING:
            self._differing_us = older(self._differing_us, gap_us)
        elif state == BOTH_LIVE and (first is False or second is False):
            state, self._differing_us = OPENING, doubt_us
        elif state == BOTH_SAFE and first is not None and second is not None:
            state, self._differing_us = CLOSING, doubt_us
        if (state == CLOSING or state == OPENING) and self._differing_us >= self.discrepancy_us:
            state = DISCREPANT
        if first and second and (state == BOTH_SAFE or state == CLOSING):
            state = BOTH_LIVE
        self.state = state
        return state == BOTH_LIVE and first is True and second is True
