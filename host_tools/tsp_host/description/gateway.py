"""`[downstream]` and `route`: a node that is the master of another one."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from .channel import KEYS as SUPERVISION_KEYS
from .link import LinkSpec, read_link
from .model import Connection, Description, Downstream
from .pins import Pins
from .table import Table, read_table, show
from .wiring import STATEMENT

_TAKEN_OVER = (
    *("outputs", "inputs", "output_bytes", "input_bytes", "application", "guard", *SUPERVISION_KEYS),
    *("values", "application_pins", "safe_bytes"),
)


def read_downstream(
    description: Table, pins: Pins, upstream: LinkSpec, load: Callable[[Path], Description]
) -> Downstream | None:
    """Return a gateway's second link and node, or None for a plain node. Raises `InputError`."""
    if "downstream" not in description:
        return None
    table = description.table("downstream")
    table.allow("node", "tx", "rx", STATEMENT)
    path = table.path.parent / table.text("node")
    if "downstream" in read_table(path):
        raise table.error("node", "is a gateway itself, and gateways cannot be chained")
    node = load(path)
    if not node.link.kind.behind_gateway or node.link.key:
        raise table.error("node", 'must have a [link] with type = "uart" and no key')
    ours = {key: table.values[key] for key in ("tx", "rx", STATEMENT) if key in table}
    link = read_link(Table(ours | {"type": "uart", "baud": node.link.baud}, table.path, table.place), pins)
    if upstream.tx is not None and link.uart == upstream.uart:
        if "uarts" in pins.board.facts:
            raise table.error("tx", f"belongs to UART {link.uart}, as does link.tx; use pins of another")
        link = replace(link, uart=link.uart + 1)
    return Downstream(link, node)


def routed(
    table: Table, near: Connection, downstream: Downstream | None, taken: set[int | None]
) -> Connection:
    """`near` with the channels of the connection that its `route` names. `taken` are the routes so far."""
    ids = downstream.by_id if downstream else {}
    if downstream and near.id in ids:
        raise table.error(
            "id", f"is used by {downstream.node.name} too; an ID is unique in the whole network"
        )
    if "route" not in table:
        return near
    if not downstream:
        raise table.error("route", "leads nowhere; add [downstream] with node, tx and rx")
    if (route := table.integer("route", 1, 65534)) not in ids:
        raise table.error("route", f"is no connection of {downstream.node.name}; it has {show(list(ids))}")
    if route in taken:
        raise table.error("route", "is routed already; a connection has one master")
    table.refuse(_TAKEN_OVER, f"does not go with route, which takes it from {downstream.node.path.name}")
    if near.phase == "sync":
        raise table.error("phase", 'must be "async": a gateway answers with what it last heard')
    far = downstream.connection(route)
    if far.phase == "sync" and not far.safe_by_values:
        problem = "has an interlock, a monostable, an enable or an application, which would miss a loss"
        raise table.error("route", problem + ' with phase = "sync"; make it "async"')
    if near.format == 1 and max(far.output_bytes, far.input_bytes) > 120:
        raise table.error("format", 'must be "tsp2" for a payload of more than 120 bytes')
    return replace(
        near,
        route=route,
        route_times_us=(far.watchdog_us, far.response_us),
        route_application=far.application,
        outputs=far.outputs,
        inputs=far.inputs,
        values=far.values,
        logic=far.logic,
        shows_blocks=far.shows_blocks,
        safe_bytes=far.safe_bytes,
        output_bytes=far.output_bytes,
        input_bytes=far.input_bytes,
        supervision=replace(far.supervision, downloads=False),
    )
