"""The part of a node's configuration that `tsp_node.logic` reads."""

from typing import Any

from tsp_node.config_types import ConnectionConfig, NodeConfig

from ...description import Connection, Description
from ...description.logic import GateSpec
from ...description.node_logic import far_channels, places


def with_logic(node: Description, config: NodeConfig) -> NodeConfig:
    """Add the node's blocks, if it has any, to `config` and return it."""
    if not (logic := node.logic):
        return config
    own = node.own_connections
    far = {name for name, *_ in far_channels(node)}
    where = {name: (c, bit, channel) for name, c, bit, channel in (*far_channels(node), *places(node))}
    for connection, entry in zip(node.connections, config["connections"], strict=True):
        if connection.route is None:
            entry["block_watchdog_us"] = logic.watchdog_us
            entry["enabled"] = connection.stops_blocks
            sticky = connection.inputs, connection.bits.status, connection.bits.allowed
            entry["supervision"]["sticky_bits"] = sum(map(len, sticky))
            _part_followers(connection, entry)

    def output(name: str) -> list[Any]:
        connection, bit, channel = where[name]
        follows = name in far or bit >= len(connection.commanded)
        bit -= len(connection.commanded) * (follows and name not in far)
        return [connection.id, follows, bit, int(channel.safe), connection.bits.status.get(channel.name)]

    def gate_entry(gate: GateSpec) -> list[Any]:
        allowed = where[gate.output][0].bits.allowed.get(gate.output)
        return [gate.output, list(gate.levels), logic.delays(gate), gate.blink_us, allowed, gate.indicator]

    users: dict[str, list[int]] = {name: [] for name in (*logic.inputs, *(b.name for b in logic.blocks))}
    for index, block in enumerate(logic.blocks):
        for level in block.levels:
            users[logic.makers[level].name if level in logic.makers else level].append(index)
    shut_offs: dict[tuple[int, int, int], list[int]] = {}
    for index, gate in enumerate(logic.gates):
        for name in sorted(logic.needed_inputs(gate.levels) - far) if not gate.indicator else ():
            connection, bit, input = where[name]
            masks = shut_offs.setdefault((index, connection.id, bit >> 3), [0, 0])
            masks[0] |= 1 << (bit & 7)
            masks[1] |= (not input.safe) << (bit & 7)
    config["logic"] = {
        "period_us": logic.period_us,
        "watchdog_us": logic.watchdog_us,
        "own": [[c.id, c.safe_inputs.hex(), c.safe_outputs.hex()] for c in own],
        "far": [id for id, _, _ in logic.far],
        "inputs": [
            [name, where[name][0].id, where[name][1], *where[name][0].reading_of(where[name][1])]
            for name in logic.inputs
        ],
        "outputs": {name: output(name) for name in logic.outputs},
        "blocks": logic.tables(),
        "gates": [gate_entry(gate) for gate in logic.gates],
        "users": users,
        "remote": [n for n, block in enumerate(logic.blocks) if far & logic.behind([block.name]).keys()],
        "shut_offs": [[*place, *masks] for place, masks in shut_offs.items()],
        "shown": [block.name for block in logic.shown],
        "home": own[0].id,
        "states_at": own[0].states_at,
    }
    config["extras"].append("logic")
    config["extras"].sort(key=lambda module: module == "supervision.led")  # last, since it shows the others
    return config


def _part_followers(connection: Connection, entry: ConnectionConfig) -> None:
    """The outputs that follow blocks come last, and get a guard and a payload of their own."""
    first = len(connection.commanded)
    if first == len(connection.outputs):
        return
    entry["followers"] = {"outputs": entry["outputs"][first:], "state_machine": connection.followers_machine}
    entry["outputs"] = entry["outputs"][:first]
    readbacks = entry["supervision"]["readbacks"]
    entry["supervision"]["readbacks"] = [r for r in readbacks if r["bit"] < first]
    if theirs := [r | {"bit": r["bit"] - first} for r in readbacks if r["bit"] >= first]:
        entry["followers"]["readbacks"] = theirs


def logic_modules(config: NodeConfig) -> list[str]:
    """The modules that blocks and light curtains make the firmware import by name, in full."""
    connections = config["connections"]
    inputs = [input for c in connections if "supervision" in c for input in c["supervision"]["inputs"]]
    modules = ["tsp_safety.rules.ossd" for input in inputs if "ossd_us" in input]
    modules += ["tsp_node.supervision.readback" for c in connections if "readbacks" in c.get("followers", ())]
    if "logic" in config:
        modules += [f"tsp_safety.blocks.{module}" for _, module, *_ in config["logic"]["blocks"]]
        modules += ["tsp_node.logic.far" for _ in config["logic"]["far"]]
    return modules
