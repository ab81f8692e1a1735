"""The three formats of a log. Each turns an update into whole lines."""

import csv
import io
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator

from ..description.table import masked
from ..report import inert
from .picture import Signal, Update, iso_time

VERSION = "microtsp log 1"  # near the start of every format, so it marks a file as a log
COLUMNS = ("time", "turn", "kind", "name", "value", "state", "note")
GAP = "changes before this are missing"
_AFTER_GAP = Signal("connection", "log.after_gap")
Row = tuple[str, int, str, str, bool | float | str | None, str, str]


class LogFormat(ABC):
    appendable = True

    def head(self) -> str:
        """What the file starts with, for the signals seen so far."""
        return ""

    @abstractmethod
    def lines(self, update: Update, remark: str) -> str:
        """`remark` is about the log itself: that it starts, ends or has a gap. It may be empty."""


def _rows(update: Update, remark: str) -> Iterator[Row]:
    stamp = iso_time(update.time), update.turn
    if remark:
        yield *stamp, "log", VERSION, None, "", remark
    for signal, reading in update.changes.items():
        yield *stamp, signal.kind, signal.name, *reading
    for event in update.events:
        if event.kind == "stop":
            yield *stamp, "stop", ", ".join(event.channels), None, "", event.cause


class Csv(LogFormat):
    def head(self) -> str:
        return ",".join(COLUMNS) + "\r\n"

    def lines(self, update: Update, remark: str) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell, row) for row in _rows(update, remark))
        return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return inert(masked(value))
    return int(value) if isinstance(value, bool) else value


class JsonLines(LogFormat):
    def lines(self, update: Update, remark: str) -> str:
        return "".join(json.dumps(dict(zip(COLUMNS, r, strict=True))) + "\n" for r in _rows(update, remark))


class Vcd(LogFormat):
    """A value change dump (IEEE 1364). It counts milliseconds from the time in its `$date`.

    A value is a real. Everything else is a wire, and a block has one more wire for each of its states.
    """

    appendable = False

    def __init__(self) -> None:
        self._codes: dict[tuple[Signal, str], str] = {}  # by signal, and for a block by state
        self._states: dict[Signal, str] = {}  # the code of each block's present state
        self._first: Update | None = None
        self._ms = -1
        self._remarked = False

    def head(self) -> str:
        date = iso_time(self._first.time) if self._first else ""
        lines = [f"$version {VERSION} $end", f"$date {date} $end", "$timescale 1 ms $end"]
        scopes: dict[str, dict[str, str]] = {}
        for (signal, state), code in self._codes.items():
            scope = scopes.setdefault(signal.kind, {})
            name = re.sub(r"[^\w.]+", "_", f"{signal.name}.{state}" if state else signal.name, flags=re.ASCII)
            name = name if re.match("[A-Za-z_]", name) else f"_{name}"
            name = f"{name}_{code}" if name in scope else name
            scope[name] = f"$var {'real 64' if signal.kind == 'value' else 'wire 1'} {code} {name} $end"
        for kind, scope in scopes.items():
            lines += [f"$scope module {kind}s $end", *scope.values(), "$upscope $end"]
        return "\n".join([*lines, "$enddefinitions $end", ""])

    def lines(self, update: Update, remark: str) -> str:
        if not (update.changes or remark):
            return ""
        self._first = self._first or update
        # Each update gets a time of its own, so that a viewer shows the shortest pulse.
        self._ms = max(self._ms + 1, (update.time_us - self._first.time_us) // 1000)
        lines = [f"#{self._ms}"]
        # PulseView 0.4 reads nothing after a $comment, so a wire stands for the remarks.
        if remark or self._remarked:
            lines.append(f"{remark.startswith(GAP):d}{self._code(_AFTER_GAP)}")
        self._remarked = bool(remark)
        for signal, (value, state, _) in update.changes.items():
            if signal.kind == "value":
                lines.append(f"r{'nan' if value is None else value} {self._code(signal)}")
                continue
            level = "x" if value is None else int(value if isinstance(value, bool) else state == "live")
            lines.append(f"{level}{self._code(signal)}")
            if signal.kind == "block":
                before, now = self._states.get(signal), self._code(signal, str(value))
                lines += [f"0{before}"] * (before not in (None, now)) + [f"1{now}"]
                self._states[signal] = now
        return "\n".join([*lines, ""])

    def _code(self, signal: Signal, state: str = "") -> str:
        return self._codes.setdefault((signal, state), f"s{len(self._codes)}")


FORMATS: dict[str, type[LogFormat]] = {".csv": Csv, ".jsonl": JsonLines, ".vcd": Vcd}
