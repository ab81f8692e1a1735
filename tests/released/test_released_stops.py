"""Stops still arrive when today's master meets a released node, and a released master today's node.

The releases come out of the git history, and run in this process beside today's code.
"""

import sys
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path

import pytest

from plant_files import FILTERED_STOP, K1, SYNC, UART, gateway, node
from stop_rig import ACKNOWLEDGED, SERVO, SERVO_SOURCE, STANDSTILL
from tsp_host.analysis.steering import AgendaClock

PATHS = {"async": ("", False), "sync": (SYNC, False), "gateway": ("", True)}
each_path = pytest.mark.parametrize("path", PATHS)
each_side = pytest.mark.parametrize("old", ["node", "master"])


def take_out_modules():
    ours = [
        name for name in sys.modules if name.split(".")[0] in ("tsp", "tsp_node", "tsp_host", "tsp_safety")
    ]
    return {name: sys.modules.pop(name) for name in ours}


@pytest.fixture(scope="module")
def release(release_folder):
    """A context in which `import` finds that release."""
    folder, modules = release_folder, {}

    @contextmanager
    def imported():
        today = take_out_modules()
        sys.modules.update(modules)
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(sys, "path", [str(folder / "firmware"), str(folder / "host_tools"), *sys.path])
                patch.setattr(sys, "meta_path", [f for f in sys.meta_path if "tsp" not in repr(f)])
                assert Path(import_module("tsp_host").__file__).is_relative_to(folder)
                yield
        finally:
            modules.update(take_out_modules())
            sys.modules.update(today)

    return imported


@pytest.fixture
def start(release, tmp_path, old, path):
    """Returns the board with the pins, its application's module, and the master."""

    def start(*lines):
        (phase, routed), file = PATHS[path], tmp_path / "node.toml"
        (tmp_path / "servo.py").write_text(SERVO_SOURCE)
        (tmp_path / "far.toml").write_text(text := node(9, *lines, phase, link=UART, watchdog="200ms"))
        file.write_text(gateway(1, "far", 9, watchdog="200ms") if routed else text)
        sys.modules.pop("servo", None)
        with release() if old == "node" else nullcontext():
            description = import_module("tsp_host").load(file)
            board = import_module("tsp_host.virtual.lockstep").LockstepNode(description, AgendaClock())
        with release() if old == "master" else nullcontext():
            lockstep = import_module("tsp_host.virtual.lockstep")
            link = lockstep.SerialLink(lockstep._HostPort(board), "node")
            master = import_module("tsp_host").open_node(file, link, connect=False)
        return board.downstream or board, sys.modules.pop("servo", None), master

    return start


def levels(board, since):
    return [level for at, pin, level in board.edges if pin == 14 and at >= since]


@each_path
@each_side
def test_a_brief_demand_and_a_close_reach_the_pin(start):
    """Rule S1."""
    board, _, master = start(FILTERED_STOP, K1)
    board.drive("stop", 1)
    for phase_us in range(0, 100_000, 17_000):
        master.run(lambda io: io.__setitem__("k1", io["stop"]), seconds=0.6)
        since = board.clock.now()
        board.clock.at(since + phase_us, lambda: board.drive("stop", 0))
        board.clock.at(since + phase_us + 8000, lambda: board.drive("stop", 1))
        master.run(lambda io: io.__setitem__("k1", io["stop"]), seconds=1)
        assert levels(board, since) == [0, 1]
    master.close()
    board.clock.wait((), 110_000)
    assert not board.level("k1")


@each_path
@each_side
def test_an_applications_fault_locks_if_either_end_is_new(start):
    """Rule S5."""
    board, servo, master = start(K1, SERVO, ACKNOWLEDGED)
    master["k1"] = True
    master.run(lambda io: io.asking and io.acknowledge(), seconds=1.5)
    since = board.clock.now()
    servo.faults.append("too hot")
    master.run(seconds=1)
    servo.faults.clear()
    master.run(seconds=6)
    assert levels(board, since) == [0]
    master.run(lambda io: io.asking and io.acknowledge(), seconds=1.5)
    assert board.level("k1")


@each_path
@pytest.mark.parametrize("old", ["node"])
def test_a_released_node_gets_no_value_that_nobody_commanded(start):
    """Rule S4. A synchronous one waits for its watchdog."""
    _, servo, master = start(SERVO, "output_bytes = 1")
    [session] = master.connections.values()
    session.outputs[0] = 140
    master.run(seconds=1)
    with suppress(ZeroDivisionError):
        master.cycle(lambda io: 1 / 0)
    master.run(seconds=0.2)
    assert servo.setpoints[-1] == STANDSTILL
    master.run(seconds=4)
    assert set(servo.setpoints) == {140, STANDSTILL} and servo.setpoints[-1] == STANDSTILL


@each_path
@pytest.mark.parametrize("old", ["master"])
def test_a_released_master_never_seems_to_take_its_outputs_back(start):
    """Rule S4, with values that are each other's inverse."""
    _, servo, master = start(SERVO, "output_bytes = 1")
    [session] = master.connections.values()
    master.run(seconds=1)
    servo.setpoints.clear()
    master.run(lambda io: session.outputs.__setitem__(0, 255 * (io.cycles // 3 % 2)), seconds=3)
    assert set(servo.setpoints) == {0, 255}
