"""From a counter of pulses to their frequency."""

from tsp import hot

from .. import Rule, older
from .limit import UNKNOWN

COUNTER_SIZE = 1 << 14  # every counter wraps at this, or at a multiple of it
_LONGEST_GAP_US = 300_000  # at 50 kHz, a counter can wrap unseen in a little more
_LONGEST_SILENCE_US = 5_000_000


class Rate(Rule):
    """Rule V5: the frequency is counted from one pulse to the first that comes a window or more later.

    So it is exact to one sample in a window, however few the pulses. It is 0 after a window without any, or
    after two of their periods if that is longer. It is unknown at first, and after a stall.
    """

    centihertz = UNKNOWN
    _counter = UNKNOWN  # at the last sample
    _pulses = UNKNOWN  # since the pulse at which this count began
    _counted_us = 0
    _silent_us = 0

    def __init__(self, window_us: int) -> None:
        self._window_us = window_us

    @hot
    def follow(self, counter: int, gap_us: int) -> int:
        """Take a sample of the counter. Returns the frequency in hundredths of a hertz, or UNKNOWN."""
        last, self._counter = self._counter, counter
        if last == UNKNOWN or gap_us > _LONGEST_GAP_US:
            self.centihertz = self._pulses = UNKNOWN
            self._silent_us = 0
        elif counter != last:
            self._count((counter - last) % COUNTER_SIZE, gap_us)
        else:
            self._counted_us = older(self._counted_us, gap_us)
            self._silent_us = silent_us = older(self._silent_us, gap_us)
            two_periods_us = 200_000_000 // self.centihertz if self.centihertz > 0 else 0
            if silent_us >= self._window_us and silent_us >= two_periods_us:
                self.centihertz = 0
            if silent_us >= _LONGEST_SILENCE_US:
                self.centihertz, self._pulses = 0, UNKNOWN
        return self.centihertz

    @hot
    def _count(self, pulses: int, gap_us: int) -> None:
        self._silent_us = 0
        if self._pulses != UNKNOWN:
            self._pulses += pulses
            self._counted_us = older(self._counted_us, gap_us)
            if self._counted_us < self._window_us:
                return
            self.centihertz = _centihertz(self._pulses, self._counted_us)
        self._pulses = self._counted_us = 0


def _centihertz(pulses: int, us: int) -> int:
    """`pulses * 10**8 // us` by long division, so that for up to 10.7 s no step needs a large integer."""
    result = 0
    for _ in range(4):
        pulses *= 100
        result = 100 * result + pulses // us
        pulses %= us
    return result
