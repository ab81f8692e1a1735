"""Brings a board's file system in line with a build, under either runtime.

Nothing is written until the room has been checked. Each new file is then written beside its place, under
another name, and read back by the board. Only when all are there do they take their names, so the owner's
program stays whole until that moment. An old node's configuration is the first file to go, and the new one's
is the last to come, so no node ever starts from a mixture of two builds.
"""

import hashlib
import itertools
import math
import time
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import PurePosixPath

from tsp_node.config import FILE

from ..build.ownership import MARK, is_ours
from ..description.table import masked
from ..errors import TspError
from .console import Console
from .recovery import Changes
from .volumes import ConsoleVolume, DriveVolume, Step, Volume

Progress = Callable[[str, int, int], None]  # a file's name, its bytes sent, its size

_NEW = ".tsp-new"
_RELEASED_TEMPORARY = "tsp_flash.tmp"  # release 0.1.0 may have left it
_SCRIPTS = ("boot", "code", "main")
_POINTERS = 8  # bytes that littlefs takes from a block, on average
_SPARE_BLOCKS = 4  # for folders that outgrow their blocks, and for the preset store
_HELPERS = f"""\
import binascii, os
try: from hashlib import sha256
except ImportError: sha256 = None
def digest(path):
 sha, crc = sha256 and sha256(), 0
 try:
  with open("/" + path, "rb") as f:
   while block := f.read(1024):
    if sha: sha.update(block)
    else: crc = binascii.crc32(block, crc)
 except OSError: return None
 return binascii.hexlify(sha.digest()).decode() if sha else crc
def survey(stems, folder, found):
 for name in os.listdir("/" + folder):
  path = folder + name
  if path.startswith("lib/tsp") or path.lower().split(".")[0] in stems:
   facts = os.stat("/" + path)
   if facts[0] & 0x4000:
    found[path] = None
    if path.split("/")[0] == "lib": survey(stems, path + "/", found)
   else:
    with open("/" + path, "rb") as f: found[path] = [facts[6]] + list(f.read(0 if folder else {len(MARK)}))
 return found
def blocks():
 try: return os.statvfs("/")[1:3]
 except OSError: return 0, 0
"""


def synchronise(
    console: Console,
    files: Mapping[str, bytes],
    say: Callable[[str], None],
    progress: Progress,
    volume: Volume | None = None,
    changes: Changes | None = None,
) -> None:
    """Write the files that differ, verify them, and remove stale ones of ours. Raises `TspError`.

    The board must be in its raw REPL. `volume` is the way to write, by default the console. `changes` is
    kept up to date with what a failure would leave behind.
    """
    board = _BoardFiles(console, files)
    volume, changes = volume or ConsoleVolume(console), changes or Changes()
    changed = board.differing(files)
    if not changed and not board.stale:
        volume.apply(_removals(board.unfinished))
        changes.node_incomplete = False
        return say("the board has these files already")
    new = {path: content for path, content in files.items() if path in changed or path == FILE}
    in_the_way = board.make_room(new, volume.free())

    changes.discard = lambda: _BoardFiles(console, files).discard(volume, keep=board.folders)
    changes.node_incomplete |= board.has_node
    configuration = [FILE] * (FILE in board.sizes)
    volume.apply(_removals(configuration * board.has_node + in_the_way))
    for path, content in new.items():
        volume.write(path + _NEW, content, partial(_tell, progress, path, len(content)))
        board.verify({path + _NEW: content}, volume)
        progress(path, len(content), len(content))

    stale = configuration * (not board.has_node) + [path for path in board.stale if path not in in_the_way]
    set_aside = board.backup_names(new)
    changes.set_aside |= set_aside
    changes.added |= {path for path in new if _is_script(path)} - board.sizes.keys()
    changes.added -= changes.set_aside.keys()
    changes.replaced = changes.node_incomplete = True
    volume.apply(
        [
            *(("rename", path, kept) for path, kept in set_aside.items()),
            *_removals(stale),
            *(("rmdir", folder) for folder in board.emptied_folders()),
            *(("rename", path + _NEW, path) for path in sorted(new, key=FILE.__eq__)),
        ]
    )
    board.verify({FILE: new[FILE]} if FILE in new else {}, volume)
    changes.node_incomplete = False
    for path, kept in set_aside.items():
        say(f"{masked(path)} was not written by tsp; it stays on the board as {masked(kept)}")
    for path in board.stale:
        say(f"removed {masked(path)}")


