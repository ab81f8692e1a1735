"""The CAN link."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

from tsp_node.authenticated import TRAILER
from tsp_node.config_types import LinkConfig, NodeConfig

from ...description import Connection, Description, LinkSpec
from ...description.can import BITRATES, CanSpec, can_busy, mcp2515_timing, packet_us, read_can
from ...description.can_identifiers import LAST_STANDARD, can_routes, identifier_uses, is_raw
from ...description.link import number
from ...description.link_kind import LinkKind
from ...description.pins import Pins
from ...description.table import Table
from ...report import text_table
from ..base import Link
from ..terminal import open_virtual_bus

_SEGMENT_US = 600  # for each CAN frame after a packet's first; see benchmarks/can_link.py
_DRIVERS = {"mcp2515": "mcp2515", "canio": "can_canio", "machine": "can_machine", "slcan": "can_slcan"}
_ALL_BITS = (1 << 29) - 1
_STANDARD_BITS = LAST_STANDARD << 18


class Can(LinkKind):
    """A CAN bus. Its settings are in `spec.can`, and the host needs the optional `can` extra to open it."""

    url_form = "can://INTERFACE/CHANNEL?bitrate=N"
    module = "can"
    is_bus = True
    rate_unit = "bit/s"
    sharing_rule = "a CAN bus; their bit rates differ, or their types"

    @classmethod
    def read(cls, table: Table, pins: Pins, runtime: str) -> dict[str, Any]:
        return read_can(table, pins)

    @property
    def url(self) -> str:
        return self.spec.can.url

    def at(self, place: str, options: dict[str, str]) -> LinkSpec:
        bitrate = number("bitrate", options.pop("bitrate", str(self.rate)), *BITRATES)
        slowdown = number("slowdown", options.pop("slowdown", "1"), 1, 1000)
        return replace(self.spec, can=self.spec.can.at(place, bitrate, options), slowdown=slowdown)

    @property
    def endpoint(self) -> Hashable:
        return "can", self.spec.can.interface, self.spec.can.channel

    def identifiers(self, description: Description) -> dict[int, str]:
        return dict(identifier_uses(description))

    @property
    def rate(self) -> int:
        return self.spec.can.bitrate

    def wire_us(self, size: int) -> int:
        return packet_us(self.spec.can, size, extended=True)  # the longer of the two kinds of identifier

    def load(self, description: Description) -> float:
        return can_busy(description)

    def exchange_us(self, connection: Connection) -> int:
        sizes = connection.packet_sizes(TRAILER if self.spec.key else 0)
        return super().exchange_us(connection) + _SEGMENT_US * sum(size // 7 for size in sizes if size > 8)

    def heap_bytes(self, connection: Connection) -> int:
        return 350 + connection.output_bytes + connection.input_bytes  # to collect and send segments

    def configure(self, description: Description, config: NodeConfig) -> None:
        config["link"] = can_config(description, self.spec.can)

    def open(self, descriptions: Sequence[Description]) -> Link:
        from ..can_adapter import open_can  # an optional extra

        return open_can(descriptions, self.spec.can, self.spec.slowdown)

    def listen(
        self, description: Description, url: str | None, resources: ExitStack
    ) -> tuple[LinkSpec, LinkConfig]:
        spec, descriptor = open_virtual_bus(self.spec, url, resources)
        return spec, can_config(description, CanSpec(controller="slcan")) | {"descriptor": descriptor}

    def lines(self, description: Description) -> Iterator[str]:
        spec = self.spec.can
        parts = [f"{spec.crystal / 1e6:g} MHz crystal"] if spec.controller == "mcp2515" else []
        parts += [f"{name} on pin {pin}" for name, pin in spec.pins]
        yield ", ".join([f"controller {spec.controller}", *parts])
        yield f"the host uses {spec.url}; the cycle takes up to {self.load(description):.1%} of the bus"
        rows = [
            (r.name, _direction(r.request, r.request_size), _direction(r.answer, r.answer_size))
            for r in can_routes(description)
        ]
        yield text_table(("CAN identifiers of", "to the node", "back"), rows)


def _direction(identifier: int, size: int | None) -> str:
    digits = f"{identifier:#010x}" if identifier > LAST_STANDARD else f"{identifier:#05x}"
    return f"{digits} {'raw' if is_raw(size) else 'ISO-TP'}"


def can_config(description: Description, spec: CanSpec) -> LinkConfig:
    """Return what the firmware opens its CAN link with. What is worked out here costs the board no heap."""
    routes = can_routes(description)
    config = cast("LinkConfig", dict(spec.pins))
    config |= {
        "type": "can",
        "module": "can",
        "driver": f"links.{_DRIVERS[spec.controller]}",
        "bitrate": spec.bitrate,
        "bus": spec.bus,
        "routes": [
            # The identifier that it listens to, then the arguments of `isotp.Route`
            [r.request, r.answer, r.request_size, r.answer_size, r.connection and r.connection >> 4]
            for r in routes
        ],
    }
    if spec.controller == "mcp2515":
        config["timing"] = mcp2515_timing(spec.crystal, spec.bitrate)
        config["mask"], config["filters"] = _acceptance([route.request for route in routes])
    return config


def _acceptance(identifiers: list[int]) -> tuple[list[int], list[int]]:
    """The MCP2515's first buffer has one mask and two filters. The last identifier is for service messages.

    The mask is given as its four registers. An 11-bit identifier is the top of a 29-bit one.
    """
    standard = [identifier for identifier in identifiers if identifier <= LAST_STANDARD]
    extended = [identifier for identifier in identifiers if identifier > LAST_STANDARD]
    groups = [standard, extended] if standard and extended else [identifiers[:-1], identifiers[-1:]]
    mask = _STANDARD_BITS if standard else _ALL_BITS  # further bits would apply to a standard frame's data
    for group in groups:
        for identifier in group:
            mask &= ~((identifier ^ group[0]) << (18 if identifier <= LAST_STANDARD else 0))
    registers = [mask >> 21, mask >> 13 & 0xE0 | mask >> 16 & 3, mask >> 8 & 255, mask & 255]
    return registers, [group[0] for group in groups]
