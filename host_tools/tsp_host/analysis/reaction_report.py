"""The reaction times of a plant's functions, as tables and timelines."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..description import format_time
from ..description.table import look_up
from ..document import Document, Section
from ..errors import TspError
from .chain import chains
from .check_connection import limit_notes
from .cycle_times import CycleTimes
from .demand import sampling_warnings
from .other_reactions import other_reactions, profisafe_caveats
from .provoke import Provoked, provoke
from .reaction import Reaction, missed_time, no_bound, reaction
from .timeline import spans, svg_timeline, text_bar

SCOPE = (
    "The logic is taken to react in the cycle in which it sees the demand. A short demand can be missed "
    "while a node's interpreter is stopped, as for a flash write."
)
NODE_SCOPE = (
    "A node's own stop counts for the inputs that cause it by going safe: not for one behind a not, and for "
    "one behind an any only while it decides. A short demand can be missed while the interpreter is stopped."
)
COMPARISON_SCOPE = (
    "The other protocols are the versions analysed in 2012, with this plant's watchdogs and cycles in the "
    "place of their own parameters. Their times include sensor, filter and actuator, but no hang."
)
_RUNS = {
    "no_fault": "no fault",
    "cable_pulled": "one cable pulled",
    "staged": "the constructed worst case",
    "searched": "the worst of the search",
}


@dataclass
class Finding:
    """A function's computed reaction, and what the simulation made of it."""

    reaction: Reaction
    provoked: Provoked | None = None
    not_provoked: str | None = None  # why it could not be simulated

    @property
    def problems(self) -> Iterator[str]:
        yield from missed_time(self.reaction)
        if self.provoked and self.provoked.worst.us > self.provoked.bound_us:
            yield f"{self.reaction.chain.function.name}: THE BOUND IS WRONG; the simulation exceeded it"


def reaction_report(
    times: CycleTimes,
    *,
    function: str | None = None,
    allowed_us: int | None = None,
    compare: bool = False,
    trials: int | None = None,
    seed: int = 0,
    progress: Callable[[str], None] = lambda text: None,
) -> Document:
    """What `tsp reaction` shows for `times.plant`: all its functions, or the one named.

    `allowed_us` replaces their allowed times, and `compare` adds other protocols. With `trials`, each is
    simulated too; see `provoke`. Raises `InputError` if there is no such function.
    """
    chosen = {chain.function.name: chain for chain in chains(times.plant)}
    if function is not None:
        chosen = {function: look_up("function", function, chosen)}
    findings = []
    for chain in chosen.values():
        limited = replace(chain.function, allowed_us=allowed_us or chain.function.allowed_us)
        findings.append(finding := Finding(reaction(replace(chain, function=limited), times)))
        if trials is not None:
            try:
                finding.provoked = provoke(finding.reaction, times, trials, seed, progress)
            except TspError as error:
                finding.not_provoked = str(error)

    problems = [problem for finding in findings for problem in finding.problems]
    results = [finding.reaction for finding in findings]
    advice = [line for one in results for line in (*no_bound(one), *sampling_warnings(one.chain))]
    notes = [
        *_cycle_notes(results, times),
        *limit_notes(chosen.values()),
        *[SCOPE] * any(not result.on_node for result in results),
        *[NODE_SCOPE] * any(result.on_node for result in results),
        *[COMPARISON_SCOPE] * compare,
    ]
    functions, sections = [], []
    for finding in findings:
        compared = compare and not finding.reaction.on_node  # there the master's link takes no part
        others = [asdict(other) for other in other_reactions(finding.reaction, times)] if compared else None
        functions.append(_facts(finding) | {"compare": others})
        sections += [_timeline(finding.reaction), *_simulation(finding)]
        sections += [_comparison(finding.reaction, times)] if compared else []
    name = times.plant.name
    facts = {"version": 1, "name": name, "master_cycle_us": times.master_us, "functions": functions}
    facts |= {"notes": notes, "warnings": problems + advice}
    failed = bool(problems) or any(result.met is False for result in results)
    sections.append(Section("Assumptions", notes=notes))
    return Document(f"Reaction time of {name}", facts, sections, failed=failed)


