"""Keeps a second copy of every value that must not change while the node runs.

Those are pins, masks, safe levels, times, and the parts that an object is made of. Of a kernel's `Rule`, they
are all attributes but the ones that its class lists. Any other class names them in a tuple called `fixed`.
Each part is covered in turn, as are the items of a list or a tuple.

A wrong pin or level would act at once, and cannot wait for its turn. So a driver of pins has its values from
`twice`, and also compares each with its copy when it uses it.
"""

from tsp import hot
from tsp_safety import Rule

from .. import viper
from ..mismatch import WORD, Mismatch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_SLICE = 3 * 2  # two values
_type, _bytearray = type, bytearray  # a global is much quicker to find than a builtin


def twice(*values: int) -> "list[int]":
    """Each value, followed by its copy."""
    return [value for value in values for _ in range(2)]


@hot
def _same_items(sequence: "Any", twin: "Any") -> object:
    """The twin of bytes is a bytearray. That of a list or a tuple has its items, and then their count."""
    if _type(twin) is _bytearray:
        return sequence == twin
    at = 0
    for item in sequence:
        if item is not twin[at]:  # `==` would look for a method of each item, which is slow
            return False
        at += 1
    return at == twin[-1]


def _settle(rule: Rule) -> "list[str]":
    """Return the names of a rule's fixed attributes, and give it room for the others.

    Those are found in its class until they first change, and storing them then would allocate.
    """
    kind: Any = type(rule)
    fixed = [name for name in rule.__dict__ if not hasattr(kind, name)]
    while kind is not Rule:
        for name, start in kind.__dict__.items():
            if start is None or isinstance(start, (int, bool)):
                setattr(rule, name, getattr(rule, name))
        kind = kind.__bases__[0]
    return fixed


class Twins:
    """The copies of one node."""

    def __init__(self) -> None:
        # In threes: an object, an attribute's name and its value; or a sequence, None and a copy of it.
        self._entries: list[Any] = []
        self._next = 0

    def keep(self, owner: object, name: str) -> None:
        """Keep a copy of one attribute, and of its content if that is bytes."""
        value = getattr(owner, name)
        self._entries += owner, name, value
        if isinstance(value, bytes):
            self._entries += value, None, bytearray(value)

    def checks(self, waiting: "list[Any]") -> "list[Callable[[], object]]":
        """Keep what is fixed in these objects. Returns the slices that compare it, and each `verify`."""
        slices = []
        seen = set()
        while waiting:
            part = waiting.pop()
            if id(part) in seen:
                continue
            seen.add(id(part))
            if isinstance(part, (list, tuple)) and part:
                self._entries += part, None, tuple(part) + (len(part),)
                waiting += part
            names = _settle(part) if isinstance(part, Rule) else getattr(part, "fixed", ())
            for name in names:
                self.keep(part, name)
                waiting.append(getattr(part, name))
            if names and hasattr(part, "verify"):
                slices.append(part.verify)
        self._entries = self._entries[:]  # without room to grow
        self._comparing = self._entries, len(self._entries), getattr, _same_items  # one look-up for all
        return slices + [self._compare_next] * ((len(self._entries) + _SLICE - 1) // _SLICE)

    def assign(self, owner: object, name: str, value: object) -> None:
        """Change a fixed attribute and its copy."""
        entries = self._entries
        for at in range(0, len(entries), 3):
            if entries[at] is owner and entries[at + 1] == name:
                entries[at + 2] = value
        setattr(owner, name, value)

    def compare_all(self) -> None:
        """Raises Mismatch if any value differs from its copy."""
        for _ in range(0, len(self._entries), _SLICE):
            self._compare_next()

    @viper
    def _compare_next(self) -> None:
        entries, count, attribute, same_items = self._comparing
        at = int(self._next)
        end = at + _SLICE if at + _SLICE < int(count) else int(count)
        self._next = end if end < int(count) else 0
        while at < end:
            owner = entries[at]
            name = entries[at + 1]
            twin = entries[at + 2]
            if not (attribute(owner, name) is twin if name else same_items(owner, twin)):
                raise Mismatch(WORD)
            at += 3
