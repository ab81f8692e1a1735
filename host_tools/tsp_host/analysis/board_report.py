"""What `tsp boards` says of the boards, all of it from their data files."""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from ..description.board import Board, board_names, find_board
from ..document import Document, Section

_RESTRICTIONS = {"reserved": "not usable", "no_output": "input only", "cautions": "avoid"}
_RUN_LABELS = {"what_ran": "ran", "never_ran": "never ran"}


def board_list() -> Document:
    """Return one row for each board that ships."""
    boards = [_facts(find_board(name)) for name in board_names()]
    rows = [(b["name"], b["title"], b["chip"] or "", _usual_links(b), _ran_on(b)) for b in boards]
    section = Section("", ("board", "", "chip", "links", "has run on"), rows)
    return Document("Boards", {"boards": boards}, [section], ["tsp boards NAME shows one board in full."])


def board_report(name: str) -> Document:
    """Return the pins, links and record of a known board or a board file. Raises `InputError`."""
    board = find_board(name)
    facts = _facts(board)
    chip = f" ({facts['chip'].upper()})" if facts["chip"] else ""
    links = [f"links under {runtime}: {', '.join(links)}" for runtime, links in facts["links"].items()]
    sections = [
        Section(f"{board.name}: {facts['title']}{chip}", notes=links),
        Section("Pins", notes=_indented(_pin_lines(board, facts))),
        Section("What has been run", notes=_indented(_run_lines(facts["runs"]))),
    ]
    return Document(board.name, facts, sections)


def _facts(board: Board) -> dict[str, Any]:
    facts = board.facts
    return {
        "name": board.name,
        "title": facts["title"],
        "chip": facts.get("chip"),
        "links": {r: facts.get(r, {}).get("links", facts["links"]) for r in facts["platforms"]},
        "outputs": board.usable_pins(drives=True),
        "inputs": board.usable_pins(drives=False),
        **{key: facts.get(key, {}) for key in _RESTRICTIONS},
        "wired": {str(pin): wired for pin in board.usable_pins(drives=False) if (wired := board.wired(pin))},
        **{key: facts.get(key, []) for key in ("no_pull", "relays", "runs")},
    }


def _usual_links(facts: dict[str, Any]) -> str:
    """The board's links under its default runtime."""
    return " ".join(next(iter(facts["links"].values()), []))


def _ran_on(facts: dict[str, Any]) -> str:
    places = dict.fromkeys(run["ran_on"] for run in facts["runs"] if run["ran_on"] != "nothing")
    return ", ".join(places) or ("nothing" if facts["runs"] else "no record")


def _pin_lines(board: Board, facts: dict[str, Any]) -> Iterator[str]:
    yield f"outputs: {_spans(facts['outputs'])}"
    yield f"inputs: {_spans(facts['inputs'])}"
    if facts["relays"]:
        yield f"relays, from the first: {', '.join(map(str, facts['relays']))}"
    for key, verdict in _RESTRICTIONS.items():
        pins_by_reason: dict[str, list[int]] = {}
        for pin in sorted(map(int, facts[key])):
            if key == "reserved" or pin in facts["inputs"]:
                pins_by_reason.setdefault(facts[key][str(pin)], []).append(pin)
        yield from (f"{verdict}: {_spans(pins)}; {reason}" for reason, pins in pins_by_reason.items())
    for pin, wired in facts["wired"].items():
        if int(pin) not in facts["relays"]:
            held = "driven" if wired["level"] == "either" else f"held {wired['level']}"
            yield f"{held}: {pin}; the board has {wired['to']} on it"
    if terminals := board.facts.get("rs485"):
        yield f"RS-485 terminals: tx = {terminals['tx']}, rx = {terminals['rx']}"
    if bare := [pin for pin in facts["no_pull"] if pin in facts["inputs"]]:
        yield f"without pull resistors: {_spans(bare)}"
    if trap := board.facts.get("pull_down_warning"):
        handled = "leaky_pads" in board.facts.get("registers", {})
        yield f"{'pulse' if handled else 'all'} inputs: {trap}"


def _run_lines(runs: list[dict[str, str]]) -> Iterator[str]:
    for run in runs:
        yield f"{run['runtime']}, on {run['ran_on']}"
        yield from (f"  {label}: {run[key]}" for key, label in _RUN_LABELS.items() if run.get(key))
    if not runs:
        yield "Nothing is recorded for this board."


def _spans(pins: Iterable[int]) -> str:
    runs = [[pin for _, pin in run] for _, run in groupby(enumerate(sorted(pins)), lambda p: p[1] - p[0])]
    words = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    return ", ".join(words) or "none"


def _indented(lines: Iterable[str]) -> list[str]:
    return [textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="      ") for line in lines]
