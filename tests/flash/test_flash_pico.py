"""Building and flashing against the official MicroPython image on the emulated Pico."""

import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from tsp_host import open_node
from tsp_host.build import board_files
from tsp_host.cli import main
from tsp_node.config import FILE
from tsp_node.platforms.maintenance_request import ENTER, NO, PREFIX, YES

pytestmark = pytest.mark.emulator

TSP = [sys.executable, "-m", "tsp_host"]
PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}


@pytest.fixture
def make_pico(pico_image):
    from tsp_host.virtual.emulator import EmulatedPico

    return lambda files, description: EmulatedPico(pico_image, files, description)


def flash(pico, description, stop_when=lambda: False):
    """Runs the command in real time, on a pseudo-terminal. Returns its status and what it printed."""
    from tsp_host.virtual.emulator.bridge import Bridge, advance

    with ExitStack() as resources:
        bridge = Bridge(pico.usb, resources)
        command = [*TSP, "flash", description.path, "--link", f"serial://{bridge.device}"]
        process = resources.enter_context(subprocess.Popen(command, **PIPED))
        resources.callback(process.kill)
        check_at = 0
        while process.poll() is None:
            advance(pico, [bridge])
            if time.monotonic() > check_at:
                check_at = time.monotonic() + 0.2
                if stop_when():
                    process.kill()
        return process.returncode, process.stdout.read()


def has_configuration(pico):
    try:
        return bool(pico.read_file(FILE))
    except FileNotFoundError:
        return False


def watchdog_runs(pico):
    return bool(pico.mcu.watchdog.read_uint32(0) >> 30 & 1)


def await_text(pico, text, limit_us=1_000_000):
    pico.run_until(lambda: text in pico.usb.received, limit_us)
    return pico.usb.read()


def ever_on(pico):
    return [edge for edge in pico.edges if edge[1] in (14, 15) and edge[2]]


def test_a_blank_pico_is_flashed_serves_a_master_and_is_flashed_again(make_pico, example):
    first = example("loopback")
    pico = make_pico(None, first)
    status, output = flash(pico, first)
    assert (status, "loopback runs and answers" in output) == (0, True), output
    assert {name: pico.read_file(name) for name in board_files(first)} == board_files(first)
    assert not ever_on(pico)
    with open_node(first, pico.link(), timeout=1) as master:
        master["k1"] = True
        master.run(cycles=3)
        assert (master["k1_closed"], master["k2_closed"]) == (True, False)
    presets = pico.read_file("tsp_preset.0")
    pico.edges.clear()

    # An application makes the firmware differ, so this flash has a long way to go when it is cut off.
    longer = example("loopback", ("phase =", 'application = "echo"\nphase ='))
    status, output = flash(pico, longer, stop_when=lambda: not has_configuration(pico))
    assert status < 0, output
    pico.reset()
    assert b"there is no configuration" in await_text(pico, b">>> ")
    assert not watchdog_runs(pico)

    second = example("loopback", ('watchdog = "200ms"', 'watchdog = "100ms"'), ("id = 17", "id = 19"))
    status, output = flash(pico, second)
    assert status == 0, output
    assert ".mpy" not in output  # it is there already
    status, output = flash(pico, example("loopback"))
    assert (status, "stopping the node" in output) == (0, True), output
    assert pico.read_file(FILE) == board_files(first)[FILE]
    assert pico.read_file("tsp_preset.0") == presets
    assert not ever_on(pico)


def test_uart_sync_runs_from_the_output_of_build_and_yields_its_usb_port_only_when_idle(
    make_pico, example, tmp_path
):
    description, out = example("uart-sync"), tmp_path / "out"
    assert main(["build", str(description.path), "--out", str(out)]) == 0
    files = {path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("*") if path.is_file()}
    pico = make_pico(files, description)
    pico.boot()
    with open_node(description, pico.link(), timeout=0.5) as master:
        master["k1"] = True
        pico.drive("guard", 1)
        pico.usb.write(PREFIX + bytes([ENTER]))
        master.run(cycles=8)
        assert (pico.usb.read(), master["guard"]) == (NO.encode(), True)
        assert [level for _, pin, level in pico.edges if pin == 14] == [1]

        pico.usb.write(b"\x03")
        await_text(pico, b"KeyboardInterrupt")
        assert (pico.level("k1"), watchdog_runs(pico)) == (0, True)  # so it restarts: this is no maintenance
    pico.run_until(lambda: pico.resets, 1_100_000, 20_000)
    pico.boot()

    pico.usb.read()
    pico.usb.write(PREFIX + bytes([ENTER]))
    assert await_text(pico, YES.encode()) == YES.encode()
    assert b"in maintenance" in await_text(pico, b">>> ")
    assert (len(pico.resets), watchdog_runs(pico), len(ever_on(pico))) == (2, False, 1)
    assert pico.mcu.gpio[14].output_enable and pico.level("k1") == 0


def test_a_damaged_configuration_never_runs(make_pico, example):
    description = example("loopback")
    files = board_files(description)
    damaged = files[FILE].replace(b'"safe_level":0', b'"safe_level":1')
    assert damaged != files[FILE]
    pico = make_pico(files | {FILE: damaged}, description)
    assert b"the configuration is damaged" in await_text(pico, b">>> ")
    assert not watchdog_runs(pico) and not ever_on(pico)


def test_a_masters_bytes_cannot_interrupt_the_start_unless_the_application_hangs(
    make_pico, example, tmp_path
):
    (tmp_path / "app.py").write_text("import time\nprint('waiting')\nwhile 1: time.sleep(1)\nclass App: pass")
    description = example("loopback", ("phase =", 'application = "app:App"\nphase ='))
    pico = make_pico(board_files(description), description)
    await_text(pico, b"waiting")
    pico.usb.write(b"\x03")
    pico.wait((), 5_100_000)
    assert pico.usb.read().strip() == b""
    pico.usb.write(b"\x03")
    assert b"KeyboardInterrupt" in await_text(pico, b">>> ")
    assert not watchdog_runs(pico) and not ever_on(pico)


def test_sim_offers_a_blank_pico_to_flash_and_to_run_as_the_manual_says(pico_image, example):
    path = example("loopback").path
    with subprocess.Popen([*TSP, "sim", path, "--board", "emulated-pico", "--blank"], **PIPED) as sim:
        try:
            url = next(line for line in sim.stdout if line.startswith("ready")).split()[1]
            assert main(["flash", str(path), "--link", url, "--stop"]) == 0
            assert main(["flash", str(path), "--link", url]) == 0
            assert main(["run", str(path), "--link", url, "--set", "k1=1", "--cycles", "3"]) == 0
            assert any(line.startswith("k1 (pin 14) = 1") for line in sim.stdout)
        finally:
            sim.terminate()
