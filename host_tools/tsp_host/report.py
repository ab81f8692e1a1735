"""Results for people: terminal tables, CSV files and HTML pages that need no script and no other file.

    write_page(path, "Title", paragraph("..."), chart([Series("a", points)], Axis("x"), Axis("y", log=True)))

Every `str` is escaped on its way into a page; only `Html` passes as it is.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import cycle
from pathlib import Path
from typing import Literal, NewType

Html = NewType("Html", str)
Rows = Iterable[Sequence[object]]

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # colour-blind safe
_VERDICTS = ("passed", "failed", "blocked", "skipped")
_WIDTH, _HEIGHT = 800, 420
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, 770, 15, 370
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#222;max-width:60em;margin:2em auto;padding:0 1em}
table{border-collapse:collapse;margin:1em 0;font-variant-numeric:tabular-nums}
th,td{text-align:left;vertical-align:top;padding:.2em .7em;border-bottom:1px solid #ddd}
.passed{color:#007a58}.failed,.blocked{color:#b00020;font-weight:bold}.skipped{color:#666}
.long{font-family:monospace;overflow-wrap:anywhere;min-width:30ch}
figure{margin:1em 0}svg{width:100%;font-size:13px}figcaption span{display:inline-block;margin-right:1.5em}
"""


@dataclass(frozen=True)
class Axis:
    """`low` and `high` default to round values that take in all points; what lies outside is cut off."""

    label: str
    log: bool = False
    low: float | None = None
    high: float | None = None

    def can_show(self, value: float) -> bool:
        return math.isfinite(value) and (value > 0 or not self.log)


@dataclass(frozen=True)
class Series:
    """One labelled set of points in a chart."""

    label: str
    points: Sequence[tuple[float, float]]
    style: Literal["line", "dashed", "scatter", "area"] = "line"
    colour: str | None = None


