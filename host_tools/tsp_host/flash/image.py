"""Puts a runtime on a board: a UF2 file through its boot loader's drive, or a binary through esptool."""

import importlib.util
import os
import re
import string
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from ..build.images import images_in
from ..description import Description
from ..errors import InputError, TspError
from ..links.waiting import poll
from ..shell import needs_extra
from .console import Console, printable
from .image_formats import BadImage, check_image
from .maintenance import Say, Silent, reach_prompt
from .ports import GRACE, find_console, fitting_ports, is_present
from .recovery import recovering
from .runtime import identify

_LARGEST_IMAGE = 32 << 20
_PIECE = 64 << 10
_ROM_BAUD, _FAST_BAUD = "115200", "460800"
_BOOT_PINS = {"esp32c2": 9, "esp32c3": 9, "esp32c6": 9}  # pin 0 on the others
_FATAL = re.compile(r"(?:error occurred|\bERROR|Error): *(.+)")
_TO_BOOT_LOADER = """\
if hasattr(machine, "bootloader"): machine.bootloader()
else: machine.on_next_reset(machine.RunMode.BOOTLOADER) or machine.reset()"""


def install(
    description: Description,
    running: Description,
    wanted: str | None,
    port: str | None,
    folder: Path | None,
    timeout: float,
    say: Say = print,
    progress: Callable[[str, int, int], None] = lambda name, sent, size: None,
    erase: bool = False,
) -> bool:
    """Install a runtime if one is `wanted`, or if the only board here waits in its boot loader.

    `wanted` is a file, or "" for the newest in the cache. An ESP32 keeps its files unless `erase` is set.
    Returns whether it did. Raises `TspError`.
    """
    facts, drive = description.board.facts, boot_drive(description, folder)
    if erase and "esptool" not in facts:
        raise InputError("--erase is for an ESP32; copy flash_nuke.uf2 to the boot loader's drive of an RP2")
    in_sight = is_present(port) if port else bool(fitting_ports(description))
    if wanted is None and (not drive or (in_sight and not folder)):
        return False
    if "uf2" not in facts and "esptool" not in facts:
        raise InputError(f"the file of {description.board.name} does not say how to write an image")
    image = find_image(description, wanted)
    if drive and in_sight and not folder:
        raise InputError(
            f"one board waits for an image at {drive}, and another has a serial port; "
            "name the first with --drive, or unplug it"
        )
    if "uf2" not in facts and not importlib.util.find_spec("esptool"):
        raise InputError(f"writing an image to this chip {needs_extra('esp32')}")
    device = "" if drive else port or find_console(description, GRACE)
    console = Console(device, timeout if "uf2" in facts else timeout / 4)
    with console, recovering(console, say) as changes:
        if not drive:
            _leave_runtime(console, description, running, say)
        say(f"installing {image.name}" + ", after erasing the flash" * erase)
        changes.runtime_incomplete = True
        if "uf2" in facts:
            copy_uf2(image, description, folder, timeout, progress)
        else:
            run_esptool(image, description, console.device, erase, say)
    return True


def _leave_runtime(console: Console, description: Description, running: Description, say: Say) -> None:
    """Stop the board, check its chip, and free its port."""
    has_drive = "uf2" in description.board.facts
    console.open(GRACE)
    try:
        reach_prompt(console, running, say)
        identify(console, description)
    except Silent as error:
        if has_drive:
            raise Silent(f"{error}. For a new runtime, hold BOOTSEL while plugging it in") from None
    if has_drive:
        console.restart(_TO_BOOT_LOADER)
    console.close()


def find_image(description: Description, named: str | None) -> Path:
    """The named file or the cache's newest, checked against the chip."""
    facts, cache = description.board.facts, user_cache_path("microtsp")
    pattern = facts.get("image")
    found = [Path(named)] if named else images_in(cache, pattern) if pattern else []
    if not found:
        raise InputError(
            f"no image for {description.board.name}: get {pattern or 'one'} from {description.runtime}.org, "
            f"and name it with --image FILE or put it in {cache}"
        )
    try:
        with found[-1].open("rb") as file:
            image = file.read(_LARGEST_IMAGE + 1)
    except OSError as error:
        raise InputError(f"{found[-1]}: {error.strerror}") from None
    try:
        if len(image) > _LARGEST_IMAGE:
            raise BadImage("it is too large")
        check_image(image, facts)
    except BadImage as flaw:
        board = description.board.name
        raise InputError(f"{found[-1]} is not a whole image for the chip of {board}: {flaw}") from None
    return found[-1]


