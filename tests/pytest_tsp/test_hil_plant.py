"""Tests of a whole plant, as a user writes them."""

import shutil

import pytest
from hil_rig import EXAMPLES, SLACK, suite  # noqa: F401

from conftest import DESCRIPTIONS
from plant_files import FILTERED_STOP, K1, UART, gateway, node, write_plant
from tsp_host import VirtualPlant

pytest_plugins = "pytester"
# ruff: noqa: F811
PLANT = "--tsp-description=plant.toml"


@pytest.fixture
def conveyor(suite):
    shutil.copytree(EXAMPLES / "plant", suite.pytester.path, dirs_exist_ok=True)
    (suite.pytester.path / "test_node.py").unlink()
    return suite


def unhurried(conveyor):
    for name in "panel.toml", "drive.toml":
        conveyor.edit(name, ('"200ms"', '"900ms"'))
    conveyor.edit("logic.py", ('"500ms"', '"5s"'))


def test_the_example_in_lockstep(conveyor):
    conveyor.run().assert_outcomes(passed=4)


STALLED = """
def test_stalled(tsp_plant):
    node, stalls = tsp_plant, [550_000]
    logic, stall = node.logic, lambda: node.exchange.run_until(node.clock.now() + stalls.pop())
    node.logic = lambda io: (logic(io), stalls and io["panel.estop_ok"] and stall())
    node.drive("panel.estop_ok", 1)
    node.press("panel.start", "500ms")
    node.wait_for("drive.k1", True)
"""


def test_a_press_still_counts_if_the_computer_stalls_just_before_it(conveyor):
    unhurried(conveyor)
    conveyor.pytester.makepyfile(test_stalled=STALLED)
    conveyor.run("-k", "stalled").assert_outcomes(passed=1)


def test_the_example_on_virtual_boards(conveyor):
    unhurried(conveyor)
    conveyor.run("--tsp-board=virtual", SLACK, "-k", "stop_button").assert_outcomes(passed=1)


@pytest.mark.emulator
def test_the_example_on_two_emulated_picos(conveyor, pico_image):
    conveyor.run("--tsp-board=emulated-pico", "-k", "stop_button").assert_outcomes(passed=1)


def test_a_plant_on_the_desk_is_seen_through_its_wires_and_cannot_be_pressed(conveyor):
    unhurried(conveyor)
    conveyor.edit("drive.toml", (', filter = "3ms"', ""))
    conveyor.write("""
        def test_seen(tsp_plant):
            tsp_plant.logic = None
            tsp_plant.switch("drive.k1", True)
            with tsp_plant.goes_safe("drive.k1", within="1s"):
                tsp_plant.faults.add("loss,connection=22")
            assert tsp_plant.connections[21].connected

        def test_pressed(tsp_plant):
            tsp_plant.press("panel.start")
    """)
    with VirtualPlant(conveyor.pytester.path / "plant.toml") as boards:
        links = [f"--tsp-link={name}={url}" for name, url in boards.urls.items()]
        result = conveyor.run(*links, "--tsp-wire=drive.k1=drive.k1_closed", SLACK, "test_node.py")
    result.assert_outcomes(passed=1, skipped=1)
    result.stdout.fnmatch_lines(["*drive.k1 went safe after*wire to k1_closed*"])


def test_a_press_lasts_as_long_as_it_says(conveyor):
    conveyor.write("""
        @pytest.mark.parametrize(("time", "starts"), [("40ms", False), ("500ms", True), ("3s", False)])
        def test_press(tsp_plant, time, starts):
            tsp_plant.drive("panel.estop_ok", 1)
            tsp_plant.press("panel.start", time)
            assert tsp_plant.pin("drive.k1") == starts
    """)
    conveyor.run("test_node.py").assert_outcomes(passed=3)


def test_pins_behind_a_gateway_are_driven_and_seen(suite):
    far = node(2, FILTERED_STOP, K1, link=UART)
    write_plant(suite.pytester.path, behind={"far": far}, near=gateway(1, "far", 2))
    suite.write("""
        def test_far(tsp_plant):
            tsp_plant.logic = lambda plant: plant.__setitem__("near.k1", plant["near.stop"])
            tsp_plant.drive("near.stop", 1)
            tsp_plant.wait_for("near.k1", True)
            with tsp_plant.goes_safe("near.k1", within="150ms"):
                tsp_plant.press("near.stop", "5ms")
    """)
    (suite.pytester.path / "pytest.ini").unlink()
    suite.run(PLANT).assert_outcomes(passed=1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def test(tsp_node): pass", "*plant.toml is a plant; use tsp_plant*"),
        ("def test(tsp_plant): tsp_plant.press('panel.strat')", '*did you mean "panel.start"*'),
        ("def test(tsp_plant): tsp_plant.press('panel.start', 500)", "*press: 500 is not a time*"),
    ],
)
def test_mistakes_are_named(conveyor, body, message):
    conveyor.write(body)
    result = conveyor.run("test_node.py")
    assert result.ret == 1
    result.stdout.fnmatch_lines([message])


def test_only_a_failed_test_leaves_its_timeline(conveyor):
    conveyor.write("""
        @pytest.mark.parametrize("expected", [True, False], ids=["good", "../bad"])
        def test_start(tsp_plant, expected):
            tsp_plant.drive("panel.estop_ok", 1)
            tsp_plant.press("panel.start")
            assert tsp_plant.pin("drive.k1") == expected
    """)
    result = conveyor.run("test_node.py")
    table, waves = sorted((conveyor.pytester.path / "tsp-timelines").iterdir())
    result.stdout.fnmatch_lines(["*tsp timeline*", str(table), str(waves)])
    assert table.name.startswith("test_start-bad-")
    assert ",output,drive.k1,1,live," in table.read_text()
    assert " drive.k1 $end" in waves.read_text()


def test_blocks_in_a_plants_file_and_on_a_node_that_needs_no_master(suite):
    tables = """
        [[block]]
        name = "halt"
        type = "emergency_stop"
        inputs = ["standalone.estop"]
        reset = "standalone.start"
        [[output]]
        name = "drive.k1"
        follows = ["halt"]
    """
    standalone = (DESCRIPTIONS / "standalone.toml").read_text("utf-8")
    write_plant(suite.pytester.path, tables, standalone=standalone, drive=node(2, K1))
    suite.write("""
        @pytest.mark.parametrize("output", ["drive.k1", "standalone.k1"])
        def test_stop(tsp_plant, output):
            tsp_plant.drive("standalone.estop", 1)
            tsp_plant.press("standalone.start")
            with tsp_plant.goes_safe(output, within="100ms"):
                tsp_plant.press("standalone.estop")
            tsp_plant.press("standalone.start")
            assert tsp_plant.pin(output)
    """)
    (suite.pytester.path / "pytest.ini").unlink()
    suite.run(PLANT).assert_outcomes(passed=2)
