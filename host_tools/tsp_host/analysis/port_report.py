"""What `tsp ports` says of the serial ports, and of boards that wait in their boot loader."""

import os
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace

from ..description import LinkSpec
from ..description.table import masked
from ..document import Document, Section
from ..errors import InputError
from ..flash.image import mounted_drives
from ..service.inventory import Attached, ask_port, inventory
from ..shell import command_line

_HEADER = ("port", "USB ID", "product", "serial number", "runtime", "node", "")


def port_list(ask: bool = True) -> Document:
    """Return a row for each USB serial port. Without `ask`, none is opened."""
    ports = inventory(ask)
    usb = [port for port in ports if port.usb_id]
    drives = [str(drive) for drive in mounted_drives() if os.path.isfile(drive / "INFO_UF2.TXT")]
    notes = [] if usb else ["No USB serial port was found. Some cables carry only power."]
    notes += [masked(f"A board waits in its boot loader at {drive}.") for drive in drives]
    if others := [port.port for port in ports if not port.usb_id]:
        notes.append(masked(f"Other ports: {', '.join(others)}"))
    if unknown := next((port for port in usb if not port.runtime), None):
        command = masked(command_line("tsp", "ports", unknown.port))
        notes.append(f"Opening a port can reset an ESP32. To ask for a node all the same: {command}")
    return _report(ports, usb, drives, notes)


def port_report(names: Sequence[str]) -> Document:
    """Ask at each port or serial URL. It has failed unless each names a node. Raises `InputError`."""
    specs = [LinkSpec("uart").at(name) for name in names]
    for name, spec in zip(names, specs, strict=True):
        if not (spec.kind.baud and spec.device):
            raise InputError(f"{masked(name)} is not a serial port; tsp status asks a node on any link")
    ports = [ask_port(str(spec.device), spec.baud) for spec in specs]
    return replace(_report(ports, ports, [], []), failed=not all(port.node for port in ports))


def _report(ports: list[Attached], shown: list[Attached], drives: list[str], notes: list[str]) -> Document:
    facts = {"version": 1, "ports": [asdict(port) for port in ports], "boot_loaders": drives}
    rows = [[cell or "" for cell in astuple(port)] for port in shown]
    return Document("Ports", facts, [Section("", _HEADER, rows)], notes)
