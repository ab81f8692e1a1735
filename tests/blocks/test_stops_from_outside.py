"""Stops that do not come from the logic's own inputs: `connect`, `stop`, listeners and lost outputs."""

import itertools
import sys
import threading

import pytest

from plant_files import K1
from stop_rig import PANEL, SERVO, STANDSTILL, Rig, each_path
from tsp_host.blocks import All, DelayedStop, EmergencyStop, Reset, TwoHand
from tsp_host.errors import InputError

STOP_BLOCK = '[[block]]\nname = "stop"\ntype = "emergency_stop"\ninputs = ["{0}estop"]\nreset = "{0}start"\n'


def start(rig):
    rig.then("n.estop", 1), rig.then("n.start", 1, 0)
    assert rig.level("n.k1")
    return rig.clock.now()


def behind_a_stop_block(rig):
    stop = EmergencyStop("n.estop", reset=Reset("n.start"))
    rig.logic = lambda io: io.__setitem__("n.k1", stop(io))
    return start(rig)


def stops(rig, since):
    return [event.cause for event in rig.io.events if event.kind == "stop" and event.time_us >= since]


@each_path
def test_connect_does_not_bring_back_the_outputs_of_a_lone_node(tmp_path, path):
    """Rule S2."""
    rig = Rig(tmp_path, path, n=[PANEL, K1])
    since = behind_a_stop_block(rig)
    rig.near["n"].cut()
    rig.clock.at(since + 600_000, lambda: rig.near["n"].cut(False))
    while rig.clock.now() < since + 5_000_000:
        if not rig.io.connected:
            rig.io.connect()
        rig.logic(rig.io), rig.io.cycle()
    assert rig.io.connected and rig.edges("n.k1", since) == [0]


def between_cycles(rig, stop):
    stop()


def in_a_listener(rig, stop):
    rig.io.on_event(lambda event: event.channels == ("n.other",) and stop())
    rig.then("n.other", 1, 0)


def in_a_plain_loop_that_a_logic_takes_over(rig, stop):
    rig.logic(rig.io), rig.io.cycle(), stop()


def on_another_thread_during_the_turn(rig, stop):
    thread = threading.Thread(target=stop)
    rig.io.cycle(lambda io: (thread.start(), thread.join(), rig.logic(io)))


def while_another_thread_takes_over_a_plain_loop(rig, stop):
    inside, stopped = threading.Event(), threading.Event()
    rig.logic(rig.io), rig.io.cycle(), rig.logic(rig.io), rig.io.cycle()
    thread = threading.Thread(
        target=rig.io.cycle, args=[lambda io: (inside.set(), stopped.wait(), rig.logic(io))]
    )
    thread.start(), inside.wait(), stop(), stopped.set(), thread.join()


def beside_a_name_that_is_a_list(rig, stop):
    with pytest.raises(InputError, match="there is no output"):
        rig.io.stop(["n.k1"], "n.k1", cause="too hot")


CALLS = (
    while_another_thread_takes_over_a_plain_loop,
    beside_a_name_that_is_a_list,
    between_cycles,
    in_a_listener,
    in_a_plain_loop_that_a_logic_takes_over,
    on_another_thread_during_the_turn,
)


@pytest.mark.parametrize("names", [("n.k1",), ()])
@pytest.mark.parametrize("call", CALLS)
def test_the_logic_cannot_overwrite_a_stop_that_it_does_not_know_of(tmp_path, call, names):
    """Rule T4."""
    rig = Rig(tmp_path, n=[PANEL.replace("}]", '}, { name = "other", pin = 4 }]'), K1])
    since = behind_a_stop_block(rig)
    call(rig, lambda: rig.io.stop(*names, cause="too hot"))
    rig.run(1)
    assert rig.edges("n.k1", since) == [0] and stops(rig, since) == ["too hot"]
    rig.then("n.start", 1, 0)
    assert rig.level("n.k1")


def test_a_stop_that_the_logic_takes_back_in_its_turn_is_not_the_cause_of_the_next(tmp_path):
    rig = Rig(tmp_path, n=[PANEL, K1])
    since = behind_a_stop_block(rig)
    rig.io.cycle(lambda io: (io.stop(cause="too hot"), rig.logic(io)))
    rig.run(0.5), rig.then("n.estop", 0)
    assert stops(rig, since) == ["demand at n.estop"]


