"""Guard locking, mode selector and enabling switch over their whole state spaces.

Each observer is a state diagram, with PLCopen's names for the states. A reset is one event here:
test_block_rules.py explores the press itself.
"""

import pytest
from explore import BOTH, LEVELS
from test_block_rules import MISS, PAUSE, Program, states_of

from tsp_host.description.block_types import TYPES
from tsp_safety import NO, YES
from tsp_safety.blocks.enabling_switch import EnablingSwitch
from tsp_safety.blocks.guard_locking import GuardLocking
from tsp_safety.blocks.mode_selector import ModeSelector
from tsp_safety.blocks.reset import Reset
from tsp_safety.turn import Outputs, Reading


def all_states(type):
    return {TYPES[type].words(state) for state in range(1, 4 + len(TYPES[type].own_states))}


class Operated(Program):
    asked = False  # in the turn before

    def __init__(self, gaps, *names):
        super().__init__(gaps)
        self.names, self.inputs = names, [Reading() for _ in names]
        self.outputs, self.reset = Outputs([]), Reset(Reading(), 1, 3)
        self.reset.press.began_us = 1

    def run(self, choose, block):
        """Returns the levels as the block may know them, the gap, whether there is doubt, and a reset."""
        gap = self.next_turn(choose)
        for name, input in zip(self.names, self.inputs, strict=True):
            input.live = choose(**{name: LEVELS})
        levels = [self.known(input) for input in self.inputs]
        self.outputs.lost, pressed = None not in levels and choose(output_lost=BOTH), choose(reset=BOTH)
        self.reset.press.ended = YES if pressed else NO
        block.run(self.turn)
        doubt = None in levels or self.outputs.lost
        self.outputs.lost, self.reset.press.ended = False, NO  # fewer states
        for input in self.inputs:
            input.live = None
        self.missed = False
        return levels, gap, doubt, pressed

    def is_reset(self, asking, pressed):
        granted = asking and self.asked and pressed
        self.asked = asking and not granted
        return granted


class Locking(Operated):
    was_let_go = False

    def __init__(self, at_start):
        super().__init__((1, MISS), "closed", "locked", "standstill", "request")
        self.guard = GuardLocking(*self.inputs, self.reset, at_start, self.outputs)
        self.state = "stopped" if at_start else "init"

    def step(self, choose):
        (closed, locked, standstill, request), _, doubt, pressed = self.run(choose, self.guard)
        state, gave_way = self.state, False in (closed, locked)
        if gave_way and (state == "running" or standstill is False):
            state = "safety lost"
        if lost := state == "safety lost":
            state = "stopped" if self.is_reset(standstill is True and not doubt, pressed) else state
        elif standstill and request and not doubt and (self.was_let_go or state == "unlocked"):
            state, self.asked = "unlocked", False
        elif doubt or gave_way:
            state, self.asked = "init" if state == "init" and not gave_way else "stopped", False
        elif state in ("init", "running") or self.is_reset(True, pressed):
            state = "running"
        else:
            state = "stopped"
        self.state, self.was_let_go = state, request is False
        unlock = state == "unlocked" or (state == "stopped" and standstill and not closed and not lost)
        assert self.guard.live is (None if doubt else state == "running")
        assert self.guard.unlock.live is (None if doubt else unlock)
        assert self.guard.asking.live is (None if doubt else self.asked)
        assert not self.guard.unlock.live or (standstill and not self.guard.live)
        return self.guard.state


@pytest.mark.parametrize("at_start", BOTH)
def test_a_guard_enables_only_while_locked_and_unlocks_only_at_a_standstill(at_start):
    """Rule B7, Rule B5 and Rule T2."""
    assert states_of(Locking(at_start), "guard_locking", 2) == all_states("guard_locking")


