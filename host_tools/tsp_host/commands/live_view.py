"""What `tsp run` prints while it runs."""

import contextlib
import errno
import shutil
import sys
from collections import deque
from collections.abc import Sequence

from ..closing import Closing
from ..description.table import masked
from ..master.controller import Controller
from ..master.events import Event
from ..watch.picture import Picture, Update
from ..watch.watcher import Watcher
from .terminal import StatusLine

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Notices(deque[str], Closing):
    """Lines for standard error. Any thread may append one, and none waits."""

    def __init__(self) -> None:
        super().__init__(maxlen=1000)

    def close(self) -> None:
        """Print those that are left, however long that takes."""
        with contextlib.suppress(OSError):
            self.print()

    def print(self) -> None:
        while self:
            print(masked(self.popleft()), file=sys.stderr, flush=True)


class Terminal(Watcher):
    """One line that redraws itself on a terminal; elsewhere a new line for each change.

    Events and `notices` go to standard error, and `quiet` prints only those. `gone` is the error of a stream
    that has been closed.
    """

    def __init__(self, controller: Controller, quiet: bool, notices: Notices) -> None:
        self.gone: OSError | None = None
        self._quiet, self._status = quiet, StatusLine(sys.stdout)
        self._picture = Picture()
        self.notices = notices
        self._line = self._shown = ""
        self._closed = False
        super().__init__(controller)

    def show(self, updates: Sequence[Update], last: bool) -> None:
        for update in updates:
            if update.dropped:
                self.notices.append(
                    "the terminal fell behind and lost some changes; the plant was not affected"
                )
            for signal, reading in update.changes.items():
                if reading.state == "fault" and reading.value != "lost":
                    self.notices.append(f"fault: {signal.name}: {reading.note or reading.value}")
            self.notices += filter(None, map(_announcement, update.events))
            # The last line shows the plant as it ran, and not its closing.
            self._closed |= any(event.kind == "close" for event in update.events)
            if not self._closed:
                self._picture.apply(update)
                self._line = "" if update.changes else self._line
        try:
            self._print(last)
        except OSError as error:
            if error.errno not in _DISK_FULL:
                self.gone = error

    def _print(self, last: bool) -> None:
        if self.notices or last:
            self._status.close()
        self.notices.print()
        if self._quiet or not self._picture.readings:
            return
        line = self._line = self._line or masked(status_line(self._picture))
        if self._status.live and not last:
            width = shutil.get_terminal_size().columns - 1
            self._status.print(f"{line} | cycle {self._picture.latest.turn}"[:width], passing=True)
        elif self._status.live or line != self._shown:
            self._status.print(line)
        self._shown = line


def status_line(picture: Picture) -> str:
    connections = [reading.state == "live" for _, reading in picture.of("connection")]
    parts = [f"{sum(connections)}/{len(connections)} open"]
    channels = [*picture.of("input"), *picture.of("output"), *picture.of("value")]
    if faulty := [f"{s.name} ({r.note.partition(':')[0]})" for s, r in channels if r.state == "fault"]:
        parts.append("FAULT: " + " ".join(faulty))
    interlocks = {r.state for s, r in picture.of("block") if s.facts["type"] == "interlock"}
    if interlocks - {"live"}:
        parts.append("acknowledge" if "asking" in interlocks else "locked")
    for side, signals in ("out", picture.of("output")), ("in", picture.of("input")):
        if signals:
            levels = (f"{s.name}={s.facts['safe'] if r.value is None else r.value:d}" for s, r in signals)
            parts.append(f"{side}: " + " ".join(levels))
    if values := picture.of("value"):
        numbers = ((s.name, "?" if r.value is None else f"{r.value:g} {s.facts['unit']}") for s, r in values)
        parts.append(", ".join(f"{name}={number}".rstrip() for name, number in numbers))
    if blocks := [f"{s.name}: {r.value}" for s, r in picture.of("block") if s.facts["type"] != "interlock"]:
        parts.append(", ".join(blocks))
    return " | ".join(parts)


def _announcement(event: Event) -> str | None:
    connection, channels = f"{event.node}, connection {event.connection}", ", ".join(event.channels)
    return {
        "connect": f"{connection}: open",
        "loss": f"lost: {connection}: {event.cause}; reconnecting",
        "stop": f"stop: {channels} went safe; first cause: {event.cause}",
    }.get(event.kind)
