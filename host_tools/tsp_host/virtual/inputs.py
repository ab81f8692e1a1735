"""From the value that an input should read to the levels of its pins on a simulated board, and back."""

from dataclasses import dataclass

from ..description import Description, Output
from ..description.plant import Plant
from ..description.table import look_up, show
from ..errors import InputError
from .plant import parts_of


@dataclass(frozen=True)
class HeldPin:
    """An input's pin, held from outside. A `level` of None leaves it to its wire from a test pin."""

    name: str  # as in `pin_names`
    pin: int
    level: int | None
    value: bool  # what this contact tells its channel

    def __str__(self) -> str:
        level = "follows its test pin" if self.level is None else f"is held at {self.level}"
        return f"{self.name}: pin {self.pin} {level}, which reads as the value {self.value:d}"


@dataclass(frozen=True)
class _Contact:
    board: Description
    channel: str
    pin: int
    inverted: bool
    test_pin: int | None = None
    open_level: int = 0  # while no current flows from the test pin


def at_level(node: Description | Plant, name: str, level: int) -> HeldPin:
    """Return the pin of this name at `level`. Raises `InputError` if no board reads such a pin."""
    contact = look_up("input", name, _contacts(node))
    return HeldPin(name, contact.pin, int(level), bool(level) != contact.inverted)


def for_value(node: Description | Plant, name: str, value: bool) -> list[HeldPin]:
    """Return what makes an input read `value`: one pin, or both of a dual-channel input.

    Raises `InputError` if there is no such input, or if it needs a wire that the description lacks.
    """
    contacts = _contacts(node)
    board = look_up("input", name, contacts).board
    chosen = [(own, c) for own, c in contacts.items() if c.board is board and name in (own, c.channel)]
    return [HeldPin(own, c.pin, _level(c, value), bool(value)) for own, c in chosen]


def _level(contact: _Contact, value: bool) -> int | None:
    level, node = int(bool(value) != contact.inverted), contact.board
    if contact.test_pin is None or level == contact.open_level:
        return level
    # A closed contact must follow the test pulses, or the node takes it for a short circuit.
    names = {pin: name for name, pin in (*node.named_pins(False).items(), *node.named_pins(True).items())}
    feed, name = names[contact.test_pin], names[contact.pin]
    if contact.open_level:
        raise InputError(f"{name} cannot be closed here: a simulated wire does not invert its test pulses")
    if (contact.test_pin, contact.pin) not in node.wires:
        raise InputError(f"{name} is fed by a test pin; add {show([feed, name])} to the wires under [sim]")
    return None


def _contacts(source: Description | Plant) -> dict[str, _Contact]:
    contacts = {}
    for prefix, node in parts_of(source):
        for i in (i for connection in node.own_connections for i in connection.contacts):
            name = prefix + i.name
            contacts[name] = _Contact(node, name, i.pin, i.invert, i.test_pin, i.invert)
            if i.second_pin is not None:
                second = i.second_pin, i.invert != i.antivalent, i.second_test_pin, i.invert
                contacts[f"{name}.second"] = _Contact(node, name, *second)
        for o in node.channels():
            if isinstance(o, Output) and o.readback_pin is not None:
                name = f"{prefix}{o.name}.readback"
                contacts[name] = _Contact(node, name, o.readback_pin, o.readback_invert)
    return contacts