@pytest.mark.parametrize("names", [("n.k1",), ()])
def test_a_stop_reaches_an_output_that_follows_the_plants_blocks(tmp_path, names):
    tables = STOP_BLOCK.format("n.") + '[[output]]\nname = "n.k1"\nfollows = ["stop"]'
    rig = Rig(tmp_path, tables=tables, n=[PANEL, K1])
    since = start(rig)
    rig.io.cycle(lambda io: io.stop(*names, cause="too hot"))
    rig.run(1)
    assert rig.edges("n.k1", since) == [0] and stops(rig, since) == ["too hot"]


@pytest.mark.parametrize("safe_bytes", ["", f"safe_bytes = [{STANDSTILL}]"])
def test_a_stop_of_everything_reaches_an_application(tmp_path, safe_bytes):
    rig = Rig(tmp_path, n=[SERVO, "output_bytes = 1", safe_bytes])
    rig.io.connections[1].outputs = bytes([200])
    rig.run(0.3), rig.io.stop(cause="too hot"), rig.run(0.3)
    assert 200 in rig.servo.setpoints and rig.servo.setpoints[-1] == STANDSTILL


def test_a_stop_that_a_listener_sets_and_the_logic_takes_back_is_logged(tmp_path):
    rig = Rig(tmp_path, n=[PANEL, K1])
    rig.logic = lambda io: io.__setitem__("n.k1", True)
    rig.io.on_event(lambda event: event.kind == "demand" and rig.io.__setitem__("n.k1", False))
    rig.then("n.estop", 1)
    since = rig.clock.now()
    rig.then("n.estop", 0, 1, 0)
    assert rig.edges("n.k1", since) == [0, 1, 0, 1] and stops(rig, since) == ["demand at n.estop"] * 2


def test_an_applications_fault_is_not_logged_as_a_stop_of_an_output_that_stays_on(tmp_path):
    rig = Rig(tmp_path, n=[PANEL, K1.replace(" }", ', enable = ["stop"] }'), SERVO, STOP_BLOCK.format("")])
    rig.io["n.k1"] = True
    since = start(rig)
    rig.servo.faults.append(1), rig.run(1)
    assert rig.level("n.k1") and not stops(rig, since)
    rig.then("n.estop", 0), rig.servo.faults.clear(), rig.run(0.5)
    assert not rig.level("n.k1") and len(stops(rig, since)) == 1


@each_path
def test_a_running_delayed_stop_does_not_restart_an_output_that_was_lost(tmp_path, path):
    """Rule B3."""
    rig, delayed = Rig(tmp_path, path, n=[K1]), DelayedStop("500ms", outputs=["n.k1"])
    rig.logic = lambda io: io.__setitem__("n.k1", delayed(io, True).power)
    rig.run(0.5)
    since = rig.clock.now()
    rig.board("n").cut(), rig.run(0.6), rig.board("n").cut(False), rig.run(5)
    assert rig.io.connected and rig.edges("n.k1", since) == [0]


@pytest.mark.parametrize("path", ["async", "sync"])
def test_a_stop_of_a_channel_does_not_send_the_raw_bytes_beside_it(tmp_path, path):
    """Rule S4."""
    rig = Rig(tmp_path, path, n=[K1, SERVO, "output_bytes = 2"])
    rig.io.connections[1].outputs = bytes([1, 140])
    rig.run(0.3)
    with pytest.raises(ZeroDivisionError):
        rig.io.cycle(lambda io: 1 / 0)
    rig.run(3), rig.servo.setpoints.clear()
    rig.io.stop("n.k1", cause="too hot"), rig.io.__setitem__("n.k1", False), rig.run(3)
    assert set(rig.servo.setpoints) <= {STANDSTILL}
    rig.io.connections[1].outputs[1] = 130
    rig.run(3)
    assert rig.servo.setpoints[-1] == 130


@pytest.mark.parametrize("after_ms", [120, 160])
def test_what_blocks_decide_between_two_cycles_reaches_the_pin_before_a_logic_runs(tmp_path, after_ms):
    """Rule S1."""
    rig, block = Rig(tmp_path, "sync", n=[PANEL, K1]), All("n.estop")
    rig.logic = lambda io: io.__setitem__("n.k1", block(io))
    rig.then("n.estop", 1)
    since = rig.clock.now()
    rig.pulse("n.estop", 0, after_ms, 10)
    rig.logic(rig.io)
    while rig.io["n.k1"]:
        rig.io.cycle(), rig.logic(rig.io)
    rig.run(1)
    assert rig.edges("n.k1", since) == [0, 1]


