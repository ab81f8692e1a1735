"""What the tests of `tsp flash` share."""

import hashlib
import struct

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from tsp_host.cli import main
from tsp_host.flash import image
from tsp_host.flash.console import Console


def flash(description, board, *more):
    return main(["flash", str(description.path), "--port", board.port, *map(str, more)])


def after_each_command(monkeypatch, action):
    run = Console.run
    monkeypatch.setattr(Console, "run", lambda self, code: (run(self, code), action(self, code))[0])


def usb_port(device, vendor, serial_number=None, location=None):
    port = ListPortInfo(str(device), skip_link_detection=True)
    vars(port).update(vid=vendor, pid=5, serial_number=serial_number, location=location)
    return port


def plug_in(monkeypatch, *ports):
    monkeypatch.setattr(list_ports, "comports", lambda: list(ports))


def uf2(path, family=0xE48BFF56, blocks=1):
    path.parent.mkdir(exist_ok=True)
    head = 0x0A324655, 0x9E5D5157, 0x2000, 0x10000000, 256
    path.write_bytes(
        b"".join(struct.pack("<8I476xI", *head, n, blocks, family, 0x0AB16F30) for n in range(blocks))
    )
    return path


def esp_image(path, chip_id=0, offset=0x1000):
    """A boot loader, a table with one partition, and an application at 0x10000."""
    program = struct.pack("<BB10xH9xBII", 0xE9, 1, chip_id, 1, 0, 5000).ljust(5039, b"\0") + b"\xef"
    program += hashlib.sha256(program).digest()
    table = struct.pack("<2sBBII20x", b"\xaaP", 0, 0, 0x10000, 0x100000)
    path.write_bytes(program.ljust(0x8000 - offset, b"\xff") + table.ljust(0x8000, b"\xff") + program)
    return path


@pytest.fixture(autouse=True)
def nothing_plugged_in(monkeypatch, tmp_path):
    plug_in(monkeypatch)
    monkeypatch.setattr(image, "mounted_drives", lambda: [])
    monkeypatch.setattr(image, "user_cache_path", lambda name: tmp_path / "cache")


@pytest.fixture
def drive(tmp_path, monkeypatch):
    """That of an RP2040 in its boot loader."""
    (tmp_path / "drive").mkdir()
    (tmp_path / "drive/INFO_UF2.TXT").write_text("Model: Raspberry Pi RP2\nBoard-ID: RPI-RP2\n")
    monkeypatch.setattr(image, "mounted_drives", lambda: [tmp_path, tmp_path / "drive"])
    return tmp_path / "drive"
