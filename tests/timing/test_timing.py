import csv
import json
import sys

import pytest

from tsp_host import open_node
from tsp_host.cli import main
from tsp_host.errors import TspError
from tsp_host.timing import reports
from tsp_host.timing.probe import ProbeClient
from tsp_host.timing.results import ConnectionTiming, Figure, Timing
from tsp_host.timing.run import TimingRun
from tsp_host.virtual.lockstep import LockstepNode
from tsp_node.channels import PinOutputs

QUICK = ["--trials", "2", "--cycles", "5", "--json"]


@pytest.fixture
def timing(capsys):
    def timing(description, board, *options, status=0):
        assert main(["timing", str(description.path), "--board", board, *QUICK, *options]) == status
        return json.loads(capsys.readouterr().out)

    return timing


def samples(result, name):
    return [f["samples"] for f in result["connections"][0]["figures"] if f["name"] == name]


def test_on_a_virtual_clock_every_figure_is_exact(example, timing):
    result = timing(example("loopback"), "lockstep", "--watchdogs", "8ms, 64 ms")
    assert samples(result, "fall") == [[8000, 8000], [64000, 64000], [200_000, 200_000]]
    assert samples(result, "cycle") == [[50_000] * 4]
    assert result["passed"] and "virtual clock" in result["place"]


@pytest.mark.parametrize("filtered", ["pin = 2", "pin = 4"], ids=["the wired input", "another"])
def test_a_wire_is_timed_at_the_pin_whatever_input_has_a_filter(example, timing, filtered):
    description = example("loopback", (filtered, f'{filtered}, filter = "3ms"'))
    result = timing(description, "lockstep", "--wire", "k1=k1_closed", "--watchdogs", "8ms")
    assert samples(result, "fall") == [[8000, 8000], [200_000, 200_000]]


@pytest.mark.parametrize(("watchdog", "trials"), [(500, 20), (4000, 2), (60_000, 1)])
def test_the_descriptions_own_watchdog_is_timed_however_long(example, watchdog, trials):
    description = example("loopback", ('"200ms"', f'"{watchdog}ms"\nrepeat = "100ms"'))
    [result] = TimingRun(description, board="lockstep", cycles=3, watchdogs_us=[8000]).measure().connections
    assert result.own_falls == [watchdog * 1000] * trials


def test_a_run_that_missed_the_descriptions_watchdog_fails():
    result = ConnectionTiming(1, 1000, 300, [Figure("fall", "", 1, [8100], 8000)], watchdog_us=500_000)
    assert result.failures == ["the description's own watchdog was not timed"]
    assert reports.text(Timing("node", "", "", [result])).startswith("FAIL: connection 1: the description's")


def test_the_report_starts_with_the_verdict_and_three_figures(example, capsys):
    assert main(["timing", str(example("loopback").path), "--board", "lockstep", *QUICK[:-1]]) == 0
    verdict, _, _, fall, answer, shortest, *_ = capsys.readouterr().out.splitlines()
    assert verdict.startswith("PASS: ")
    assert "watchdog of 200 ms, the outputs were safe within 200 ms" in fall
    assert "answered each request within" in answer and "shortest watchdog" in shortest


def test_the_shortest_watchdog_follows_the_links_delay(example, timing, monkeypatch):
    monkeypatch.setattr(LockstepNode.__init__, "__defaults__", (None, 1300, None))
    result = timing(example("loopback"), "lockstep", "--watchdogs", "1ms,8ms")
    assert 2600 < result["connections"][0]["shortest_watchdog_us"] <= 7500
    assert "too short" in result["connections"][0]["notes"][0]


def test_a_late_output_fails(example, timing, monkeypatch):
    safe = PinOutputs.safe

    def slow_safe(self):
        boards[-1].clock._now += 700 * boards[-1].level("k1")
        safe(self)

    boards, restart = [], LockstepNode.restart
    monkeypatch.setattr(LockstepNode, "restart", lambda board: (boards.append(board), restart(board)))
    monkeypatch.setattr(PinOutputs, "safe", slow_safe)
    result = timing(example("loopback"), "lockstep", "--limit", "300us", status=1)
    assert result["connections"][0]["failures"] == [
        "the outputs fell 700 us after the watchdog, and the limit is 300 us"
    ]


def test_reports_keep_a_name_as_text(example, timing, tmp_path):
    description = example("loopback", ('"loopback"', '"=1+<script>"'))
    result = timing(description, "lockstep", "--out", str(tmp_path / "out"))
    assert json.loads((tmp_path / "out/timing.json").read_text("utf-8")) == result
    page = (tmp_path / "out/timing.html").read_text("utf-8")
    assert "&lt;script&gt;" in page and "<script" not in page and page.count("<figure>") == 3
    rows = list(csv.DictReader((tmp_path / "out/timing.csv").read_text("utf-8").splitlines()))
    assert {row["node"] for row in rows} == {"'=1+<script>"}
    assert len(rows) == sum(len(f["samples"]) for f in result["connections"][0]["figures"])


