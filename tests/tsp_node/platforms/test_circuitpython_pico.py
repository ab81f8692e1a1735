"""The official CircuitPython image on the emulated Pico, watched from outside.

A boot takes a minute, so the tests share a board. It runs loopback.toml first, and is then flashed anew.
"""

import contextlib
import select
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from fatfs import RamDisk, create_extended_partition

from link_bench import until
from tsp import record
from tsp.preset import LEAD, decode
from tsp_host import load, open_node
from tsp_host.build import board_files
from tsp_host.build.folder import write_folder
from tsp_host.flash import circuitpython as flash
from tsp_host.flash.console import Console
from tsp_host.flash.maintenance import Found, look, reach_prompt
from tsp_host.service import ServiceClient
from tsp_host.virtual.emulator import EmulatedPico
from tsp_host.virtual.emulator.bridge import Bridge, advance
from tsp_host.virtual.emulator.circuitpython import DRIVE, NVM, drive_image
from tsp_node.config import FILE
from tsp_node.platforms.maintenance_request import ENTER, NO, PREFIX

pytestmark = [pytest.mark.emulator, pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")]

LOOPBACK = Path(__file__).parents[2] / "descriptions" / "loopback.toml"
SECOND = """
board = "pico"
runtime = "circuitpython"
hardware_watchdog = "150ms"
link = { type = "uart", tx = 0, rx = 1, baud = 921600 }

[[connection]]
id = 1
watchdog = "48ms"
application = "hang:Hang"
outputs = [{ name = "k1", pin = 14 }, { name = "brake", pin = 15, invert = true }, { name = "far", pin = 7 }]

[[connection]]
id = 2
watchdog = "48ms"
guard = "software"
outputs = [{ name = "soft", pin = 8 }]
"""
HANG = """
import microcontroller
from tsp_node.application import Application

class Hang(Application):
    def write(self, outputs):
        if outputs[0] & 0x80:
            microcontroller.disable_interrupts()
            while True:
                pass
"""
LATE_US = 2000


@pytest.fixture(scope="module")
def pico(circuitpython_image):
    description = load(LOOPBACK, "circuitpython")
    pico = EmulatedPico(circuitpython_image, board_files(description), description)
    pico.boot()
    return pico


@contextlib.contextmanager
def switched_on(pico, *names, **options):
    """The master goes silent at the end, without a word."""
    pico.port().read()
    master = open_node(pico.description, pico.link(), timeout=1, **options)
    for name in names:
        master[name] = True
    master.run(cycles=2)
    pico.edges.clear()
    yield master
    master.resources.close()


def fall(pico, name):
    """Microseconds from the last byte in to the pin's only edge."""
    pin = pico.description.pin_of(name)
    pico.run_until(lambda: any(edge[1] == pin for edge in pico.edges), 300_000)
    [us] = [us for us, changed, _ in pico.edges if changed == pin]
    return us - pico.port().last_byte_in


def drive_files(image):
    drive = create_extended_partition(RamDisk(bytearray(image), sector_size=512))
    drive.mount()
    try:
        paths = [f"{folder.rstrip('/')}/{name}" for folder, _, names in drive.walk("/") for name in names]
        return {path[1:]: bytes(drive.read_file(path)) for path in paths}
    finally:
        drive.unmount()


def slave_preset(master):
    [session] = master.connections.values()
    return int.from_bytes(session.master.response.word(record.PRESET), "big")


def test_no_output_is_on_during_the_boot(pico):
    assert {level for _, pin, level in pico.edges if pin in (14, 15)} == {None, 0}
    assert (pico.level("k1"), pico.level("k2")) == (0, 0)
    assert ServiceClient(pico.link()).identity()["runtime"].startswith("circuitpython ")


@pytest.fixture(scope="module")
def loopback(pico, tmp_path_factory):
    """What one connection shows."""
    with switched_on(pico, "k1", state=tmp_path_factory.mktemp("state")) as master:
        seen = {"levels": [pico.level("k1"), pico.level("k2")], "inputs": master.inputs}
        seen["preset"] = slave_preset(master)
        pico.console.write(PREFIX + bytes([ENTER]))
    return seen | {"fall": fall(pico, "k1"), "console": pico.console.read(), "resets": len(pico.resets)}


def test_outputs_follow_the_master_and_fall_at_the_watchdog(loopback):
    assert loopback["levels"] == [1, 0]
    assert loopback["inputs"] == {"k1_closed": True, "k2_closed": False, "button": False}
    assert 200_000 < loopback["fall"] < 200_000 + LATE_US


def test_maintenance_is_refused_while_a_connection_is_open(loopback):
    assert NO.encode() in loopback["console"]
    assert loopback["resets"] == 0


@contextlib.contextmanager
def on_the_desk(pico, drive=None):
    """The console as a pseudo-terminal. The emulator has no USB storage, so `drive` is copied in."""
    stop = threading.Event()

    def run():
        written = None
        while not stop.is_set():
            if drive and select.select([bridge._descriptor], [], [], 0)[0]:  # before each command
                with contextlib.suppress(FileNotFoundError):
                    paths = [path for path in drive.rglob("*") if path.is_file()]
                    files = {path.relative_to(drive).as_posix(): path.read_bytes() for path in paths}
                    if files != written:
                        pico.mcu.flash[DRIVE], written = drive_image(files), files
            advance(pico, [bridge])

    with contextlib.ExitStack() as resources:
        bridge = Bridge(pico.console, resources)
        thread = threading.Thread(target=run)
        thread.start()
        resources.callback(thread.join)
        resources.callback(stop.set)
        console = resources.enter_context(contextlib.closing(Console(bridge.device, 1200)))
        console.open(1)
        yield console


@pytest.fixture(scope="module")
def flashed(pico, loopback, tmp_path_factory):
    """The same board, after a flash over the running node. Its preset log is full, so it must be erased."""
    folder, drive = tmp_path_factory.mktemp("second"), tmp_path_factory.mktemp("CIRCUITPY")
    (folder / "hang.py").write_text(HANG)
    (folder / "second.toml").write_text(SECOND)
    second = load(folder / "second.toml")
    nvm = bytes(pico.mcu.flash[NVM])
    pico.mcu.flash[NVM] = (nvm[:12] * 340).ljust(4096, b"\xff")
    write_folder(drive, board_files(pico.description))
    pico.edges.clear()
    with on_the_desk(pico, drive) as console:
        reach_prompt(console, pico.description, print)
        uid = console.run("import microcontroller as m\nprint(''.join('%02X' % b for b in m.cpu.uid))")
        (drive / "boot_out.txt").write_bytes(b"UID:" + uid)
        flash.deploy(console, board_files(second), drive, print)
        assert look(console, ord("?"), 1200) is Found.CONSOLE
    pico.description, pico.wires = second, []
    return pico


def test_a_flash_over_the_running_node_switches_nothing_on(flashed):
    assert len(flashed.resets) == 2  # into maintenance and out of it
    assert {level for _, pin, level in flashed.edges if pin in (7, 8, 14)} == {None, 0}
    assert [flashed.level(name) for name in ("k1", "brake", "far", "soft")] == [0, 1, 0, 0]


def test_presets_advance_across_resets_and_an_erase_of_the_log(flashed, loopback):
    with switched_on(flashed, "soft", connections=[2]) as master:
        assert 0 < slave_preset(master) - loopback["preset"] <= LEAD
        log = bytes(flashed.mcu.flash[NVM])
        assert decode(log[:12]) == slave_preset(master) - 1 + LEAD
        assert log[12:24] == b"\xff" * 12
        assert flashed.level("soft") == 1
    assert 48_000 < fall(flashed, "soft") < 48_000 + 2 * LATE_US


def test_guarded_outputs_fall_while_the_interpreter_hangs_and_then_the_board_resets(flashed):
    with switched_on(flashed, "k1", "brake", "far", connections=[1]) as master:
        assert [flashed.level(name) for name in ("k1", "brake", "far")] == [1, 0, 1]
        session = master.connections[1]
        session.outputs[0] |= 0x80
        assert session.output_phase()
        session.serve(flashed.now())
    for name in "k1", "brake", "far":
        assert 48_000 < fall(flashed, name) < 48_000 + LATE_US
    assert flashed.port().read() == b""  # it never answered
    assert len(flashed.resets) == 2
    flashed.run_until(lambda: len(flashed.resets) == 3, 150_000)


def test_an_interrupted_flash_is_finished_through_the_console(flashed, capsys):
    files = board_files(flashed.description)
    missing = FILE, "lib/tsp_node/platforms/circuitpython/launch.py", "lib/tsp_app/hang.py"
    left = {name: content for name, content in files.items() if name not in missing}
    flashed.mcu.flash[DRIVE] = drive_image(left | {"lib/tsp/old.py": b"#", "code.py": b"print('mine')"})
    flashed.reset()
    resets = len(flashed.resets)
    with on_the_desk(flashed) as console:
        reach_prompt(console, flashed.description, print)
        flash.deploy(console, files, None, print)
        until(lambda: len(flashed.resets) > resets, lambda: time.sleep(0.01), 600)
    assert "through the console" in capsys.readouterr().out
    on_board = drive_files(bytes(flashed.mcu.flash[DRIVE]))
    del on_board["boot_out.txt"]
    assert on_board.pop("settings.toml").count(b"CIRCUITPY_PYSTACK_SIZE") == 1
    assert on_board == files | {"code.py.1.bak": b"print('mine')"}


def test_a_damaged_configuration_parks_the_node_until_ctrl_c(flashed):
    files = board_files(flashed.description)
    flashed.mcu.flash[DRIVE] = drive_image(files | {FILE: files[FILE].replace(b"48000", b"98000")})
    flashed.reset()
    flashed.console.read()
    flashed.run_until(lambda: b"outputs safe" in flashed.console.received, 5_000_000)
    assert b"the configuration is damaged" in flashed.console.read()
    assert [flashed.level(name) for name in ("k1", "brake", "far", "soft")] == [0, 1, 0, 0]
    flashed.console.write(b"\x03")
    flashed.run_until(lambda: b"safe mode" in flashed.console.received.lower(), 2_000_000)


def test_tsp_sim_serves_it_and_ctrl_c_makes_the_outputs_safe(circuitpython_image, example):
    path = example("loopback", ('"200ms"', '"500s"'), ('"2s"', '"200s"')).path
    command = ["sim", str(path), "--board", "emulated-pico", "--runtime", "circuitpython"]
    with subprocess.Popen([sys.executable, "-um", "tsp_host", *command], stdout=subprocess.PIPE) as sim:
        try:
            lines = (line.decode().split() for line in sim.stdout)
            url = next(words[1] for words in lines if words[0] == "ready")
            console = next(lines)[-1]
            with open_node(path, url, timeout=300) as master:
                master["k1"] = True
                for _ in range(6000):
                    master.cycle()
                    if master["k1_closed"]:
                        break
                assert master["k1_closed"]
                assert next(lines)[:5] == ["k1", "(pin", "14)", "=", "1"]
                Path(console).write_bytes(b"\x03")
                assert next(lines)[:5] == ["k1", "(pin", "14)", "=", "0"]
        finally:
            sim.kill()
