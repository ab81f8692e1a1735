"""What the event log and the displays need of a block, whether it runs here or on a node."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, get_args

from ..description.block_types import TYPES, Argument

# What it means that an input goes safe: a demand, a hand that lets go, or nothing. The earlier one wins.
Role = Literal["demand", "hold", "feedback", "reset"]
_ROLES = get_args(Role)
# The states, in words, in which something needs mending
FAULTY = (
    "discrepancy",
    "contactor did not open",
    "contactor did not close",
    "safety lost",
    "several modes",
    "no mode",
    "held too early",
    "back from panic",
)


class ShownBlock(Protocol):
    TYPE: str  # a key of `description.block_types.TYPES`

    @property
    def state(self) -> str: ...
    @property
    def asking(self) -> bool: ...
    @property
    def live(self) -> bool | None:
        """Its result. None is off for want of knowledge."""

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        """By argument, the inputs and blocks that it reads, under the controller's names for them."""


class RunningBlock:
    """A block whose `_rule` runs in this process, once it has one."""

    TYPE: str
    _rule: Any = None

    @property
    def state(self) -> str:
        return TYPES[self.TYPE].words(self._rule.state if self._rule else 0)

    @property
    def asking(self) -> bool:
        """Only a reset is missing."""
        return hasattr(self._rule, "asking") and self._rule.asking.live is True

    @property
    def live(self) -> bool | None:
        """What the last step found, or None if that was off for want of knowledge."""
        return self._rule.live if self._rule else None


class ShownBlocks(dict[str, ShownBlock]):
    """A controller's blocks by name, and what they make of its inputs."""

    def __init__(self) -> None:
        self.roles: dict[str, Role] = {}
        self.buttons: frozenset[str] = frozenset()  # replaced whole, for other threads
        self._wanted: dict[str, int] = {}  # how often each name was

    def add(self, name: str, block: ShownBlock) -> str:
        wanted = name
        while name in self:
            self._wanted[wanted] = self._wanted.get(wanted, 1) + 1
            name = f"{wanted} {self._wanted[wanted]}"
        self[name] = block
        for argument in TYPES[block.TYPE].arguments:
            role = _role(block, argument)
            for input in block.reads.get(argument.name, ()):
                self.roles[input] = min(role, self.roles.get(input, role), key=_ROLES.index)
                if role == "reset":
                    self.buttons |= {input}
        return name

    def first_fault(self) -> str:
        return next((f"{name}: {block.state}" for name, block in self.items() if block.state in FAULTY), "")


def _role(block: ShownBlock, argument: Argument) -> Role:
    if block.TYPE == "reset" or argument.name in ("reset", "confirm"):
        return "reset"
    if argument.name in ("feedback", "standstill", "unlocked"):
        return "feedback"
    return "hold" if argument.kind.startswith("button") else "demand"
