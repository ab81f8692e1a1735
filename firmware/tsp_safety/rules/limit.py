"""Measured values: whether one can be believed, and whether it is within a limit.

A value is a count from 0 up. The host has turned every bound into counts, so no rule knows a unit.
"""

from tsp import hot

from .. import NO, YES, Rule, older
from .channel import DISAGREEMENT, OUT_OF_RANGE, SOUND, STALE, UNSTEADY, Input
from .filter import Filter

# In place of a count
UNKNOWN = -1  # not measured yet, which is a demand but no fault
TOO_OLD = -2
IMPOSSIBLE = -3

# What `Limit.levels` returns. A higher number is the fault of its value.
BEYOND = 0
WITHIN = 1


class Value(Rule):
    """Rule V1: a reading outside the valid range, from `low` to `high`, is a fault."""

    count = UNKNOWN
    fault = SOUND

    def __init__(self, low: int, high: int) -> None:
        self._low = low
        self._high = high

    @hot
    def take(self, count: int) -> None:
        self.count = count
        if self._low <= count <= self._high or count == UNKNOWN:
            self.fault = SOUND
        else:
            self.fault = STALE if count == TOO_OLD else OUT_OF_RANGE


class Age(Rule):
    """Rule V2: a reading that has not been renewed for more than `max_age_us` is a fault."""

    _count = UNKNOWN
    _age_us = 0

    def __init__(self, max_age_us: int) -> None:
        self._max_age_us = max_age_us

    def renew(self, count: int) -> None:
        self._count = count
        self._age_us = 0

    @hot
    def after(self, gap_us: int) -> int:
        """The reading `gap_us` after the last call, or TOO_OLD. All of that gap counts toward its age."""
        self._age_us = older(self._age_us, gap_us)
        return self._count if self._age_us <= self._max_age_us else TOO_OLD


class Comparison(Rule):
    """Rule V3: two values are both faulty if one is, or once they have differed for `discrepancy_us`.

    Time spent agreeing only takes back as much time spent differing, so a loose wire cannot hide. The fault
    ends when all of it is taken back. In counts of `first`, `second` is `offset + second * gain >> shift`.
    """

    _agreeing = YES
    _differing_us = 0

    def __init__(
        self, first: Value, second: Value, scale: "list[int]", tolerance: int, discrepancy_us: int
    ) -> None:
        self._first = first
        self._second = second
        self._gain, self._shift, self._offset = scale
        self._tolerance = tolerance
        self._discrepancy_us = discrepancy_us

    @hot
    def sample(self, gap_us: int) -> None:
        """Call it after both values have taken their readings."""
        first, second = self._first, self._second
        fault = first.fault or second.fault
        if not fault and first.count != UNKNOWN and second.count != UNKNOWN:
            # In two parts, since the whole product would need a large integer.
            scaled = (second.count >> 12) * self._gain + ((second.count & 0xFFF) * self._gain >> 12)
            difference = first.count - self._offset - (scaled >> self._shift - 12)
            self._differing_us += -gap_us if -self._tolerance <= difference <= self._tolerance else gap_us
            if self._differing_us >= self._discrepancy_us:
                self._differing_us, self._agreeing = self._discrepancy_us, NO
            elif self._differing_us <= 0:
                self._differing_us, self._agreeing = 0, YES
        if fault or self._agreeing != YES:
            first.fault = first.fault or fault or DISAGREEMENT
            second.fault = second.fault or fault or DISAGREEMENT


class Limit(Input):
    """Rule V4: live while its value is within `bounds[:2]`, once it has been within `bounds[2:]`.

    Those are narrower by the hysteresis. `second` is the value's second pin, or else the value again, and
    must be within them too. A fault of the value passivates the input, which is mended when that is over.
    """

    _within = NO

    def __init__(
        self,
        bit: int,
        status_bit: "int | None",
        automatic: bool,
        filter: Filter,
        value: Value,
        second: Value,
        bounds: "list[int]",
    ) -> None:
        super().__init__(bit, 0, status_bit, automatic, [filter], BEYOND)
        self._value = value
        self._second = second
        self._low, self._high, self._low_again, self._high_again = bounds

    @hot
    def levels(self) -> int:
        """The sample for `follow`, from the value's latest reading."""
        low, high = self._low_again, self._high_again
        if self._within == YES:
            low, high = self._low, self._high
        fault = self._value.fault
        if not fault and low <= self._value.count <= high and low <= self._second.count <= high:
            self._within = YES
            return WITHIN
        self._within = NO
        return fault or BEYOND

    @hot
    def follow(self, levels: int, gap_us: int) -> None:
        settled = self.contacts[0].sample(levels == WITHIN, gap_us)
        self.demanding = not self.contacts[0].live
        if levels > WITHIN:
            self.fail(levels)
        elif self.sound != YES:
            self.mended = True
        self.steady = levels if settled else UNSTEADY
        if self._automatic:
            self.reintegrate()