def test_under_micropython_no_output_falls_early(example, timing):
    description = example("loopback", ('"200ms"', '"1s"'))
    result = timing(description, "virtual", "--watchdogs", "400ms", "--limit", "60s")
    short, own = samples(result, "fall")
    assert "micropython" in result["runtime"] and min(short) >= 400_000 and min(own) >= 1_000_000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--watchdogs", "1s"], "max_watchdog"),
        (["--wire", "k1=nothing"], "not an input"),
        (["--wire", "k1=button"], "--yes"),
        (["--board", "virtual", "--link", "udp://127.0.0.1:9"], "not both"),
    ],
)
def test_bad_requests_are_refused_before_anything_runs(example, capsys, options, words):
    assert main(["timing", str(example("loopback").path), *options]) == 2
    assert words in capsys.readouterr().err


def test_the_probe_stays_out_while_a_connection_is_open(example):
    board = LockstepNode(example("loopback"))
    open_node(board.description, board.link())
    with pytest.raises(TspError, match="no connection is open"):
        ProbeClient(board.link(), board.description.connections[0]).stop()


def test_percentiles_are_values_that_were_seen():
    assert Figure("", "", 1, range(200, 0, -1)).statistics == {
        "min": 1,
        "median": 100,
        "p99": 198,
        "max": 200,
    }


@pytest.mark.emulator
def test_the_nodes_own_figures_agree_with_the_pins_seen_from_outside(example, timing, pico_image):
    description = example("uart-sync", ('"10ms"', '"3ms"'))
    result = timing(description, "emulated-pico", "--wire", "k1=guard", "--watchdogs", "3ms")
    [inside], [outside] = samples(result, "fall"), samples(result, "fall from outside")
    [fall] = [figure for figure in result["connections"][0]["figures"] if figure["name"] == "fall"]
    # The node's figure is its first look after the fall.
    assert all(-fall["resolution_us"] <= seen - own < 200 for own, seen in zip(inside, outside, strict=True))
    [inside], [outside] = samples(result, "turnaround"), samples(result, "turnaround from outside")
    assert abs(max(inside) - max(outside)) < 200


@pytest.mark.emulator
def test_over_usb_the_pin_falls_in_time_with_no_allowance(example, timing, pico_image):
    result = timing(example("loopback", ('"200ms"', '"8ms"')), "emulated-pico", "--watchdogs", "8ms")
    [outside] = samples(result, "fall from outside")
    assert outside and all(0 <= seen - 8000 <= 150 for seen in outside)


@pytest.mark.emulator
def test_without_a_wire_the_guard_is_timed_and_not_the_firmwares_later_sweep(example, timing, pico_image):
    result = timing(example("uart-sync", ('"10ms"', '"3ms"')), "emulated-pico", "--watchdogs", "3ms")
    [fall] = [figure for figure in result["connections"][0]["figures"] if figure["name"] == "fall"]
    assert "guard makes them safe" in fall["where"]
    assert all(0 <= seen - 2976 < 150 for seen in samples(result, "fall")[0])


@pytest.mark.emulator
def test_circuitpython_passes_with_the_same_limit(example, timing, circuitpython_image, request):
    if "-9." in circuitpython_image.name:
        request.applymarker(pytest.mark.xfail(reason="it can be about 310 us late, and the limit is 300"))
    description = example("uart-sync", ('"10ms"', '"24ms"'), ("[link]", 'runtime = "circuitpython"\n[link]'))
    result = timing(description, "emulated-pico", "--watchdogs", "24ms")
    assert all(24_000 <= seen <= 24_300 for seen in samples(result, "fall")[0])


@pytest.mark.emulator
@pytest.mark.parametrize("link", ['"usb"', '"uart"\ntx = 0\nrx = 1\nbaud = 115200'], ids=["usb", "uart"])
def test_circuitpython_passes_at_the_pin(example, timing, circuitpython_image, link, request):
    if link == '"usb"' and "-9." in circuitpython_image.name:
        request.applymarker(
            pytest.mark.xfail(reason="it is about 330 us late, and the limit is 300", strict=True)
        )
    changes = ('"200ms"', '"24ms"'), ('"usb"', link), ("[link]", 'runtime = "circuitpython"\n[link]')
    result = timing(example("loopback", *changes), "emulated-pico", "--watchdogs", "24ms")
    [falls] = samples(result, "fall from outside")
    assert falls and all(24_000 <= seen <= 24_300 for seen in falls)


def test_a_usual_watchdog_that_circuitpython_cannot_time_is_named_in_the_report(describe, monkeypatch):
    monkeypatch.setattr("tsp_host.timing.run._CHIPS", [sys.platform])
    text = 'board = "pico"\nruntime = "circuitpython"\n[[connection]]\nid = 1\nwatchdog = "16ms"\n'
    timing = TimingRun(describe(text), board="lockstep", trials=1, cycles=3).measure()
    [connection] = timing.connections
    assert [figure.watchdog_us for figure in connection.figures if figure.name == "fall"] == [8000, 16_000]
    assert [note for note in connection.notes if "4 ms was not timed" in note]
