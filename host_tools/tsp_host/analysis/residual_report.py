"""The residual error of a plant, a node or one frame length, as tables and charts."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from decimal import ROUND_FLOOR, Context
from functools import partial
from typing import Any

from ..description import Description
from ..description.plant import Plant
from ..document import Document, Section
from ..report import COLOURS, Axis, Html, Series, chart
from . import residual
from .chain import chains, hops_in
from .frame_error import MAX_BER, RESERVE, frame_error
from .other_errors import OTHER_ERRORS, PRESET_BITS, shared_preset
from .other_protocols import other_protocols
from .residual import BUDGETS, Stream, at_ber, rate_per_hour, worst

Result = dict[str, Any]

FIGURES = {
    "published": "the dissertation's approximation",
    "exact": "counted over payload and CRC",
    "whole_frame": "counted with the header and its ok bit",
    "estimate": f"not counted: {RESERVE} times what a random 64-bit check would miss",
    "used": "the largest of the above; for each new frame",
    "repeated": "for each repetition of a frame",
}
SCOPE = "This covers bit errors on the link only. Staying within a budget does not give a device a SIL."
_POINTS = 48  # of a curve
_BER = Axis("bit error probability", log=True)
_PROBABILITY = Axis("residual error probability", log=True)


@dataclass(frozen=True)
class Subject:
    """Traffic that has to stay within a budget: a function's, a node's or a whole plant's."""

    name: str | None
    streams: Sequence[Stream]
    target_sil: int | None
    is_function: bool = False


def residual_report(
    source: Plant | Description | Stream,
    *,
    ber: float | None = None,
    sil: int | None = None,
    compare: bool = False,
    connections: int | None = None,
) -> Document:
    """What `tsp residual` shows. `ber` and `sil` replace the source's own; `compare` adds other protocols.

    `connections` is how many share a `Stream`'s traffic, and how many could share a preset. For a plant or a
    node it defaults to their number. Raises `InputError` for a length or a probability out of range.
    """
    nodes = [] if isinstance(source, Stream) else list(Plant.of(source).nodes.values())
    connections = connections or len(hops_in(nodes)) or 1
    subjects = _subjects(source, sil)
    if ber is not None:
        subjects = [replace(one, streams=at_ber(one.streams, ber)) for one in subjects]
    missed = [
        f"{one.name}: {line}" if one.name else line
        for one in subjects
        for line in residual.missed_budget(one.streams, one.target_sil)
    ]
    # Each node's own target is checked, but where a safety function exists, its figures are reported.
    functions = [one for one in subjects if one.is_function]
    shown = max(functions or subjects[:1], key=lambda one: rate_per_hour(one.streams))
    streams, largest = shown.streams, worst(shown.streams)
    total = _rate(shown)
    rate, frames = total["rate_per_hour"], sum(stream.frames_per_second for stream in streams)
    frames /= 1 if nodes else connections
    result = _figures(largest) | {
        "streams": [asdict(one) | _figures(one) | {"rate_per_hour": one.rate_per_hour} for one in streams],
        "frames_per_second": frames,
        "per_connection": not nodes,
        **total,
        "max_frames_per_second": {sil: frames * budget / rate for sil, budget in BUDGETS.items()},
        "compare": [asdict(other) for other in other_protocols(largest.ber)] if compare else None,
        "other_errors": [asdict(other) for other in OTHER_ERRORS] if compare else None,
        "shared_preset": _shared_presets(connections) if compare else None,
        "function": shown.name,
        "functions": [{"name": one.name} | _rate(one) for one in functions],
        "warnings": [*missed, *residual.unsupervised(nodes)],
    }
    sections = [*_sections(result, streams), *(_comparison(result, largest) if compare else ())]
    budget = f"the SIL {result['sil_budget']}" if result["sil_budget"] else "no SIL"
    verdict = [f"{rate:.2e} residual errors per hour: within {budget} budget.", SCOPE]
    return Document("Residual error", result, sections, verdict, bool(missed))


def _subjects(source: Plant | Description | Stream, sil: int | None) -> list[Subject]:
    if isinstance(source, Stream):
        return [Subject(None, [source], sil)]
    if isinstance(source, Description):
        return [Subject(None, residual.streams_of([source]), sil or source.target_sil)]
    nodes = list(source.nodes.values())
    functions = [
        Subject(c.function.name, residual.streams_through(c.hops), sil or c.function.target_sil, True)
        for c in (chains(source) if source.functions else ())
    ] or [Subject(None, residual.streams_of(nodes), sil)]
    return functions + [Subject(node.name, residual.streams_of([node]), node.target_sil) for node in nodes]


def _rate(subject: Subject) -> Result:
    rate = rate_per_hour(subject.streams)
    return {"rate_per_hour": rate, "sil_budget": residual.budget_met(rate), "target_sil": subject.target_sil}


def _figures(stream: Stream) -> Result:
    frame = {"format": f"tsp{stream.format}", "bytes": stream.bytes, "ber": stream.ber}
    return frame | asdict(frame_error(stream.format, stream.bytes, stream.ber))


def _shared_presets(connections: int) -> list[Result]:
    return [
        {
            "name": name,
            "bits": bits,
            "connections": connections,
            "probability": shared_preset(connections, bits),
        }
        for name, bits in PRESET_BITS.items()
    ]


