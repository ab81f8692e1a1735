"""What blocks must satisfy to run on a node."""

from collections.abc import Iterator
from dataclasses import replace

from .logic import GateSpec, Logic
from .logic_keys import LogicReader, read_gate
from .model import Connection, Description, Input, Output
from .runtimes import flash_slowdown, node_work_us
from .table import Table, show
from .units import format_time

MOST_BLOCKS = 64
USUAL_WATCHDOG_US = 20_000

_PERIOD_US, _SHORTEST_PERIOD_US = 5000, 2000
# What a turn takes on an RP2040 if every block is due: by itself, for each block, and for each other part.
# benchmarks/node_logic.py compares these with the emulator.
_TURN_US = {"micropython": (600, 370, 80), "circuitpython": (1500, 700, 300)}
# These take as long as four others: they run as bytecode, to save a Pico's memory.
_SLOW_TYPES = ("guard_locking", "mode_selector", "enabling_switch")


def count_blocks(file: Table) -> int | None:
    """How many blocks a node's file has, as yet unchecked. None if it has no gate either."""
    blocks = file.tables("block")
    if len(blocks) > MOST_BLOCKS:
        raise file.error("block", f"there are {len(blocks)} blocks, and a node runs at most {MOST_BLOCKS}")
    lists = [connection.values.get("outputs") for connection in file.tables("connection")]
    outputs = [output for entries in lists if isinstance(entries, list) for output in entries]
    gated = any(isinstance(output, dict) and output.keys() & {"enable", "follows"} for output in outputs)
    return len(blocks) if blocks or gated or file.values.get("output") else None


def turn_us(logic: Logic, node: Description) -> int:
    """About how long one turn of the node's blocks takes, at most."""
    base, block, part = _TURN_US.get(node.runtime, _TURN_US["micropython"])
    parts = len(logic.inputs) + len(logic.gates) + len(node.connections)
    blocks = sum(4 if spec.type in _SLOW_TYPES else 1 for spec in logic.blocks)
    return round((base + block * blocks + part * parts) * flash_slowdown(node))


def far_channels(node: Description) -> Iterator[tuple[str, Connection, int, Input | Output]]:
    """Each channel of the downstream node: the name by which blocks know it, its connection and its bit."""
    if node.downstream:
        yield from places(node.downstream.node, f"{node.downstream.node.name}.")


def places(node: Description, prefix: str = "") -> Iterator[tuple[str, Connection, int, Input | Output]]:
    """The same for a node's own channels."""
    for c in node.own_connections:
        yield from ((prefix + input.name, c, bit, input) for bit, input in enumerate(c.inputs))
        yield from ((prefix + output.name, c, bit, output) for bit, output in enumerate(c.outputs))


def with_logic(file: Table, node: Description) -> Description:
    """Return the node with its blocks. Raises `InputError` with the place and the cause."""
    if not node.own_connections:
        raise file.error("block", "needs a [[connection]] without a route, which shows the blocks' states")
    far = list(far_channels(node))
    channels = {name: (proper, channel) for proper, _, _, channel in far for name in (channel.name, proper)}
    channels |= {channel.name: (channel.name, channel) for channel in node.channels()}
    reader = LogicReader(channels)
    logic = reader.read(file, list(_own_gates(file, node)))
    used = {*logic.inputs, *logic.outputs}
    far_used = {c.id: (c.id, c.signature.hex(), c.watchdog_us) for name, c, _, _ in far if name in used}
    _check_outputs(file, node, logic, reader, {name: c for name, c, _, _ in far})
    for connection in node.own_connections:
        if connection.supervision.downloads and used & {input.name for input in connection.inputs}:
            problem = (
                f'connection {connection.id} has parameters = "master", so a master could slow its blocks'
            )
            raise file.error("block", f"{problem}; remove that key")
    logic = _timed(file, replace(logic, far=tuple(far_used.values())), node)
    connections = tuple(c if c.route is not None else replace(c, logic=logic) for c in node.connections)
    return replace(node, connections=connections)


def _own_gates(file: Table, node: Description) -> Iterator[tuple[Table, GateSpec]]:
    for entry, connection in zip(file.tables("connection"), node.connections, strict=True):
        for table in entry.tables("outputs"):
            if gate := read_gate(table, table.name(), table.flag("indicator")):
                held = connection.supervision.interlock or connection.supervision.monostable_pin is not None
                if gate.follows and not gate.indicator and held:
                    problem = "needs no master, so its connection's interlock or monostable would not hold it"
                    raise table.error("follows", f"{problem}; give it a connection of its own")
                yield table, gate


def _check_outputs(
    file: Table, node: Description, logic: Logic, reader: LogicReader, far: dict[str, Connection]
) -> None:
    routed = {c.route for c in node.connections}
    own_gates = len(logic.gates) - len(tables := file.tables("output"))
    for table, gate in zip(tables, logic.gates[own_gates:], strict=True):
        if gate.output not in far:
            raise table.error("name", "is this node's own; write follows or enable in its entry of outputs")
        if not gate.follows or far[gate.output].id in routed:
            problem = (
                "is downstream, where blocks drive only with follows, and only a connection without a route"
            )
            raise table.error("name", problem)
    commanded = {output.name for c in node.own_connections for output in c.commanded}
    for gate in (gate for gate in logic.gates if gate.follows and not gate.indicator):
        for block in filter(None, logic.behind(gate.levels).values()):
            for output in commanded.intersection(block.watched or ()):
                raise reader.tables[block.name].error(
                    "name",
                    f"must stop when the master of {show(output)} is lost, but {show(gate.output)} "
                    "follows it and must not; make two blocks, which may share their inputs and their reset",
                )


def _timed(file: Table, logic: Logic, node: Description) -> Logic:
    """A guard's time runs from the start of one turn to the end of the next, with a rest between them."""
    watchdog_us = file.time("block_watchdog", 2000, 10_000_000, USUAL_WATCHDOG_US)
    on_chip = "arch" in node.board.facts
    turn = turn_us(logic, node) * on_chip
    pulses_us = sum(2 * c.supervision.test_pulse_us for c in node.own_connections)
    busy_us = 2 * turn + pulses_us + node_work_us(node) * on_chip
    period_us = min(_PERIOD_US, watchdog_us // 4, max(watchdog_us - busy_us, _SHORTEST_PERIOD_US))
    needed_us = busy_us + period_us
    if needed_us > watchdog_us and on_chip:
        mend = f'use fewer blocks, or block_watchdog = "{-(-(needed_us + _PERIOD_US) // 1000)}ms"'
        raise file.error(
            "block_watchdog" if "block_watchdog" in file else "block",
            f"{node.board.name} needs about {format_time(turn)} to run the blocks, "
            f"and cannot be sure to do that every {format_time(watchdog_us)} beside its other work; {mend}",
        )
    return replace(logic, watchdog_us=watchdog_us, period_us=period_us)
