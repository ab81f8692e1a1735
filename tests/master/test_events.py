"""Why did it stop?"""

import re
from contextlib import suppress

import pytest

from plant_files import FILTERED_STOP, FUNCTION, K1, make_plant, node
from stop_rig import Rig, each_path
from tsp_host import open_node, open_plant
from tsp_host.blocks import DelayedStop
from tsp_host.master.events import KEPT
from tsp_host.service import ServiceClient
from tsp_host.virtual.lockstep import LockstepNode, VirtualClock

INTERLOCK = 'interlock = { master = true, watches = ["stop"] }'


def logic(io):
    io["drive.k1"] = io["panel.stop"]


def started(plant):
    """The boards, with every input live, and their master."""
    clock = VirtualClock()
    boards = {name: LockstepNode(description, clock) for name, description in plant.nodes.items()}
    for board in boards.values():
        for input in board.description.connections[0].inputs:
            board.drive(input.name, 1)
    return boards, open_plant(plant, {name: board.link() for name, board in boards.items()})


@pytest.fixture
def plant(tmp_path):
    """A panel's stop switches a drive, which has a stop and an interlock of its own. All is running."""
    plant = make_plant(tmp_path, panel=node(1, FILTERED_STOP), drive=node(2, FILTERED_STOP, K1, INTERLOCK))
    boards, io = started(plant)
    io.logic = logic
    io.run(seconds=0.1)
    io.acknowledge()
    io.run(seconds=0.1)
    assert boards["drive"].level("k1")
    assert io.events[-1].kind == "reset"
    return boards, io


def news(io, seconds=0.2):
    known = len(io.events)
    io.run(seconds=seconds)
    return [str(event) for event in io.events[known:]]


def test_a_stop_by_the_logic_is_put_down_to_the_demand_on_another_node(plant):
    boards, io = plant
    pressed = io.clock.now()
    boards["panel"].drive("stop", 0)
    assert news(io) == ["demand at panel.stop", "stop at drive.k1: demand at panel.stop"]
    assert pressed < io.events[-2].time_us <= io.events[-1].time_us < pressed + 30_000


def test_a_stop_by_the_interlock_names_its_input(plant):
    boards, io = plant
    boards["drive"].drive("stop", 0)
    assert news(io) == [
        "demand at drive.stop",
        "lock at drive, connection 2: demand at drive.stop",
        "stop at drive.k1: demand at drive.stop",
    ]


def test_a_loss_has_its_cause(plant):
    boards, io = plant
    boards["panel"].to_host.cut = True
    loss, stop = news(io)
    assert loss.startswith("loss at panel, connection 1: no ")
    assert stop == f"stop at drive.k1: {loss}"


def test_a_loss_after_a_pause_of_the_program_says_so(plant):
    _, io = plant
    io.clock.wait((), 90_000)
    assert "the program had just paused for 90" in news(io)[0]


def test_a_loss_that_the_logic_is_the_first_to_see_is_still_the_cause(tmp_path):
    plant = make_plant(tmp_path, panel=node(1, FILTERED_STOP), drive=node(2, K1, watchdog="2s"))
    _, io = started(plant)
    io.run(logic, seconds=1)
    io.cycle(lambda io: (io.clock.wait((), 50_000), logic(io)))
    assert str(io.events[-1]).startswith("stop at drive.k1: loss at panel")


@pytest.mark.parametrize("lost", [False, True])
def test_the_input_of_a_safety_function_is_preferred_to_a_coincidence(tmp_path, lost):
    nodes = {"counter": node(3, FILTERED_STOP), "panel": node(1, FILTERED_STOP), "drive": node(2, K1)}
    boards, io = started(make_plant(tmp_path, FUNCTION, **nodes))
    io.run(logic, seconds=0.1)
    boards["panel"].to_host.cut = lost
    boards["panel"].drive("stop", 0)
    while boards["drive"].level("k1"):  # the counter has a demand in every cycle
        for level in 0, 1:
            boards["counter"].drive("stop", level)
            io.clock.wait((), 5000)
        io.cycle(logic)
    (stop,) = [event for event in io.events if event.kind == "stop"]
    assert stop.cause.startswith("loss at panel" if lost else "demand at panel.stop")


def test_a_delayed_stop_names_the_demand_that_began_it(tmp_path):
    outputs = K1.replace("]", ', { name = "run", pin = 13 }]')
    boards, io = started(make_plant(tmp_path, n=node(1, FILTERED_STOP, outputs)))
    braking = DelayedStop("300ms")

    def logic(io):
        drive = braking(io, io["n.stop"])
        io["n.run"], io["n.k1"] = drive.run, drive.power

    io.run(logic, seconds=0.1)
    boards["n"].drive("stop", 0)
    io.run(logic, seconds=1)
    run, power = [event.cause for event in io.events if event.kind == "stop"]
    assert run == "demand at n.stop"
    assert re.fullmatch(r"the program switched it off, 3[\d.]+ ms after the demand at n.stop", power)


def test_an_exception_is_the_cause_of_its_stop(plant):
    _, io = plant
    with suppress(ZeroDivisionError):
        io.cycle(lambda io: 1 / 0)
    assert "stop at drive.k1: the program raised ZeroDivisionError" in map(str, io.events)


def test_a_passivation_is_logged(example):
    board = LockstepNode(example("emergency-stop"))
    with open_node(board.description, board.link()) as io:
        io.run(seconds=0.5)
        known = len(io.events)
        board.drive("k1.readback", 1)
        io.run(seconds=1)
        assert [(event.kind, event.channels) for event in io.events[known:]] == [("passivation", ("k1",))]


def test_the_log_is_bounded_and_listeners_miss_nothing(plant):
    boards, io = plant
    heard = []
    io.on_event(heard.append)
    while len(heard) <= KEPT:
        for level in 0, 1:
            boards["panel"].drive("stop", level)
            io.run(cycles=2)
    assert io.events == heard[-KEPT:]


def test_a_clean_close_is_no_trip_at_either_end(plant):
    boards, io = plant
    lost = []
    io.on_silent(lost.append)
    io.close()
    io.clock.wait((), 1_000_000)
    assert [event.kind for event in io.events[-2:]] == ["close", "close"]
    assert not lost
    assert not boards["drive"].level("k1")
    assert [status.trips for status in ServiceClient(boards["drive"].link()).connections()] == [0]


def test_a_master_that_vanishes_is_a_trip(plant):
    boards, io = plant
    io.clock.wait((), 1_000_000)
    assert [status.trips for status in ServiceClient(boards["drive"].link()).connections()] == [1]


@each_path
def test_what_happens_while_connect_waits_is_logged_then_and_not_again(tmp_path, path):
    """The program has no turn meanwhile, and is shown the demand afterwards."""
    rig = Rig(tmp_path, path, a=[FILTERED_STOP, K1], b=[K1])
    rig.logic = lambda io: io.__setitem__("a.k1", True)
    rig.then("a.stop", 1), rig.board("b").cut(), rig.run(1)
    began = rig.clock.now()
    for after_ms in 500, 1500:
        rig.pulse("a.stop", 0, after_ms, 100)
    rig.clock.at(began + 3_000_000, lambda: rig.board("b").cut(False))
    rig.io.connect(timeout=6)
    assert not rig.io["a.stop"]
    rig.run(1)
    demands_ms = [(e.time_us - began) // 1000 for e in rig.io.events if e.kind == "demand"]
    assert demands_ms == [pytest.approx(600, abs=100), pytest.approx(1600, abs=100)]
