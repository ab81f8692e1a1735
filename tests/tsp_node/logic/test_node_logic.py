"""Blocks on the node, judged at its pins."""

from itertools import pairwise

import pytest

from logic_rig import Cell, block, node_text
from plant_files import UART
from tsp_host import InputError, NoConnection, open_node
from tsp_host.analysis.steering import AgendaClock
from tsp_host.service import ServiceClient
from tsp_host.service.node_status import ask_status
from tsp_host.virtual.lockstep import LockstepNode
from tsp_node.mismatch import PAD, WORD

SYNC = ('watchdog = "200ms"', 'watchdog = "200ms"\nphase = "sync"')
K1 = '{ name = "k1", pin = 14, follows = ["stop"] }'


@pytest.fixture(params=[(), [SYNC]], ids=["async", "sync"])
def cell(example, request):
    cell = Cell(example("cell", *request.param), "estop", "door_closed")
    cell.connect(k1=True)
    assert cell.states() == {"stop": "waiting for reset", "door": "waiting for reset"}
    assert not cell.level("k1")
    cell.press()
    assert cell.level("k1")
    yield cell
    assert cell.node.mismatches == []


@pytest.fixture
def alone(example):
    alone = Cell(example("standalone"), "estop")
    assert (alone.level("k1"), alone.level("reset_lamp")) == (0, 1)
    alone.press()
    assert (alone.level("k1"), alone.level("reset_lamp")) == (1, 0)
    return alone


@pytest.mark.parametrize(
    ("input", "block", "state"), [("estop", "stop", "stop pressed"), ("door_closed", "door", "guard open")]
)
def test_a_demand_drops_the_pin_whatever_the_master_asks_until_a_reset(cell, input, block, state):
    """Rule B4"""
    since = cell.clock.now()
    cell.set(**{input: 0})
    [(after_us, _)] = cell.edges("k1", since)
    assert 1000 <= after_us <= 2000
    assert cell.states()[block] == state and cell.stops() == [f"stop at k1: demand at {input}"]
    cell.set(500, **{input: 1})
    assert not cell.level("k1") and cell.io.blocks[block].asking
    cell.press()
    assert cell.level("k1")


def test_an_enabled_output_still_needs_its_master(cell):
    for value in False, True:
        cell.io["k1"] = value
        cell.wait(200)
        assert cell.level("k1") == value


@pytest.mark.parametrize("how", ["cut", "disabled", "exception"])
def test_losing_the_master_is_a_stop_for_the_blocks(cell, how):
    if how == "cut":
        cell.node.cut(), cell.wait(300), cell.node.cut(False)
    elif how == "disabled":
        cell.io.connections[19].enabled = False
        cell.io.cycle()
        cell.io.connections[19].enabled = True
    else:
        with pytest.raises(ZeroDivisionError):
            cell.io.cycle(lambda io: 1 / 0)
    cell.io["k1"] = True
    cell.wait(3000)
    assert cell.io.connected and not cell.level("k1")
    cell.press()
    assert cell.level("k1")


def test_a_press_without_a_master_starts_nothing_later(example):
    cell = Cell(example("cell"), "estop", "door_closed")
    cell.press()
    cell.connect(k1=True)
    assert cell.edges("k1") == []


def test_a_master_that_comes_and_goes_changes_nothing_that_follows(alone):
    since = alone.clock.now()
    io = alone.connect()
    assert io["k1"] and alone.states() == {"stop": "enabled"}
    with pytest.raises(InputError, match="follows blocks"):
        io["k1"] = False
    io.connections[20].outputs[0] = 0b10
    alone.wait(200)
    alone.node.cut(), alone.wait(300), alone.node.cut(False), alone.wait(2500)
    assert alone.stops() == []
    io.close(), alone.leave(), alone.wait(500)
    assert alone.edges("k1", since) == alone.edges("reset_lamp", since) == []


def test_a_lamp_is_never_logged_as_a_stop(alone):
    alone.connect()
    alone.set(estop=0), alone.set(estop=1), alone.press()
    assert alone.level("k1") and alone.stops() == ["stop at k1: demand at estop"]


