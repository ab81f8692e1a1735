"""An image is whole before a board is touched, and nothing is erased unless the user says so."""

import os
import struct
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from platformdirs import user_cache_path

from flash_rig import drive, esp_image, flash, nothing_plugged_in, uf2
from stand_in_board import needs_micropython, node, stand_in
from tsp_host import TspError
from tsp_host.cli import main
from tsp_host.description.board import shipped_board
from tsp_host.flash import deploy
from tsp_host.flash.image import run_esptool
from tsp_host.flash.image_formats import BadImage, check_image

__all__ = ["drive", "nothing_plugged_in"]  # fixtures

ESP32, PICO = (shipped_board(name).facts for name in ("esp32", "pico"))


@pytest.fixture
def esptool(tmp_path, monkeypatch):
    """Takes esptool's place, and fails with `complaint` if its arguments hold `when`. Lists its calls."""
    (folder := tmp_path / "tools").mkdir()
    (log := folder / "log").touch()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), os.pathsep)
    monkeypatch.delitem(sys.modules, "esptool", raising=False)
    monkeypatch.delenv("ESPTOOL_BAUD", raising=False)

    def install(complaint=None, when="write-flash"):
        (folder / "esptool.py").write_text(
            f"import sys\nprint(*sys.argv[1:], file=open({str(log)!r}, 'a'), flush=True)\n"
            f"sys.exit({complaint!r} if {when!r} in sys.argv else 0)"
        )
        return lambda: log.read_text().splitlines()

    return install


@pytest.fixture
def boot_loader():
    """An ESP32 that waits in it, and is silent."""
    terminal = pytest.importorskip("tsp_host.links.terminal", reason="needs a pseudo-terminal")
    with ExitStack() as resources:
        yield SimpleNamespace(port=terminal.open_terminal(None, 0, resources)[0])


@pytest.mark.parametrize(
    ("pattern", "facts"), [("ESP32_GENERIC-2*.bin", ESP32), ("*[Pp][Ii][Cc][Oo]-*.uf2", PICO)]
)
def test_real_images_pass_and_no_part_of_them_does(pattern, facts):
    if not (paths := list(user_cache_path("microtsp").glob(pattern))):
        pytest.skip(f"{pattern} is not in the cache")
    for image in (path.read_bytes() for path in paths):
        check_image(image, facts)
        for part in image[0xF000:], *(image[:end] for end in (0, 0x7000, 0xF000, 0x40000, -512, -1)):
            with pytest.raises(BadImage):
                check_image(part, facts)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda image: image[0xF000:], "only an application"),
        (lambda image: image[:0x7010], "lacks the application"),
        (lambda image: image[:-1], "ends early"),
        (lambda image: image[:-2000] + bytes(2000), "checksum"),  # a download that reserved its space
        (lambda image: image[:12] + b"\x09" + image[13:], "for an esp32s3"),
        (lambda image: b"<html>", "another kind of file"),
    ],
)
def test_an_esp32_is_not_touched_for_an_image_that_cannot_boot(spoil, reason, tmp_path, esptool, capsys):
    calls, path = esptool(), esp_image(tmp_path / "a.bin")
    path.write_bytes(spoil(path.read_bytes()))
    assert flash(node(tmp_path), SimpleNamespace(port="absent"), "--image", path, "--erase") == 2
    assert reason in capsys.readouterr().err and not calls()


def test_an_image_for_a_c3_starts_at_zero(tmp_path):
    image = esp_image(tmp_path / "a.bin", 5, 0).read_bytes()
    check_image(image, {"esptool": {"chip": "esp32c3", "offset": 0}})
    with pytest.raises(BadImage, match="for an esp32c3"):
        check_image(image, ESP32)


def test_a_uf2_file_needs_every_block_of_each_image_in_it(tmp_path):
    first, second, other = (
        uf2(tmp_path / "a", *kind).read_bytes()
        for kind in [(0xE48BFF56, 4), (0xE48BFF56, 3), (0xE48BFF57, 2)]
    )
    check_image(other[:512] + first + second, PICO)
    for broken, reason in [
        (first[:1024] + first[1536:], "3 of its 4 blocks"),
        (first[:1536] + first[:512], "3 of its 4 blocks"),
        (first + second[:512], "1 of its 3 blocks"),
        (first[:-100] + bytes(100), "damaged"),
        (first[:24] + struct.pack("<I", 2**32 - 1) + first[28:], "1 of its 4294967295"),
        (other, "another chip"),
    ]:
        with pytest.raises(BadImage, match=reason):
            check_image(broken, PICO)


@pytest.mark.parametrize("erase", [False, True])
def test_a_silent_esp32_is_erased_only_on_request(erase, tmp_path, esptool, boot_loader, capsys):
    calls, path = esptool("A fatal error occurred: enough"), esp_image(tmp_path / "a.bin")
    assert flash(node(tmp_path), boot_loader, "--image", path, "--timeout", 1, *["--erase"] * erase) == 1
    place = f"--chip esp32 --port {boot_loader.port}"
    assert calls() == [f"--baud 460800 {place} write-flash {'--erase-all ' * erase}0x1000 {path}"]
    assert "repeat the command" in capsys.readouterr().err


