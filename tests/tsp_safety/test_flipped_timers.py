"""A node keeps no copy of what changes. So a rule has to get over any one flipped bit in its timers."""

import pytest

from tsp_safety.blocks.delayed_stop import DelayedStop
from tsp_safety.rules.rate import COUNTER_SIZE, Rate
from tsp_safety.turn import Outputs, Reading

WINDOW_US, SAMPLE_US = 10_000, 1000


def flips(kind):
    """Each number that changes in such a rule, with each bit of a board's small integer."""
    names = [name for name, start in vars(kind).items() if type(start) is int and name[:2] != "__"]
    return [(name, mask) for name in names for mask in (*(1 << bit for bit in range(30)), -1 << 30)]


@pytest.mark.parametrize("pulses", [0, 5])
def test_a_frequency_is_right_again_after_two_windows(pulses):
    """Rule V5"""
    for name, mask in flips(Rate):
        rate = Rate(WINDOW_US)
        for counter in range(25):
            rate.follow(counter, SAMPLE_US)
        setattr(rate, name, getattr(rate, name) ^ mask)
        for _ in range(2 * WINDOW_US // SAMPLE_US + 1):
            counter += pulses
            reading = rate.follow(counter % COUNTER_SIZE, SAMPLE_US)
        # A reading that a flip has made slow lasts for two of its periods, as any slow one does.
        assert reading == pulses * 100_000 or (not pulses and reading < 10_000), (name, mask)


def test_a_delayed_stop_cuts_the_power_within_another_delay():
    """Rule B3"""
    for name, mask in flips(DelayedStop):
        enable = Reading()
        delayed = DelayedStop(enable, Outputs([]), WINDOW_US, None)
        for enable.live in False, True, False, False:
            delayed.step(SAMPLE_US)
        assert delayed.power.live
        setattr(delayed, name, getattr(delayed, name) ^ mask)
        for _ in range(WINDOW_US // SAMPLE_US):
            delayed.step(SAMPLE_US)
        assert not delayed.power.live, (name, mask)