def boot_drive(description: Description, named: Path | None) -> Path | None:
    """The drive of the one chip that waits in its boot loader."""
    uf2 = description.board.facts.get("uf2")
    if not uf2:
        return None
    mark = f"Board-ID: {uf2['drive']}".encode()
    drives = [drive for drive, text in drives_with("INFO_UF2.TXT", named).items() if mark in text]
    if len(drives) > 1:
        raise InputError(
            f"several boards wait for an image ({', '.join(map(str, drives))}); name one with --drive"
        )
    return drives[0] if drives else None


def mounted_drives() -> list[Path]:
    """Return the places where this system mounts removable drives."""
    if sys.platform == "win32":
        return [Path(f"{letter}:/") for letter in string.ascii_uppercase[2:]]
    return [
        path
        for place in ("media/*", "media/*/*", "run/media/*/*", "Volumes/*")
        for path in Path("/").glob(place)
    ]


def drives_with(name: str, named: Path | None) -> dict[Path, bytes]:
    """Return this file's content on each drive that has it: the `named` one, or else any that is mounted."""
    found = {}
    for drive in [named] if named else mounted_drives():
        with suppress(OSError):
            found[drive] = (drive / name).read_bytes()
    return found


def copy_uf2(
    image: Path,
    description: Description,
    named: Path | None,
    timeout: float,
    progress: Callable[[str, int, int], None] = lambda name, sent, size: None,
) -> None:
    """Wait up to `timeout` seconds for the boot loader's drive, and copy the image. Raises `TspError`."""
    drive = poll(lambda: boot_drive(description, named), timeout)
    if not drive:
        raise TspError(
            "the boot loader's drive is not there: hold BOOTSEL while plugging the board in, "
            "and mount the drive or name it with --drive"
        )
    content = image.read_bytes()
    try:
        with (drive / "firmware.uf2").open("wb") as file:
            for at in range(0, len(content), _PIECE):
                progress(image.name, at, len(content))
                file.write(content[at : at + _PIECE])
                file.flush()
                os.fsync(file.fileno())  # or the system would take it all at once, and write it later
    except OSError as error:
        time.sleep(1)
        if boot_drive(description, drive):  # else the chip has taken the last block and left, as it should
            raise TspError(f"cannot copy {image.name} to {drive}: {error.strerror}") from None
    progress(image.name, len(content), len(content))


def run_esptool(image: Path, description: Description, device: str, erase: bool, say: Say = print) -> None:
    """Write the image to an ESP32, after erasing its whole flash if `erase`. Raises `TspError`.

    esptool refuses a chip of another kind than the description's. `say` gets its output.
    """
    facts = description.board.facts["esptool"]
    arguments = ["--chip", facts["chip"], "--port", device, "write-flash", *["--erase-all"] * erase]
    arguments += [hex(facts["offset"]), str(image.resolve())]
    # A terminal server may be unable to follow a change of rate.
    baud = os.environ.get("ESPTOOL_BAUD") or (_ROM_BAUD if "://" in device else _FAST_BAUD)
    output = _esptool_failure(["--baud", baud, *arguments], say)
    if output and baud != _ROM_BAUD and "Changing baud rate" in output:
        say(f"trying again at {_ROM_BAUD} baud")
        output = _esptool_failure(["--baud", _ROM_BAUD, *arguments], say)
    if output is None:
        return
    reason = next(reversed(_FATAL.findall(output)), output.rpartition("\n")[2] or "it gave no reason")
    if "Failed to connect" in output:
        pin = _BOOT_PINS.get(facts["chip"], 0)
        reason = f"{reason.rstrip('.')}; hold pin {pin} (BOOT) low while you reset the board"
    raise TspError(f"esptool failed: {reason}")


def _esptool_failure(arguments: list[str], say: Say) -> str | None:
    """Run esptool, and return its output if it fails."""
    # Without -P, a module for the board in the present folder would hide Python's own of that name.
    command = [sys.executable, "-P", "-um", "esptool", *arguments]
    lines = []
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
    ) as tool:
        try:
            for line in filter(str.strip, tool.stdout or ()):
                lines.append(printable(line).rstrip())
                say(lines[-1])
        except BaseException:
            tool.kill()
            raise
    return "\n".join(lines) if tool.returncode else None