def _sections(result: Result, streams: Sequence[Stream]) -> Iterator[Section]:
    distance = f", Hamming distance {result['distance']}" if result["distance"] else ""
    yield Section(
        f"{result['format'].upper()}, {result['bytes']}-byte payload{distance}, "
        f"bit error probability {result['ber']:g}",
        ["figure", "probability", "method"],
        [
            (key.replace("_", " "), f"{result[key]:.5e}", meaning)
            for key, meaning in FIGURES.items()
            if result[key] is not None
        ],
        figure=partial(probability_chart, worst(streams)),
    )
    yield Section(
        f"Traffic of {result['function']}" if result["function"] else "Traffic",
        ["stream", "format", "bytes", "frames/s", "repeats/s", "used", "repeated", "errors/h"],
        [
            (
                *(one["name"], one["format"].upper(), one["bytes"]),
                *(f"{one[key]:g}" for key in ("frames_per_second", "repeats_per_second")),
                *(f"{one[key]:.2e}" for key in ("used", "repeated", "rate_per_hour")),
            )
            for one in result["streams"]
        ],
        figure=partial(rate_chart, streams),
    )
    round_down = Context(prec=4, rounding=ROUND_FLOOR).create_decimal
    counted = "per connection" if result["per_connection"] else "in all"
    yield Section(
        f"Highest frame rate {counted}, now {result['frames_per_second']:g}",
        ["budget", "errors/h", "frames/s"],
        [
            (sil_name(sil), f"{BUDGETS[sil]:.0e}", f"{float(round_down(frames)):g}")
            for sil, frames in result["max_frames_per_second"].items()
        ],
    )
    if result["functions"]:
        yield Section(
            "Safety functions; the other tables are for the worst",
            ["function", "errors/h", "budget met", "target"],
            [
                (f["name"], f"{f['rate_per_hour']:.2e}", sil_name(f["sil_budget"]), sil_name(f["target_sil"]))
                for f in result["functions"]
            ],
        )


def sil_name(sil: int | None) -> str:
    return f"SIL {sil}" if sil else "none"


def _comparison(result: Result, largest: Stream) -> Iterator[Section]:
    ours = result["format"].upper(), result["bytes"], f"{result['used']:.5e}", "used"
    yield Section(
        f"Other protocols as analysed in 2012, CRC only, bit error probability {result['ber']:g}",
        ["protocol", "bytes", "probability", "figure"],
        [ours, *((o["name"], o["bytes"], f"{o['probability']:.5e}", o["method"]) for o in result["compare"])],
        figure=partial(comparison_chart, largest),
    )
    errors = "misrouted", "repeated", "masquerade"
    yield Section(
        "Errors other than corruption: the probability that one such frame passes",
        ["protocol", *errors],
        [
            (other["name"], *(f"{other[error]:.3e}" if other[error] else "not given" for error in errors))
            for other in result["other_errors"]
        ],
        [
            "Under TSP a misrouted frame must also have the right connection ID, or it never passes.",
            "PROFIsafe V2 has one preset for both directions: with equal lengths, a reflected frame passes.",
            "CIP Safety's figures are for a packet interval of 10 ms, and grow in proportion to it.",
        ],
    )
    yield Section(
        f"The probability that two of {result['shared_preset'][0]['connections']} connections share a preset",
        ["protocol", "preset bits", "probability"],
        [(one["name"], one["bits"], f"{one['probability']:.3g}") for one in result["shared_preset"]],
        ["Under TSP the IDs still tell those two apart, and each opening draws new presets."],
    )


def rate_chart(streams: Sequence[Stream]) -> Html:
    """Undetected errors per hour, with the SIL budgets."""
    here = worst(streams).ber
    bers = _bers(here)
    series = [
        Series("this traffic", [(p, rate_per_hour(at_ber(streams, p))) for p in bers]),
        Series("as assumed", [(here, rate_per_hour(streams))], "scatter", "#000"),
    ]
    for sil, budget in BUDGETS.items():
        ends = [(bers[0], budget), (bers[-1], budget)]
        series.append(Series(f"SIL {sil} budget", ends, "dashed", COLOURS[sil]))
    return chart(series, _BER, Axis("residual errors per hour", log=True))


def probability_chart(stream: Stream) -> Html:
    """Each figure for one frame of the stream."""
    errors = [(p, frame_error(stream.format, stream.bytes, p)) for p in _bers(stream.ber)]
    series = [
        Series("used", [(p, error.used) for p, error in errors]),
        Series("published", [(p, error.published) for p, error in errors], "dashed"),
        Series("repeated", [(p, error.repeated) for p, error in errors], "dashed"),
    ]
    if exact := [(p, error.exact) for p, error in errors if error.exact is not None]:
        series.append(Series("exact", exact, "scatter"))
    return chart(series, _BER, _PROBABILITY)


def comparison_chart(stream: Stream) -> Html:
    """One frame of the stream beside those of other protocols."""
    bers = _bers(stream.ber)
    ours = [(p, frame_error(stream.format, stream.bytes, p).used) for p in bers]
    series = [Series(f"TSP{stream.format}, {stream.bytes}-byte payload", ours)]
    for curve in zip(*map(other_protocols, bers), strict=True):
        points = [(p, other.probability) for p, other in zip(bers, curve, strict=True)]
        series.append(Series(f"{curve[0].name}, {curve[0].bytes} bytes", points, "dashed"))
    return chart(series, _BER, _PROBABILITY)


def _bers(assumed: float) -> list[float]:
    low = min(assumed, 1e-5)
    return [low * (MAX_BER / low) ** (i / _POINTS) for i in range(_POINTS)] + [MAX_BER]
