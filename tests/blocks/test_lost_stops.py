"""Ways in which blocks could lose a stop or restart unseen, in each phase mode and behind gateways."""

import itertools
from contextlib import suppress

import pytest

from plant_files import K1
from stop_rig import PANEL, Rig, each_path, each_path_to_a_lock
from tsp_host.blocks import (
    DelayedStop,
    DeviceMonitor,
    EmergencyStop,
    ModeSelector,
    Reset,
    TwoChannels,
    TwoHand,
)

DRIVE = 'outputs = [{ name = "k1", pin = 14 }, { name = "run", pin = 13 }]'


def fail(rig, logic):
    with suppress(ZeroDivisionError):
        rig.io.cycle(lambda io: (logic(io), 1 / 0))


def cut_for_a_while(rig, board):
    board.cut(), rig.run(0.5), board.cut(False)


UPSETS = {
    "frozen master": lambda rig: rig.clock.wait((), 1_000_000),
    "cable": lambda rig: cut_for_a_while(rig, rig.board("drive")),
    "power cut": lambda rig: rig.board("drive").restart(),
    "exception after the blocks": lambda rig: fail(rig, rig.logic),
    "exception before the blocks": lambda rig: fail(rig, lambda io: None),
    "exception and freeze": lambda rig: (fail(rig, rig.logic), rig.clock.wait((), 1_000_000)),
    "take_away": lambda rig: rig.io.take_away("a test"),
}


@pytest.mark.parametrize("braking_s", [0, 0.5], ids=["at once", "while braking"])
@pytest.mark.parametrize(
    ("upset", "path"),
    [*itertools.product(UPSETS, ["async", "sync"]), ("cable", "gateway"), ("take_away", "gateway")],
)
def test_power_that_falls_during_a_delayed_stop_stays_off(tmp_path, path, upset, braking_s):
    """Rule B3 and Rule T4."""
    rig = Rig(tmp_path, path, panel=[PANEL], drive=[DRIVE])
    stop, braking = EmergencyStop("panel.estop", reset=Reset("panel.start")), DelayedStop("9s")

    def logic(io):
        signals = braking(io, stop(io))
        io["drive.run"], io["drive.k1"] = signals.run, signals.power

    rig.logic = logic
    rig.then("panel.estop", 1), rig.then("panel.start", 1, 0)
    rig.then("panel.estop", 0, seconds=braking_s)
    since = rig.clock.now()
    UPSETS[upset](rig)
    rig.run(5)
    assert rig.io.connected and rig.edges("drive.k1", since) == [0]


STYLES = {
    "loop": lambda io, logic: (logic(io), io.cycle()),
    "cycle": lambda io, logic: io.cycle(logic),
    "run": lambda io, logic: io.run(logic, cycles=1),
}


