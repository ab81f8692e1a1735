"""The Markov model's result, with and without the key, as tables and a chart.

Where a description supplies them, `f_m` is the node's frames and repetitions at their busiest, `p_uc` is
2^-128 with a key and otherwise 1, and `p_us` is 2^-32, or 2^-64 if every connection is TSP2.
"""

from dataclasses import asdict, replace
from functools import cache
from typing import Any

from ..document import Document, Section
from ..report import Axis, Html, Series, chart
from .markov import STATES, Rates, Solution, solve

SCOPE = "The result is only as good as the failure rates, and none is known for a devboard. It gives no SIL."
_CASES = {
    "with_key": "with the key",
    "without_key": "without the key",
    "without_key_or_interface": "without key and interface",
}


def markov_report(rates: Rates) -> Document:
    """Solve the model as given, and with and without the key.

    The interface between the layers may exist only because of the key, so it is left out in a third case.
    """
    bare = rates.without_key()
    solved = cache(solve)
    variants = rates.with_key(), bare, replace(bare, lambda_intf=0.0)
    cases = {key: solved(variant) for key, variant in zip(_CASES, variants, strict=True)}
    given = solved(rates)
    facts = {"version": 1, "rates": asdict(rates), **_facts(given)}
    facts |= {key: _facts(solution) for key, solution in cases.items()}

    columns = {} if rates in variants[:2] else {"as given": given}
    columns |= {_CASES[key]: solution for key, solution in cases.items()}
    through = zip(*((*one.hazard_through, one.hazard) for one in columns.values()), strict=True)
    names = [f"{number} {name}" for number, name in enumerate(STATES, 1)]
    parameters = [(key, f"{value:.7g}") for key, value in asdict(rates).items()]
    sections = [
        Section(
            "Probability of the hazard, by the state through which it comes",
            ["state", *columns],
            [(name, *map(_digits, row)) for name, row in zip([*names[:9], "in all"], through, strict=True)],
            figure=lambda: _chart(columns),
        ),
        Section(
            f"Probability of each state after {rates.hours:g} hours",
            ["state", *columns],
            [(name, *(_digits(c.states[at]) for c in columns.values())) for at, name in enumerate(names)],
        ),
        Section("Parameters; rates are per hour", ["key", "value"], parameters),
    ]
    verdict = f"Hazard within {rates.hours:g} hours: {_digits(given.hazard)}"
    if state := facts["dominant_state"]:
        share = given.hazard_through[state - 1] / given.hazard
        verdict += f", {100 * share:.4g} % of it through state {state} ({STATES[state - 1]})"
    lines = [f"{verdict}.", *_effect_of_key(*(case.hazard for case in cases.values())), SCOPE]
    return Document("Safety under a key", facts, sections, lines)


def _facts(solution: Solution) -> dict[str, Any]:
    largest = max(solution.hazard_through)
    dominant = solution.hazard_through.index(largest) + 1 if largest else None
    return {"hazard": solution.hazard, **asdict(solution), "dominant_state": dominant}


def _effect_of_key(keyed: float, bare: float, bare_without_interface: float) -> list[str]:
    if not (keyed and bare and bare_without_interface):
        return []
    return [
        f"The key multiplies the hazard by {keyed / bare:.3g}, or by {keyed / bare_without_interface:.3g} "
        "if the interface would not exist without it."
    ]


def _digits(probability: float) -> str:
    return f"{probability:.6e}" if probability else "0"


def _chart(columns: dict[str, Solution]) -> Html:
    """Each case is moved sideways a little, so that equal values do not hide each other."""
    series = [
        Series(label, [(n + (at - 1) / 10, p) for n, p in enumerate(solution.hazard_through, 1)], "scatter")
        for at, (label, solution) in enumerate(columns.items())
    ]
    return chart(series, Axis("state", low=0.5, high=9.5), Axis("hazard through this state", log=True))
