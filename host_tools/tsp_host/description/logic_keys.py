"""Reads `[[block]]` and `[[output]]`, and an output's `enable` and `follows`, for a node or a plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .block_types import TYPES, Argument, checked
from .logic import IMPLIED, BlockSpec, GateSpec, Logic
from .model import Input, Output
from .table import REQUIRED, Table, show, suggest

GATE_KEYS = ("enable", "follows", "blink")
_NAMES = 'a name, or a list like ["stop", "door"]'


def read_gate(table: Table, output: str, indicator: bool) -> GateSpec | None:
    """Return what the table of an output says of its blocks, with their names unchecked."""
    keys = [key for key in ("enable", "follows") if key in table]
    if len(keys) == 2:
        raise table.error("follows", "does not go with enable: either a master asks for this output, or none")
    if "blink" in table and not (keys and indicator):
        raise table.error("blink", "is for an output with indicator = true, and with follows or enable")
    if not keys:
        return None
    if not (levels := _names(table, keys[0])):
        raise table.error(keys[0], "is empty; name at least one block, or remove it")
    blink_us = table.flag_or_time("blink", 100_000, 10_000_000, 1_000_000)
    return GateSpec(output, levels, keys == ["follows"], indicator, blink_us)


class LogicReader:
    """`channels` has each channel that the file may name, with its one proper name."""

    def __init__(self, channels: Mapping[str, tuple[str, Input | Output]]) -> None:
        self._inputs = {name: c for name, (_, c) in channels.items() if isinstance(c, Input)}
        self._outputs = {name: (proper, c) for name, (proper, c) in channels.items() if isinstance(c, Output)}
        self._blocks: dict[str, BlockSpec] = {}
        self._levels = {name: channels[name][0] for name in self._inputs}
        self.tables: dict[str, Table] = {}  # by block

    def read(self, file: Table, gates: Sequence[tuple[Table, GateSpec]] = ()) -> Logic:
        """`gates` are those of the outputs' own tables. Raises `InputError` with the place and the cause."""
        tables = file.tables("block")
        for table in tables:
            if self.tables.setdefault(table.name(), table) is not table:
                raise table.error("name", "is used twice; rename one")
        for table in tables:
            self._add(table)
        checked_gates: dict[str, GateSpec] = {}
        for table, gate in (*gates, *self._output_tables(file)):
            key = "follows" if gate.follows else "enable"
            gate = replace(gate, levels=tuple(self._level(table, key, name) for name in gate.levels))
            if checked_gates.setdefault(gate.output, gate) is not gate:
                raise table.error("name", "is given its blocks twice; keep one")
        return self._with_outputs(Logic(tuple(self._blocks.values()), tuple(checked_gates.values())))

    def _output_tables(self, file: Table) -> list[tuple[Table, GateSpec]]:
        gates = []
        for table in file.tables("output"):
            table.allow("name", *GATE_KEYS)
            name, output = table.look_up("name", table.text("name"), self._outputs, "an output")
            if output.follows:
                raise table.error("name", "follows blocks on its own node, so nothing else can drive it")
            if not (gate := read_gate(table, name, output.indicator)):
                raise table.error("follows", "is missing; add follows or enable, with a list of blocks")
            gates.append((table, gate))
        return gates

    def _add(self, table: Table) -> None:
        name, type = table.name(), table.choice("type", TYPES)
        kind = TYPES[type]
        table.allow("name", "type", *(argument.name for argument in kind.arguments))
        if name in self._levels or name in self._outputs:
            raise table.error("name", "is taken by a channel or by a block's result; rename one")
        given = {
            a.name: self._argument(table, a)
            for a in kind.arguments
            if a.name in table or a.default is REQUIRED
        }
        resets = [
            a.name for a in kind.arguments if a.name.startswith("reset_") and given.get(a.name, a.default)
        ]
        if resets and "reset" not in given:
            raise table.error("reset", 'is missing, so nothing could reset this block; add reset = "BUTTON"')
        try:
            values = checked(kind, "this block", given)
        except InputError as error:
            raise InputError(f"{table.path}: {table.place[:-1]}: {error}") from None
        self._blocks[name] = block = BlockSpec(name, type, tuple(values.values()))
        if len(block.results) < len(kind.results) + len(block.reads.get("modes", ())):
            raise table.error("modes", "would give two of the block's results one name; rename an input")
        if taken := block.results.keys() & self._levels.keys():
            raise table.error("name", f"has a result {show(min(taken))}, which is a name in use; rename one")
        self._levels |= {level: level for level in (name, *block.results)}

    def _argument(self, table: Table, argument: Argument) -> Any:
        key, kind = argument.name, argument.kind
        if kind == "flag":
            return table.flag(key, REQUIRED)
        if kind == "time":
            return f"{table.time(key, argument.least_us, argument.most_us)}us"
        if kind == "outputs":
            return tuple(
                table.look_up(key, name, self._outputs, "an output")[0] for name in _names(table, key)
            )
        if kind in ("inputs", "buttons"):
            return tuple(self._level(table, key, name, kind == "buttons") for name in _names(table, key))
        if kind == "enable":
            levels = tuple(dict.fromkeys(self._level(table, key, name) for name in _names(table, key)))
            if not levels:
                raise table.error(key, "is empty; name at least one block")
            return levels[0] if len(levels) == 1 else self._implied("all", repr(levels), inputs=levels)
        level = self._level(table, key, table.text(key), kind != "input")
        return self._reset(table, level) if kind == "reset" else level

    def _implied(self, type: str, of: str, **given: object) -> str:
        arguments = tuple(checked(TYPES[type], "enable", given).values())
        name = f"{of}{IMPLIED}{type}"
        return self._blocks.setdefault(name, BlockSpec(name, type, arguments)).name

    def _reset(self, table: Table, level: str) -> str:
        """A button in place of a reset block stands for one with the usual times."""
        if level in self._blocks and self._blocks[level].type == "reset":
            return level
        if level not in self._inputs:
            raise table.error("reset", 'must be a button among the inputs, or a block with type = "reset"')
        return self._implied("reset", level, button=level)

    def _level(self, table: Table, key: str, name: str, button: bool = False) -> str:
        if name not in self._levels:
            later = [block for block in self.tables if name == block or name.startswith(f"{block}.")]
            if later and later[0] not in self._blocks:
                problem = (
                    "is not an earlier block. A block reads only those above it, so that no circle can form"
                )
            elif name in self._outputs:
                problem = "is an output; blocks read inputs and earlier blocks"
            else:
                problem = f"is neither an input nor a block; {suggest(name, self._levels)}"
            raise table.error(key, f"{show(name)} {problem}")
        if button and name in self._inputs and self._inputs[name].safe:
            raise table.error(key, f"the button {show(name)} has safe = true; use invert = true instead")
        return self._levels[name]

    def _with_outputs(self, logic: Logic) -> Logic:
        """Each block watches the outputs that depend on it, lamps aside, and any more that it names."""
        dependents: dict[str, list[str]] = {}
        for gate in logic.gates:
            for name in () if gate.indicator else logic.behind(gate.levels):
                dependents.setdefault(name, []).append(gate.output)

        def watched(block: BlockSpec, argument: Argument, value: Any) -> Any:
            if argument.kind != "outputs" or (value is None and block.name not in dependents):
                return value
            return tuple(dict.fromkeys([*dependents.get(block.name, ()), *(value or ())]))

        blocks = (replace(b, arguments=tuple(watched(b, *pair) for pair in b.given)) for b in logic.blocks)
        return replace(logic, blocks=tuple(blocks))


def _names(table: Table, key: str) -> tuple[str, ...]:
    value = table.get(key, (str, list), _NAMES)
    names = [value] if isinstance(value, str) else table.list_of(key, str, _NAMES)
    return tuple(name.strip() for name in names)
