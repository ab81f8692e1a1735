"""The rules of a node's channels, each over its whole state space."""

import pytest
from explore import BOTH, LEVELS, explore

from tsp_safety import YES
from tsp_safety.rules.channel import (
    CROSS_CIRCUIT,
    DISCREPANCY,
    SHORT,
    SOUND,
    STUCK_LIVE,
    STUCK_SAFE,
    Channel,
    Input,
    ReadBack,
)
from tsp_safety.rules.filter import Filter
from tsp_safety.rules.interlock import ConnectionInterlock
from tsp_safety.rules.pulse_test import PulseTest
from tsp_safety.rules.two_channels import Pair

LIMIT = 3  # of each time


class Contact:
    """It is sampled with a period of 1. A gap of 2 is late, and a longer one is a stall."""

    on = False
    live_samples = 0  # in a row
    safe_for = None  # since it was last steadily live
    settled_at = None

    def __init__(self, filter_us):
        self.filter, self.filter_us = Filter(filter_us, 1), filter_us

    def step(self, choose):
        live, gap = choose(live=BOTH), choose(gap=(1, 2, 3, 9))
        before = dict(vars(self.filter))
        settled = self.filter.sample(live, gap)
        assert live is not self.settled_at or vars(self.filter) == before
        self.settled_at = live if settled else None
        self.live_samples = min(self.live_samples + 1, LIMIT + 1) if live else 0
        if self.live_samples > self.filter_us:
            self.on, self.safe_for = True, None
        elif self.on and not live:
            self.safe_for = max(gap - 2, 0) if self.safe_for is None else self.safe_for + gap
            self.on = self.safe_for < self.filter_us
        assert self.filter.live is self.on
        return self.on, live


@pytest.mark.parametrize("filter_us", [0, 1, LIMIT])
def test_a_contact_is_live_after_unbroken_time_and_safe_after_that_much_in_all(filter_us):
    """Rule C1."""
    assert len(explore(Contact(filter_us))) == (4 if filter_us else 2)


class Agreement:
    """The observer of two contacts. It looks back to when both were last safe."""

    was_on = demanded = False
    differing_for = None

    def follow(self, levels, gap, doubt=0):
        """Returns whether they are live."""
        if levels == (False, False):
            self.was_on, self.demanded, self.differing_for = False, False, None
        elif self.differing_for is not None:
            self.differing_for = min(self.differing_for + gap, LIMIT)
        elif False in levels if self.was_on else None not in levels:
            self.demanded, self.differing_for = self.was_on, min(doubt, LIMIT)
        if levels != (True, True) or self.demanded or self.discrepant:
            return False
        self.was_on, self.differing_for = True, None
        return True

    @property
    def discrepant(self):
        return self.differing_for == LIMIT


class Contacts:
    def __init__(self):
        self.pair, self.observer = Pair(LIMIT), Agreement()

    def step(self, choose):
        levels = choose(first=LEVELS), choose(second=LEVELS)
        times = choose(gap=(0, 1, 2, 99)), choose(doubt=(0, 1, LIMIT))
        live = self.observer.follow(levels, *times)
        assert self.pair.follow(*levels, *times) is live
        return live, levels == (True, True)


def test_two_contacts_are_live_only_if_they_agreed_in_time():
    """Rule C2."""
    assert len(explore(Contacts())) == 3


def sample(channel, levels, gap=1):
    """As a node does it, so that a wrong `steady` shows."""
    if levels != channel.steady:
        channel.follow(levels, gap)


def reported(channel, safe=0):
    """Whether the answer shows the channel live, and sound."""
    answer = bytearray(1)
    channel.report(answer)
    return answer[0] & 1 != safe, answer[0] & 2 != 0


