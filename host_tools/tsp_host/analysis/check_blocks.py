"""What `tsp check` says of blocks, and of the outputs that depend on them."""

from collections.abc import Container, Iterator

from ..description import Description, format_time
from ..description.hang import after_hang_us
from ..description.logic import IMPLIED, BlockSpec, Logic
from ..report import text_table
from .chain import legs_by_level, watched_inputs
from .reaction import guarding
from .stop_paths import StopPaths, stopping_levels

# After a stop, these types wait for a reset or for a new press.
_WAITING = ("guard_locking", "two_hand", "enabling_switch")
_WAITS_WITH = ("confirm", "reset_after_stop")  # so does any block for which one of these is set


def block_lines(logic: Logic, place: str) -> Iterator[str]:
    """A table of the blocks that run on `place`, and a line for each gate."""
    yield f"\nblocks on {place}"
    if logic.shown:
        yield text_table(
            ("block", "type", "arguments"), [(b.name, b.type, _arguments(logic, b)) for b in logic.shown]
        )
    for gate in logic.gates:
        needs = "follows" if gate.follows else "needs its master and"
        lamp = f", blinking every {format_time(gate.blink_us)}" if gate.blink_us else ""
        yield f"{gate.output}{' (a lamp)' * gate.indicator} {needs} {' and '.join(gate.levels)}{lamp}"


def node_block_lines(node: Description) -> Iterator[str]:
    """The same for a node, with what happens when its blocks stop running."""
    if not (logic := node.logic):
        return
    yield from block_lines(logic, f"the node, at each change and every {format_time(logic.period_us)}")
    watchdog, legs = format_time(logic.watchdog_us), legs_by_level(node)
    outputs: dict[str, list[str]] = {}
    for gate in (gate for gate in logic.gates if not gate.indicator):
        hop = guarding(legs[gate.output])
        if hop.node is not node:
            fate = f"the watchdog of {hop.name} drops them after {format_time(hop.connection.watchdog_us)}"
        elif (hang_us := after_hang_us(node, hop.connection)) == 0:
            fate = f"a PIO state machine drops them after {watchdog}"
        else:
            limit = "with no bound" if hang_us is None else f"for up to {format_time(hang_us)} longer"
            fate = f"no guard drops them after {watchdog}; a hang can keep them on {limit}"
        outputs.setdefault(fate, []).append(gate.output)
    for fate, names in outputs.items():
        yield f"if the blocks of {', '.join(names)} stall: {fate}"


def block_warnings(
    logic: Logic, unused: bool = True, locked: Container[tuple[str, str]] = ()
) -> Iterator[str]:
    """Outputs that can restart by themselves and, if asked, blocks that nothing uses.

    `locked` has the pairs of an input and an output between which an interlock prevents that.
    """
    restarts = StopPaths(logic, _restarting_levels)
    for gate in (gate for gate in logic.gates if not gate.indicator):
        inputs = [input for input in restarts.of(gate.levels) if (input, gate.output) not in locked]
        if inputs:
            yield (
                f"{gate.output} can restart by itself when {' or '.join(inputs)} changes back; put a block "
                "with a reset between them, such as a guard"
            )
        behind = filter(None, logic.behind(gate.levels).values())
        stops = [block for block in behind if "reset_at_start" in (a.name for a in block.kind.arguments)]
        if stops and not any(block["reset_at_start"] for block in stops):
            yield f"{gate.output} can start by itself at power-up: its blocks have reset_at_start = false"
    used = logic.behind(level for gate in logic.gates for level in gate.levels)
    for block in logic.shown if unused else ():
        if block.name not in used:
            yield f"the block {block.name} stops nothing: no output has it behind its enable or follows"


def node_block_warnings(node: Description) -> Iterator[str]:
    """`block_warnings`, and what can pause the blocks."""
    if not (logic := node.logic):
        return
    locked = {(i.name, o.name) for c in node.own_connections for i in watched_inputs(c) for o in c.commanded}
    yield from block_warnings(logic, locked=locked)
    if all(gate.indicator for gate in logic.gates):
        return
    effect = f"that delays a stop, and a pause of {format_time(logic.watchdog_us)} trips the outputs"
    if pause_us := node.link.kind.pause_us(node):
        yield (
            f"this link's runtime allocates, so garbage collection pauses the blocks for about "
            f"{format_time(pause_us)}; {effect}. Use a serial link or a W5500"
        )
    for c in node.own_connections:
        if c.application not in (None, "echo"):
            yield f"the blocks pause while {c.application} runs or its garbage is collected; {effect}"
    if node.runtime == "blinka":
        yield f"Linux can pause the blocks at any time; {effect}"


def _restarting_levels(block: BlockSpec, attribute: str) -> list[str]:
    """The levels that can stop a result of the block, and start it again without a reset or a press."""
    if block.type in _WAITING or any(
        value for argument, value in block.given if argument.name in _WAITS_WITH
    ):
        return []
    return block.levels if block.type == "not" else stopping_levels(block, attribute)


def _arguments(logic: Logic, block: BlockSpec) -> str:
    def as_written(level: str) -> list[str]:
        return logic.makers[level].levels if IMPLIED in level else [level]

    reads = {
        key: [name for level in levels for name in as_written(level)] for key, levels in block.reads.items()
    }
    words = [f"{key}={','.join(names)}" for key, names in reads.items() if names]
    for argument, value in block.given:
        if argument.kind == "time":
            words.append(f"{argument.name}={format_time(value).replace(' ', '')}")
        elif argument.kind == "flag" and value != argument.default:
            words.append(f"{argument.name}={str(value).lower()}")
    return " ".join(words)
