"""Each block over its whole state space, with unknown inputs, pauses and missed turns.

Each test also names the states that it reaches, so that none passes by never switching on.
"""

import pytest
from explore import BOTH, LEVELS, explore
from test_channel_rules import LIMIT, Agreement

from tsp_host.blocks.parts import Request
from tsp_host.description.block_types import TYPES
from tsp_safety.blocks.delayed_stop import DelayedStop
from tsp_safety.blocks.device_monitor import DeviceMonitor
from tsp_safety.blocks.reset import Reset
from tsp_safety.blocks.stop import Stop
from tsp_safety.blocks.two_channels import TwoChannels
from tsp_safety.blocks.two_hand import TwoHand
from tsp_safety.handover import DISABLED, INTERRUPTED, KEPT, LOCKED, LOST
from tsp_safety.turn import Output, Outputs, Reading, Record, Turn

CLOCKS = "number", "previous", "time_us", "_number", "_time_us", "_followed"
CLOCKS += "missed", "ended", "began_us", "reading"  # and what each turn sets before it is read
MISS = "after a missed turn"
PAUSE = 15  # longer than any timer runs, and as long as the clock can tell


def states_of(world, type, long_us=4):
    return {TYPES[type].words(state) for state in explore(world, long_us, CLOCKS)}


class Program:
    """Calls blocks in turns. Readings are exact: their ages are 0."""

    missed = False
    first = True

    def __init__(self, gaps):
        self.turn, self.gaps = Turn(), gaps

    def next_turn(self, choose):
        """Returns the time that has passed."""
        gap = 0 if self.first else choose(gap=self.gaps)
        self.first, self.missed = False, gap is MISS
        for _ in range(1 + self.missed):
            self.turn.end()
        gap = 1 if self.missed else gap
        self.turn.time_us += gap
        return gap

    def known(self, reading):
        """Rule T2, as the observer has it."""
        return None if self.missed else reading.live


class Button:
    """A reset button, with the observer of one who waits for it."""

    released_for = None  # since the last sample before this press, if all since were known
    pressed_for = None
    wanted = False  # in that sample and ever since

    def __init__(self, shortest=1, longest=3):
        self.reading, self.shortest, self.longest = Reading(), shortest, longest
        self.reset = Reset(self.reading, shortest, longest)

    def resets(self, program, gap, wanted):
        """Run the block. Returns whether this turn ends a good press that was `wanted` throughout."""
        self.reset.run(program.turn)
        level, self.wanted = program.known(self.reading), self.wanted and wanted
        if level is None or self.released_for is None or self.released_for + gap > self.longest:
            self.released_for = self.pressed_for = None
        else:
            self.released_for += gap
        if level is False:
            good = self.wanted and self.pressed_for is not None and self.pressed_for >= self.shortest
            self.released_for, self.pressed_for, self.wanted = 0, None, wanted and not good
            return good
        if self.released_for is not None:
            self.pressed_for = 0 if self.pressed_for is None else self.pressed_for + gap
        return False


class Resetting(Program):
    """It stands in for both the controller and the button of a `Request`."""

    def __init__(self):
        super().__init__((1, 2, PAUSE, MISS))
        self.button = Button(2, 5)
        self.request = Request(self)
        self.turn.press = None

    def press(self, controller):
        """The block's second call in a turn must find the same press."""
        self.button.reset.run(self.turn)
        return self.button.reset.press

    def step(self, choose):
        gap, button = self.next_turn(choose), self.button
        button.reading.live, asking = choose(button=LEVELS), choose(asking=BOTH)
        good = button.resets(self, gap, asking)
        assert self.request.granted(self, asking) is good
        self.turn.press = None
        return button.reset.state if not good else "good"


def test_a_reset_acts_once_on_a_good_press_that_was_asked_for():
    """Rule C7."""
    labels = explore(Resetting(), 6, CLOCKS)
    assert labels.pop("good")
    assert set(map(TYPES["reset"].words, labels)) == {"released", "pressed", "held", "input unknown"}