class Selecting(Operated):
    WITHIN = 1
    mode = None
    between = False
    none_for = 0
    was_let_go = False

    def __init__(self, manual, at_start):
        super().__init__(
            (1, MISS) if manual else (1, PAUSE, MISS), "first", "second", *["confirm", "unlocked"] * manual
        )
        confirm, unlocked = self.inputs[2:] or (None, None)
        self.selector = ModeSelector(
            self.inputs[:2], self.WITHIN, confirm, unlocked, self.reset, at_start, self.outputs
        )
        self.state = "error" if at_start else "init"

    def step(self, choose):
        levels, gap, doubt, pressed = self.run(choose, self.selector)
        *modes, confirm, unlocked = [*levels, False, True][:4]
        live = [number for number, level in enumerate(modes) if level]
        state, frozen = self.state, self.state == "locked" and not unlocked
        between = not (live or doubt or frozen)
        lasted = self.none_for + gap if between or (self.between and not doubt) else 0  # until this sample
        self.between, self.none_for = between, min(lasted, self.WITHIN + 1) * between
        if not frozen and (len(live) > 1 or lasted > self.WITHIN):
            state = "error"
        elif doubt:
            state = "init" if state == "init" else "error"
        just_failed = self.state != "error" and lasted > self.WITHIN
        if state == "error" and self.is_reset(len(live) == 1 and not (doubt or just_failed), pressed):
            state = "changed"
        if state in ("init", "changed") and not doubt:
            confirmed = len(self.inputs) == 2 or (confirm and self.was_let_go)
            state, self.mode = ("selected", live[0]) if live and confirmed and unlocked else ("changed", None)
        elif state in ("selected", "locked") and not frozen:
            state = "changed" if live != [self.mode] else "selected" if unlocked else "locked"
        self.state, self.was_let_go = state, confirm is False
        self.mode = self.mode if state in ("selected", "locked") else None
        self.selector.run(self.turn)  # a second user in this turn finds the same
        results = [mode.live for mode in self.selector.modes]
        assert results == [None if doubt else self.mode == number for number in (0, 1)]
        assert self.selector.live is (None if doubt else self.mode is not None)
        assert self.selector.asking.live is (None if doubt else self.asked)
        return self.selector.state


@pytest.mark.parametrize(("manual", "at_start"), [(True, True), (False, False)])
def test_at_most_one_mode_is_live_and_none_between_two(manual, at_start):
    """Rule B8, Rule B5 and Rule T2."""
    unreached = set() if manual else {"selection locked", "not confirmed"}
    assert (
        states_of(Selecting(manual, at_start), "mode_selector", 2) == all_states("mode_selector") - unreached
    )


class Enabling(Operated):
    NEXT = {  # noqa: RUF012 - for positions 1, 2 and 3, while it is enabled
        "init": ("released", "error", "error"),
        "basic": ("released", "error", "error"),
        "released": ("released", "middle", "panic"),
        "middle": ("released", "middle", "panic"),
        "panic": ("released", "error", "panic"),
    }
    state = "init"

    def __init__(self):
        super().__init__((1, MISS), "middle", "not_panic", "enable")
        self.switch = EnablingSwitch(*self.inputs, self.reset, self.outputs)

    def step(self, choose):
        (middle, not_panic, enable), _, doubt, pressed = self.run(choose, self.switch)
        position, state = 3 if not not_panic else 2 if middle else 1, self.state
        if doubt:
            state = "init" if state == "init" else "error"
        if state == "error" and self.is_reset(position == 1 and not doubt, pressed):
            state = "basic"
        if state != "error" and not doubt:
            state = self.NEXT[state][position - 1] if enable else "basic"
        self.state = state
        assert self.switch.live is (None if doubt else state == "middle")
        assert self.switch.asking.live is (None if doubt else self.asked)
        return self.switch.state


def test_an_enabling_switch_enables_only_on_the_way_from_released_to_the_middle():
    """Rule B9, Rule B5 and Rule T2."""
    assert states_of(Enabling(), "enabling_switch", 2) == all_states("enabling_switch")