def _cycle_notes(results: list[Reaction], times: CycleTimes) -> Iterator[str]:
    if all(one.way and one.way.by == "blocks" and not one.way.is_far(one.way.output) for one in results):
        return  # no cycle counts
    basis = "the longest of the plant's period and what was measured" if times.measured else "its period"
    yield f"Cycle of the master: {format_time(times.master_us)}, {basis}."
    hops = [hop for result in results if result.output for hop in result.output.hops]
    hops += [hop for result in results if result.input for hop in result.input.hops]
    for hop in {hop.name: hop for hop in hops}.values():
        measured = times.measured.get(hop.connection.id)
        basis = measured.source if measured else "assumed; measure it, and pass --timing"
        yield f"Cycle of {hop.name}: {format_time(times.node_us(hop))}, {basis.rstrip('.')}."


def _facts(finding: Finding) -> dict[str, Any]:
    result, provoked = finding.reaction, finding.provoked
    return asdict(result.chain.function) | {
        "slowest_input": result.input and result.input.name,
        "slowest_output": result.output and result.output.name,
        "one_fault_us": result.one_fault_us,
        "several_faults_us": result.several_faults_us,
        "published_us": result.published_us,
        "bounded": result.bounded,
        "stopped_by": result.way.by if result.way else "program",
        "met": result.met,
        "shortest_demand_us": result.shortest_demand_us,
        "timeline": [{"start_us": start} | asdict(step) for start, step in spans(result.steps)],
        "not_provoked": finding.not_provoked,
        "provoked": provoked
        and {
            "bound_us": provoked.bound_us,
            **{f"{run}_us": getattr(provoked, run).us for run in _RUNS},
            "worst_us": provoked.worst.us,
            "scenario": asdict(provoked.worst.scenario),
            "events": [{"at_us": at, "event": text} for at, text in provoked.worst.events],
        },
    }


def _timeline(result: Reaction) -> Section:
    function = result.chain.function
    source, target = (leg.name if leg else "the master" for leg in (result.input, result.output))
    rows = [
        (
            *(text_bar(start, step, result.several_faults_us), format_time(step.us), step.place),
            step.cause + " (a further fault)" * step.several_faults_only,
        )
        for start, step in spans(result.steps)
    ]
    marks = {"one fault": result.one_fault_us, "several faults": result.several_faults_us}
    marks |= {"allowed": function.allowed_us} if function.allowed_us else {}
    return Section(
        f"{function.name}: from {source} to {target}",
        ("timeline", "time", "where", "why"),
        rows,
        list(_verdict(result)),
        figure=lambda: svg_timeline(result.steps, marks),
        figure_replaces_table=True,
    )


def _verdict(result: Reaction) -> Iterator[str]:
    text = f"One fault: {format_time(result.one_fault_us)}. Several: {format_time(result.several_faults_us)}."
    if result.unbounded:
        text += " After a hang: NO BOUND."
    if result.unstopped:
        text += f" For {result.unstopped[0].name}: NO BOUND."
    if (allowed := result.chain.function.allowed_us) is not None:
        spare = format_time(abs(allowed - result.several_faults_us))
        missed = "MISSED" if not result.bounded else f"MISSED by {spare}"
        text += f" Allowed: {format_time(allowed)}, {f'met with {spare} to spare' if result.met else missed}."
    if result.published_us and result.published_us < result.one_fault_us:
        text += f" The published formula leaves steps out, and gives {format_time(result.published_us)}."
    yield text
    if result.shortest_demand_us is not None:
        yield f"Shortest demand that is sure to be seen: {format_time(result.shortest_demand_us)}."


def _simulation(finding: Finding) -> Iterator[Section]:
    if finding.not_provoked:
        yield Section("", notes=[f"Not simulated: {finding.not_provoked}."])
    if provoked := finding.provoked:
        bound = provoked.bound_us
        times = {label: getattr(provoked, run).us for run, label in _RUNS.items()} | {"bound": bound}
        runs = [(label, format_time(us), f"{100 * us / bound:.0f} %") for label, us in times.items()]
        yield Section("", ("simulated, pin to pin", "time", "of the bound"), runs)
        events = [(format_time(at), text) for at, text in provoked.worst.events]
        yield Section("", ("time", "in the worst run"), events)


def _comparison(result: Reaction, times: CycleTimes) -> Section:
    ours = format_time(result.one_fault_us), format_time(result.several_faults_us)
    rows = [("TSP, this plant", *ours, "no bound after a hang" if result.unbounded else "")]
    for other in other_reactions(result, times):
        several = format_time(other.several_faults_us) if other.several_faults_us else "no formula"
        rows.append((other.name, format_time(other.one_fault_us), several, other.substituted))
    return Section(
        f"{result.chain.function.name}: other protocols as analysed in 2012",
        ("protocol", "one fault", "several", "parameters taken from this plant"),
        rows,
        list(profisafe_caveats(result, times)),
    )