@each_path
@pytest.mark.parametrize("order", ["loop run", "run loop", "loop cycle loop run"])
def test_a_change_of_loop_style_loses_no_demand_and_trips_nothing(tmp_path, path, order):
    """Rule T2."""
    rig = Rig(tmp_path, path, "40ms", n=[PANEL, K1])
    stop = EmergencyStop("n.estop", reset=Reset("n.start"))
    rig.logic = lambda io: io.__setitem__("n.k1", stop(io))
    first, *others = order.split()

    def cycles(*styles):
        for style in styles:
            STYLES[style](rig.io, rig.logic)

    rig.drive("n.estop", 1)
    period_ms = rig.io.period_us // 1000
    for after_ms in range(0, 4 * period_ms, period_ms // 2 - 1):
        rig.pulse("n.start", 1, 100, 200)
        cycles(*[first] * (400 // period_ms), *others, first)
        assert rig.level("n.k1")
        rig.pulse("n.estop", 0, after_ms, 8)
        cycles(*[first] * 3, *others, *others[-1:] * 6)
        assert not rig.level("n.k1")


@each_path_to_a_lock
@pytest.mark.parametrize("other_waits", [False, True])
def test_a_press_resets_no_interlock_whose_demand_came_during_it(tmp_path, path, other_waits):
    """Rule C7."""
    zone = [K1, PANEL, 'interlock = { watches = ["estop"] }']
    rig, start = Rig(tmp_path, path, panel=[PANEL], a=zone, b=zone), Reset("panel.start")

    def logic(io):
        io["a.k1"] = io["b.k1"] = True
        if start(io, io.asking):
            io.acknowledge()

    rig.logic = logic
    rig.then("a.estop", 1), rig.then("b.estop", 1), rig.then("panel.start", 1, 0)
    rig.then("a.estop", not other_waits, 1)
    rig.then("panel.start", 1), rig.then("b.estop", 0, 1, seconds=0.3), rig.then("panel.start", 0)
    assert rig.level("a.k1") and not rig.level("b.k1")
    rig.then("panel.start", 1, 0)
    assert rig.level("b.k1")


@each_path
@pytest.mark.parametrize("released_s", [0, 0.6, 1.5])
def test_releasing_a_stop_that_was_pressed_at_the_start_starts_nothing(tmp_path, path, released_s):
    """Rule T1 and Rule B1."""
    rig = Rig(tmp_path, path, "2s", connect=False, n=[PANEL, K1, 'cycle = "100ms"'])
    stop = EmergencyStop("n.estop", reset=Reset("n.start"), reset_at_start=False)
    rig.drive("n.estop", not released_s)
    rig.clock.wait((), 100_000)
    rig.io.connect()
    rig.logic = lambda io: io.__setitem__("n.k1", stop(io))
    rig.run(released_s)
    rig.then("n.estop", 1, seconds=3)
    assert rig.level("n.k1") == (not released_s)


NAMES = "start", "left", "right", "left_too", "right_too"
BUTTONS = "inputs = [" + ", ".join(f'{{ name = "{n}", pin = {2 + i} }}' for i, n in enumerate(NAMES)) + "]"


def slow_panel(tmp_path, path):
    """It is polled a quarter as often as the logic runs."""
    return Rig(tmp_path, path, panel=[BUTTONS, 'watchdog = "400ms"'], drive=[K1, 'watchdog = "100ms"'])


def count_at_each_phase(rig, block, operate):
    counted = set()
    for phase_ms in range(0, 200, 23):
        rig.logic = lambda io, phase_ms=phase_ms: block(io, True) and counted.add(phase_ms)
        operate(300 + phase_ms)
        rig.run(1.6)
    return len(counted)


@pytest.mark.parametrize(
    ("path", "press_ms", "resets"), [("async", 90, 0), ("sync", 90, 0), ("gateway", 90, 0), ("sync", 500, 9)]
)
def test_a_slow_panel_takes_no_short_press_for_a_reset(tmp_path, path, press_ms, resets):
    """Rule T3."""
    rig = slow_panel(tmp_path, path)
    assert resets == count_at_each_phase(
        rig, Reset("panel.start"), lambda at: rig.pulse("panel.start", 1, at, press_ms)
    )


@pytest.mark.parametrize(
    ("path", "apart_ms", "starts"),
    [("async", 510, 0), ("sync", 510, 0), ("gateway", 510, 0), ("sync", 50, 9)],
)
@pytest.mark.parametrize("two_contacts", [False, True])
def test_a_slow_panel_takes_no_slow_hands_for_two(tmp_path, path, apart_ms, starts, two_contacts):
    """Rule T3."""
    rig, hands = slow_panel(tmp_path, path), ["panel.left", "panel.right"]
    buttons = (
        [TwoChannels(hand, f"{hand}_too", discrepancy="1s") for hand in hands] if two_contacts else hands
    )

    def operate(at):
        for contact in "", "_too":
            rig.pulse(f"panel.left{contact}", 1, at, apart_ms + 400)
            rig.pulse(f"panel.right{contact}", 1, at + apart_ms, 400)

    assert count_at_each_phase(rig, TwoHand(*buttons), operate) == starts


@pytest.mark.parametrize("style", ["loop", "cycle"])
@pytest.mark.parametrize("watchdog", ["180ms", "200ms", "220ms"])  # so that it opens in either phase
def test_hands_that_were_let_go_during_a_loss_start_nothing_afterwards(tmp_path, watchdog, style):
    """Rule T1. The node still holds that release for its first answers."""
    rig = Rig(tmp_path, "sync", watchdog, n=[BUTTONS.replace(" }", ', filter = "1ms" }'), K1], other=[K1])
    hands = TwoHand("n.left", "n.right")
    rig.logic = lambda io: io.__setitem__("n.k1", hands(io, True))
    rig.run(0.5), rig.drive("n.left", 1), rig.then("n.right", 1)
    assert rig.level("n.k1")
    since = rig.clock.now()
    for hand in "n.left", "n.right":
        rig.pulse(hand, 0, 600, 100)
    cut_for_a_while(rig, rig.board("n"))
    for _ in range(100):
        STYLES[style](rig.io, rig.logic)
    assert rig.io.connected and rig.edges("n.k1", since) == [0]


@pytest.mark.parametrize("path", ["async", "sync"])
@pytest.mark.parametrize(
    ("discrepancy", "apart_ms", "closings"), [("50ms", 60, 0), ("500ms", 510, 0), ("500ms", 60, 9)]
)
def test_a_slow_panel_hides_no_discrepancy_between_two_polls(tmp_path, path, discrepancy, apart_ms, closings):
    """Rule T3."""
    rig, pair = slow_panel(tmp_path, path), TwoChannels("panel.left", "panel.right", discrepancy=discrepancy)

    def operate(at):
        rig.pulse("panel.left", 1, at, apart_ms + 300)
        rig.pulse("panel.right", 1, at + apart_ms, 300)

    assert count_at_each_phase(rig, lambda io, _: pair(io), operate) == closings


@pytest.mark.parametrize(("gap_ms", "selected"), [(100, 9), (510, 0)])
def test_a_slow_panel_hides_no_long_gap_between_two_modes(tmp_path, gap_ms, selected):
    """Rule T3."""
    rig, found = slow_panel(tmp_path, "sync"), 0
    for phase_ms in range(0, 200, 23):
        selector = ModeSelector(
            "panel.left", "panel.right", within="500ms", reset=Reset("panel.start"), reset_at_start=False
        )
        rig.drive("panel.left", 1), rig.drive("panel.right", 0), rig.run(0.5)
        rig.logic = selector.__call__
        rig.pulse("panel.left", 0, 500 + phase_ms, 1400)
        rig.pulse("panel.right", 1, 500 + phase_ms + gap_ms, 1400 - gap_ms)
        rig.run(1.7)
        found += selector(rig.io) == "panel.right"
        rig.run(0.5)
    assert found == selected


@pytest.mark.parametrize(("closes_after_ms", "stays_on"), [(20, True), (260, False)])
def test_slow_cycles_hide_no_late_contactor(tmp_path, closes_after_ms, stays_on):
    """Rule T3."""
    rig = Rig(tmp_path, "sync", "400ms", n=[BUTTONS, K1])
    monitor = DeviceMonitor(
        "n.left", closed_reads=True, within="250ms", reset=Reset("n.start"), reset_at_start=False
    )
    rig.logic = lambda io: io.__setitem__("n.k1", monitor(io, True))
    rig.pulse("n.left", 1, closes_after_ms, 5000), rig.run(2)
    assert rig.level("n.k1") == stays_on and rig.edges("n.k1", 0).count(1) == 1
