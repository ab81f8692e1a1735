"""A command's result, which a terminal, a JSON file and an HTML page all show from one source."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import report
from .errors import InputError


@dataclass(frozen=True)
class Section:
    """A table with a title above it and sentences below it. Each part may be empty.

    One that has nothing but a figure appears only on a page.
    """

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    notes: Sequence[str] = ()
    figure: Callable[[], report.Html] | None = None  # drawn only for a page, since some take seconds
    figure_replaces_table: bool = False

    def text(self) -> str:
        table = report.text_table(self.header, self.rows) if self.rows else ""
        return "\n".join(filter(None, [self.title, table, *self.notes])) if table or self.notes else ""

    def html(self) -> list[report.Html]:
        blocks = [report.heading(self.title)] if self.title else []
        if self.rows and not self.figure_replaces_table:
            blocks.append(report.table(self.header, self.rows))
        if self.figure:
            blocks.append(self.figure())
        return [*blocks, *map(report.paragraph, self.notes)]


@dataclass(frozen=True)
class Document:
    """`facts` is what `--json` prints. `failed` means that a stated limit was missed."""

    title: str
    facts: dict[str, Any]
    sections: Sequence[Section]
    verdict: Sequence[str] = ()
    failed: bool = False

    def text(self) -> str:
        """For a terminal, where the verdict and the warnings come last."""
        parts = [*(section.text() for section in self.sections), "\n".join(self._conclusion())]
        return "\n\n".join(filter(None, parts))

    def json(self) -> str:
        return json.dumps(self.facts, indent=2)

    def html(self) -> list[report.Html]:
        """The blocks of its page, where the verdict and the warnings come first."""
        blocks = [block for section in self.sections for block in section.html()]
        return [*map(report.paragraph, self._conclusion()), *blocks]

    def write_html(self, path: str | Path) -> None:
        """Write a page that needs no other file. Raises `InputError` if `path` cannot be written."""
        try:
            report.write_page(path, self.title, *self.html())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error

    def _conclusion(self) -> list[str]:
        return [*self.verdict, *(f"warning: {line}" for line in self.facts.get("warnings", ()))]