def test_a_lamp_may_blink(example):
    alone = Cell(example("standalone", ("indicator = true", 'indicator = true, blink = "200ms"')), "estop")
    since = alone.clock.now()
    alone.wait(1000)
    times = [at for at, _ in alone.edges("reset_lamp", since)]
    assert len(times) == 10 and all(95_000 <= b - a <= 105_000 for a, b in pairwise(times))


def test_after_a_power_cut_it_waits_for_a_reset(alone):
    alone.node.restart()
    alone.wait(500)
    assert (alone.level("k1"), alone.level("reset_lamp")) == (0, 1)


@pytest.mark.parametrize(("stall_ms", "runs_on"), [(10, True), (20, False)])
def test_blocks_that_have_not_run_for_their_watchdog_stop(alone, cell, stall_ms, runs_on):
    """Rule B6, on a board without a guard"""
    for rig in alone, cell:
        rig.stall(stall_ms)
        rig.wait(3000)
        assert rig.level("k1") == runs_on


def test_a_pad_that_is_live_against_its_blocks_restarts_the_node_and_nothing_starts_beside_it(alone):
    alone.set(estop=0)
    alone.set(k1=1, estop=1)
    assert alone.node.mismatches == [PAD]
    since = alone.clock.now()
    alone.press()
    assert alone.edges("k1", since) == [] and alone.node.mismatches == [PAD]


def test_nothing_writes_the_flash_while_an_output_is_live_and_openings_wait_instead(alone):
    stored, since, opened = list(alone.node.storage.slots), alone.clock.now(), 0
    with pytest.raises(NoConnection):
        while opened < 70:
            open_node(alone.node.description, alone.node.link(), timeout=3).close()
            alone.wait(210)
            opened += 1
    assert opened == 60 and alone.node.storage.slots == stored and alone.edges("k1", since) == []
    alone.set(estop=0)
    assert alone.connect().connected and alone.node.storage.slots != stored


def test_no_service_message_stops_a_running_machine(alone):
    client = ServiceClient(alone.node.link())
    assert not client.enter_maintenance() and alone.level("k1")
    alone.set(estop=0)
    assert client.enter_maintenance()


def test_status_names_each_blocks_state(alone):
    alone.set(estop=0)
    status = ask_status(alone.node.link(), alone.node.description)
    assert status.as_json()["blocks"] == {"stop": "stop pressed"} and "stop pressed" in status.text()


def test_a_follower_is_read_back_like_any_output(example):
    read_back = K1.replace(" }", ', readback_pin = 6, readback_time = "30ms" }')
    wired = ("[link]", '[sim]\nwires = [["k1", "k1.readback"]]\n[link]')
    alone = Cell(example("standalone", (K1, read_back), wired), "estop")
    alone.press()
    assert alone.level("k1")
    alone.set(**{"k1.readback": 1, "estop": 0})
    alone.set(estop=1), alone.press()
    assert not alone.level("k1") and not alone.connect().sound("k1")
    alone.set(**{"k1.readback": None})
    assert not alone.level("k1")
    alone.press()
    assert alone.level("k1")


def test_buttons_that_are_tied_down_at_power_up_start_nothing(describe):
    inputs = '{ name = "l", pin = 2, filter = "50ms" }, { name = "r", pin = 3, filter = "50ms" }'
    hands = block("hands", "two_hand", left="l", right="r")
    press = Cell(describe(node_text(hands, inputs, '{ name = "k1", pin = 14, follows = "hands" }')), "l", "r")
    press.wait(500)
    assert press.edges("k1") == []
    press.set(l=0, r=0), press.set(l=1, r=1)
    assert press.level("k1")


def test_not_makes_nothing_live_out_of_a_passivated_input(describe):
    inputs = '{ name = "a", pin = 2, second_pin = 3, discrepancy = "20ms" }'
    blocks = block("both", "all", inputs=["a"]) + block("open", "not", input="both")
    node = Cell(describe(node_text(blocks, inputs, '{ name = "k1", pin = 14, follows = ["open"] }')))
    assert node.level("k1")
    node.set(a=1)
    assert not node.level("k1")


