"""The self-test's experiments. Each takes a `Bench` and yields its findings."""

from collections.abc import Callable, Iterator

from tsp.end import TICKS_MASK
from tsp_node.service import CLOCK

from .. import conformance
from ..conformance.reports import summary
from ..errors import TspError
from ..service.protections import missing_protections
from ..timing.run import TimingRun, usual_limit_us
from .bench import (
    CHARGE,
    FACTS,
    HANG,
    HANG_WITHOUT_INTERRUPTS,
    ON,
    RESET,
    STARVE_WATCHDOG,
    WRITE_FLASH,
    Bench,
    Outcome,
)
from .node import pins_of
from .results import MANUAL, Finding

Findings = Iterator[Finding]

_SHORT_WATCHDOG_US = 64_000  # long enough for a computer to get one request through
_TRIALS = 3
_RESET_MARGIN_US = 1000  # beyond an unguarded pin's usual limit, at which an ESP32 resets itself
_CLOCK_PERCENT = 0.5  # a crystal is within 0.01 %, so more than this is a wrong setting or no crystal
_CLOCK_PATIENCE_S = 30
_WATCHDOG_PERCENT = 5
_PRESET_WRITE_MS = 800  # what the firmware allows for its two writes
_FREE_KB = {"heap_free": 20, "system_free": 30}


def wire(bench: Bench) -> Findings:
    master, pins = bench.opened(), pins_of(bench.description)
    seen = []
    for outputs in None, ON, None:
        master.step(outputs)
        seen.append(master.step(outputs)[0] & 1)
    mend = "is the wire in place?" if seen == [0, 0, 0] else "is anything else connected?"
    followed = seen == [0, 1, 0]
    measured = "yes" if followed else f"it read {seen} for [0, 1, 0]; {mend}"
    yield Finding(f"pin {pins.wired} follows pin {pins.output}", measured, followed)