@needs_micropython
def test_a_running_esp32_gets_the_image_and_then_the_node(tmp_path, esptool):
    calls = esptool()
    with stand_in(tmp_path) as board:
        assert flash(node(tmp_path), board, "--image", esp_image(tmp_path / "a.bin")) == 0
    assert ["--erase-all" in call for call in calls()] == [False]


def test_erase_is_refused_where_it_would_do_nothing(tmp_path, drive, capsys):
    assert main(["flash", str(node(tmp_path, board="pico").path), "--erase"]) == 2
    assert main(["flash", str(node(tmp_path).path), "--erase", "--stop"]) == 2
    errors = capsys.readouterr().err
    assert "flash_nuke.uf2" in errors and "cannot go with --erase" in errors


@needs_micropython
def test_a_blank_chip_is_known_by_its_words(tmp_path, capsys):
    (tmp_path / "board").mkdir()
    program = "import time\nwhile not time.sleep_ms(20): print('invalid header: 0xffffffff')"
    (tmp_path / "board/main.py").write_text(program)
    with stand_in(tmp_path) as board:
        assert flash(node(tmp_path), board, "--timeout", 24) == 1
    shown = capsys.readouterr()
    assert "the chip is blank" in shown.err and "interrupting" not in shown.out


@pytest.mark.parametrize(
    ("chip", "complaint", "ending"),
    [
        ("esp32", "Failed to connect to ESP32: No serial data received.", "hold pin 0 .*"),
        ("esp32c3", "Failed to connect to ESP32-C3: No serial data received.", "hold pin 9 .*"),
        ("esp32", "This chip is ESP32-S3, not ESP32.", "failed: This chip is ESP32-S3, not ESP32."),
    ],
)
def test_the_boot_pin_is_blamed_only_if_the_chip_does_not_answer(chip, complaint, ending, tmp_path, esptool):
    esptool(f"A fatal error occurred: {complaint}\nFor troubleshooting steps visit a page")
    description = SimpleNamespace(board=SimpleNamespace(facts={"esptool": {"chip": chip, "offset": 0}}))
    with pytest.raises(TspError, match=f"{ending}$"):
        run_esptool(tmp_path / "a.bin", description, "port", False)


def test_a_cable_that_fails_at_the_fast_rate_gets_the_slow_one(tmp_path, esptool):
    calls = esptool("Changing baud rate to 460800...\nA fatal error occurred: noise", when="460800")
    run_esptool(tmp_path / "a.bin", node(tmp_path), "port", False)
    assert [call.split()[1] for call in calls()] == ["460800", "115200"]


def test_the_real_esptool_takes_our_arguments_beside_a_module_for_the_board(tmp_path, monkeypatch):
    pytest.importorskip("esptool")
    monkeypatch.chdir(tmp_path)
    for name in "base64", "struct", "serial", "esptool":
        (tmp_path / f"{name}.py").write_text("import machine")
    (tmp_path / "no port").touch()
    with pytest.raises(TspError, match=r"esptool failed: .*(Could not open|the port is busy)"):
        run_esptool(esp_image(tmp_path / "a.bin"), node(tmp_path), "no port", True)


def test_flash_prints_every_warning_that_check_does(tmp_path, capsys):
    (path := tmp_path / "node.toml").write_text(
        'board = "esp32"\n[[connection]]\nid = 1\nwatchdog = "5ms"\noutputs = [{ name = "k1", pin = 16 }]'
    )

    def warnings(*arguments):
        main([*arguments, str(path)])
        return [line for line in capsys.readouterr().out.splitlines() if line.startswith("warning: ")]

    assert warnings("flash", "--port", "absent") == warnings("check") != []


def test_a_hazard_stops_the_flash_before_a_port_is_opened(tmp_path, capsys):
    (path := tmp_path / "node.toml").write_text(
        'board = "olimex-esp32-poe"\n[[connection]]\nid = 1\nwatchdog = "1s"\n'
        'inputs = [{ name = "door", pin = 13 }]'
    )
    assert main(["flash", str(path), "--port", "absent"]) == 2
    assert "circuit_allows_for" in capsys.readouterr().err


def test_a_link_on_the_network_does_not_replace_usb_and_poe_is_warned_of_first(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(deploy, "GRACE", 0)
    description = node(tmp_path, 'type = "udp"\nhost = "127.0.0.1"', board="olimex-esp32-poe")
    assert main(["flash", str(description.path), "--stop", "--link", "udp://127.0.0.1:9"]) == 1
    shown = capsys.readouterr()
    assert "never connect USB and" in shown.out and "on USB, which flashing needs" in shown.err


def test_a_board_that_must_not_have_poe_beside_usb_is_not_sought_on_ethernet(tmp_path, monkeypatch):
    monkeypatch.setattr(deploy, "open_link", lambda *_: pytest.fail("it was sought"))
    description = node(tmp_path, 'type = "udp"\nhost = "127.0.0.1"', board="olimex-esp32-poe")
    deploy._confirm_elsewhere(description, None, 1, (said := []).append)
    assert said[-1].startswith("unplug USB before")