class Stopping(Program):
    begun = False  # it has had data, so that whatever is not clear is a stop

    def __init__(self, at_start, after_stop):
        super().__init__((1, PAUSE, MISS))
        self.inputs, self.outputs, self.button = [Reading(), Reading()], Outputs([]), Button()
        self.stop = Stop(self.inputs, self.outputs, self.button.reset, at_start, after_stop)
        self.locked, self.after_stop = at_start, after_stop

    def step(self, choose):
        gap, (first, second) = self.next_turn(choose), self.inputs
        self.button.reading.live = choose(button=LEVELS)
        trouble = choose(trouble=(None, "demand", "unknown", "suspect", "both", "output"))
        first.live = trouble not in ("demand", "both")
        second.live = None if trouble in ("unknown", "suspect", "both") else True
        second.suspect, self.outputs.lost = trouble == "suspect", trouble == "output"
        clear = not (trouble or self.missed)
        self.begun |= not self.missed and trouble not in ("unknown", "output")
        self.locked |= self.begun and self.after_stop and not clear
        self.locked &= not self.button.resets(self, gap, clear and self.locked)
        self.stop.run(self.turn)
        unknown = self.missed or trouble not in (None, "demand")
        assert self.stop.live is (None if unknown else clear and not self.locked)
        assert bool(self.stop.asking.live) is (clear and self.locked)
        first.live = second.live = self.outputs.lost = second.suspect = None  # fewer states
        return self.stop.state


@pytest.mark.parametrize(
    ("type", "at_start", "after_stop"),
    [
        ("emergency_stop", True, True),
        ("emergency_stop", False, True),
        ("guard", True, False),
        ("guard", False, False),
    ],
)
def test_a_stop_is_on_only_when_clear_and_reset(type, at_start, after_stop):
    """Rule B1, Rule C6 for a block, and Rule T2."""
    states = states_of(Stopping(at_start, after_stop), type)
    demand = "guard open" if type == "guard" else "stop pressed"
    assert states - {"waiting for reset"} == {demand, "input unknown", "output lost or faulty", "enabled"}
    assert ("waiting for reset" in states) == (at_start or after_stop)


class Comparing(Program):
    before = (None, None)

    def __init__(self):
        super().__init__((1, 2, PAUSE, MISS))
        self.inputs, self.observer = [Reading(), Reading()], Agreement()
        self.pair = TwoChannels(*self.inputs, LIMIT)

    def step(self, choose):
        gap, (first, second) = self.next_turn(choose), self.inputs
        first.live, second.live = choose(first=LEVELS), choose(second=LEVELS)
        self.pair.run(self.turn)
        levels = self.known(first), self.known(second)
        unwatched = levels == (True, True) and None in self.before  # as at the start
        live, self.before = self.observer.follow(levels, gap, doubt=0 if unwatched else gap), levels
        assert self.pair.live is (None if None in levels else live)
        return self.pair.state


def test_two_channels_are_on_only_if_they_agreed_in_time():
    """Rule C2 for a block, and Rule T2."""
    states = states_of(Comparing(), "two_channels")
    assert len(states) == 5 and {"both live", "discrepancy"} <= states


class Pressing(Program):
    on = False
    released_for = None  # since both were released, if one hand alone was pressed ever since

    def __init__(self):
        super().__init__((1, 2, PAUSE, MISS))
        self.inputs = [Reading(), Reading(), Reading()]
        self.outputs = Outputs([])
        self.hands = TwoHand(*self.inputs, self.outputs)

    def step(self, choose):
        gap, (left, right, enable) = self.next_turn(choose), self.inputs
        left.live, right.live, enable.live = choose(left=LEVELS), choose(right=LEVELS), choose(enable=LEVELS)
        self.outputs.lost = choose(output_lost=BOTH)
        self.hands.run(self.turn)
        levels = self.known(left), self.known(right), None if self.outputs.lost else enable.live
        hands = None if None in levels or not enable.live else left.live + right.live
        in_time = self.released_for is not None and self.released_for + gap <= LIMIT
        self.on = hands == 2 and (self.on or in_time)
        self.released_for = 0 if hands == 0 else self.released_for + gap if hands == 1 and in_time else None
        assert self.hands.live is (None if None in levels else self.on)
        left.live = right.live = enable.live = self.outputs.lost = None
        return self.hands.state


def test_two_hands_start_only_in_time_after_both_were_released(monkeypatch):
    """Rule B2, and Rule T2."""
    monkeypatch.setattr("tsp_safety.blocks.two_hand.TOGETHER_US", LIMIT)
    states = states_of(Pressing(), "two_hand")
    assert len(states) == 7 and "both pressed" in states