class TwoChannelInput:
    faulty = mended = live = False

    def __init__(self, automatic, safe, safe_levels):
        self.input = Input(0, safe, 1, automatic, [Filter(0, 1), Filter(0, 1)], safe_levels, LIMIT)
        self.observer, self.automatic = Agreement(), automatic

    def step(self, choose):
        input, reset = self.input, choose(reset=BOTH)
        if reset:
            input.reintegrate()
        else:
            first, second, gap = choose(first=BOTH), choose(second=BOTH), choose(gap=(1, 2))
            sample(input, (first | second << 1) ^ input.safe_levels, gap)
            self.live = self.observer.follow((first, second), gap)
            if self.observer.discrepant:
                self.faulty, self.mended = True, False
            self.mended |= self.faulty and not (first or second)
        if self.mended and (reset or self.automatic):
            self.faulty = self.mended = False
        assert reported(input, input.safe) == (self.live and not self.faulty, not self.faulty)
        assert input.fault == (DISCREPANCY if self.faulty else SOUND)
        return self.live, self.faulty


@pytest.mark.parametrize(("automatic", "safe", "safe_levels"), [(False, 0, 0), (False, 1, 2), (True, 0, 1)])
def test_an_input_is_passivated_until_it_is_mended_and_reintegrated(automatic, safe, safe_levels):
    """Rule C3."""
    assert len(explore(TwoChannelInput(automatic, safe, safe_levels))) == (3 if automatic else 4)


class Pulsed:
    """Two contacts on a source each. Whatever their wiring, any of them may carry current in any pulse."""

    closed = mended = dipped = False
    fault = SOUND
    source = 0
    passed = ()  # the sources whose pulses were clean, since the contacts closed and since the last doubt
    proven = False

    def __init__(self):
        self.input = Input(0, 0, 1, False, [Filter(0, 1), Filter(0, 1)], 0, LIMIT, tested=True)
        self.test = PulseTest(self.input, b"\1\2")

    def step(self, choose):
        event = choose(event=("open", "close", "pulse", "reset"))
        if event == "pulse":
            self.pulse(choose(during=range(4) if self.closed else (0, 1)))
        elif event == "reset":
            self.input.reintegrate()
            self.fault = SOUND if self.mended else self.fault
        else:
            if event == "close" and not self.closed:
                self.passed, self.proven = (), False
            self.closed = event == "close"
        sample(self.input, 3 * self.closed)
        self.mended |= bool(self.fault) and self.proven and not self.closed
        live = self.closed and self.proven and not self.fault
        assert reported(self.input) == (live, not self.fault) and self.input.fault == self.fault
        return live, self.fault

    def pulse(self, during):
        self.source = 1 - self.source
        own, other = 1 << self.source, 2 >> self.source
        self.test.judge(self.source, 3 * self.closed, during, 3 * self.closed)
        dip = self.closed and not during & other
        if during & own or (dip and self.dipped):
            self.fault = self.fault or (SHORT if during & own else CROSS_CIRCUIT)
            self.passed, self.proven, self.mended = (), False, False
        elif dip:
            self.passed, self.dipped = (), True
        elif len(self.passed) < 2:
            self.passed += (self.source,)
            if set(self.passed) == {0, 1}:
                self.proven, self.dipped = True, False


def test_an_input_is_live_only_after_a_clean_pulse_of_each_source():
    """Rule C4."""
    assert set(explore(Pulsed())) == {(True, SOUND), (False, SOUND), (False, SHORT), (False, CROSS_CIRCUIT)}


