"""Which CAN identifiers a node uses, and for what. One above 0x7FF is a 29-bit identifier."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tsp_node.authenticated import TRAILER

from .table import Table

if TYPE_CHECKING:
    from .model import Description

LAST_STANDARD = 0x7FF
LAST_EXTENDED = 0x1FFF_FFFF
_LAST_SHORT_ID = 383  # higher connection IDs do not fit into 11 bits beside their service identifiers


@dataclass(frozen=True)
class CanRoute:
    """A pair of identifiers. The sizes are those of a connection's packets, and None for service messages."""

    connection: int | None
    request: int
    answer: int
    request_size: int | None = None
    answer_size: int | None = None
    trailer: int = 0  # what authentication adds to every packet; the sizes include it

    @property
    def name(self) -> str:
        return "the service messages" if self.connection is None else f"connection {self.connection}"

    def is_flow_control(self, data: bytes, to_node: bool) -> bool:
        """Return whether a CAN frame among one direction's raw packets is flow control for the other.

        Raw packets are never 3 bytes long, and start with the top of the connection's ID.
        """
        if is_raw(self.answer_size if to_node else self.request_size) or len(data) < 3 or data[0] >> 4 != 3:
            return False
        return len(data) == 3 or data[0] != (self.connection or 0) >> 4


def is_raw(size: int | None) -> bool:
    """Return whether a packet of this size is one CAN frame. Any other travels by ISO-TP."""
    return size is not None and size <= 8


def can_routes(description: "Description") -> list[CanRoute]:
    """Return a route for each connection, and last the one for service messages."""
    added = TRAILER if description.link.key else 0
    routes = [
        CanRoute(c.id, *(c.can_ids or _usual(c.id, 0x100, 0x1C00_0000)), *c.packet_sizes(added), added)
        for c in description.connections
    ]
    lowest = min(c.id for c in description.connections)
    service = description.link.can.service_ids or _usual(lowest, 0x400, 0x1C04_0000)
    return [*routes, CanRoute(None, *service, trailer=added)]


def can_identifiers(description: "Description") -> dict[int, str]:
    """Every identifier of a node and what it carries. Empty unless its link is CAN."""
    return description.link.kind.identifiers(description)


def read_pair(table: Table, key: str) -> tuple[int, int] | None:
    """Return the two identifiers under `key`, or None if it is absent. Raises `InputError`."""
    wanted = f"two identifiers up to {LAST_EXTENDED:#x}, to the node and back, like [0x201, 0x181]"
    pair = table.get(key, list, wanted, None)
    if pair is None:
        return None
    if len(pair) != 2 or not all(type(value) is int and 0 <= value <= LAST_EXTENDED for value in pair):
        raise table.error(key, f"must be {wanted}")
    return pair[0], pair[1]


def check_identifiers(table: Table, description: "Description") -> None:
    """Raise `InputError` if the node would use one identifier for two things."""
    for problem in double_uses(identifier_uses(description)):
        raise table.error("connection", problem)


def double_uses(uses: Iterable[tuple[int, str]]) -> Iterator[str]:
    """Yield a message for each identifier that would carry a second thing."""
    first: dict[int, str] = {}
    for identifier, use in uses:
        if first.setdefault(identifier, use) != use:
            yield (
                f"the CAN identifier {identifier:#x} would carry both {first[identifier]} and {use}; "
                "change can_ids or link.service_ids"
            )


def _usual(id: int, standard: int, extended: int) -> tuple[int, int]:
    request = (standard if id <= _LAST_SHORT_ID else extended) + 2 * id
    return request, request + 1


def identifier_uses(description: "Description") -> list[tuple[int, str]]:
    """Return each identifier that the node would use on a CAN bus, and what it would carry."""
    return [
        (identifier, f"the {kind} of {route.name}")
        for route in can_routes(description)
        for identifier, kind in ((route.request, "requests"), (route.answer, "answers"))
    ]