class Monitoring(Program):
    on = awaited = False
    switched_for = 0

    def __init__(self, closed_reads, at_start):
        super().__init__((1, PAUSE, MISS))
        self.inputs, self.enable, self.button = [Reading(), Reading()], Reading(), Button()
        self.inputs[1].safe = 1
        self.outputs, reset = Outputs([]), self.button.reset
        self.monitor = DeviceMonitor(self.inputs, closed_reads, self.enable, 2, reset, at_start, self.outputs)
        self.closed_reads, self.armed, self.begun = closed_reads, not at_start, False

    def step(self, choose):
        gap, closed = (
            self.next_turn(choose),
            choose(closed=((0, 0), (0, 1), (1, 0), (1, 1), (None, 0), (1, None))),
        )
        self.enable.live, self.button.reading.live = choose(enable=BOTH), choose(button=BOTH)
        for input, level in zip(self.inputs, closed, strict=True):
            input.live = None if level is None else (level == self.closed_reads) != input.safe
        self.outputs.lost = closed == (0, 0) and choose(output_lost=BOTH)
        unknown, enable = self.missed or None in closed or self.outputs.lost, self.enable.live
        self.switched_for, self.begun = min(self.switched_for + gap, 2), self.begun or not unknown
        due = self.switched_for == 2 or (enable and not self.on)
        late = self.awaited and self.switched_for == 2  # it may have followed only just before this sample
        wrong = unknown or late or (set(closed) != {self.on} and due)
        self.armed &= not (wrong and self.begun)
        self.armed |= self.button.resets(self, gap, not (self.armed or wrong or any(closed)))
        self.monitor.run(self.turn)
        if self.on != (self.armed and enable and not unknown):
            self.on, self.switched_for = not self.on, 0
        self.awaited = "switching" in TYPES["device_monitor"].words(self.monitor.state)
        assert self.monitor.live is (None if unknown else self.on)
        self.inputs[0].live = self.inputs[1].live = self.enable.live = self.outputs.lost = None
        return self.monitor.state


@pytest.mark.parametrize(("closed_reads", "at_start"), [(True, True), (False, False)])
def test_contactors_are_on_only_while_they_follow(closed_reads, at_start):
    """Rule C5 for a block, and Rule T2."""
    states = states_of(Monitoring(closed_reads, at_start), "device_monitor")
    assert len(states) == 9 and {"switching on", "contactor did not open"} <= states


class Braking(Program):
    """The power is an output, which may be taken away in any turn."""

    running = begun = False
    armed = True
    braking_for = None

    def __init__(self, listed):
        super().__init__((1, 2, PAUSE, MISS))
        self.enable, self.button, self.record = Reading(), Button(), Record(b"\0", b"\0")
        self.outputs = Outputs([Output(self.record, 0, None)], listed)
        self.delayed = DelayedStop(self.enable, self.outputs, LIMIT, self.button.reset)

    def step(self, choose):
        gap, record, delayed = self.next_turn(choose), self.record, self.delayed
        enable = self.enable.live = choose(enable=LEVELS)
        self.button.reading.live = choose(button=BOTH)
        if_live = (INTERRUPTED, LOCKED, DISABLED) if record.commanded[0] else ()
        taken = choose(taken=(KEPT, LOST, *if_live))
        record.taken, record.known = taken, taken not in (LOST, INTERRUPTED)
        self.outputs.update()
        away = self.outputs.listed and not record.known
        if self.missed:
            self.armed, self.braking_for = False, None
        elif self.running and (away or not enable):  # a lock or a disabling counts from the next turn on
            self.armed, self.braking_for = False, 0 if record.known else None
        elif self.braking_for is not None:
            self.braking_for += gap
            self.braking_for = None if self.braking_for >= LIMIT or taken != KEPT else self.braking_for
        braking = self.braking_for is not None
        self.begun |= bool(enable or braking) and not away  # waiting for an output's node is no stop
        self.armed &= not (enable and away and self.begun)
        self.armed |= self.button.resets(
            self, gap, enable is True and not (braking or self.armed or self.missed or away)
        )
        self.armed |= enable is False and not braking
        self.running = self.armed and enable is True and not away
        delayed.run(self.turn)
        assert delayed.live is delayed.running.live is (None if enable is None else self.running)
        assert delayed.power.live is (braking or delayed.live)
        record.commanded[0], record.taken, record.known = bool(delayed.power.live), KEPT, True
        self.outputs.update()
        return delayed.state


@pytest.mark.parametrize("listed", BOTH)
def test_a_delayed_stop_always_ends_in_cutting_the_power_which_stays_cut(listed):
    """Rule B3, and Rule T2."""
    states = states_of(Braking(listed), "delayed_stop")
    assert states == {"running", "braking", "off", "waiting for a new start"}
