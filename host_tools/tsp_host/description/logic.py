"""The blocks of a node or a plant, and the outputs that depend on them, as read and checked."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

from .block_types import NEEDS, TYPES, Argument, BlockType

IMPLIED = "="  # is in the name of a block that an argument implies, and in no name from a file


@dataclass(frozen=True)
class BlockSpec:
    """`arguments` are in the order of its type. Times are microseconds, and levels and outputs are names."""

    name: str
    type: str
    arguments: tuple[Any, ...]

    @property
    def kind(self) -> BlockType:
        return TYPES[self.type]

    @property
    def given(self) -> list[tuple[Argument, Any]]:
        """Each argument of its type, with its value."""
        return list(zip(self.kind.arguments, self.arguments, strict=True))

    def __getitem__(self, name: str) -> Any:
        return {argument.name: value for argument, value in self.given}[name]

    @property
    def reads(self) -> dict[str, tuple[str, ...]]:
        """By argument, the names of the levels that it reads."""
        return {argument.name: argument.levels(value) for argument, value in self.given if argument.reads}

    @property
    def levels(self) -> list[str]:
        return [level for levels in self.reads.values() for level in levels]

    @property
    def watched(self) -> tuple[str, ...] | None:
        """The outputs whose loss is a stop to it. None stands for all."""
        return self["outputs"] if any(a.kind == "outputs" for a in self.kind.arguments) else ()

    @property
    def results(self) -> dict[str, str]:
        """Its further results by name, each with the attribute of the kernel's block that has it.

        A mode is called as its input is, without the name of that input's node.
        """
        modes = {level.rpartition(".")[2]: f"mode{n}" for n, level in enumerate(self.reads.get("modes", ()))}
        return {
            f"{self.name}.{name}": attribute for name, attribute in {**modes, **self.kind.results}.items()
        }


@dataclass(frozen=True)
class GateSpec:
    """An output that `follows` all of `levels`, or else needs them as its enable."""

    output: str
    levels: tuple[str, ...]
    follows: bool
    indicator: bool = False
    blink_us: int = 0


@dataclass(frozen=True)
class Logic:
    """A level is an input, a block or a block's result. A channel downstream is "node.channel"."""

    blocks: tuple[BlockSpec, ...]
    gates: tuple[GateSpec, ...]
    watchdog_us: int = 0  # on a node
    period_us: int = 0
    far: tuple[tuple[int, str, int], ...] = ()  # each connection downstream: its ID, signature and watchdog

    @cached_property
    def shown(self) -> tuple[BlockSpec, ...]:
        """The blocks that the file names."""
        return tuple(block for block in self.blocks if IMPLIED not in block.name)

    @cached_property
    def makers(self) -> dict[str, BlockSpec]:
        """For each level that is no input, the block that it comes from."""
        return {level: block for block in self.blocks for level in (block.name, *block.results)}

    @property
    def inputs(self) -> list[str]:
        """The inputs that anything reads."""
        return [level for level in self._read if level not in self.makers]

    @cached_property
    def _read(self) -> dict[str, None]:
        lists = [block.levels for block in self.blocks] + [list(gate.levels) for gate in self.gates]
        return dict.fromkeys(level for levels in lists for level in levels)

    @cached_property
    def outputs(self) -> dict[str, None]:
        """The outputs that are gated or watched."""
        watched = [name for block in self.blocks for name in block.watched or ()]
        return dict.fromkeys([*(gate.output for gate in self.gates), *watched])

    def behind(self, levels: Iterable[str]) -> dict[str, BlockSpec | None]:
        """All that these levels depend on, themselves included: blocks by name, and inputs with None."""
        found: dict[str, BlockSpec | None] = {}
        waiting = list(levels)
        while waiting:
            block = self.makers.get(level := waiting.pop())
            if (name := block.name if block else level) not in found:
                found[name] = block
                waiting += block.levels if block else []
        return found

    def needed_inputs(self, levels: Iterable[str]) -> set[str]:
        """The inputs that must be live for all these levels to be, so a node can act ahead of the turn."""
        needed, waiting = set(), list(levels)
        while waiting:
            block = self.makers.get(level := waiting.pop())
            if level not in needed and block and (level == block.name or block.results[level] == "running"):
                waiting += [name for argument in NEEDS.get(block.type, ()) for name in block.reads[argument]]
            needed.add(level)
        return needed - self.makers.keys()

    def delays(self, gate: GateSpec) -> list[str]:
        """The delayed stops whose power an output depends on. A lamp may do as it likes meanwhile."""
        blocks = [] if gate.indicator else list(filter(None, self.behind(gate.levels).values()))
        read = {*gate.levels, *(level for block in blocks for level in block.levels)}
        return [b.name for b in blocks if b.type == "delayed_stop" and f"{b.name}.power" in read]

    def reads(self, block: BlockSpec) -> dict[str, list[str]]:
        """By argument, the inputs and the named blocks that a block reads."""

        def named(level: str) -> list[str]:
            maker = self.makers.get(level)
            if maker and IMPLIED in maker.name:
                return [name for inner in maker.levels for name in named(inner)]
            return [maker.name if maker else level]

        return {
            key: [name for level in levels for name in named(level)] for key, levels in block.reads.items()
        }

    def tables(self) -> list[Any]:
        """The blocks as the kernel's `Network` takes them."""
        return [
            [
                block.name,
                *block.kind.rule.split(":"),
                [{"outputs": value} if a.kind == "outputs" else _plain(value) for a, value in block.given],
                {name: attribute for name, attribute in block.results.items() if name in self._read},
            ]
            for block in self.blocks
        ]

    def hashed(self) -> list[Any]:
        """What the signature covers. Flashed boards hold that, so this must never change."""
        blocks = [[b.name, b.type, {a.name: value for a, value in b.given}] for b in self.blocks]
        return [blocks, [astuple(gate) for gate in self.gates], self.watchdog_us, self.far]


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
