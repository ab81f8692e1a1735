"""What `tsp check` says of one node. It names the place of a link's key, and never shows the key."""

from collections.abc import Iterator
from typing import Any

from tsp_node.authenticated import TRAILER

from ..build.memory import shortage
from ..description import Description, can_identifiers
from ..description.advice import advice
from ..description.keys import read_key
from ..description.plant import Plant
from ..errors import InputError
from . import residual
from .check_blocks import node_block_lines, node_block_warnings
from .check_connection import connection_lines
from .cycle_times import CycleTimes


def summary(description: Description) -> dict[str, Any]:
    """The node's facts, for JSON."""
    return {
        "name": description.name,
        "board": description.board.name,
        "runtime": description.runtime,
        "link": description.link.url,
        "can_identifiers": {f"{id:#x}": use for id, use in can_identifiers(description).items()},
        **link_facts(description),
        "connections": [
            _plain(c) | {"signature": c.signature.hex(), "bits": _plain(c.bits)}
            for c in description.connections
        ],
    }


def _plain(value: Any) -> Any:
    """As `dataclasses.asdict`, which takes ten times as long because it copies every number."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    names = getattr(value, "__dataclass_fields__", None)
    return {name: _plain(getattr(value, name)) for name in names} if names else value


def node_warnings(node: Description) -> list[str]:
    """What is valid in the description, and probably not what its author wants."""
    return [
        *filter(None, [shortage(node)]),
        *advice(node),
        *node_block_warnings(node),
        *link_warnings(node),
        *residual.warnings([node], node.target_sil),
    ]


def node_lines(node: Description) -> Iterator[str]:
    """The description in words."""
    yield f"{node.name}: {node.board.facts['title']}, {node.runtime}, over {node.link.kind.summary}"
    yield from link_lines(node)
    alone = CycleTimes(Plant.of(node))
    for connection in node.connections:
        yield from connection_lines(node, connection, alone)
    yield from node_block_lines(node)
    yield from downstream_lines(node)
    if node.status_led_pin is not None:
        yield f"\nstatus LED on pin {node.status_led_pin}"


def downstream_lines(gateway: Description) -> Iterator[str]:
    """A gateway's second link and its routes. Nothing for any other node."""
    if behind := gateway.downstream:
        link = behind.link
        yield f"\ngateway to {behind.node.name} on pins {link.tx} (TX) and {link.rx} (RX) at {link.baud} baud"
        for c in gateway.connections:
            if c.route is not None:
                yield f"connection {c.id} is routed to its connection {c.route}, and has that one's pins"


def link_facts(description: Description) -> dict[str, Any]:
    """The link's facts, for JSON."""
    link = description.link
    return {"key_source": link.key and str(link.key)} | link.kind.facts(description)


def link_lines(description: Description) -> Iterator[str]:
    """The link in words."""
    link = description.link
    yield from link.kind.lines(description)
    if link.key:
        yield f"authenticated with the key in {link.key}, which adds {TRAILER} bytes a packet"


def link_warnings(description: Description) -> Iterator[str]:
    """Those of the link's kind, and those about its key, which is read to see that it can be."""
    link = description.link
    yield from link.kind.warnings(description)
    if not link.key:
        return
    try:
        read_key(link.key)
    except InputError as error:
        yield str(error)
    if description.runtime == "circuitpython":
        yield "authentication needs a CircuitPython whose hashlib has SHA-256; no other starts the node"
    if any(c.max_corrupt is not None for c in description.connections):
        yield "max_corrupt has no effect here: an authenticated link drops corrupt packets before it counts"