class Contactor:
    """A contactor that does whatever it likes."""

    coil = wanted = mended = False
    fault = SOUND
    wrong_for = None

    def __init__(self, automatic, safe):
        self.output, self.automatic = ReadBack(0, safe, 1, automatic, safe, LIMIT), automatic

    def step(self, choose):
        output, coil = self.output, self.coil
        event, driven = choose(event=("request", "drop", "sample", "reset")), bytearray(1)
        if event == "request":
            self.wanted, closed = choose(wanted=BOTH), choose(closed=BOTH)
            driven[0] = self.wanted ^ output.safe
            output.gate(driven, closed ^ output.safe)
            self.coil = self.wanted and not self.fault and (coil or not closed)
        elif event == "drop":
            output.drop(driven)
            self.coil = False
        elif event == "sample":
            self.sample(choose(closed=BOTH), choose(gap=(1, 2)))
        else:
            output.reintegrate()
            self.fault = SOUND if self.mended else self.fault
        assert event in ("sample", "reset") or driven[0] ^ output.safe == self.coil
        self.wrong_for = self.wrong_for if self.coil == coil else None
        assert output.fault == self.fault and reported(output)[1] is (not self.fault)
        assert output.energized or not self.coil
        return self.coil, self.fault

    def sample(self, closed, gap):
        sample(self.output, closed ^ self.output.safe, gap)
        assert self.output.energized is (closed or self.coil)
        if closed == self.coil or self.fault:
            self.wrong_for = None
        else:
            self.wrong_for = 0 if self.wrong_for is None else min(self.wrong_for + gap, LIMIT)
        self.mended = not (closed or self.coil)
        if self.wrong_for == LIMIT:
            self.fault = STUCK_LIVE if closed else STUCK_SAFE
            self.output.drop(bytearray(1))  # as the node does at a fault
            self.coil, self.wrong_for = False, None
        elif self.automatic and self.mended and not self.wanted:
            self.fault = SOUND


@pytest.mark.parametrize(("automatic", "safe"), [(False, 0), (True, 1)])
def test_a_coil_goes_on_only_beside_an_open_contactor_which_must_follow(automatic, safe):
    """Rule C5, and Rule C3 for an output."""
    labels = explore(Contactor(automatic, safe))
    assert set(labels) == {(True, SOUND), (False, SOUND), (False, STUCK_LIVE), (False, STUCK_SAFE)}


class Lock:
    """An interlock that watches an input and an output, beside a channel that it does not watch."""

    connected = released = asking = False
    offered = False  # the last answer asked, and the interlock has gone on asking
    broken = False  # it asked, and the interlock has stopped since

    def __init__(self):
        self.channels = [Channel(None, False) for _ in range(3)]
        self.interlock = ConnectionInterlock(self.channels, self.channels[:2])

    def step(self, choose):
        interlock, (input, output, _) = self.interlock, self.channels
        event = choose(event=("demand", "energize", "fail", "mend", "link", "answer", "bit", "button"))
        faulty = [channel.sound != YES for channel in self.channels]
        if event == "demand":
            input.demanding = not input.demanding
        elif event == "energize":
            output.energized = not output.energized
        elif event == "fail":
            self.channels[choose(channel=(0, 2))].fail(SHORT)
        elif event == "mend":
            self.channels[choose(channel=(0, 2))].mended = True
        elif event == "link":
            self.connected = interlock.connected = not self.connected
            if not self.connected:
                interlock.disconnect()
        elif event == "answer":
            self.offered, self.broken = self.asking and not self.broken, False
            assert interlock.offer() is self.offered
        else:
            counts = self.asking and (event == "button" or self.offered)
            assert ((event == "button" or interlock.answers_offer()) and interlock.release()) is counts
            self.released |= counts
            for channel, was_faulty in zip(self.channels, faulty, strict=True):
                assert (channel.sound != YES) is (was_faulty and not (counts and channel.mended))
        interlock.judge()
        return self.observe(input, output)

    def observe(self, input, output):
        self.released &= self.connected and not input.demanding and input.sound == YES
        in_the_way = input.demanding or (input.sound != YES and not input.mended)
        in_the_way |= output.energized and not self.released
        mended = any(channel.sound != YES and channel.mended for channel in self.channels)
        self.asking = self.connected and not in_the_way and (mended or not self.released)
        self.broken |= self.offered and not self.asking
        self.offered &= self.asking
        assert (self.interlock.released == YES, self.interlock.asking) == (self.released, self.asking)
        return self.released, self.asking


def test_an_interlock_locks_at_a_stop_and_releases_only_when_it_has_asked():
    """Rule C6, and Rule S3 at the node."""
    assert len(explore(Lock())) == 4
