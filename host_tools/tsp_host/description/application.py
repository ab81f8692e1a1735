"""The `application` key, and what can be told of a user's class without running it."""

import ast
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from .application_imports import application_files, parsed
from .model import Connection, Description
from .table import Table, suggest

_CLASS = '"module:Class", with module.py beside this file'


def read_application(table: Table) -> str | None:
    """Return "echo", "module:Class" or None. Raises `InputError` if the class cannot be found."""
    name = table.text("application", None)
    if name is None or name.lower() == "echo":
        return name and "echo"
    file, wanted = python_file(table, "application", f'"echo" or {_CLASS}')
    try:
        classes = _classes(file)
    except (OSError, SyntaxError, ValueError, RecursionError) as error:
        raise table.error("application", f"{file.name} does not compile: {error}") from None
    if wanted not in classes:
        raise table.error("application", f"{file.name} has no such class; {suggest(wanted, classes)}")
    return name


def read_devices(table: Table, connections: Sequence[Connection]) -> tuple[tuple[str, str], ...]:
    """Return each bus in `[sim] devices` with the class that models what is on it. Raises `InputError`."""
    table.allow(*(bus.name for c in connections for bus in c.application_pins if len(bus.pins) > 1))
    # Only a simulation needs the files, so a master may be without them.
    return tuple((bus, _reference(table, bus, _CLASS)) for bus in table.values)


def python_file(table: Table, key: str, wanted: str) -> tuple[Path, str]:
    """Return the file and the name that "module:name" stands for. Raises `InputError` if there is no file."""
    module, name = _reference(table, key, wanted).split(":")
    if not (file := table.path.parent / f"{module}.py").is_file():
        raise table.error(key, f"{file.name} is missing; put it beside this file")
    return file, name


def _reference(table: Table, key: str, wanted: str) -> str:
    name: str = table.text(key)
    if not re.fullmatch(r"[A-Za-z_]\w*:[A-Za-z_]\w*", name, re.ASCII):
        raise table.error(key, f"must be {wanted}")
    return name


def application_advice(description: Description) -> Iterator[str]:
    """Yield a warning for what is doubtful in an application. Raises `InputError` for a bad import."""
    for name in dict.fromkeys(connection.application for connection in description.connections):
        if name and ":" in name:
            module, wanted = name.split(":")
            file = description.path.parent / f"{module}.py"
            found = _classes(file)[wanted]
            methods = {member.name for member in found.body if isinstance(member, ast.FunctionDef)}
            direct = [ast.unparse(base) for base in found.bases] == ["Application"]
            if direct and "write" in methods and "safe" not in methods:
                yield f"{name} has write but no safe, so nothing undoes what it switches"
            if description.runtime == "circuitpython" and _touches_clocks(file):
                yield f"{name} changes the CPU's frequency or sleeps on an alarm, which can delay the guard"
            users = [c for c in description.connections if c.application == name]
            if direct and "measure" not in methods and any(v.max_age_us for c in users for v in c.values):
                yield f"{name} has no measure method, so its values are never sound"
    declared = {pin for c in description.connections for entry in c.application_pins for pin in entry.pins}
    users_of = {pin: name for on in (True, False) for name, pin in description.named_pins(on).items()}
    for path, source in application_files(description).items():
        for line, pin in _pins_in(parsed(path, source)):
            if pin not in declared:
                trouble = f"belongs to {users_of[pin]}" if pin in users_of else "is not in application_pins"
                yield f"{path}, line {line}: pin {pin} {trouble}, so a simulated node refuses it"


def _pins_in(tree: ast.Module) -> Iterator[tuple[int, int]]:
    """The line and the number of each pin that is named outright, as in `Pin(4)` or `board.GP4`."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name("Pin") | ast.Attribute(attr="Pin"), [ast.Constant(int(pin)), *_]):
                yield node.lineno, pin
            case ast.Attribute(attr=name) if found := re.fullmatch("GP(?:IO)?([0-9]{1,4})", name):
                yield node.lineno, int(found[1])


def _touches_clocks(file: Path) -> bool:
    """Under MicroPython the firmware makes such calls harmless. Under CircuitPython it cannot."""
    text = file.read_bytes()
    return bool(re.search(rb"\bcpus?(\[\d\])?\.frequency\s*=[^=]|_sleep_until_alarms\b", text))


def _classes(file: Path) -> dict[str, ast.ClassDef]:
    tree = ast.parse(file.read_bytes().decode("utf-8-sig"), file.name)
    return {node.name: node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
