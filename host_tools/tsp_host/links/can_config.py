"""The firmware's configuration of a CAN link. What can be worked out beforehand costs the board no heap."""

from typing import cast

from tsp_node.config_types import LinkConfig

from ..description import Description
from ..description.can import CanSpec, mcp2515_timing
from ..description.can_identifiers import LAST_STANDARD, can_routes

_DRIVERS = {"mcp2515": "mcp2515", "canio": "can_canio", "machine": "can_machine", "slcan": "can_slcan"}
_ALL_BITS = (1 << 29) - 1
_STANDARD_BITS = LAST_STANDARD << 18


def can_config(description: Description, spec: CanSpec) -> LinkConfig:
    """Return what the firmware opens its CAN link with."""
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