def test_a_delayed_stop_brakes_and_then_cuts_the_power(describe):
    blocks = block("stop", "emergency_stop", inputs=["estop"], reset="start")
    blocks += block("drive", "delayed_stop", enable="stop", delay="300ms")
    outputs = '{ name = "run", pin = 13, follows = "drive.run" }, ' + K1.replace("stop", "drive.power")
    node = Cell(
        describe(node_text(blocks, '{ name = "estop", pin = 2 }, { name = "start", pin = 3 }', outputs)),
        "estop",
    )
    node.press()
    since = node.clock.now()
    node.set(500, estop=0)
    [(brake, _)], [(cut, _)] = node.edges("run", since), node.edges("k1", since)
    assert brake <= 1000 and 300_000 <= cut - brake <= 305_000


@pytest.fixture(params=["", '[[connection]]\nid = 2\nwatchdog = "100ms"\nroute = 9'], ids=["alone", "routed"])
def pendant(describe, request):
    buttons = '{ name = "estop", pin = 2, filter = "1ms" }, { name = "start", pin = 3 }'
    far = f'name = "pendant"\n[link]\n{UART}\n[[connection]]\nid = 9\nwatchdog = "40ms"\ninputs = [{buttons}]'
    describe(far + '\noutputs = [{ name = "lamp", pin = 14, indicator = true }]', "pendant.toml")
    blocks = block("stop", "emergency_stop", inputs=["pendant.estop"], reset="start")
    blocks += "" if request.param else '[[output]]\nname = "pendant.lamp"\nfollows = "stop.asking"'
    text = node_text(blocks, "", K1, '[downstream]\nnode = "pendant.toml"\ntx = 4\nrx = 5')
    cell = Cell(describe(f"{text}\n{request.param}"))
    cell.set(board=cell.node.downstream, estop=1)
    assert cell.node.downstream.level("lamp") == (not request.param)
    cell.press(board=cell.node.downstream)
    assert cell.level("k1") and not cell.node.downstream.level("lamp")
    return cell


@pytest.mark.parametrize("phase_ms", range(0, 10, 3))
def test_a_brief_demand_on_a_pendant_stops_the_node_that_has_no_laptop(pendant, phase_ms):
    pendant.wait(phase_ms)
    pendant.set(3, pendant.node.downstream, estop=0)
    pendant.set(15, pendant.node.downstream, estop=1)
    assert not pendant.level("k1")
    pendant.wait(500)
    assert not pendant.level("k1")


def test_a_cut_cable_to_the_pendant_is_a_stop(pendant):
    far = pendant.node.downstream
    far.cut(), pendant.wait(46)
    assert not pendant.level("k1")
    far.cut(False), pendant.wait(6000)
    assert not pendant.level("k1")
    pendant.press(board=far)
    assert pendant.level("k1")


