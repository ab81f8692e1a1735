"""Steps that follow each other, as bars for a terminal or a page."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import accumulate

from ..description import format_time
from ..report import COLOURS, Html
from .reaction import Step

_COLUMNS = 24
_ROW, _WIDTH, _LEFT, _RIGHT = 24, 900, 580, 885


def spans(steps: Sequence[Step]) -> Iterator[tuple[int, Step]]:
    """Each step with the time at which it starts."""
    return zip(accumulate((step.us for step in steps), initial=0), steps, strict=False)


def text_bar(start: int, step: Step, total_us: int) -> str:
    """The step as a bar of # in a row of dots, or of + if it takes a further fault."""
    first = min(start * _COLUMNS // total_us, _COLUMNS - 1)
    width = max(1, (start + step.us) * _COLUMNS // total_us - first)
    return ("." * first + ("+" if step.several_faults_only else "#") * width).ljust(_COLUMNS, ".")


def svg_timeline(steps: Sequence[Step], marks: dict[str, int]) -> Html:
    """The steps as a figure. `marks` maps labels to times, which are drawn as vertical lines."""
    end = max(sum(step.us for step in steps), *marks.values(), 1)
    bottom = _ROW * len(steps)
    places = list(dict.fromkeys(step.place for step in steps))

    def x(us: int) -> float:
        return round(_LEFT + us / end * (_RIGHT - _LEFT), 1)

    parts = []
    for row, (start, step) in enumerate(spans(steps)):
        colour, y = COLOURS[places.index(step.place) % len(COLOURS)], row * _ROW
        parts.append(
            f'<path d="M0 {y + _ROW}H{_RIGHT}" stroke="#e4e4e4"/>'
            f'<text y="{y + 17}"><tspan font-weight="bold">{escape(step.place[:20])}</tspan> '
            f'{escape(step.cause)}</text><text x="{_LEFT - 8}" y="{y + 17}" text-anchor="end">'
            f'{format_time(step.us)}</text><rect x="{x(start)}" y="{y + 4}" height="{_ROW - 8}" '
            f'width="{max(1, x(start + step.us) - x(start)):.1f}" fill="{colour}" '
            f'opacity="{0.4 if step.several_faults_only else 1}"/>'
        )
    for row, (label, us) in enumerate(sorted(marks.items(), key=lambda mark: mark[1]), 1):
        y = bottom + row * 18
        parts.append(
            f'<path d="M{x(us)} 0V{y + 3}" stroke="#222" stroke-dasharray="4 3"/>'
            f'<text x="{x(us) - 5}" y="{y}" text-anchor="end">{escape(label)}, {format_time(us)}</text>'
        )
    box = f"0 0 {_WIDTH} {bottom + 18 * len(marks) + 10}"
    return Html(
        f'<figure><svg viewBox="{box}" role="img"><title>Timeline</title>{"".join(parts)}</svg></figure>'
    )
