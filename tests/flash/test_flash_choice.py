"""Which board, chip, drive and image `tsp flash` takes, and that it takes none when in doubt."""

import os
import select
from contextlib import ExitStack, closing

import pytest
from serial.tools import list_ports

from flash_rig import drive, flash, nothing_plugged_in, plug_in, uf2, usb_port
from stand_in_board import needs_micropython, node, stand_in
from tsp_host import LinkError, TspError, load
from tsp_host.build.images import images_in
from tsp_host.cli import main
from tsp_host.flash import volumes
from tsp_host.flash.console import Console
from tsp_host.flash.ports import find_console
from tsp_host.flash.runtime import Runtime, check_circuitpython, chip_of

__all__ = ["drive", "nothing_plugged_in"]  # fixtures

CHIPS = {  # as the boards of MicroPython and CircuitPython spell them
    "esp32": "ESP32 ESP32-D0WD-V3 ESP32-D2WD ESP32-S0WD ESP32-U4WDH ESP32-PICO-D4 ESP32-PICO-V3-02",
    "esp32s2": "ESP32S2 ESP32-S2 ESP32-S2FN4R2 ESP32S2-S2FN4R2",
    "esp32s3": "ESP32S3 ESP32-S3 ESP32-S3-FN8 ESP32-S3FN8 ESP32-S3-PICO-1-N8R2",
    "esp32c3": "ESP32C3 ESP32-C3 ESP32-C3FH4",
    "esp32c6": "ESP32C6 ESP32-C6N4",
    "esp32c61": "ESP32C61",
    "esp32h2": "ESP32-H2N4",
    "esp32p4": "ESP32P4",
    "rp2040": "RP2040 rp2040",
    "rp2350": "RP2350 rp2350a rp2350b",
}


@pytest.fixture
def terminal():
    """Makes a port, and returns its name and the board's end."""
    terminals = pytest.importorskip("tsp_host.links.terminal", exc_type=ImportError)
    with ExitStack() as resources:
        yield lambda: terminals.open_terminal(None, 0, resources)


def written_to(wire):
    return bool(select.select([wire], [], [], 0.1)[0] and os.read(wire, 4096))


@pytest.mark.parametrize("chip", CHIPS)
def test_a_chip_is_known_by_each_of_its_names(chip):
    assert {chip_of(f"A board with a radio with {name}") for name in CHIPS[chip].split()} == {chip}


def test_a_boards_name_can_only_cast_doubt_on_a_plain_esp32():
    assert chip_of("Devkit ESP32-S3 with ESP32") == "esp32s3"
    assert chip_of("Challenger with ESP32-C3 with rp2040") == "rp2040"
    assert chip_of("RP2040 look-alike with RP2350") == "rp2350"


@pytest.mark.parametrize("places", [("1-1", "1-2"), ("1-1:1.0", "1-2:1.0"), (None, None)])
@pytest.mark.parametrize("runtime", ["micropython", "circuitpython"])
@pytest.mark.parametrize(("board", "vendor"), [("esp32", 0x10C4), ("pico", 0x2E8A)])
def test_neither_of_two_boards_with_one_serial_number_is_taken(
    tmp_path, monkeypatch, places, runtime, board, vendor
):
    description = load(node(tmp_path, 'type = "uart"\ntx = 16\nrx = 17', board).path, runtime)
    plug_in(monkeypatch, *(usb_port(name, vendor, "0001", at) for name, at in zip("AB", places, strict=True)))
    with pytest.raises(LinkError, match=r"several boards are plugged in \(A, B\)"):
        find_console(description, 0)


@pytest.mark.parametrize("serial_number", ["0001", "E66038B7"])
def test_a_board_that_resets_is_followed_to_its_new_name_and_never_to_its_twin(
    monkeypatch, terminal, serial_number
):
    (first, _), (twin, twins_wire), (later, wire) = terminal(), terminal(), terminal()
    stays = usb_port(twin, 0x2E8A, serial_number, "1-2:1.0")
    plug_in(monkeypatch, usb_port(first, 0x2E8A, serial_number, "1-1:1.0"), stays)
    with closing(Console(first, 1)) as console:
        console.open(0)
        console.close()
        plug_in(monkeypatch, stays)
        console.write(b"lost")
        assert not console.is_open
        plug_in(monkeypatch, stays, usb_port(later, 0x2E8A, serial_number, "1-1:1.0"))
        console.write(b"found")
        assert (written_to(wire), written_to(twins_wire)) == (True, False)


