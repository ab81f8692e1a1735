"""What the self-test builds, what an ordinary build leaves out, and the report."""

import ast
import json
import re
from pathlib import Path

import pytest

from tsp_host import InputError
from tsp_host.build import board_files
from tsp_host.build.linker import source_path
from tsp_host.cli import main
from tsp_host.description.board import board_names, shipped_board
from tsp_host.description.board_advice import hazards
from tsp_host.selftest import bench, loan, node
from tsp_host.selftest.results import MANUAL, Finding, markdown, selftest_report

ROOT = Path(__file__).parents[2]
CHIPS = [name for name in board_names() if "arch" in shipped_board(name).facts]
TRACES = b"aboteur", b"sabotage", b"found_at_boot"


def traces_in(files):
    return {trace for trace in TRACES for name, data in files.items() if trace in name.encode() + data}


@pytest.mark.parametrize("board", ["pico", "esp32"])
def test_only_the_self_test_builds_the_sabotage_in(board):
    description = node.describe(board)
    assert traces_in(node.build(description)) == set(TRACES)
    assert not traces_in(board_files(description))


def test_no_other_way_onto_a_board_carries_the_sabotage(example):
    circuitpython = example("loopback", ('board = "pico"', 'board = "pico"\nruntime = "circuitpython"'))
    assert not traces_in(board_files(circuitpython))
    assert "sabotage" not in (ROOT / "package.json").read_text(encoding="utf-8")
    naming = {
        path.relative_to(ROOT).parts[2]
        for folder in ("firmware", "host_tools")
        for path in (ROOT / folder).rglob("*.py")
        if "sabotage" in path.read_text(encoding="utf-8")
    }
    assert naming == {"sabotage", "selftest"}


def test_the_host_knows_the_saboteurs_commands_and_its_file():
    tree = ast.parse(source_path("tsp_node.sabotage").read_text(encoding="utf-8"))
    constants = {
        line.targets[0].id: line.value.value
        for line in tree.body
        if isinstance(line, ast.Assign) and re.fullmatch("(?!TYPE_)[A-Z][A-Z_]+", line.targets[0].id)
    }
    assert constants.pop("SCRATCH_FILE").lstrip("/") in loan.SCRIPT
    assert len(constants) == 9 and constants == {name: getattr(bench, name) for name in constants}


@pytest.mark.parametrize("board", CHIPS)
def test_every_board_has_three_pins_with_nothing_on_them(board):
    description = node.describe(board)
    assert not hazards(description)
    assert not set(node.pins_of(description)) & set(description.board.facts.get("relays", ()))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--board piko", 'did you mean "pico"'),
        ("--board linux", "RP2 or ESP32"),
        ("--board pico --pins 2 2 4", "--pins"),
        ("--board pico --pins 2 3 24", "senses USB power"),
        ("--board olimex-esp32-poe --pins 4 13 33", "circuit of its own"),
        ("--board emulated-pico --restore", "for a real board"),
    ],
)
def test_bad_arguments_are_named(arguments, words, capsys):
    assert main(["selftest", *arguments.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(("terminal", "status"), [(False, 2), (True, 1)])
def test_it_names_the_pins_and_opens_no_port_without_consent(terminal, status, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin.isatty", lambda: terminal)
    monkeypatch.setattr("sys.stdin.readline", lambda: "\n", raising=False)
    monkeypatch.setattr(bench, "Console", lambda *_: pytest.fail("it opened the port"))
    assert main(["selftest", "--board", "pico", "--port", "none", "--pins", "6", "7", "8"]) == status
    assert "Join GPIO 6 to GPIO 7 with a wire, and leave GPIO 8 open" in capsys.readouterr().err


def test_a_board_file_is_taken_too(tmp_path):
    (tmp_path / "mine.toml").write_bytes((ROOT / "boards/pico.toml").read_bytes())
    assert node.describe(str(tmp_path / "mine.toml")).board.name == "mine"
    with pytest.raises(InputError):
        node.describe(str(tmp_path / "other.toml"))


def test_the_figures_beside_the_measured_ones_are_the_manuals():
    page = (ROOT / "docs/performance.md").read_text(encoding="utf-8")
    turnaround, lateness, heap = re.search(r"(?m)^\| USB \| (.+?) \| (.+?) \| (.+?) \|", page).groups()
    prose = " ".join(page.split())
    assert {
        "lateness": f"{lateness} µs",
        "lateness in a hang": re.search(r"interrupts off, the pin was (\S+ µs) late", prose)[1],
        "turnaround": f"{turnaround} µs",
        "preset write": re.search(r"Writing a preset paused the node for (\S+ ms)", prose)[1],
        "heap": f"{heap} kB",
    } == MANUAL


def test_the_verdict_needs_every_check_and_a_boards_words_stay_text():
    good = {"wire": [Finding("a", "yes", True), Finding("b", "<b>\n# x\x1b", None)]}
    facts = {"tested on": "the board"}
    assert selftest_report(facts, good).verdict[0].startswith("PASS")
    assert selftest_report(facts, good, ["link"]).facts["passed"] is False
    results = selftest_report(facts, good | {"hang": [Finding("c", "9 µs", False, "5 µs", "1 µs", 9)]})
    assert results.verdict == ["FAIL: hang."]
    assert json.loads(results.json())["checks"]["hang"][0]["manual"] == "1 µs"
    _, _, verdict, *tables = markdown(results).splitlines()
    assert verdict == "**FAIL: hang.**" and all(line.startswith("    ") for line in tables if line)
    assert "\x1b" not in markdown(results)


def test_a_node_on_usb_is_not_given_the_uarts_driver():
    assert b"rp2_uart" not in board_files(node.describe("pico"))["tsp_node.cfg"]
