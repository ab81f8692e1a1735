"""Which inputs stop an output through its blocks, and which delayed stops lie on the way."""

from collections.abc import Callable, Iterable

from ..description.logic import BlockSpec, Logic

Paths = dict[str, tuple[BlockSpec, ...]]  # by input, the delayed stops on its slowest way
_NO_STOPS = ("reset", "feedback", "confirm", "unlocked")  # arguments whose going safe is no demand


def stopping_levels(block: BlockSpec, attribute: str) -> list[str]:
    """The levels whose going safe can stop one result of a block. The block's own has the attribute ""."""
    if block.type in ("reset", "not") or attribute == "asking":
        return []
    if block.type == "guard_locking":
        return [block[key] for key in (("standstill", "request") if attribute else ("closed", "locked"))]
    if block.type == "mode_selector" and attribute:
        return [block["modes"][int(attribute.removeprefix("mode"))]]
    return [level for key, levels in block.reads.items() if key not in _NO_STOPS for level in levels]


class StopPaths:
    """The inputs that stop a level by going safe. Behind a `not`, an input stops it by going live instead.

    `through` names the levels that a path may take into one result of a block.
    """

    def __init__(
        self, logic: Logic, through: Callable[[BlockSpec, str], list[str]] = stopping_levels
    ) -> None:
        self._paths: dict[str, Paths] = {name: {name: ()} for name in logic.inputs}
        for block in logic.blocks:
            for level, attribute in {block.name: "", **block.results}.items():
                paths = self.of(through(block, attribute))
                if attribute == "power":
                    paths = {input: (*delays, block) for input, delays in paths.items()}
                self._paths[level] = paths

    def of(self, levels: Iterable[str]) -> Paths:
        """The paths to any of these levels."""
        found: Paths = {}
        for level in levels:
            for input, delays in self._paths[level].items():
                if input not in found or _delay_us(delays) > _delay_us(found[input]):
                    found[input] = delays
        return found


def _delay_us(delays: tuple[BlockSpec, ...]) -> int:
    return sum(block["delay"] for block in delays)
