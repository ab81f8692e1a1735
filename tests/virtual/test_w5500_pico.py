"""The commands and the pytest plugin on the emulated W5500-EVB-Pico, and its pins under other traffic."""

import json
import subprocess
import sys

import pytest

from tsp_host import open_node
from tsp_host.cli import main
from tsp_host.conformance import RULES
from tsp_host.service import client_for
from w5500_rig import EVB_PICO, MODULE, WIRED, booted, switches

pytestmark = pytest.mark.emulator


def report_of(capsys, command, description, *options):
    status = main([command, str(description.path), "--board", "emulated-pico", "--json", *options])
    report = json.loads(capsys.readouterr().out)
    assert status == 0, report
    return report


def test_conform_passes_all_rules_that_need_not_wait_for_an_open_timeout(describe, capsys, w5500_image):
    groups = {rule.name.partition(".")[0] for rule in RULES} - {"open_timeout"}
    report = report_of(capsys, "conform", describe(EVB_PICO + WIRED), *(f"--rule={name}" for name in groups))
    assert report["conforms"] and report["passed"] >= 36


def test_timing_passes_on_the_boards_own_image(describe, capsys, w5500_image):
    description = describe(EVB_PICO + WIRED.replace('"20ms"', '"8ms"'))
    report = report_of(capsys, "timing", description, "--trials=3", "--cycles=5", "--watchdogs=8ms")
    [falls] = [f["samples"] for f in report["connections"][0]["figures"] if f["name"] == "fall from outside"]
    assert w5500_image.name in report["place"] and all(0 <= fall - 8000 <= 150 for fall in falls)


def test_sim_offers_it_on_a_loopback_port(describe, w5500_image):
    description = describe(EVB_PICO + WIRED.replace('"20ms"', '"2s"\ncycle = "20ms"'))
    command = [sys.executable, "-um", "tsp_host", "sim", str(description.path), "--board", "emulated-pico"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sim:
        try:
            assert w5500_image.name in sim.stdout.readline()
            url = sim.stdout.readline().split()[1]
            assert url.startswith("udp://127.0.0.1:")
            with open_node(description, url) as master:
                master["k1"] = True
                while master.connected and not master["k1_closed"]:
                    master.cycle()
                assert master["k1_closed"]
        finally:
            sim.kill()


def test_a_plain_pico_image_drives_a_module(describe, pico_image):
    pico = booted(describe(MODULE + WIRED))
    master = open_node(pico.description, pico.link())
    master["k1"] = True
    master.run(cycles=3)
    assert master["k1_closed"]


@pytest.mark.parametrize(("to_node", "limit_us"), [(False, 400), (True, 1000)], ids=["broadcast", "unicast"])
def test_ten_megabits_of_traffic_do_not_hold_an_unguarded_output_on(describe, w5500_image, to_node, limit_us):
    pico = booted(describe(EVB_PICO + switches(1, "20ms") + 'repeat = "19ms"'))
    master, network = open_node(pico.description, pico.link()), pico.ethernet
    master["k1"] = True
    master.run(cycles=2)
    network.flood(bytes(18), 14_880, 47800, network.computer.node_mac if to_node else b"\xff" * 6)
    pico.wait((), 1400)  # the last request then waits behind a queue, and any later it would be dropped
    master.cycle()
    pico.run_until(lambda: not pico.level("k1"), 50_000)
    late_us = pico.edges[-1][0] - network.last_byte_in - 20_000
    assert 0 <= late_us < 1000
    if late_us >= limit_us:
        pytest.xfail(f"with the flash cache modelled it is {late_us:.0f} us late, and the aim is {limit_us}")


def test_it_answers_again_after_a_reset_of_the_chip_with_no_restart(describe, w5500_image):
    pico = booted(describe(EVB_PICO + WIRED))
    pico.ethernet.chip.reset()
    pico.wait((), 150_000)
    assert client_for(pico.link(), [17], timeout=0.05).identity() and not pico.resets