@pytest.mark.parametrize("filter", ["0ms", "20ms"])
@pytest.mark.parametrize("interval_us", [700, 1000, 2000, 20_000])
def test_a_light_curtain_goes_live_and_stays_so_through_its_pulses(describe, interval_us, filter):
    """Rule C8"""
    inputs = f'{{ name = "clear", pin = 2, ossd = "300us", filter = "{filter}" }}'
    description = describe(node_text("", inputs, '{ name = "k1", pin = 14, follows = "clear" }'))
    node = Cell(description)
    for _ in range(300_000 // interval_us):
        node.set(0.3, clear=0), node.set(interval_us / 1000 - 0.3, clear=1)
    assert [level for _, level in node.edges("k1")] == [1]
    node.set(description.connections[0].inputs[0].delay_us / 1000, clear=0)
    assert not node.level("k1")


THREE = '{ name = "estop", pin = 2 }, { name = "start", pin = 3 }, { name = "door", pin = 6 }'
BRAKED = block("stop", "emergency_stop", inputs=["estop"], reset="start")
BRAKED += block("drive", "delayed_stop", enable="stop", delay="2s")


@pytest.mark.parametrize("key", ["follows", "enable"])
@pytest.mark.parametrize("levels", ['["drive.power", "door"]', '"both"'])
def test_power_that_another_level_cuts_during_the_delay_stays_cut(describe, key, levels):
    """Rule B3"""
    blocks = BRAKED + block("both", "all", inputs=["drive.power", "door"]) * ("both" in levels)
    cell = Cell(
        describe(node_text(blocks, THREE, f'{{ name = "k1", pin = 14, {key} = {levels} }}')), "estop", "door"
    )
    cell.connect(**{"k1": True} if key == "enable" else {})
    cell.press()
    cell.set(estop=0)
    assert cell.level("k1")
    since = cell.clock.now()
    cell.set(door=0)
    cell.set(2500, door=1)
    assert [level for _, level in cell.edges("k1", since)] == [0]
    cell.set(estop=1)
    cell.press()
    assert cell.level("k1")


def test_a_master_cannot_switch_the_power_on_during_the_delay(describe):
    """Rule B3"""
    cell = Cell(
        describe(node_text(BRAKED, THREE, '{ name = "k1", pin = 14, enable = "drive.power" }')), "estop"
    )
    io = cell.connect(k1=True)
    cell.press()
    cell.set(estop=0)
    since = cell.clock.now()
    for asked in (False, True):
        io["k1"] = asked
        cell.wait(300)
    assert [level for _, level in cell.edges("k1", since)] == [0]


@pytest.mark.parametrize("half_closed", [(), ["pair"]])
def test_a_demand_at_power_up_needs_a_reset_whatever_the_other_inputs_do(describe, half_closed):
    """Rule T1"""
    stop = block("stop", "emergency_stop", inputs=["estop"], reset="start", reset_at_start=False)
    inputs = THREE + ', { name = "pair", pin = 7, second_pin = 8, discrepancy = "3s" }'
    cell = Cell(describe(node_text(stop, inputs, K1)), *half_closed)
    cell.set(estop=1)
    assert cell.edges("k1") == []


def test_outputs_that_the_guard_has_dropped_stay_off_when_another_is_shut_off(describe):
    """Rule B6"""
    blocks = block("stop", "emergency_stop", inputs=["estop"], reset="start")
    blocks += block("guard", "guard", inputs=["door"], reset="start")
    outputs = K1 + ', { name = "k2", pin = 15, follows = "guard" }'
    cell = Cell(describe(node_text(blocks, THREE, outputs)), "estop", "door")
    cell.press()
    pins, since = cell.node.firmware.logic.groups[0]._pins, cell.clock.now()
    pins.write = lambda outputs, now: vars(pins).pop("write") and False  # too late, once
    while cell.level("k2"):
        cell.wait(0.1)
    cell.set(estop=0)
    assert [level for _, level in cell.edges("k2", since)] == [0]


@pytest.mark.parametrize("interval_us", [700, 1000])
def test_a_pulse_that_a_request_meets_does_not_add_up_with_the_next(describe, interval_us):
    """Rule C8"""
    inputs = '{ name = "clear", pin = 2, ossd = "300us" }'
    text = node_text("", inputs, '{ name = "k1", pin = 14, follows = "clear" }')
    description = describe(text + '\ncycle = "5ms"\nsample_period = "4ms"')
    clock = AgendaClock()
    board = LockstepNode(description, clock)
    board.drive("clear", 1)
    with open_node(description, board.link()) as io:
        for at in range(clock.now(), clock.now() + 1_000_000, interval_us + 1):
            clock.at(at, lambda: board.drive("clear", 0))
            clock.at(at + 300, lambda: board.drive("clear", 1))
        while clock.now() < at:
            io.cycle()
        assert [level for _, pin, level in board.edges if pin == 14] == [0, 1]


def test_a_damaged_count_of_blocks_restarts_the_node(alone):
    """The blocks beyond it would never run again."""
    alone.node.firmware.logic._agenda._count -= 1
    alone.wait(100)
    assert alone.node.mismatches == [WORD] and not alone.level("k1")
