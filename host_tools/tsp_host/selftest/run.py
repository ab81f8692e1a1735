"""Runs every check on a bench, whatever becomes of those before it."""

import platform
from collections.abc import Callable
from importlib import metadata

from ..conformance.outcome import Blocked, Violation
from ..document import Document
from ..errors import TspError
from .bench import FACTS, Bench
from .checks import CHECKS
from .node import pins_of
from .results import Finding, selftest_report


def run_checks(bench: Bench, progress: Callable[[str], None]) -> Document:
    """This switches the output without asking. Raises `TspError` if the node does not answer at all."""
    setting = _setting(bench)
    findings: dict[str, list[Finding]] = {}
    for number, (name, check) in enumerate(CHECKS.items(), 1):
        progress(f"check {number} of {len(CHECKS)}: {name}")
        found = findings[name] = []
        try:
            found += check(bench)
        except (TspError, Violation, Blocked) as error:
            reason = bench.hide_port(str(error)).replace(bench.state, "a temporary folder")
            found.append(Finding("it runs to its end", reason, False))
            if not _answers(bench):
                break
        if name == "wire" and not found[0].passed:  # the output may be driving something else
            break
    return selftest_report(setting, findings, [name for name in CHECKS if name not in findings])


def _answers(bench: Bench) -> bool:
    try:
        bench.await_node()
        bench.wait_until_closed()
    except TspError:
        return False
    return True


def _setting(bench: Bench) -> dict[str, str]:
    identity, chip, pins = bench.client.identity(), bench.ask(FACTS), pins_of(bench.description)
    return {
        "tested on": "an emulated Pico" if bench.target.emulated else "the board",
        "timed": bench.target.place,
        "board": bench.description.board.facts["title"],
        "machine": chip["machine"],
        "chip revision": chip["revision"],
        "pins": f"{pins.output} wired to {pins.wired}, {pins.open} open",
        "runtime": identity["runtime"],
        "firmware": identity["firmware"],
        "microtsp": metadata.version("microtsp"),
        "python": platform.python_version(),
        "system": f"{platform.system()} on {platform.machine()}",
    }
