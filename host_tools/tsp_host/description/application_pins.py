"""`application_pins`: the pins and buses that an application works by itself."""

from dataclasses import dataclass

from .pins import SPI_PINS, Pins, spi_bus
from .table import Table
from .wiring import STATEMENT

_EXAMPLE = 'a list like [{ name = "fan", output = 6 }, { name = "meter", sda = 4, scl = 5 }]'
_KINDS = {"output": ("output",), "input": ("input",), "i2c": ("sda", "scl"), "spi": SPI_PINS}


@dataclass(frozen=True)
class ApplicationPins:
    """One pin, or those of one bus."""

    name: str
    kind: str  # "output", "input", "i2c" or "spi"
    pins: tuple[int, ...]  # of a bus: SDA and SCL, or SCK, MOSI, MISO and CS


def read_application_pins(connection: Table, pins: Pins) -> tuple[ApplicationPins, ...]:
    """Return what the connection declares, and claim those pins. Raises `InputError`."""
    tables = connection.tables("application_pins", _EXAMPLE)
    if tables and ":" not in connection.text("application", ""):
        raise connection.error("application_pins", 'have no effect alone; add application = "module:Class"')
    return tuple(_entry(table, pins) for table in tables)


def _entry(table: Table, pins: Pins) -> ApplicationPins:
    table.allow("name", STATEMENT, *(key for keys in _KINDS.values() for key in keys))
    name = table.name()
    kinds = [kind for kind, keys in _KINDS.items() if table.values.keys() & keys]
    if len(kinds) != 1:
        raise table.error("name", "needs one of: output; input; sda and scl; sck, mosi, miso and cs")
    numbers = {
        key: pins.claim(table, key, f"the application's {name}", key not in ("input", "miso"))
        for key in _KINDS[kinds[0]]
    }
    if kinds == ["spi"]:
        spi_bus(table, numbers, pins.board.facts)
    return ApplicationPins(name, kinds[0], tuple(numbers.values()))
