"""The two ways to write to a board's file system: through its console, or through CircuitPython's drive."""

import base64
import contextlib
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from ..errors import TspError
from ..links.waiting import poll
from .console import Console
from .image import drives_with

Step = tuple[str, ...]  # "remove", "rename", "mkdir" or "rmdir", and then its paths
Sent = Callable[[int], None]  # is told how many bytes have been written

_CHUNK = 3072
_HELPERS = """\
import binascii, os
decode = binascii.a2b_base64
file = None
os.chdir("/")
def apply(steps):
 if file: file.close()
 for step in steps: getattr(os, step[0])(*step[1:])
 if hasattr(os, "sync"): os.sync()
"""


class DriveVolume:
    """Writes through the board's USB drive, mounted at `root`. Raises `OSError`."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self.place = f"to {root}"

    def free(self) -> int:
        """Return the free bytes. The board would not notice what this computer has deleted."""
        return shutil.disk_usage(self._root).free

    def write(self, path: str, content: bytes, sent: Sent = lambda size: None) -> None:
        target = self._root / path
        target.parent.mkdir(parents=True, exist_ok=True)
        sent(0)
        with target.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _sync(target.parent)

    def apply(self, steps: Sequence[Step]) -> None:
        """Carry the steps out in their order."""
        for action, *paths in steps:
            with contextlib.suppress(*[OSError] * (action == "rmdir")):  # macOS leaves files of its own
                getattr(os, "replace" if action == "rename" else action)(*(self._root / p for p in paths))
            _sync((self._root / paths[-1]).parent)

    def remove(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.apply([("remove", path)])

    def rename(self, path: str, new: str) -> None:
        self.apply([("rename", path, new)])


def _sync(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class ConsoleVolume:
    """Writes by running code on a board that is in its raw REPL. Raises `TspError`."""

    place = "through the console"

    def __init__(self, console: Console) -> None:
        self._console = console
        console.run(_HELPERS)

    def free(self) -> int:
        """Return the free bytes."""
        _, block, _, _, available = self._console.ask("os.statvfs('/')[:5]")
        return int(block * available)

    def write(self, path: str, content: bytes, sent: Sent = lambda size: None) -> None:
        folders = [f"/{folder}" for folder in reversed(PurePosixPath(path).parents[:-1])]
        self._console.run(
            f"for folder in {folders!a}:\n try: os.stat(folder)\n except OSError: os.mkdir(folder)\n"
            f"file = open({'/' + path!a}, 'wb')"
        )
        for at in range(0, len(content), _CHUNK):
            sent(at)
            self._console.run(f"file.write(decode({base64.b64encode(content[at : at + _CHUNK])!r}))")
        self._console.run("file = file.close()\napply(())")

    def apply(self, steps: Sequence[Step]) -> None:
        """Carry the steps out in one command, which the board finishes even if this program ends."""
        if steps:
            self._console.run(f"apply({list(steps)!a})")

    def remove(self, path: str) -> None:
        self.apply([("remove", path)])

    def rename(self, path: str, new: str) -> None:
        self.apply([("rename", path, new)])


Volume = ConsoleVolume | DriveVolume


def find_drive(uid: str, named: Path | None, within: float) -> Path:
    """Return the one drive whose boot_out.txt names this chip, so that no other is touched.

    Waits up to `within` seconds for it to be mounted. Raises `TspError`.
    """
    mark = f"UID:{uid}".upper().encode()

    def marked() -> set[Path]:
        found = drives_with("boot_out.txt", named)
        return {drive.resolve() for drive, text in found.items() if mark in text.upper().split()}

    if not (drives := poll(marked, within)):
        problem = f"{named} is not" if named else "no mounted drive is"
        raise TspError(f"{problem} this board's CIRCUITPY; mount it and name it with --drive DIR")
    if len(drives) > 1:
        names = ", ".join(sorted(map(str, drives)))
        raise TspError(f"several drives have this board's ID ({names}); name its own with --drive DIR")
    return drives.pop()
