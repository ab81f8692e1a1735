"""`[link] type = "can"`: the bus, the board's controller and the host's adapter."""

import difflib
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

from .can_identifiers import LAST_STANDARD, can_routes, check_identifiers, is_raw, read_pair
from .pins import SPI_PINS, Pins, claim_wiring, spi_bus
from .table import Table, show
from .wiring import STATEMENT

if TYPE_CHECKING:
    from .model import Description

BITRATES = (10_000, 1_000_000)
USUAL_RATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 1_000_000)
NO_WIRE = "no_wire"  # an option in a virtual board's URL: it has no rate to set, and confirms none
# For each controller: the pins it needs, the pins it can do without, and its other keys.
_CONTROLLERS = {
    "mcp2515": (SPI_PINS, ("int", "reset", "standby"), ("crystal",)),
    "canio": (("tx", "rx"), ("standby",), ()),
    "machine": ((), ("standby",), ("bus",)),
}
_RUNTIMES = {"canio": "circuitpython", "machine": "micropython"}
_KEYS = ("type", "bitrate", "controller", "service_ids", "interface", "channel")


@dataclass(frozen=True)
class CanSpec:
    bitrate: int = 500_000
    controller: str = "mcp2515"
    pins: tuple[tuple[str, int], ...] = ()
    bus: int = 1  # the number of the SPI that leads to an MCP2515, or of the `machine.CAN`
    crystal: int = 16_000_000
    service_ids: tuple[int, int] | None = None
    interface: str = "socketcan"  # this and the rest are the host's, as python-can names them
    channel: str = "can0"
    options: tuple[tuple[str, str], ...] = ()

    @property
    def url(self) -> str:
        query = urlencode([("bitrate", self.bitrate), *self.options])
        return f"can://{self.interface}/{self.channel}?{query}"

    def at(self, place: str, bitrate: int, options: dict[str, str]) -> "CanSpec":
        """Return the settings for this bus. All `options` go to python-can, which checks them."""
        spec = replace(self, bitrate=bitrate, options=tuple(sorted(options.items())))
        for name in options:  # python-can would ignore it, and run at another rate than was meant
            if difflib.get_close_matches(name[:80].lower(), ["bitrate"], cutoff=0.8):
                raise ValueError(f'{show(name)} is not an option; did you mean "bitrate"?')
        options.clear()
        if not place:
            return spec
        interface, _, channel = place.partition("/")
        if not (re.fullmatch(r"[\w-]+", interface) and channel and channel.isprintable()):
            raise ValueError("it must name a python-can interface and its channel")
        return replace(spec, interface=interface.lower(), channel=re.sub("^dev/", "/dev/", channel))

    def on_terminal(self, device: str) -> "CanSpec":
        """The bus of a virtual board, which looks like an slcan adapter that needs no time to start."""
        options = [(NO_WIRE, "1")] * (self.bitrate not in USUAL_RATES) + [("sleep_after_open", "0")]
        return replace(self, interface="slcan", channel=device, options=tuple(options))

    def frame_us(self, size: int, extended: bool) -> int:
        """The longest that a CAN frame with `size` data bytes occupies the bus, stuff bits included."""
        return -(-((80 if extended else 55) + 10 * size) * 1_000_000 // self.bitrate)


def read_can(table: Table, pins: Pins) -> dict[str, Any]:
    facts = pins.board.facts
    fitted = facts.get("can", {})  # what is soldered to the board
    controller = table.choice("controller", _CONTROLLERS, fitted.get("controller", "mcp2515"))
    needed, optional, others = _CONTROLLERS[controller]
    table.allow(*_KEYS, *needed, *optional, *others, STATEMENT)
    if controller != fitted.get("controller", "mcp2515"):
        fitted = {}
    real = _is_real(facts)
    if real and controller in _RUNTIMES and controller not in facts.get("can_controllers", ()):
        raise table.error("controller", f'{pins.board.name} has no such controller; fit an "mcp2515"')
    table = Table(fitted | dict(table.values), table.path, table.place)
    keys = [key for key in needed + optional if key in table or (real and key in needed)]
    numbers = claim_wiring(table, pins, fitted, keys, "the CAN controller")
    spec = CanSpec(
        bitrate=table.integer("bitrate", *BITRATES, CanSpec.bitrate),
        controller=controller,
        pins=tuple(numbers.items()),
        bus=spi_bus(table, numbers, facts) if controller == "mcp2515" else table.integer("bus", 0, 15, 1),
        service_ids=read_pair(table, "service_ids"),
        interface=table.text("interface", CanSpec.interface).lower(),
        channel=str(table.get("channel", (str, int), "text in quotes", CanSpec.channel)),
    )
    rates = facts.get("can_bitrates", [spec.bitrate])  # of the chip's own controller
    if controller in _RUNTIMES and spec.bitrate not in rates:
        raise table.error("bitrate", f"{controller} cannot make it on {pins.board.name}; use one of {rates}")
    if not (spec.channel and spec.channel.isprintable()):
        raise table.error("channel", 'must be printable text, like "can0"')
    if "interface" in table and "channel" not in table and spec.interface != CanSpec.interface:
        raise table.error("channel", "is missing; name the adapter as python-can does, like 0 or a port")
    return {"can": _with_crystal(table, spec, real) if controller == "mcp2515" else spec}


def check_can(table: Table, description: "Description") -> None:
    """Check what depends on both the CAN link and the connections."""
    runtime = _RUNTIMES.get(description.link.can.controller, description.runtime)
    if runtime != description.runtime and _is_real(description.board.facts):
        raise table.table("link").error("controller", f'needs runtime = "{runtime}"')
    check_identifiers(table, description)


def can_busy(description: "Description") -> float:
    """The share of the bus that the node's cycle takes at most."""
    spec, busy = description.link.can, 0.0
    for c, route in zip(description.connections, can_routes(description), strict=False):
        extended = max(route.request, route.answer) > LAST_STANDARD
        us = sum(packet_us(spec, size or 0, extended) for size in (route.request_size, route.answer_size))
        busy += us * (2 if c.response_us else 1) / c.cycle_us
    return busy


def packet_us(spec: CanSpec, size: int, extended: bool) -> int:
    """The longest that a packet occupies the bus, with the flow control that an MCP2515 asks for."""
    if is_raw(size):
        return spec.frame_us(size, extended)
    consecutive = size // 7
    flow_controls = (consecutive + 1) // 2
    return (1 + consecutive) * spec.frame_us(8, extended) + flow_controls * spec.frame_us(3, extended)


def mcp2515_timing(crystal: int, bitrate: int) -> list[int] | None:
    """CNF3, CNF2 and CNF1 for exactly this rate, sampling as near to 87.5 % of a bit as the chip can."""
    for quanta in sorted(range(8, 21), key=lambda quanta: abs(quanta - 16)):
        prescaler, rest = divmod(crystal, 2 * bitrate * quanta)
        if not rest and 1 <= prescaler <= 64:
            phase2 = max(2, quanta - 17)
            propagation = (quanta - 1 - phase2) // 2
            phase1 = quanta - 1 - phase2 - propagation
            return [phase2 - 1, 0x80 | phase1 - 1 << 3 | propagation - 1, prescaler - 1]
    return None


def _is_real(facts: Any) -> bool:
    return "virtual" not in facts["platforms"].values()


def _with_crystal(table: Table, spec: CanSpec, required: bool) -> CanSpec:
    if "crystal" not in table and required:  # a wrong guess would jam the whole bus with error frames
        raise table.error("crystal", "is missing; read it off the MCP2515's crystal, like 8_000_000")
    crystal = table.integer("crystal", 1_000_000, 40_000_000, spec.crystal)
    if not mcp2515_timing(crystal, spec.bitrate):
        usual = [rate for rate in (125_000, 250_000, 500_000, 1_000_000) if mcp2515_timing(crystal, rate)]
        mend = f"use one like {', '.join(map(str, usual))}" if usual else "check the crystal"
        raise table.error("bitrate", f"an MCP2515 with a crystal of {crystal} Hz cannot make it; {mend}")
    return replace(spec, crystal=crystal)
