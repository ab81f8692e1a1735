"""Why is it off, and what is to be done next?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from ..master.events import BY_PROGRAM, Event
from .picture import Picture, Reading, Signal, State

_MOST_NAMES = 4
_MOST_STEPS = 6
Condition = Literal["running", "idle", "asking", "stopped", "fault"]
Readings = dict[Signal, Reading]


@dataclass(frozen=True)
class Verdict:
    """`cause` is the first cause of the stop that still lasts, and `since` its wall-clock time."""

    state: Condition
    headline: str
    outputs: str
    cause: str
    since: float | None
    steps: list[str]


def verdict_of(picture: Picture) -> Verdict:
    outputs = {s: r.state for s, r in picture.of("output") if not s.facts["auxiliary"]}
    live = [s.name for s, state in outputs.items() if state == "live"]
    off = [s.name for s, state in outputs.items() if state == "safe"]
    unsure = [s.name for s, state in outputs.items() if state not in ("live", "safe")]
    stop = _lasting_stop(picture, off + unsure)
    holding = _holding_blocks(picture, outputs)
    safe = {signal.name: signal for signal, reading in picture.of("input") if reading.state == "safe"}
    links, faults, demands = [*_links(picture)], [*_faults(picture)], [*_demands(safe, holding)]
    handgrips = [
        f"{r.note[0].upper()}{r.note[1:]}." for r in holding.values() if r.note and r.state != "fault"
    ]
    steps = [*links, *faults, *demands, *_resets(safe, holding), *handgrips]

    state: Condition
    if any(reading.value == "closed" for _, reading in picture.of("connection")):
        state, headline, steps = "idle", "Ended", ["Start the master again."]
    elif links or faults or not picture.readings:
        state, headline = "fault", "Fault" if faults and not links else "No connection"
    elif not demands and any(reading.state == "asking" for reading in holding.values()):
        state, headline = "asking", "Waiting for a reset"
    elif (stop and stop.cause != BY_PROGRAM) or demands:
        state, headline = "stopped", "Partly stopped" if live else "Stopped"
    elif live or not outputs:
        state, headline = "running", "Partly running" if off and steps else "Running"
    else:
        state, headline = "idle", "Off"
    if off and not steps and state != "running":
        waiting = [
            f"Wait for {signal.name}, which is: {reading.value}." for signal, reading in holding.items()
        ]
        steps = waiting or [f"Switch {_some(off)} on in the program, or with tsp run --set."]

    in_words = "; ".join(filter(None, [_are(off, "off"), _are(live, "on"), _are(unsure, "uncertain")]))
    cause, since = (stop.cause, stop.time) if stop else ("", None)
    return Verdict(state, headline, in_words, cause, since, list(dict.fromkeys(steps))[:_MOST_STEPS])


def _lasting_stop(picture: Picture, off: list[str]) -> Event | None:
    """The latest stop of an output that is still off. One with a cause comes before routine switching."""
    stops = [picture.stops[name] for name in off if name in picture.stops]
    latest = max(stops, key=lambda stop: (stop.cause != BY_PROGRAM, stop.time_us), default=None)
    same = (stop for stop in stops if latest and stop.cause == latest.cause)  # as in a delayed stop
    return min(same, key=lambda stop: stop.time_us, default=None)


def _holding_blocks(picture: Picture, outputs: dict[Signal, State]) -> Readings:
    """The blocks that keep any of the outputs off. Where a description does not tell, any that is off may."""
    off = {signal.name: signal for signal, reading in picture.of("block") if reading.state != "live"}
    held = [output for output, state in outputs.items() if state != "live"]
    if not outputs or not all(output.facts["blocks"] for output in held):
        names = list(off)
    else:
        names = [name for output in held for name in output.facts["blocks"]]
        names += [name for name, block in off.items() if held and block.facts["type"] == "interlock"]
    found: Readings = {}
    for name in names:  # it grows as we go
        if (block := off.get(name)) and block not in found:
            found[block] = picture.readings[block]
            names += block.facts["blocks"]
    return found


def _links(picture: Picture) -> Iterator[str]:
    for signal, reading in picture.of("connection"):
        if reading.value in ("opening", "lost"):
            why = reading.note or "it has not answered yet"
            yield f"Restore {signal.name}: {why}. Check power and cable."


def _faults(picture: Picture) -> Iterator[str]:
    """An interlock asks only once all that it watches is mended, and a value's limits have its fault."""
    mended = {name for s, r in picture.of("block") if r.state == "asking" for name in s.facts["inputs"]}
    for signal, (value, state, note) in picture.readings.items():
        told_elsewhere = value == "lost" or signal.facts.get("limits")
        if state == "fault" and not told_elsewhere and signal.name not in mended:
            words = [str(value)] * (signal.kind == "block") + [note] * bool(note)
            yield f"Mend {signal.name}: {'; '.join(words)}."


def _demands(safe: dict[str, Signal], holding: Readings) -> Iterator[str]:
    for block in (block for block, reading in holding.items() if reading.state != "asking"):
        for name in (name for name in block.facts["inputs"] if name in safe):
            needs = safe[name].facts.get("needs")
            yield f"Bring {needs}." if needs else f"Clear the demand at {name}."


def _resets(safe: dict[str, Signal], holding: Readings) -> Iterator[str]:
    """For each block that asks for a reset, or will once the steps before are taken."""
    for block, reading in holding.items():
        latched = reading.state != "safe" or not safe.keys().isdisjoint(block.facts["inputs"])
        if "reset" in block.facts and (latched or block.facts["type"] == "interlock"):
            yield f"Reset: {block.facts['reset']}."


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def _are(names: list[str], what: str) -> str:
    return f"{_some(names)} {'is' if len(names) == 1 else 'are'} {what}" if names else ""