def memory(bench: Bench) -> Findings:
    kb = {key: size // 1000 for key, size in bench.ask(FACTS).items() if isinstance(size, int)}
    used = kb["heap_used"]
    yield Finding("heap in use, with the test's code", f"{used} kB", None, "", MANUAL["heap"], used)
    for key, what in ("heap_free", "free heap"), ("system_free", "free for ESP-IDF"):
        if key in kb:
            yield Finding(
                what, f"{kb[key]} kB", kb[key] >= _FREE_KB[key], f"from {_FREE_KB[key]} kB", "", kb[key]
            )


def self_check(bench: Bench) -> Findings:
    missing = missing_protections(bench.client)
    yield Finding("missing protections", ", ".join(missing) or "none", not missing)


def open_input(bench: Bench) -> Findings:
    bench.wait_until_closed()
    what = f"open pin {pins_of(bench.description).open} reads safe after it was high"
    if not bench.ask(CHARGE)["was_high"]:
        yield Finding(what, "something holds it low; disconnect that", False)
        return
    master = bench.opened()
    stuck = any(master.step()[0] & 2 for _ in range(10))
    yield Finding(what, "it stays high" if stuck else "yes", not stuck)


def silence(bench: Bench) -> Findings:
    run = TimingRun(
        bench.description,
        wire="output=wired",
        watchdogs_us=[_SHORT_WATCHDOG_US],
        trials=2 * _TRIALS,
        cycles=30,
        state=bench.state,
    )
    [timing] = run.measure_on(bench.target, lambda text: None).connections
    late = timing.lateness
    measured = [f"{min(late):.0f}–{max(late):.0f} µs"] if late else []
    yield Finding(
        "pin late, master silent",
        "; ".join(measured + timing.failures),
        not timing.failures,
        f"{timing.limit_us} µs",
        MANUAL["lateness"],
        round(max(late)) if late else None,
    )
    for figure in timing.figures:
        if figure.name == "turnaround":
            median, longest = figure.statistics["median"], figure.statistics["max"]
            measured_us = f"{median:.0f} / {longest:.0f} µs"
            yield Finding("turnaround, median / longest", measured_us, None, "", MANUAL["turnaround"], median)


def hang(bench: Bench) -> Findings:
    yield _falls(bench, HANG, "pin late, interpreter hung", MANUAL["lateness in a hang"])


def interrupts_off(bench: Bench) -> Findings:
    yield _falls(bench, HANG_WITHOUT_INTERRUPTS, "pin late, interrupts off", MANUAL["lateness in a hang"])


def flash_write(bench: Bench) -> Findings:
    yield _falls(bench, WRITE_FLASH, "pin late, flash being written", MANUAL["lateness"])


def _falls(bench: Bench, kind: int, what: str, manual: str) -> Finding:
    guarded = bench.connection.state_machine is not None
    limit = usual_limit_us(bench.connection, on_chip=True) + _RESET_MARGIN_US * (not guarded)
    late = []
    for _ in range(_TRIALS):
        outcome = bench.trial(kind, _SHORT_WATCHDOG_US)
        if outcome.fall_us is None:
            return Finding(what, _still_on(outcome), False, f"{limit} µs", manual)
        late.append(outcome.fall_us - _SHORT_WATCHDOG_US)
    may_be_early = kind == WRITE_FLASH and not guarded  # such a node drops its pins before it writes
    passed = max(late) <= limit and (min(late) >= 0 or may_be_early)
    measured = (
        f"{min(late)}{'–' if min(late) >= 0 else ' to '}{max(late)} µs" + ", by a reset" * outcome.restarted
    )
    return Finding(what, measured, passed, f"{limit} µs", manual, max(late))


def _still_on(outcome: Outcome) -> str:
    if outcome.restarted:
        return "still on after a reset, until boot.py ran"
    return f"still on {outcome.on_us / 1000:.0f} ms after the last request"


def reset(bench: Bench) -> Findings:
    # An ESP32's `machine.reset()` spares the pins, so its node makes them safe before it calls that.
    promised = "timer_group" not in bench.description.board.facts
    yield _released("machine.reset() releases the pin", _restart(bench), promised)


def _released(what: str, outcome: Outcome, promised: bool = True) -> Finding:
    if outcome.fall_us is not None:
        return Finding(what, "yes", True)
    return Finding(what, _still_on(outcome), False if promised else None)


def _restart(bench: Bench) -> Outcome:
    outcome = bench.trial(RESET, bench.connection.watchdog_us)
    if not outcome.restarted:
        raise TspError("the board did not reset")
    return outcome


def hardware_watchdog(bench: Bench) -> Findings:
    outcome = bench.trial(STARVE_WATCHDOG, bench.connection.watchdog_us)
    what, set_ms = "it resets a hung node after", bench.description.hardware_watchdog_us // 1000
    limit, ms = f"{set_ms} ms ± {_WATCHDOG_PERCENT} %", round(outcome.on_us / 1000)
    if not outcome.restarted:
        yield Finding(what, f"no reset in {ms} ms", False, limit)
        return
    yield Finding(what, f"{ms} ms", abs(ms / set_ms - 1) * 100 <= _WATCHDOG_PERCENT, limit, value=ms)
    yield _released("that releases the pin", outcome)


def presets(bench: Bench) -> Findings:
    bench.wait_until_closed()
    target = conformance.Target(bench.description, bench.target.link, restart=lambda: _restart(bench))
    [result] = conformance.conform(target, ["presets.restart"], state=bench.state)
    counters = bench.client.counters()  # since the last reset, after which one opening has written the store
    lost = "the store was lost, and seeded anew" if counters["preset_counter_seeded"] else result.reason
    yield Finding("they survive a reset", lost or "yes", not lost)
    ms = round(counters["worst_pause_us"] / 1000, 1)
    limit = f"{_PRESET_WRITE_MS} ms"
    yield Finding("their write takes", f"{ms} ms", ms <= _PRESET_WRITE_MS, limit, MANUAL["preset write"], ms)


def node_clock(bench: Bench) -> Findings:
    yield _clock_rate(bench)


def guard_clock(bench: Bench) -> Findings:
    """Two falls with interrupts off differ by as much as their watchdogs, if the guard counts right."""
    watchdogs = _SHORT_WATCHDOG_US, bench.connection.watchdog_us
    short, long = (bench.trial(HANG_WITHOUT_INTERRUPTS, watchdog_us).fall_us for watchdog_us in watchdogs)
    if short is None or long is None or long <= short:
        raise TspError("the guard does not drop the pin at its deadline")
    yield _clock_rate(bench, (watchdogs[1] - watchdogs[0]) / (long - short))


def _clock_rate(bench: Bench, factor: float = 1) -> Finding:
    """Judges the rate of the node's clock times `factor`. It waits until its bounds are close together."""
    clock = bench.target.link.clock

    def reading() -> tuple[int, int, int]:
        asked = clock.now()
        ticks = int.from_bytes(bench.client.ask(CLOCK)[:4])
        return asked, clock.now(), ticks

    def quickest() -> tuple[int, int, int]:
        return min((reading() for _ in range(5)), key=lambda r: r[1] - r[0])

    first_asked, first_answered, first_ticks = quickest()
    for _ in range(_CLOCK_PATIENCE_S):
        bench.pause(1_000_000)
        asked, answered, ticks = quickest()
        counted = factor * ((ticks - first_ticks) & TICKS_MASK)
        slowest, fastest = counted / (answered - first_asked), counted / (asked - first_answered)
        off, doubt = (slowest + fastest) * 50 - 100, (fastest - slowest) * 50  # in percent
        if doubt < _CLOCK_PERCENT / 4:
            break
    what = "its rate against the computer's"
    passed = abs(off) + doubt <= _CLOCK_PERCENT
    return Finding(what, f"{off:+.2f} % ± {doubt:.2f}", passed, f"± {_CLOCK_PERCENT} %", value=round(off, 3))


def link(bench: Bench) -> Findings:
    bench.wait_until_closed()
    target = conformance.Target(bench.description, bench.target.link)
    results = list(conformance.conform(target, state=bench.state))
    broken = [result for result in results if result.status in (conformance.FAILED, conformance.BLOCKED)]
    yield Finding("conformance", summary(results), not broken)
    for result in broken[:5]:
        yield Finding(result.rule, result.reason, False)


# In order. Memory is measured before the timing probe takes its share.
CHECKS: dict[str, Callable[[Bench], Findings]] = {
    check.__name__.replace("_", " "): check
    for check in (
        *(wire, memory, self_check, open_input, node_clock),
        *(silence, hang, interrupts_off, flash_write, guard_clock),
        *(reset, hardware_watchdog, presets, link),
    )
}