class _BoardFiles:
    """The files on a board that concern a build, as they were when this was made."""

    def __init__(self, console: Console, build: Mapping[str, bytes]) -> None:
        self._console, self._build = console, build
        console.run(_HELPERS)
        self._block, blocks = console.ask("blocks()")
        if not blocks:
            raise TspError(
                "the board has no file system: it is damaged, or boot.py unmounts it. To get an empty one, "
                "erase the whole flash (--erase on an ESP32, or flash_nuke.uf2) and install the runtime again"
            )
        stems = {*_SCRIPTS, "lib", "tsp_flash", *(path.split("/")[0].split(".")[0] for path in build)}
        found = console.ask(f"survey({sorted(stems)!a}, '', {{}})")
        self.folders = {path for path, facts in found.items() if facts is None}
        self.sizes: dict[str, int] = {path: facts[0] for path, facts in found.items() if facts}
        self._ours = {path for path in self.sizes if is_ours(path, bytes(found[path][1:]))}
        # Otherwise our files are left over, or are a library that the owner's program may import.
        self.has_node = bool(self._ours & {"main.py", "code.py"})
        self.stale = sorted(self._ours - {*build, FILE})
        self.unfinished = [path for path in self.sizes if path.endswith(_NEW) or path == _RELEASED_TEMPORARY]

    def differing(self, files: Mapping[str, bytes]) -> list[str]:
        """Return the paths whose content on the board is another. CircuitPython has only a CRC."""
        digests = self._console.ask(f"[digest(path) for path in {list(files)!a}]")
        return [
            path
            for (path, content), digest in zip(files.items(), digests, strict=True)
            if digest not in (hashlib.sha256(content).hexdigest(), zlib.crc32(content))
        ]

    def verify(self, files: Mapping[str, bytes], volume: Volume) -> None:
        """The board reads the files back, since this computer would only see its own cache of a drive."""
        late = isinstance(volume, DriveVolume)  # some systems write a FAT directory seconds late
        end = time.monotonic() + late * self._console.timeout / 12
        while wrong := self.differing(files):
            if time.monotonic() >= end:
                raise TspError(f"{wrong[0].removesuffix(_NEW)} did not arrive intact; flash again")
            time.sleep(0.2)

    def make_room(self, new: Mapping[str, bytes], free: int) -> list[str]:
        """Return the files to remove before `new` is written. Raises `TspError` if that is not enough."""
        blocks = sum(math.ceil(len(content) / (self._block - _POINTERS)) for content in new.values())
        blocks += 2 * len(_parents(new) - self.folders) + _SPARE_BLOCKS  # littlefs keeps a folder twice
        old_modules = [p for p in sorted(self._ours) if "/" in p and (p in new or p in self.stale)]
        for removed in self.unfinished, self.unfinished + old_modules * self.has_node:
            room = free // self._block + sum(self._blocks_held(path) for path in removed)
            if room >= blocks:
                return removed
        needed, room = (math.ceil(count * self._block / 1024) for count in (blocks, room))
        raise TspError(
            f"the board's file system is too full: the node needs {needed} kB, and there is room for "
            f"{room} kB; delete files of at least {needed - room} kB from it"
        )

    def backup_names(self, new: Mapping[str, bytes]) -> dict[str, str]:
        """Return a free name for each of the owner's files that `new` replaces, or that would run instead."""
        rivals = {*new, *["code.txt"] * ("code.py" in self._build)}
        taken = {path.lower() for path in (*self.sizes, *self.folders)}  # FAT ignores case
        return {
            path: next(name for n in itertools.count(1) if (name := f"{path}.{n}.bak").lower() not in taken)
            for path in sorted(self.sizes.keys() - self._ours, reverse=True)
            if path.lower() in rivals
        }

    def emptied_folders(self) -> list[str]:
        """Return our folders that the build leaves empty, the innermost first."""
        remaining = self.sizes.keys() - {*self.stale, *self.unfinished}
        unused = self.folders - _parents([*self._build, *remaining])
        return sorted((folder for folder in unused if is_ours(f"{folder}/module.py", b"")), reverse=True)

    def discard(self, volume: Volume, keep: set[str]) -> None:
        """Remove the files that have not taken their names, and the folders that were made for them."""
        made = sorted(self.folders - keep, reverse=True)
        volume.apply([*_removals(self.unfinished), *(("rmdir", folder) for folder in made)])

    def _blocks_held(self, path: str) -> int:
        """At least. littlefs keeps a file of up to an eighth of a block in its folder's entry."""
        return math.ceil(self.sizes[path] / self._block) if self.sizes[path] > self._block // 8 else 0


def _tell(progress: Progress, path: str, size: int, sent: int) -> None:
    progress(path, sent, size)


def _is_script(path: str) -> bool:
    return path.removesuffix(".py") in _SCRIPTS


def _removals(paths: Iterable[str]) -> list[Step]:
    return [("remove", path) for path in paths]


def _parents(paths: Iterable[str]) -> set[str]:
    return {str(parent) for path in paths for parent in PurePosixPath(path).parents[:-1]}
