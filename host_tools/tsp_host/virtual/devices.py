"""The models of what an application finds on its buses."""

from collections.abc import Mapping
from typing import Any, Protocol

from ..description import Description
from ..description.application_pins import ApplicationPins
from ..description.table import show, suggest
from ..errors import InputError
from .application import Importer


class I2cDevice(Protocol):
    address: int

    def write(self, data: bytes) -> object:
        """Take all bytes of one write, such as a register's number and its new content."""

    def read(self) -> bytes:
        """Return what a read gives. The application takes as many bytes as it wants."""


class SpiDevice(Protocol):
    def select(self, level: int) -> None:
        """Its CS pin has gone to `level`."""

    def exchange(self, byte: int) -> int:
        """Return the byte that goes out while `byte` comes in."""


def buses_of(node: Description) -> dict[str, ApplicationPins]:
    return {
        entry.name: entry for c in node.connections for entry in c.application_pins if len(entry.pins) > 1
    }


class Devices(dict[str, Any]):
    """What is on each bus of a node, by the bus's name: a device or, for I2C, a list of them.

    It starts with the description's `[sim] devices` and those `given`. A test may change it at any time.
    """

    def __init__(self, node: Description | None, given: Mapping[str, Any] | None = None) -> None:
        self.buses = buses_of(node) if node else {}
        for bus, model in node.devices if node else ():
            assert node
            module, name = model.split(":")
            try:
                kind = getattr(Importer(node.path.parent, {})(module), name)
            except (ImportError, AttributeError) as error:
                raise InputError(f"{node.path}: sim.devices.{bus} cannot be loaded: {error}") from None
            self[bus] = kind()
        for bus, device in (given or {}).items():
            self[bus] = device

    def __setitem__(self, bus: str, device: Any) -> None:
        if bus not in self.buses:
            raise InputError(f"there is no bus {show(bus)} in application_pins; {suggest(bus, self.buses)}")
        super().__setitem__(bus, device)

    def ask(self, bus: str, verb: str, address: int, data: bytes) -> bytes | None:
        """Carry out one transfer. Returns None if no device answers, or if its model raises `OSError`."""
        found = self.get(bus) or []
        devices = found if isinstance(found, list | tuple) else [found]
        if verb == "scan":
            return bytes(sorted(device.address for device in devices))
        try:
            for device in devices:
                if verb == "select":
                    device.select(address)
                elif verb == "exchange":
                    return bytes(map(device.exchange, data))
                elif device.address == address and verb == "read":
                    return bytes(device.read())
                elif device.address == address:
                    device.write(data)
                    return b""
        except OSError:
            return None
        return None
