"""What the logic may know in a turn, over the whole state space. Times are judged at a model of the pins."""

import pytest
from explore import BOTH, explore
from test_block_rules import CLOCKS

from tsp_safety.blocks.two_channels import TwoChannels
from tsp_safety.blocks.two_hand import TwoHand
from tsp_safety.drive import Drive
from tsp_safety.handover import DISABLED, FAULT, INTERRUPTED, KEPT, LOCKED, LOST, Handover
from tsp_safety.rules.reset import Press, Request
from tsp_safety.sticky import Sticky
from tsp_safety.turn import InputReading, Output, Outputs, Reading, Record, Turn


class Starting:
    """An input with a status bit, whose node needs 2 to start, and 1 more for its answer to get here."""

    was_live = False  # since the last loss

    def __init__(self, safe):
        self.record = Record(bytes([safe]), b"\0")
        self.reading, self.safe = InputReading(self.record, 0, 1, 1, 0, 1, relay_us=1), safe

    def step(self, choose):
        record = self.record
        if choose(lost=BOTH):
            record.losses, record.up_us, self.was_live = record.losses + 1, 0, False
        record.known, live, sound = choose(known=BOTH), choose(live=BOTH), choose(sound=BOTH)
        record.up_us = min(record.up_us + choose(gap=(0, 1)), 3)
        record.inputs[0] = live ^ self.safe | sound << 1
        self.reading.update()
        usable = record.known and sound
        self.was_live |= usable and live
        believed = usable and (self.was_live or record.up_us == 3)
        assert self.reading.live is (live if believed else None)
        assert self.reading.suspect is (usable and not believed and record.up_us == 2)
        return self.reading.live, self.reading.suspect


@pytest.mark.parametrize("safe", [0, 1])
def test_an_input_is_unknown_while_it_is_lost_or_passivated_or_its_node_starts(safe):
    """Rule T1."""
    assert len(explore(Starting(safe), ignore=["losses", "_live_after"])) == 4


class Driving:
    """An output with a status bit, behind an interlock. An answer has `sound`, `released` and `asking`."""

    valid = sound = released = False
    why = LOST
    # What has happened since the last turn
    broke = failed = locked = False

    def __init__(self):
        handover = Handover(Sticky(b"\0", b"\7"), Sticky(b"\0", b"\1"), 2, None)
        self.drive = Drive(None, handover, None, 0)
        self.record = Record(b"\0", b"\0")
        self.outputs = Outputs([Output(self.record, 0, 0)])

    def step(self, choose):
        handover = self.drive.handover
        event = choose(event=("answer", "turn", LOST, FAULT, INTERRUPTED))
        if event == "turn":
            return self.turn(choose(on=BOTH), choose(enabled=BOTH))
        if event == "answer":
            sound, released = choose(sound=BOTH), choose(released=BOTH)
            handover.answered(bytes([sound | released << 1]), True)
            self.failed |= self.valid and self.sound and not sound
            self.locked |= self.valid and self.released and not released
            self.valid, self.sound, self.released = True, sound, released
        elif self.valid:
            handover.answered(b"\0", False) if event == FAULT else handover.hide_inputs(event)
            self.valid, self.broke, self.why = False, True, event

    def turn(self, on, enabled):
        self.drive.handover.command(bytes([on]), enabled)
        self.drive.handover.advance()
        self.record.take(self.drive, 0)
        self.outputs.update()
        unknown, locked = self.broke or not self.valid, self.locked or not self.released
        taken = self.why if unknown else LOCKED if locked else KEPT if enabled else DISABLED
        lost = unknown or self.failed or not self.sound
        dropped = taken == INTERRUPTED or (lost and on)
        assert (self.record.taken, self.outputs.lost, self.outputs.dropped) == (taken, lost, dropped)
        assert self.outputs.withheld is (dropped or (on and taken != KEPT))
        self.broke = self.failed = self.locked = False
        return taken


def test_a_block_is_told_of_every_output_that_was_taken_away_since_its_last_turn():
    """Rule T4."""
    labels = explore(Driving(), ignore=["changes", "record", "outputs", "loss"])
    assert set(labels) == {None, KEPT, LOST, FAULT, INTERRUPTED, LOCKED, DISABLED}


# Time passes in ticks, with a turn in each. A pin changes anywhere between two ticks.
GAP = 3  # the most ticks between two samples


class Panel:
    """A slowly polled board. Its sample is up to 2 ticks old, and the master knows that to within 1."""

    age = 0

    def __init__(self, start):
        self.past = (start,) * GAP

    def poll(self, choose, now, *readings):
        """Takes what is true of the pins `now`, and returns what was true when they were sampled."""
        self.past = (now, *self.past[:-1])
        ages = [(age, latest) for age, latest in ((0, 0), (1, 0), (1, 1), (2, 1)) if age <= self.age + 1]
        self.age, latest = choose(age_and_latest=ages)
        for reading in readings:
            reading.latest_us, reading.earliest_us = latest, latest + 1
        return self.past[self.age]


