"""Validates any file that a user writes, and says what it means. A node counts as a plant of one."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..description import Description, format_time
from ..description.board_advice import hazards
from ..description.clashes import by_port
from ..description.plant import Plant, load_any
from ..description.table import read_table
from ..document import Document, Section
from ..links.bus import slot_us
from ..report import text_table
from . import reaction, residual
from .check_blocks import block_lines, block_warnings
from .check_node import node_lines, node_warnings, summary
from .markov import load_rates
from .reaction import Reaction, assumed_reactions


def check_report(
    path: str | Path, runtime: str | None = None, strict: bool = False, figures: bool = True
) -> Document:
    """What `tsp check` shows of a description, a plant or a rates file. No user code is run.

    `runtime` replaces a description's own, and with `strict` a warning fails the check.
    Without `figures`, the facts lack what only JSON shows, which is slow to compute for a large node.
    Raises `InputError` with the file, the key and the mend.
    """
    table = read_table(path)
    if any(key.startswith("lambda_") for key in table.values):
        rates = {"name": table.path.stem, "rates": asdict(load_rates(table)), "warnings": []}
        return Document("Rates", rates, [], ["valid rates for tsp markov"])
    loaded = load_any(table, runtime)
    plant = Plant.of(loaded)
    nodes, results = plant.nodes.values(), assumed_reactions(plant)
    parts = [node_lines(node) for node in nodes]
    if isinstance(loaded, Plant):
        parts.insert(0, plant_lines(plant))
        warnings = [f"{node.name}: {line}" for node in nodes for line in node_warnings(node)]
        warnings += [*plant_advice(plant), *residual.function_warnings(plant)]
    else:
        warnings = node_warnings(loaded)
    warnings += reaction.warnings(plant, results)
    dangers = list(dict.fromkeys(line for node in nodes for line in hazards(node)))
    facts = _summary(loaded) | {"functions": function_facts(plant, results)} if figures else {}
    facts |= {"warnings": warnings, "hazards": dangers}
    sections = [Section("", notes=list(lines)) for lines in parts]
    verdict = [f"hazard: {line}" for line in dangers]
    return Document(plant.name, facts, sections, verdict, failed=bool(dangers or (strict and warnings)))


def _summary(loaded: Plant | Description) -> dict[str, Any]:
    if isinstance(loaded, Description):
        return summary(loaded)
    return {"name": loaded.name, "logic": loaded.logic, "nodes": list(map(summary, loaded.nodes.values()))}


def function_facts(plant: Plant, results: Sequence[Reaction] = ()) -> list[dict[str, Any]]:
    """The figures of each function, with assumed cycles. If none is stated, each connection is one."""
    return [
        vars(result.chain.function)
        | {
            "reaction_us": result.several_faults_us,
            "bounded": result.bounded,
            "met": result.met,
            "shortest_demand_us": result.shortest_demand_us,
            "sil_budget": residual.budget_met(
                residual.rate_per_hour(residual.streams_through(result.chain.hops))
            ),
        }
        for result in results or assumed_reactions(plant)
    ]


def plant_lines(plant: Plant) -> Iterator[str]:
    """The plant's nodes and cycle, and a table of the functions that it states."""
    logic = f"logic {plant.logic}" if plant.logic else "no logic"
    yield f"plant {plant.name}: {', '.join(plant.nodes)}; cycle {format_time(plant.period_us)}; {logic}"
    yield from block_lines(plant.tables, "the master") if plant.tables else ()
    if plant.functions:
        header = "function", "inputs", "outputs", "shortest demand", "reaction", "allowed"
        rows = [
            (
                *(f["name"], " ".join(f["inputs"]), " ".join(f["outputs"])),
                format_time(f["shortest_demand_us"]) if f["shortest_demand_us"] else "",
                format_time(f["reaction_us"]) if f["bounded"] else "no bound",
                format_time(f["allowed_us"]) if f["allowed_us"] else "",
            )
            for f in function_facts(plant)
        ]
        yield "\n" + text_table(header, rows)


def plant_advice(plant: Plant) -> Iterator[str]:
    """Warnings about its own blocks, and about nodes that get in each other's way on a port."""
    # A program may call any block of the plant's file.
    yield from block_warnings(plant.tables, unused=not plant.logic) if plant.tables else ()
    unplaced = [n for n, node in plant.nodes.items() if node.link.kind.on_console and not node.link.device]
    if len(unplaced) > 1:
        yield f"{', '.join(unplaced)} are all on USB; tell them apart with link.device or --link NODE=URL"
    for sharing in by_port(plant.nodes.values(), {}):
        if len(sharing) > 1 and sharing[0].link.kind.pair_baud:
            yield from _crowded_pair(sharing)


def _crowded_pair(nodes: list[Description]) -> Iterator[str]:
    slots = {c: slot_us(node.link, c) for node in nodes for c in node.connections}
    for c in slots:
        if (wait := sum(slots.values())) >= (c.response_us or c.watchdog_us - c.cycle_us):
            yield (
                f"with the other nodes on its pair dead, connection {c.id} may wait {format_time(wait)} for "
                "an answer and be lost too; raise the baud rate or the watchdog, or shorten answer_time"
            )
