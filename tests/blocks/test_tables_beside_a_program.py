"""A plant's file has blocks and names no logic, and a program brings its own."""

from plant_files import K1
from stop_rig import PANEL, Rig, each_path_to_a_lock
from tsp_host.blocks import EmergencyStop, Reset
from tsp_host.master.background import Lease

LAMP = """
[[block]]
name = "ok"
type = "all"
inputs = ["n.estop"]
[[output]]
name = "lamp.k1"
follows = ["ok"]
"""
RESET = '[[block]]\nname = "start"\ntype = "reset"\nbutton = "n.start"'
ZONE = [
    K1,
    'inputs = [{ name = "curtain", pin = 2, filter = "3ms" }]',
    'interlock = { watches = ["curtain"] }',
]


def test_connect_holds_no_output_on_through_a_stop(tmp_path):
    """Rule S2."""
    rig = Rig(tmp_path, tables=LAMP, n=[PANEL, K1], lamp=[K1])
    rig.logic = lambda io: io.__setitem__("n.k1", io["n.estop"] and (io["n.k1"] or io["n.start"]))
    rig.then("n.estop", 1), rig.then("n.start", 1, 0), rig.board("lamp").cut(), rig.run(0.5)
    since = rig.clock.now()
    rig.pulse("n.estop", 0, 200, 1000)
    rig.clock.at(since + 2_000_000, lambda: rig.board("lamp").cut(False))
    rig.io.connect(10)
    assert not rig.level("n.k1")
    rig.run(1)
    assert rig.edges("n.k1", since) == [0]


def test_python_blocks_miss_no_turn_in_a_plain_loop(tmp_path):
    """Rule T2."""
    rig = Rig(tmp_path, tables=LAMP, n=[PANEL, K1], lamp=[K1])
    stop = EmergencyStop("n.estop", reset=Reset("n.start"))
    rig.drive("n.estop", 1)
    for level in 0, 1, 0:
        rig.drive("n.start", level)
        for _ in range(10):
            rig.io["n.k1"] = stop(rig.io)
            rig.io.cycle()
    assert rig.level("n.k1") and rig.level("lamp.k1")


def test_the_files_blocks_react_as_soon_without_a_logic_as_with_one(tmp_path):
    rig = Rig(tmp_path, "sync", tables=LAMP, n=[PANEL], lamp=[K1])

    def cycles_to_stop(logic, after_ms):
        rig.then("n.estop", 1, seconds=1)
        assert rig.level("lamp.k1")
        rig.pulse("n.estop", 0, after_ms, 400)
        return next(n for n in range(9) if rig.io.run(logic, cycles=1) or not rig.level("lamp.k1"))

    for after_ms in range(0, 100, 10):
        assert cycles_to_stop(None, after_ms) == cycles_to_stop(lambda io: None, after_ms)


@each_path_to_a_lock
def test_a_press_of_the_files_reset_covers_no_demand_that_came_during_it(tmp_path, path):
    """Rule C7."""
    rig = Rig(tmp_path, path, "100ms", tables=RESET, n=[PANEL], a=ZONE, b=ZONE)

    def logic(io):
        io["a.k1"] = io["b.k1"] = True
        if io.blocks["start"](io):
            io.acknowledge()

    rig.logic = logic
    rig.then("a.curtain", 1), rig.then("b.curtain", 1), rig.then("n.start", 1, 0)
    assert rig.level("a.k1") and rig.level("b.k1")
    rig.then("a.curtain", 0, 1), rig.then("n.start", 1, seconds=0.3)
    rig.then("b.curtain", 0, 1, seconds=0.3), rig.then("n.start", 0)
    assert rig.level("a.k1") and not rig.level("b.k1")


def test_a_press_that_no_block_asked_for_restores_no_lease(tmp_path):
    """Rule M1."""
    rig = Rig(tmp_path, tables=RESET, n=[PANEL], a=[K1])
    lease = Lease(rig.io, "5min", lambda io: io.__setitem__("a.k1", True))
    rig.logic = lease.turn
    rig.run(0.5)
    since = rig.clock.now()
    rig.board("a").cut(), rig.run(1), rig.board("a").cut(False), rig.run(2)
    rig.then("n.start", 1, 0)
    assert rig.io.connected and lease.cause and rig.edges("a.k1", since) == [0]


def test_a_look_at_the_files_block_outside_the_turn_costs_python_blocks_none(tmp_path):
    """Rule T2."""
    rig = Rig(tmp_path, tables=LAMP, n=[PANEL, K1], lamp=[K1])
    stop = EmergencyStop("n.estop", reset=Reset("n.start"))
    rig.logic = lambda io: io.__setitem__("n.k1", stop(io))
    rig.io.on_event(lambda event: rig.io.blocks["ok"](rig.io))
    rig.then("n.estop", 1), rig.then("n.start", 1, 0)
    assert rig.io.blocks["ok"](rig.io)
    rig.then("n.start", 1)
    assert rig.edges("n.k1", 0)[-1] == 1
