"""The switches, buttons, sliders and cables of simulated boards."""

import threading
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from ..closing import Closing
from ..description import Connection, Description, Value
from ..description.plant import Plant
from ..description.table import show, suggest
from ..errors import InputError, TspError
from ..master.controller import Controller
from ..virtual.inputs import for_value
from ..virtual.plant import VirtualPlant, parts_of
from ..virtual.process import VirtualNode
from .signals import value_facts


@dataclass
class _Control:
    board: VirtualNode
    own_name: str  # as its board knows it
    value: bool | float | None
    facts: dict[str, Any]
    held: bool = False


class Controls(Closing):
    """Starts a virtual board for each node, to be reached at `urls`. The inputs in `true` begin so."""

    def __init__(
        self, source: Plant | Description, true: Collection[str] = (), micropython: bool = True
    ) -> None:
        self._controls: dict[tuple[str, str], _Control] = {}
        self._master: Controller | None = None  # if it has an interlock to acknowledge
        self._one_at_a_time = threading.Lock()
        prefixes = {id(part): prefix for prefix, part in parts_of(source)}

        def prepare(board: VirtualNode) -> None:
            """Before it boots, since a broken sensor wire or an open door would be a fault from the start."""
            for kind, own_name, value, facts in _inputs_and_values(board.description):
                name = prefixes[id(board.description)] + own_name
                self._controls[kind, name] = _Control(board, own_name, value, facts)
                if value is not None and (kind == "value" or name in true):
                    self.drive(kind, name, value if kind == "value" else True)

        self._boards = VirtualPlant(Plant.of(source), micropython=micropython, prepare=prepare)
        self.urls = self._boards.urls
        for node, first in self._boards.nodes.items():
            for board in first.boards():
                name = node if board is first else f"{node} to {board.description.name}"
                self._controls["link", name] = _Control(board, name, True, {})

    def close(self) -> None:
        self._boards.close()

    def stand_in_for_operator(self, master: Controller) -> None:
        """Add a button with which the master acknowledges, if an interlock takes that."""
        if any(session.spec.bits.acknowledge is not None for session in master.connections.values()):
            self._master, board = master, next(iter(self._controls.values())).board
            self._controls["master", "acknowledge"] = _Control(board, "", False, {"momentary": True})

    def shown(self, buttons: Collection[str]) -> list[dict[str, Any]]:
        """Each control as JSON. The inputs that are `buttons` spring back, and come first."""
        controls = [
            {"kind": kind, "name": name, "value": control.value, "held": control.held}
            | {"momentary": kind == "input" and name in buttons}
            | control.facts
            for (kind, name), control in self._controls.items()
        ]
        return sorted(controls, key=lambda control: not control["momentary"])

    def drive(self, kind: str, name: str, value: Any) -> None:
        """Make an input read true or false, or with None let it go; set a value; cut a link with False."""
        if not (control := self._controls.get((kind, name))):
            known = [name for its_kind, name in self._controls if its_kind == kind]
            raise InputError(f"there is no {show(kind)} named {show(name)}; {suggest(name, known)}")
        board, own_name = control.board, control.own_name
        if not board.running:
            raise TspError(f"the simulated board {board.description.name} has stopped")
        with self._one_at_a_time:
            if kind == "link" and isinstance(value, bool):
                board.cut(not value)
                control.value = value
            elif kind == "master" and isinstance(value, bool) and self._master:
                control.value = value and self._master.acknowledge()
            elif kind == "input" and isinstance(value, bool | None):
                for contact in for_value(board.description, own_name, bool(value)):
                    board.drive(contact.pin, None if value is None else contact.level)
                control.value = _at_rest(board.description, own_name) if value is None else value
            elif kind == "value" and type(value) in (int, float) and abs(value) <= 1e30:  # which NaN is not
                board.drive(own_name, float(value))
                control.value = float(value)
            else:
                wanted = "a number" if kind == "value" else "true or false"
                raise InputError(f"the {kind} {name} takes {wanted}, not {show(value)}")
            control.held = value is not None


def _inputs_and_values(node: Description) -> Iterator[tuple[str, str, bool | float | None, dict[str, Any]]]:
    pins, wired = node.named_pins(driven=False), {pin for _, pin in node.wires}
    for connection in node.own_connections:
        for input in connection.inputs:
            if not input.limit:
                follows_output = input.pin in wired and input.test_pin is None
                yield "input", input.name, _at_rest(node, input.name), {"wired": follows_output}
        if (interlock := connection.supervision.interlock) and (button := interlock.button):
            yield "input", button.name, _at_rest(node, button.name), {"momentary": True}
        for name in (f"{output.name}.readback" for output in connection.outputs):
            if name in pins:
                yield "input", name, False, {"wired": pins[name] in wired}
        for value in connection.values:
            yield "value", value.name, _harmless(connection, value), value_facts(connection, value)


def _harmless(connection: Connection, value: Value) -> float | None:
    """Where a slider starts: inside the limits, and beside the value that it must agree with."""
    if not value.pins:
        return None  # its application supplies it
    pair = [v for v in connection.values if v.name in (value.name, value.compare) or v.compare == value.name]
    limits = [limit for each in pair for limit in value_facts(connection, each)["limits"]]
    low, high = value_facts(connection, pair[0])["range"]
    low = max([low, *(limit["min"] for limit in limits if limit["min"] is not None)])
    high = min([high, *(limit["max"] for limit in limits if limit["max"] is not None)])
    return 0 if value.pulse_pin is not None and low == 0 else float(f"{(low + high) / 2:.3g}")


def _at_rest(node: Description, name: str) -> bool:
    """What an input reads while nothing holds it. A contact that is wired to its test pin is closed."""
    for input in (input for connection in node.connections for input in connection.contacts):
        if input.name == name:
            return (input.test_pin, input.pin) in node.wires or (input.pull == "up") != input.invert
    return False
