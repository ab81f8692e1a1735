"""The network interface of a UDP link, where the description has a say in it: a W5500, or Wi-Fi."""

import re
from dataclasses import dataclass

from tsp_node.config_types import WifiConfig

from ..errors import InputError
from .board import W5500_PINS
from .keys import KeySource, read_password, read_source
from .pins import SPI_PINS, Pins, claim_wiring, spi_bus
from .table import Table

_WIFI_KEYS = ("ssid", "password_file", "password_env", "country")
KEYS = ("controller", *W5500_PINS, *_WIFI_KEYS)


@dataclass(frozen=True)
class W5500:
    """A W5500 that the firmware drives itself. `wiring` has its pins, and the SPI's number as "bus"."""

    wiring: tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class Wifi:
    """The network that a board's radio joins. Without a `password` it is an open one."""

    ssid: str | None
    password: KeySource | None
    country: str | None

    def config(self) -> WifiConfig:
        """Return the board's settings. Raises `InputError` if they are incomplete or cannot be read."""
        if not self.ssid:
            raise InputError('link.ssid is missing; name the Wi-Fi network, like ssid = "workshop"')
        password = read_password(self.password) if self.password else None
        return {"ssid": self.ssid, "password": password, "country": self.country}


def read_interface(table: Table, pins: Pins, runtime: str) -> W5500 | Wifi | None:
    """Check the keys of `[link]` that are in `KEYS`, and claim their pins. Raises `InputError`.

    Returns None where the runtime or the operating system has the interface, or the board has none.
    """
    facts = pins.board.facts
    if runtime != "micropython":
        table.refuse(KEYS, 'needs runtime = "micropython"')
        return None
    fitted = facts.get("ethernet", {}) if facts.get("ethernet", {}).get("driver") == "W5500" else {}
    if table.choice("controller", ["w5500"], None) or fitted:
        table.refuse(_WIFI_KEYS, "is for Wi-Fi, and this link goes through a W5500; remove it")
        table = Table(fitted | dict(table.values), table.path, table.place)
        keys = [key for key in W5500_PINS if key in table or key in SPI_PINS]
        numbers = claim_wiring(table, pins, fitted, keys, "the W5500")
        return W5500((*numbers.items(), ("bus", spi_bus(table, numbers, facts))))
    table.refuse(W5500_PINS, 'is a pin of an Ethernet module; add controller = "w5500"')
    if facts.get("wifi"):
        return _wifi(table)
    table.refuse(_WIFI_KEYS, f"is for Wi-Fi, which {pins.board.name} does not offer; remove it")
    return None


def _wifi(table: Table) -> Wifi:
    ssid, country = table.text("ssid", None), table.text("country", None)
    if ssid and len(ssid.encode()) > 32:
        raise table.error("ssid", "is too long; a network's name has at most 32 bytes")
    if country and not re.fullmatch("[A-Za-z]{2}", country):
        raise table.error("country", 'must be a code of two letters, like "DE"')
    return Wifi(ssid, read_source(table, "password"), country and country.upper())