@pytest.mark.parametrize("names", [("n.k1",), ()])
@pytest.mark.parametrize("outputs", [["n.k1"], None])
def test_power_that_the_logic_stops_during_the_delay_stays_cut(tmp_path, names, outputs):
    """Rule B3."""
    rig, delayed = Rig(tmp_path, n=[PANEL, K1]), DelayedStop("2s", outputs=outputs)
    rig.logic = lambda io: io.__setitem__("n.k1", delayed(io, io["n.estop"]).power)
    rig.then("n.estop", 1, 0)
    since = rig.clock.now()
    rig.io.cycle(lambda io: (rig.logic(io), io.stop(*names, cause="too hot")))
    rig.run(3)
    assert rig.edges("n.k1", since) == [0]


@pytest.mark.parametrize("call", [between_cycles, on_another_thread_during_the_turn])
@pytest.mark.parametrize("safe_bytes", ["", f"safe_bytes = [{STANDSTILL}]"])
def test_the_logic_cannot_overwrite_a_stop_of_a_raw_payload(tmp_path, call, safe_bytes):
    rig = Rig(tmp_path, n=[PANEL, SERVO, "output_bytes = 1", safe_bytes])
    stop = EmergencyStop("n.estop", reset=Reset("n.start"))
    rig.logic = lambda io: setattr(io.connections[1], "outputs", bytes([200 if stop(io) else STANDSTILL]))
    rig.then("n.estop", 1), rig.then("n.start", 1, 0)
    assert rig.servo.setpoints[-1] == 200
    call(rig, lambda: (rig.servo.setpoints.clear(), rig.io.stop(cause="too hot")))
    rig.run(1)
    assert set(rig.servo.setpoints) == {STANDSTILL}


def test_a_delayed_stop_brakes_in_full_despite_a_named_stop_and_a_lost_lamp(tmp_path):
    drive = 'outputs = [{ name = "k1", pin = 14 }, { name = "run", pin = 13 }]'
    rig, delayed = Rig(tmp_path, n=[PANEL, drive], lamp=[K1]), DelayedStop("1s")

    def logic(io):
        signals = delayed(io, io["n.estop"])
        io["n.k1"], io["n.run"] = signals.power, signals.run
        if not signals.run:
            io.stop("n.run", cause="the stop button")

    rig.logic = logic
    rig.then("n.estop", 1), rig.board("lamp").cut(), rig.run(1)
    assert rig.level("n.run")
    rig.then("n.estop", 0, seconds=0.9)
    assert rig.level("n.k1") and not rig.level("n.run")
    rig.run(0.4)
    assert not rig.level("n.k1")


def test_a_delayed_stop_gives_no_power_while_a_listed_output_is_away(tmp_path):
    rig = Rig(tmp_path, n=[PANEL, K1], other=[K1])
    delayed = DelayedStop("1s", outputs=["n.k1", "other.k1"])
    rig.logic = lambda io: io.__setitem__("n.k1", delayed(io, io["n.estop"]).power)
    rig.board("other").cut(), rig.run(1), rig.then("n.estop", 1)
    assert 1 not in rig.edges("n.k1", 0)


@pytest.mark.parametrize("names", [("n.k1",), ()])
def test_a_running_delayed_stop_does_not_undo_a_stop(tmp_path, names):
    rig, delayed = Rig(tmp_path, n=[K1]), DelayedStop("1s")
    rig.logic = lambda io: io.__setitem__("n.k1", delayed(io, True).power)
    rig.run(0.5)
    since = rig.clock.now()
    rig.io.stop(*names, cause="too hot"), rig.run(2)
    assert rig.edges("n.k1", since) == [0]


def test_a_stop_of_everything_reaches_a_block_that_lists_no_outputs(tmp_path):
    rig, hands = Rig(tmp_path, n=[PANEL, K1]), TwoHand("n.estop", "n.start")
    rig.logic = lambda io: io.__setitem__("n.k1", hands(io, True))
    rig.run(0.5), rig.drive("n.estop", 1), rig.then("n.start", 1)
    since = rig.clock.now()
    rig.io.stop(cause="too hot"), rig.run(1)
    assert rig.edges("n.k1", since) == [0]


