"""The file that joins several nodes, their safety functions and the user's logic."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from tsp.end import LONGEST_US

from ..errors import InputError
from .application import python_file
from .clashes import clashes
from .logic import Logic
from .logic_keys import LogicReader
from .model import Description
from .node_file import load
from .table import REQUIRED, Source, Table, masked, read_table, show, suggest

VERSION = 1
MOST_NODES = MOST_BLOCKS = 1024


@dataclass(frozen=True)
class Function:
    """A safety function. Channels are `"node.channel"`. An end without channels lies in the master itself."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    allowed_us: int | None = None
    target_sil: int | None = None
    sensor_us: int = 0
    actuator_us: int = 0


@dataclass(frozen=True)
class Plant:
    """Several nodes under one master, as `load_plant` returns them."""

    path: Path
    name: str
    nodes: dict[str, Description]  # by name; those behind a gateway belong to its description
    functions: tuple[Function, ...] = ()
    logic: str | None = None
    tables: Logic | None = None  # the blocks of its own file, which the master runs

    @classmethod
    def of(cls, node: "Description | Plant") -> "Plant":
        """A node is a plant of one."""
        return node if isinstance(node, Plant) else cls(node.path, node.name, {node.name: node})

    @cached_property
    def period_us(self) -> int:
        return min(c.cycle_us for node in self.nodes.values() for c in node.connections)

    @property
    def inputs(self) -> list[str]:
        return [f"{n.name}.{i.name}" for n in self.nodes.values() for c in n.connections for i in c.inputs]

    @property
    def outputs(self) -> list[str]:
        return [f"{n.name}.{o.name}" for n in self.nodes.values() for c in n.connections for o in c.outputs]

    def require_nodes(self, names: Collection[str]) -> None:
        """Raise `InputError` if one of the names is not that of a node."""
        for name in names:
            if name not in self.nodes:
                raise InputError(f"{self.path} has no node {show(name)}; {suggest(name, self.nodes)}")

    def urls_by_node(self, links: Sequence[str]) -> dict[str, str]:
        """Return the URLs of the nodes that `links` place. Raises `InputError` for an unknown node.

        "NODE=URL" is for one node, and a plain URL is for all others, which then share a bus.
        """
        named = {m[1]: m[2] for text in links if (m := re.fullmatch(r"((?:(?!://)[^=])+)=(.*)", text))}
        plain = [text for text in links if text.partition("=")[0] not in named]
        self.require_nodes(named)
        return (dict.fromkeys(self.nodes, plain[-1]) if plain else {}) | named


def load_any(path: Source, runtime: str | None = None) -> Plant | Description:
    """Read a file that is either a plant or a node's description. Raises `InputError`."""
    values = read_table(path)
    if "nodes" not in values and "function" not in values:
        return load(values, runtime)
    if runtime:
        raise values.error("nodes", "each has its own runtime; --runtime applies to a single node")
    return load_plant(values)


def load_plant(path: Source) -> Plant:
    """Read and check a plant and its nodes, without running its logic. Raises `InputError`."""
    table = read_table(path)
    table.require_version(VERSION)
    if "connection" in table:
        raise InputError(f"{table.path}: describes a node; a plant lists such files under nodes")
    table.allow("version", "name", "nodes", "logic", "function", "block", "output")
    name = table.text("name", masked(table.path.stem), longest=64)
    bare = Plant(table.path, name, _nodes(table))
    if found := clashes(bare.nodes.values()):
        more = [f"and {len(found) - 20} more"] if len(found) > 20 else []
        raise InputError("\n  ".join([f"{table.path}: its nodes clash:", *found[:20], *more]))
    functions: dict[str, Function] = {}
    inputs, outputs = dict.fromkeys(bare.inputs), dict.fromkeys(bare.outputs)
    for entry in table.tables("function"):
        function = _function(entry, inputs, outputs)
        if functions.setdefault(function.name, function) is not function:
            raise entry.error("name", "is used twice; rename one")
    if logic := table.text("logic", None):
        python_file(table, "logic", '"module:function" or "module:Class", beside this file')
    return replace(bare, functions=tuple(functions.values()), logic=logic, tables=_tables(table, bare))


def _nodes(table: Table) -> dict[str, Description]:
    wanted = f'a list of 1 to {MOST_NODES} descriptions, like ["panel.toml", "drive.toml"]'
    files = table.list_of("nodes", str, wanted, REQUIRED)
    if not 0 < len(files) <= MOST_NODES or not all(file.isprintable() for file in files):
        raise table.error("nodes", f"must be {wanted}")
    nodes: dict[str, Description] = {}
    for file in files:
        node = load(table.path.parent / file)
        if re.search("[.=]", node.name):
            problem = f"the name {show(node.name)} in {file} has a . or =, which end a node's name; rename it"
            raise table.error("nodes", problem)
        if node.name in nodes:
            first = nodes[node.name].path.name
            raise table.error("nodes", f"{first} and {file} are both named {show(node.name)}; rename one")
        nodes[node.name] = node
    return nodes


def _function(table: Table, inputs: dict[str, None], outputs: dict[str, None]) -> Function:
    table.allow("name", "inputs", "outputs", "allowed_time", "target_sil", "sensor_delay", "actuator_delay")
    function = Function(
        name=table.text("name", longest=64),
        inputs=_channels(table, "inputs", inputs),
        outputs=_channels(table, "outputs", outputs),
        allowed_us=table.time("allowed_time", 1, LONGEST_US, None),
        target_sil=table.integer("target_sil", 1, 4, None),
        sensor_us=table.time("sensor_delay", 0, LONGEST_US, 0),
        actuator_us=table.time("actuator_delay", 0, LONGEST_US, 0),
    )
    if not function.inputs and not function.outputs:
        raise table.error("inputs", "is missing; a function needs inputs, outputs or both")
    return function


def _channels(table: Table, key: str, known: dict[str, None]) -> tuple[str, ...]:
    names = table.list_of(key, str, 'a list of channels, like ["panel.estop"]')
    for name in names:
        table.look_up(key, name, known, f"an {key[:-1]} of this plant")
    return tuple(dict.fromkeys(names))


def _tables(table: Table, plant: Plant) -> Logic | None:
    if "block" not in table and "output" not in table:
        return None
    if (count := len(table.tables("block"))) > MOST_BLOCKS:
        raise table.error("block", f"there are {count} blocks, and {MOST_BLOCKS} is the most")
    connections = [(f"{name}.", c) for name, node in plant.nodes.items() for c in node.connections]
    channels = [(node + channel.name, channel) for node, c in connections for channel in c.inputs + c.outputs]
    return LogicReader({name: (name, channel) for name, channel in channels}).read(table)