def test_a_port_name_that_another_board_has_taken_over_is_not_opened(monkeypatch, terminal):
    name, wire = terminal()
    plug_in(monkeypatch, usb_port(name, 0x2E8A, "E661", "1-1:1.0"))
    with closing(Console(name, 1)) as console:
        console.open(0)
        console.close()
        plug_in(monkeypatch, usb_port(name, 0x2E8A, "E662", "1-2:1.0"))
        console.write(b"lost")
        assert not written_to(wire)


def test_a_board_whose_runtime_takes_usb_over_is_followed_in_its_socket(monkeypatch, terminal):
    (rom, _), (runtime, wire) = terminal(), terminal()
    plug_in(monkeypatch, usb_port(rom, 0x303A, "F4:12:FA", "1-1:1.0"))
    with closing(Console(rom, 1)) as console:
        console.open(0)
        console.close()
        plug_in(monkeypatch, port := usb_port(runtime, 0x303A, "f412fa0000", "1-1:1.0"))
        port.pid += 1
        console.write(b"found")
        assert written_to(wire)


def test_an_image_for_the_board_on_a_port_does_not_go_to_another_in_its_boot_loader(
    tmp_path, drive, terminal, capsys
):
    port, wire = terminal()
    command = ["flash", node(tmp_path, board="pico").path, "--port", port, "--image", uf2(tmp_path / "a.uf2")]
    assert main(list(map(str, command))) == 2
    assert "name the first with --drive" in capsys.readouterr().err
    assert not (drive / "firmware.uf2").exists() and not written_to(wire)


@needs_micropython
def test_after_an_image_the_node_goes_to_that_board_and_not_to_one_that_was_there(
    tmp_path, drive, terminal, monkeypatch, capsys
):
    def ports():
        started.append((drive / "firmware.uf2").exists())
        return [usb_port(other, 0x2E8A, "E661"), *[usb_port(board.port, 0x2E8A, "E662")] * (sum(started) > 2)]

    (other, wire), started = terminal(), []
    uf2(tmp_path / "cache/RPI_PICO-20250415-v1.25.0.uf2", blocks=256)
    monkeypatch.setattr(list_ports, "comports", ports)
    with stand_in(tmp_path, chip="rp2040") as board:
        assert main(["flash", str(node(tmp_path, board="pico").path), "--drive", str(drive)]) == 0
    assert not written_to(wire)
    assert "v1.25.0.uf2: 50 %" in capsys.readouterr().out


@needs_micropython
def test_another_chip_is_not_sent_to_its_boot_loader(tmp_path, capsys):
    with stand_in(tmp_path, chip="rp2350") as board:
        assert flash(node(tmp_path, board="pico"), board, "--image", uf2(tmp_path / "a.uf2")) == 1
        assert not board.events("bootloader")
    assert "with RP2350, but" in capsys.readouterr().err


def test_a_copy_of_the_boards_drive_is_not_taken_for_it(tmp_path, monkeypatch):
    drives = [tmp_path / name for name in ("CIRCUITPY", "BACKUP", "OTHER")]
    for folder, uid in zip(drives, ("E66A", "E66A", "E66A00"), strict=True):
        folder.mkdir()
        (folder / "boot_out.txt").write_text(f"Board ID:pico\r\nUID:{uid}\r\n")
    monkeypatch.setattr("tsp_host.flash.image.mounted_drives", lambda: drives)
    with pytest.raises(TspError, match="several drives"):
        volumes.find_drive("e66a", None, 0)
    del drives[1]
    assert volumes.find_drive("e66a", None, 0) == drives[0]


@pytest.mark.parametrize(
    "names",
    [
        "cp-fr-9.1.4 cp-zh_Latn_pinyin-9.2.8 cp-ru-10.0.0-alpha.9 cp-de_DE-10.0.0-beta.2 "
        "cp-de_DE-10.0.0-beta.10 cp-el-10.0.0-rc.0 cp-en_US-10.0.0 cp-cs-10.1.4",
        "P2 P2-20240101-v1.9.4 P2-20250601-v1.25.1 P2-20250520-v1.26.0-preview.12.gabc "
        "P2-RISCV-20250809-v1.26.0 P2-20250809-v1.26.0 P2-20250808-v1.100.0",
        "rev2.1-9.0.0 rev1.0-10.0.0",
    ],
)
def test_images_are_ordered_by_version_whatever_else_their_names_hold(tmp_path, names):
    for name in names.split():
        (tmp_path / f"{name}.uf2").touch()
    assert [path.stem for path in images_in(tmp_path, "*.uf2")] == names.split()


def test_circuitpython_10_is_later_than_8():
    assert check_circuitpython(Runtime("circuitpython", (10, 0, 0), "a board", 0))
    with pytest.raises(TspError, match="CircuitPython 8 or later"):
        check_circuitpython(Runtime("circuitpython", (7, 10, 0), "a board", 0))