def test_a_raw_payload_stays_stopped_wherever_the_cycling_thread_interrupts_the_stop(tmp_path):
    """Rule S4."""
    rig = Rig(tmp_path, n=[SERVO, "output_bytes = 1"])

    def interrupted_at(point):
        inside, go_on, lines = threading.Event(), threading.Event(), itertools.count()
        cycler = threading.Thread(target=rig.io.cycle, args=[lambda io: (inside.set(), go_on.wait())])

        def trace(frame, event, argument):
            if next(lines) == point:
                go_on.set(), cycler.join(0.05)  # it may have to wait for a lock
            return trace

        cycler.start(), inside.wait()
        before = sys.gettrace()
        sys.settrace(trace), rig.io.stop(cause="too hot"), sys.settrace(before)
        reached = go_on.is_set()
        go_on.set(), cycler.join()
        return reached

    for point in itertools.count():
        rig.io.connections[1].outputs[0] = 200
        rig.run(0.3)
        assert rig.servo.setpoints[-1] == 200
        reached = interrupted_at(point)
        rig.run(0.5)
        assert rig.servo.setpoints[-1] == STANDSTILL, point
        if not reached:
            break


DRIVE = 'outputs = [{ name = "k1", pin = 14 }, { name = "other", pin = 13 }]'
BRAKES = """[[block]]
name = "drive"
type = "delayed_stop"
enable = ["n.estop"]
delay = "1s"
[[output]]
name = "n.k1"
enable = ["drive.power"]
"""


def braking_rig(tmp_path, outputs=None):
    rig, delayed = Rig(tmp_path, n=[PANEL, DRIVE]), DelayedStop("1s", outputs=outputs)
    rig.logic = lambda io: io.__setitem__("n.k1", delayed(io, io["n.estop"]).power)
    rig.then("n.estop", 1)
    return rig


@pytest.mark.parametrize("names", [("n.k1",), ()])
@pytest.mark.parametrize("in_file", [False, True])
def test_power_that_the_logic_stopped_just_before_the_braking_stays_cut(tmp_path, names, in_file):
    """Rule B3."""
    rig = Rig(tmp_path, tables=BRAKES, n=[PANEL, DRIVE]) if in_file else braking_rig(tmp_path)
    if in_file:
        rig.logic = lambda io: io.__setitem__("n.k1", True)
        rig.then("n.estop", 1)
    assert rig.level("n.k1")
    since = rig.clock.now()
    rig.drive("n.estop", 0)
    while rig.io["n.estop"]:  # the last turn that stops is the last one in which the enable is live
        rig.io.cycle(lambda io: (rig.logic(io), io["n.estop"] and io.stop(*names, cause="too hot")))
    rig.run(2)
    assert rig.edges("n.k1", since) == [0]


@pytest.mark.parametrize("taken_back", [False, True])
def test_braking_goes_on_through_a_stop_that_leaves_its_power_alone(tmp_path, taken_back):
    rig = braking_rig(tmp_path)
    rig.then("n.estop", 0, seconds=0.3)
    if taken_back:
        rig.io.cycle(lambda io: (io.stop(cause="too hot"), rig.logic(io)))
    else:
        rig.io.cycle(lambda io: (rig.logic(io), io.stop("n.other", cause="too hot")))
        rig.logic = lambda io, logic=rig.logic: (logic(io), io.__setitem__("n.other", True))
    rig.run(0.5)
    assert rig.level("n.k1") and not rig.level("n.other")
    rig.run(0.6)
    assert not rig.level("n.k1")


def test_what_a_block_takes_away_after_a_stop_has_that_cause_each_time(tmp_path):
    rig, stop = Rig(tmp_path, n=[PANEL, DRIVE]), EmergencyStop("n.estop", reset=Reset("n.start"))
    rig.logic = lambda io: [io.__setitem__(name, live) for live in [stop(io)] for name in ("n.k1", "n.other")]
    for cause in "too hot", "too hot", "too cold":
        since = start(rig)
        rig.io.stop("n.k1", cause=cause), rig.run(0.5)
        logged = [e for e in rig.io.events if e.kind == "stop" and e.time_us >= since]
        assert {(name, e.cause) for e in logged for name in e.channels} == {
            ("n.k1", cause),
            ("n.other", cause),
        }


def test_the_end_of_a_loss_logs_no_stop_of_an_output_that_is_on_again(tmp_path):
    rig = Rig(tmp_path, n=[PANEL, K1.replace(" }", ', follows = ["stop"] }'), STOP_BLOCK.format("")])
    since = start(rig)
    rig.board("n").cut(), rig.run(1)
    assert rig.level("n.k1") and not stops(rig, since)
    rig.then("n.estop", 0), start(rig), rig.board("n").cut(False), rig.run(2)
    assert rig.io.connected and rig.edges("n.k1", since) == [0, 1] and not stops(rig, since)
