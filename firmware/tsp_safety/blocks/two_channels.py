"""A pair of inputs that have to agree."""

from tsp import hot

from ..rules.two_channels import BOTH_SAFE, CLOSING, DISCREPANT, OPENING, Pair
from ..turn import Reading
from . import INPUT_UNKNOWN, OWN, Block

ENABLED = OWN
DEMANDED = OWN + 1
DISCREPANCY = OWN + 2
ONE_CHANNEL = OWN + 3  # it waits for the other


class TwoChannels(Block):
    """Rule C2 for two inputs, which may be on different boards."""

    _polled_us = 0  # the age of the older sample in the last step

    def __init__(self, first: "Reading", second: "Reading", discrepancy_us: int) -> None:
        self._first, self._second = first, second
        self._pair = Pair(discrepancy_us)

    def at_rest(self) -> bool:
        return self._pair.state != CLOSING and self._pair.state != OPENING

    @hot
    def step(self, gap_us: int) -> None:
        first, second = self.read(self._first), self.read(self._second)
        # Rule T3: a difference may be as old as the last step's samples, which are `gap_us` older by now.
        latest_us = min(first.latest_us, second.latest_us)
        doubt_us = max(self.earliest_us + gap_us - latest_us, 0)
        if first.live and second.live:  # if both were safe, one may have come a whole poll before the other
            doubt_us = self._polled_us + gap_us - latest_us if self.live is False else 0
        self._polled_us = max(first.latest_us, second.latest_us)
        live = self._pair.follow(first.live, second.live, self.latest_us + gap_us - latest_us, doubt_us)
        self.earliest_us, self.latest_us = max(first.earliest_us, second.earliest_us), latest_us
        unknown = first.live is None or second.live is None
        self.live = None if unknown else live
        self.suspect = first.suspect or second.suspect or first.live is False or second.live is False
        self.discrepant = self._pair.state == DISCREPANT
        if self.discrepant:
            self.state = DISCREPANCY
        elif unknown:
            self.state = INPUT_UNKNOWN
        else:
            self.state = ENABLED if live else DEMANDED if self._pair.state == BOTH_SAFE else ONE_CHANNEL
