"""What a self-test finds, and its report. The report is made to be published, so it names no port or path."""

import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from ..document import Document, Section

# From docs/performance.md, which a test compares them with. All are for an emulated Pico, on USB.
MANUAL = {
    "lateness": "17–162 µs",
    "lateness in a hang": "136 µs",
    "turnaround": "328 / 485 µs",
    "preset write": "79 ms",
    "heap": "86 kB",
}
_HEADER = ("", "check", "what", "limit", "manual", "measured")
_WORDS = {True: "ok", False: "FAILED", None: ""}


@dataclass(frozen=True)
class Finding:
    """One line of the report. `passed` is None for a figure that has no limit."""

    what: str
    measured: str
    passed: bool | None
    limit: str = ""
    manual: str = ""
    value: float | None = None  # the measured figure, in the unit that `measured` names


def selftest_report(
    setting: dict[str, str], findings: dict[str, list[Finding]], not_tried: Sequence[str] = ()
) -> Document:
    """`findings` are by the name of their check. `not_tried` are the checks that a failure has kept back."""
    failed = [name for name, found in findings.items() if any(f.passed is False for f in found)]
    passed = not (failed or not_tried)
    facts = {"version": 1, "passed": passed, "failed": failed, "not_tried": list(not_tried)}
    facts |= {key.replace(" ", "_"): value for key, value in setting.items()}
    facts["checks"] = {name: list(map(asdict, found)) for name, found in findings.items()}
    rows = [
        (_WORDS[f.passed], name, f.what, f.limit, f.manual, f.measured)
        for name, found in findings.items()
        for f in found
    ]
    sections = [
        Section("", ("self-test", ""), list(setting.items())),
        Section("", _HEADER, rows, ["The manual's figures are those of an emulated Pico."]),
    ]
    if passed:
        verdict = f"PASS: {setting['tested on']} passed every check. This is not a certification."
    else:
        verdict = f"FAIL: {', '.join(failed)}." + f" Not tried: {', '.join(not_tried)}." * bool(not_tried)
    return Document("tsp selftest", facts, sections, [verdict], not passed)


def markdown(report: Document) -> str:
    """For a bug report. The tables are indented as code, so nothing that a board says becomes markup."""
    tables = textwrap.indent(replace(report, verdict=()).text(), "    ")
    return f"### {report.title}\n\n**{report.verdict[0]}**\n\n{tables}\n"
