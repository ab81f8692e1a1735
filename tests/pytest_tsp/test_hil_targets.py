"""The example suite on each target, and the life of the port."""

import re
import threading

import pytest
import serial
from hil_rig import QUIET, SLACK, UNHURRIED, sim, suite  # noqa: F401

from pytest_tsp import bench
from tsp_host import LinkError

pytest_plugins = "pytester"
# ruff: noqa: F811


def falls(result):
    return [float(ms) for ms in re.findall(r"went safe after ([\d.]+) ms", result.stdout.str())]


def test_the_example_runs_with_one_command(suite):
    result = suite.pytester.runpytest_subprocess()
    result.assert_outcomes(passed=6)
    assert falls(result) == [100.05, 100.05, 100.05, 10.05]


def test_the_example_under_micropython(suite):
    suite.edit("node.toml", UNHURRIED)
    result = suite.run(suite.on("outside", "virtual"), SLACK)
    result.assert_outcomes(passed=6)
    [board] = suite.boards
    assert "MicroPython" in board.runtime and not board.running


def test_the_example_at_a_link(suite, sim):
    sim.plug()
    result = suite.run(sim.option, SLACK)
    result.assert_outcomes(passed=5, skipped=1)
    result.stdout.fnmatch_lines(["*OUTPUTS WILL SWITCH*", "*k2 went safe*(wire to k2_closed, node's clock)"])
    serial.Serial(str(sim.port), exclusive=True).close()


def test_a_port_that_is_late_goes_and_returns_is_waited_for_and_released_at_ctrl_c(suite, sim, monkeypatch):
    def plug_in_once_missed(*arguments):
        try:
            return open_target(*arguments)
        except LinkError:
            sim.plug()
            raise

    open_target = bench.open_plant_target
    monkeypatch.setattr(bench, "open_plant_target", plug_in_once_missed)
    suite.write("""
        def test_reset(tsp_node, sim, back):
            tsp_node.switch("k1", True)
            sim.unplug()
            tsp_node.wait_until(lambda: "gone away" in str(tsp_node.bench.link.problem()))
            back.start()

        def test_afterwards(tsp_node):
            assert tsp_node.counters().openings == 1
            tsp_node.switch("k2", True)

        def test_interrupted(tsp_node):
            raise KeyboardInterrupt
    """)
    back = threading.Thread(target=sim.plug)
    given = suite.given(sim=sim, back=back)
    result = suite.run(sim.option, SLACK, "--tsp-port-wait=60s", plugins=[given], no_reraise_ctrlc=True)
    back.join()
    result.assert_outcomes(passed=2)
    assert result.ret == pytest.ExitCode.INTERRUPTED
    serial.Serial(str(sim.port), exclusive=True).close()


def test_a_port_that_never_comes_is_named(suite, sim):
    result = suite.run(sim.option, "--tsp-port-wait=0s")
    result.assert_outcomes(errors=6)
    result.stdout.fnmatch_lines(["cannot open *ttyBOARD: *--tsp-port-wait*"])


def test_xdist_gives_each_worker_a_board_and_a_capture(suite):
    result = suite.pytester.runpytest_subprocess(*QUIET[:3], "-n2", "--tsp-capture=run.pcapng")
    result.assert_outcomes(passed=6)
    assert len(falls(result)) == 4
    assert {path.name for path in suite.pytester.path.glob("*.pcapng")} == {
        "run-gw0.pcapng",
        "run-gw1.pcapng",
    }


def test_xdist_is_refused_on_the_desk(suite, sim):
    result = suite.pytester.runpytest_inprocess("-n2", sim.option)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*cannot share one board*-n0"])


@pytest.mark.emulator
def test_the_example_on_one_boot_of_the_emulated_pico(suite, pico_image):
    suite.edit("node.toml", ('"100ms"', '"16ms"'))
    result = suite.run(suite.on("outside", "emulated-pico"))
    result.assert_outcomes(passed=6)
    assert len(suite.boards) == 1 and all(16 <= ms < 18 for ms in falls(result)[:3])


@pytest.mark.emulator
def test_the_example_over_the_ethernet_of_the_emulated_w5500_board(w5500_image, suite):
    suite.edit("node.toml", ('"100ms"', '"16ms"'), ('"pico"', '"w5500-evb-pico"'), ('"usb"', '"udp"'))
    result = suite.run(suite.on("outside", "emulated-pico"))
    result.assert_outcomes(passed=6)
    assert all(16 <= ms < 18 for ms in falls(result)[:3])


@pytest.mark.emulator
def test_the_desks_evidence_agrees_with_the_emulated_pin(suite, pico_image):
    suite.edit("node.toml", ('"100ms"', '"16ms"'))
    suite.write("""
        def test_fall(tsp_node, tsp_faults, boards):
            tsp_node.switch("k1", True)
            with tsp_node.goes_safe("k1", within="16.3ms") as fall:
                tsp_faults.add("loss")
            edge = max(at for at, pin, _ in boards[0].edges if pin == 14)
            sent = max(packet.time_us for _, packet in tsp_node.trace._packets if packet.to_node)
            assert fall.seconds >= 0.016 and 0 < edge - sent - fall.seconds * 1e6 < 2000
    """)
    option = suite.on("desk", "emulated-pico")
    suite.run(option, plugins=[suite.given(boards=suite.boards)]).assert_outcomes(passed=1)