def text_table(header: Sequence[str], rows: Rows) -> str:
    """Return the rows as aligned columns, with control characters spelt out."""
    lines = [[_printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def write_csv(path: str | Path, header: Sequence[str], rows: Rows) -> None:
    """Pass numbers as numbers: text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(inert, row) for row in (header, *rows))


def write_page(path: str | Path, title: str, *blocks: Html) -> None:
    """Write `page(title, *blocks)` to a file. Raises `OSError`."""
    Path(path).write_text(page(title, *blocks), encoding="utf-8", errors="replace")


def page(title: str, *blocks: Html) -> str:
    """Return a whole HTML page that needs no other file."""
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">'
    )
    parts = (head, _element("title", title), f"<style>{_STYLE}</style>", _element("h1", title), *blocks)
    return "\n".join(parts) + "\n</html>\n"


def heading(text: str) -> Html:
    return _element("h2", text)


def paragraph(text: str) -> Html:
    return _element("p", text)


def table(header: Sequence[str], rows: Rows) -> Html:
    """Return an HTML table. Every cell is escaped."""
    lines = ["".join(_element("th", cell) for cell in header)]
    lines += ["".join(map(_cell, row)) for row in rows]
    return Html("<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>")


def chart(series: Sequence[Series], x: Axis, y: Axis) -> Html:
    """Points that an axis cannot show (not finite, or not positive on a log axis) are left out."""
    shown = [[(a, b) for a, b in one.points if x.can_show(a) and y.can_show(b)] for one in series]
    across = _Scale(x, [a for points in shown for a, _ in points], _LEFT, _RIGHT)
    up = _Scale(y, [b for points in shown for _, b in points], _BOTTOM, _TOP)
    marks, legend = [], []
    for one, points, default_colour in zip(series, shown, cycle(COLOURS)):
        colour = escape(one.colour or default_colour)
        marks.append(_mark(one.style, colour, [(across.pixel(a), up.pixel(b)) for a, b in points]))
        if one.label:
            symbol = {"line": "━━", "dashed": "╍╍", "scatter": "●", "area": "■"}[one.style]
            legend.append(f'<span><b style="color:{colour}">{symbol}</b> {escape(one.label)}</span>')
    width, height = _RIGHT - _LEFT, _BOTTOM - _TOP
    box = 'x="{}" y="{}" width="{}" height="{}"'.format
    clip = _LEFT - 3, _TOP - 3, width + 6, height + 6  # a dot on the edge stays whole
    return Html(
        f'<figure><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img">'
        + _element("title", f"{y.label} over {x.label}")
        + _grid(across, up)
        + f'<rect {box(_LEFT, _TOP, width, height)} fill="none" stroke="#888"/>'
        + f'<svg {box(*clip)} viewBox="{" ".join(map(str, clip))}">{"".join(marks)}</svg>'
        + f'<g text-anchor="middle"><text x="{_LEFT + width / 2}" y="{_HEIGHT - 8}">{escape(x.label)}</text>'
        + f'<text transform="translate(16 {_TOP + height / 2}) rotate(-90)">{escape(y.label)}</text></g>'
        + f"</svg><figcaption>{''.join(legend)}</figcaption></figure>"
    )


def histogram(values: Iterable[float], label: str, bins: int = 40, log: bool = False) -> Html:
    """`log` makes the count axis logarithmic, so that a single outlier stays visible."""
    finite = [value for value in values if math.isfinite(value)]
    low, high = min(finite, default=0), max(finite, default=0)
    width = (high - low or abs(low) or 1) / bins
    floor = 0.5 if log else 0
    outline: list[tuple[float, float]] = []
    for index, count in sorted(Counter(min(int((v - low) / width), bins - 1) for v in finite).items()):
        left, right = low + index * width, low + (index + 1) * width
        outline += [(left, floor), (left, count), (right, count), (right, floor)]
    return chart([Series("", outline, "area")], Axis(label), Axis("count", log, low=floor))


class _Scale:
    """Maps an axis onto pixels. A log axis is a linear one over the exponents."""

    def __init__(self, axis: Axis, values: list[float], start: int, end: int) -> None:
        self._log, self._start, self._end = axis.log, start, end
        low = self._linear(min(values, default=1) if axis.low is None else axis.low)
        high = self._linear(max(values, default=1) if axis.high is None else axis.high)
        if high - low <= abs(low) * 1e-9:
            high = low + (abs(low) / 10 or 1)
        rough = max((high - low) / 9, 1 if axis.log else 0)
        decade = 10.0 ** math.floor(math.log10(rough))
        self._step = step = next(m * decade for m in (1, 2, 5, 10) if m * decade >= rough)
        self._low = math.floor(low / step) * step if axis.low is None else low
        self._high = math.ceil(high / step) * step if axis.high is None else high

    def pixel(self, value: float) -> float:
        return self._place(self._linear(value))

    def ticks(self) -> list[tuple[float, str]]:
        first, last = math.ceil(self._low / self._step - 1e-6), math.floor(self._high / self._step + 1e-6)
        marks = [index * self._step for index in range(first, last + 1)]
        return [(self._place(at), f"1e{at:.0f}" if self._log else f"{at:.10g}") for at in marks]

    def _linear(self, value: float) -> float:
        return math.log10(value) if self._log else value

    def _place(self, at: float) -> float:
        return round(self._start + (at - self._low) / (self._high - self._low) * (self._end - self._start), 1)


def _grid(across: _Scale, up: _Scale) -> str:
    vertical = "".join(
        f'<path d="M{x} {_TOP}V{_BOTTOM}" stroke="#e4e4e4"/>'
        f'<text x="{x}" y="{_BOTTOM + 18}" text-anchor="middle">{text}</text>'
        for x, text in across.ticks()
    )
    return vertical + "".join(
        f'<path d="M{_LEFT} {y}H{_RIGHT}" stroke="#e4e4e4"/>'
        f'<text x="{_LEFT - 6}" y="{y}" dy="4" text-anchor="end">{text}</text>'
        for y, text in up.ticks()
    )


def _mark(style: str, colour: str, pixels: list[tuple[float, float]]) -> str:
    if style == "scatter":  # points that share a pixel are drawn once, which keeps long runs small
        spots = dict.fromkeys((round(x), round(y)) for x, y in pixels)
        dots = "".join(f"M{x} {y}h0" for x, y in spots)
        return f'<path d="{dots}" stroke="{colour}" stroke-width="6" stroke-linecap="round"/>'
    points = " ".join(f"{x},{y}" for x, y in pixels)
    if style == "area":
        return f'<polygon points="{points}" fill="{colour}" stroke="#fff" stroke-width=".5"/>'
    dashes = ' stroke-dasharray="7 5"' if style == "dashed" else ""
    return f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"{dashes}/>'


def _element(tag: str, content: object) -> Html:
    return Html(f"<{tag}>{escape(str(content))}</{tag}>")


def _cell(content: object) -> str:
    """A verdict gets its colour, and a long word such as a frame in hexadecimal may break anywhere."""
    text = str(content)
    style = text if text in _VERDICTS else "long" if len(text) > 30 and text.isalnum() else None
    return f'<td class="{style}">{text}</td>' if style else _element("td", text)


def _printable(cell: object) -> str:
    """Spells out control characters, which would otherwise steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(cell))


def inert(cell: object) -> object:
    """Return a cell that no spreadsheet runs as a formula, even one that splits a line at each semicolon."""
    if cell is None or isinstance(cell, int | float):
        return cell
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", str(cell))