class SlowButton:
    """It is pressed for any time, and released for long enough to be seen so."""

    pressed = False
    ticks = GAP  # of this level
    verdict = None  # on the last press: its ticks, and whether it was asked for from before its start
    asked = asking = False
    shown = None  # the verdict in the last sample

    def __init__(self, longest, askings):
        self.panel, self.reading = Panel((False, None)), Reading()
        self.press, self.request = Press(2, longest), Request()
        self.longest, self.askings, self.shown = longest, askings, (False, None)
        self.asking = askings == [True]
        self.request.asking_us = 99 if self.asking else -1
        self.reading.live = False
        self.press.follow(self.reading, 1)

    def step(self, choose):
        if (self.pressed or self.ticks >= GAP) and choose(change=BOTH):
            self.verdict = (self.ticks, self.asked) if self.pressed else None
            self.pressed, self.ticks, self.asked = not self.pressed, 0, self.asking
        self.ticks = min(self.ticks + 1, self.longest if self.pressed else GAP + 1)
        self.verdict = self.verdict if self.ticks <= GAP else None
        self.asking = choose(asking=self.askings)
        if not self.asking:
            self.asked, self.verdict, self.panel.past = (
                False,
                None,
                tuple((p, None) for p, _ in self.panel.past),
            )
        before, self.shown = self.shown, self.panel.poll(choose, (self.pressed, self.verdict), self.reading)
        self.reading.live, (ticks, asked) = self.shown[0], self.shown[1] or (0, False)
        self.press.follow(self.reading, 1)
        self.request.ask(self.asking, 1)
        if self.request.covers(self.press):
            assert asked and ticks - 1 >= 2 and ticks + 1 <= self.longest
            return True
        ends = before[0] and not self.reading.live and self.askings == [True]
        assert not (ends and 3 + 2 * GAP <= ticks <= self.longest - 1 - 2 * GAP)
        return False


@pytest.mark.parametrize(("longest", "askings"), [(16, [True]), (5, BOTH)], ids=["length", "request"])
def test_a_reset_is_long_enough_and_short_enough_at_the_pin(longest, askings):
    """Rule T3, and Rule C7."""
    assert explore(SlowButton(longest, askings), long_us=longest + 3)[True]


TOGETHER = 8


class SlowPair:
    """Two pins that go live any time apart, and safe together. Each level lasts long enough to be seen."""

    levels = (False, False)
    ticks = 0  # of these levels
    apart = 0

    def __init__(self, make, one_board):
        self.readings, self.turn, self.one_board = [Reading(), Reading()], Turn(), one_board
        self.panel, self.blocks = Panel(self.levels), make(*self.readings)

    def step(self, choose):
        (first, second), differ = self.readings, self.levels[0] != self.levels[1]
        self.apart = min(self.apart + differ, TOGETHER)
        if (differ or self.ticks == 2 * GAP) and choose(change=BOTH):
            if not any(self.levels):
                self.apart = 0
            later = [(True, True), (True, False), (False, True)][: 1 if differ else 3]
            self.levels, self.ticks = (False, False) if all(self.levels) else choose(levels=later), 0
        self.ticks = 0 if self.levels[0] != self.levels[1] else min(self.ticks + 1, 2 * GAP)
        first.live, second.live = self.panel.poll(choose, self.levels, *self.readings[: 1 + self.one_board])
        second.live = second.live if self.one_board else self.levels[1]
        self.turn.end()
        self.turn.time_us += 1
        for block in self.blocks:
            block.run(self.turn)
        if block.live:  # two hands may be just that far apart, and two channels may not
            assert self.apart + 1 <= TOGETHER - isinstance(block, TwoChannels)
        elif all(self.levels) and self.ticks > GAP:
            assert self.apart + 1 + 2 * GAP >= TOGETHER
        return block.live


def two_hands(left, right):
    return [TwoHand(left, right, None, Outputs([]))]


def two_hands_on_two_contacts_each(left, right):
    buttons = [TwoChannels(hand, hand, TOGETHER) for hand in (left, right)]
    return buttons + two_hands(*buttons)


def two_channels(first, second):
    return [TwoChannels(first, second, TOGETHER)]


@pytest.mark.parametrize("one_board", BOTH)
@pytest.mark.parametrize("make", [two_hands, two_hands_on_two_contacts_each, two_channels])
def test_two_pins_are_close_enough_in_time_at_the_pins(make, one_board, monkeypatch):
    """Rule T3, for Rule B2 and Rule C2."""
    monkeypatch.setattr("tsp_safety.blocks.two_hand.TOGETHER_US", TOGETHER)
    assert explore(SlowPair(make, one_board), ignore=CLOCKS)[True]
