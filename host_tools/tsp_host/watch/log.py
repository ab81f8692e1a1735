"""Records every change in a file."""

import contextlib
import itertools
import logging
import os
import stat
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from ..master.controller import Controller
from ..master.feed import Feed
from .log_formats import FORMATS, GAP, VERSION, LogFormat
from .picture import Picture, Reading, Signal, Update
from .translation import Translation
from .watcher import Watcher

_LOGGER = logging.getLogger("microtsp")
_SMALLEST_STEP = 0.005  # of a value's range; a sensor's noise would fill the disk


class Log(Watcher):
    """Records the changes of `controller` in `path`, which ends in .csv, .jsonl or .vcd.

    An earlier log is continued, or for VCD renamed. Raises `InputError` for any other existing file, or if
    the file cannot be opened. Later trouble raises nothing: `problem` has it, and `warn` is called with it.
    """

    def __init__(
        self,
        controller: Controller,
        path: str | os.PathLike[str],
        warn: Callable[[str], object] = _LOGGER.warning,
    ) -> None:
        self.path, self._warn = Path(path), warn
        self.problem: str | None = None
        self._format = format_for(self.path)
        try:
            self._file = _open(self.path, self._format)
        except OSError as error:
            raise InputError(f"cannot write the log {self.path}: {error.strerror}") from None
        status = os.fstat(self._file.fileno())
        self._regular, self._size = stat.S_ISREG(status.st_mode), status.st_size
        self._head = self._format.head().encode() if self._size else b""
        self._picture = Picture()
        self._written: dict[Signal, Reading] = {}
        self._remark = "begins"  # for the next lines, which then repeat every reading
        super().__init__(controller)

    def show(self, updates: Sequence[Update], last: bool) -> None:
        lines = [self._lines(update) for update in updates]
        if last and self._picture.readings:
            lines.append(self._format.lines(replace(self._picture.latest, changes={}, events=()), "ends"))
        try:
            self._write("".join(lines).encode())
        except OSError as error:
            self._lose(error.strerror or str(error))
        if last:
            self._file.close()

    def close(self) -> None:
        super().close()
        if self._thread.is_alive():
            self._lose("the disk does not answer")

    def _lines(self, update: Update) -> str:
        self._picture.apply(update)
        if update.dropped:
            self._lose("the disk is too slow")
        remark, self._remark = self._remark, ""
        changes = self._picture.readings if remark else dict(filter(self._is_news, update.changes.items()))
        self._written |= changes
        return self._format.lines(replace(update, changes=changes), remark)

    def _is_news(self, change: tuple[Signal, Reading]) -> bool:
        signal, new = change
        old = self._written.get(signal)
        if old and old.state == new.state and isinstance(old.value, float) and isinstance(new.value, float):
            low, high = signal.facts["range"]
            return bool(abs(new.value - old.value) >= _SMALLEST_STEP * (high - low))
        return True

    def _write(self, lines: bytes) -> None:
        """Only whole lines stay in the file, so it can be read whenever the master dies."""
        head = self._format.head().encode() if lines else self._head
        if not self._size:
            lines = head + lines
        elif head != self._head and self._regular:
            self._replace_head(head)
        try:
            left = memoryview(lines)
            while left:
                left = left[self._file.write(left) :]
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            raise
        self._head, self._size = head, self._size + len(lines)

    def _replace_head(self, head: bytes) -> None:
        """A VCD declares its signals first, and a logic can make a block at any time."""
        path = self.path.resolve()
        fresh = path.with_name(f".{path.name}.new")
        try:
            size = fresh.write_bytes(head + path.read_bytes()[len(self._head) :])
            self._file.close()  # Windows replaces no open file
            fresh.replace(path)
            self._head, self._size = head, size
        finally:
            self._file.close()
            self._file = path.open("ab", buffering=0)
            fresh.unlink(missing_ok=True)

    def _lose(self, why: str) -> None:
        self._remark = f"{GAP}: {why}"
        if (problem := f"the log {self.path} is missing changes: {why}") != self.problem:
            self.problem = problem
            self._warn(problem)


def format_for(path: Path) -> LogFormat:
    """Raises `InputError` if the name tells no format."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"the log {path} must end in one of {', '.join(FORMATS)}, which picks its format")
    return FORMATS[path.suffix.lower()]()


def _open(path: Path, format: LogFormat) -> BinaryIO:
    if path.is_file() and path.stat().st_size:
        with path.open("r+b") as file:
            if VERSION.encode() not in file.read(512):
                raise InputError(f"{path} exists and is not such a log, so it is kept; name another file")
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":  # the power failed in the middle of a line
                file.write(b"\n")
        if not format.appendable:
            names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
            path.rename(next(name for name in names if not name.exists()))
    return path.open("ab", buffering=0)


class Timeline:
    """Keeps the latest changes of `controller` in memory, without a thread, in case they are wanted."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._feed = controller, Feed(controller.feeds)

    def save(self, *paths: Path) -> None:
        """Write them as logs, once. Raises `OSError`."""
        translation = Translation(self._controller)
        updates = [translation.update(*taken) for taken in self._feed.take()]
        first = GAP if updates and updates[0].dropped else "begins"
        for path in paths:
            format = format_for(path)
            lines = [format.lines(update, "" if index else first) for index, update in enumerate(updates)]
            lines += [format.lines(replace(last, changes={}, events=()), "ends") for last in updates[-1:]]
            path.write_text(format.head() + "".join(lines), "utf-8", newline="")
