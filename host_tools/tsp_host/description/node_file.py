"""The top level of a node's description."""

from collections.abc import Iterator

from .application import read_devices
from .board_advice import usual_hardware_watchdog_us
from .can import check_can
from .connection import read_connection
from .gateway import read_downstream, routed
from .interface import Wifi
from .link import read_link
from .model import Connection, Description, Downstream
from .node_logic import count_blocks, with_logic
from .pins import Pins
from .runtimes import board_and_runtime, pins_for
from .supervision import named_pins
from .table import Source, Table, masked, read_table, show
from .wiring import STATEMENT

VERSION = 1
_KEYS = (
    *("version", "name", "board", "runtime", "link", "connection", "sim", "downstream"),
    *("status_led_pin", "hardware_watchdog", "target_sil", "bit_error_probability"),
    *("block", "output", "block_watchdog"),
)


def load(path: Source, runtime: str | None = None) -> Description:
    """Read and check a description. Raises `InputError` with the file, the key and the mend.

    `path` may be "-" for standard input. `runtime` takes the place of the file's own.
    """
    table = read_table(path)
    table.require_version(VERSION)
    if "nodes" in table:
        raise table.error("nodes", "makes this a plant; name the description of one of its nodes")
    table.allow(*_KEYS, STATEMENT)
    board, runtime = board_and_runtime(table, runtime)
    pins = pins_for(board, runtime)
    link = read_link(table.table("link"), pins, runtime)
    pins.radio_is_on = isinstance(link.settings, Wifi) or runtime == "circuitpython"  # which may start it
    downstream = read_downstream(table, pins, link, load)
    blocks = count_blocks(table)
    connections = _connections(table, pins, downstream, blocks, can_guard=runtime != "blinka")
    probability = table.get("bit_error_probability", float, "a number like 1e-3", 1e-2)
    if not 0 < probability <= 0.5:
        raise table.error("bit_error_probability", "is out of range; use more than 0 and at most 0.5")
    description = Description(
        path=table.path,
        name=table.text("name", masked(table.path.stem[:16]), longest=64),
        board=board,
        runtime=runtime,
        link=link,
        connections=connections,
        hardware_watchdog_us=table.time(
            "hardware_watchdog", 100_000, 8_000_000, usual_hardware_watchdog_us(link, connections)
        ),
        target_sil=table.integer("target_sil", 1, 4, None),
        bit_error_probability=probability,
        status_led_pin=pins.claim(table, "status_led_pin", "the LED", True)
        if "status_led_pin" in table
        else None,
        wires=_wires(table.table("sim"), tuple(c for c in connections if c.route is None)),
        downstream=downstream,
        devices=read_devices(table.table("sim").table("devices"), connections),
        pin_hazards=tuple(pins.hazards),  # last, when every pin is claimed
    )
    if blocks is None:
        table.refuse(["block_watchdog"], "has no effect without a [[block]]; remove it")
    else:
        description = with_logic(table, description)
    logic = description.logic
    if downstream and not any(c.route for c in connections) and not (logic and logic.far):
        mend = f"add route = {next(iter(downstream.by_id))} to a connection, or name its inputs in a block"
        raise table.error("downstream", f"is not used; {mend}")
    check_can(table, description)
    link.kind.check(table, description)
    return description


def _connections(
    table: Table, pins: Pins, downstream: Downstream | None, blocks: int | None, can_guard: bool
) -> tuple[Connection, ...]:
    connections: dict[int, Connection] = {}
    names: set[str] = set()
    routes: set[int | None] = set()
    for entry in table.tables("connection"):
        if misplaced := entry.values.keys() & set(_KEYS):
            entry.allow(*(entry.values.keys() - {"output"}), "outputs")  # more likely a slip of the pen
            raise entry.error(min(misplaced), "belongs at the top of the file, before any [table]")
        connection = read_connection(entry, pins, can_guard, None if "route" in entry else blocks)
        blocks = 0 if connection.shows_blocks else blocks  # the first with pins of its own shows them
        connection = routed(entry, connection, downstream, routes)
        routes.add(connection.route)
        if connections.setdefault(connection.id, connection) is not connection:
            raise entry.error("id", "is a duplicate; every connection needs an ID of its own")
        for key, name in _names(connection):
            if name in names:
                raise entry.error(key, f"the name {show(name)} is used twice; rename one")
            names.add(name)
    if not connections:
        raise table.error("connection", "is missing; add a [[connection]] with an id and a watchdog")
    return tuple(connections.values())


def _names(connection: Connection) -> Iterator[tuple[str, str]]:
    """Every name that a connection gives, after the key under which it does so."""
    for key in "outputs", "inputs":
        yield from ((key, name) for name, _ in named_pins(connection, key == "outputs"))
    yield from (("inputs", input.name) for input in connection.inputs if input.limit)
    yield from (("values", name) for value in connection.values for name in value.pins or [value.name])
    yield from (("application_pins", bus.name) for bus in connection.application_pins if len(bus.pins) > 1)


def _wires(table: Table, connections: tuple[Connection, ...]) -> tuple[tuple[int, int], ...]:
    table.allow("wires", "devices")
    wanted = 'pairs of an output and an input, like [["k1", "k1_closed"]]'
    sources = dict(pin for c in connections for pin in named_pins(c, True))
    targets = dict(pin for c in connections for pin in named_pins(c, False))
    wires: dict[int, int] = {}
    for wire in table.get("wires", list, wanted, []):
        if not (isinstance(wire, list) and len(wire) == 2 and all(isinstance(end, str) for end in wire)):
            raise table.error("wires", f"must be {wanted}")
        source = table.look_up("wires", wire[0], sources, "an output")
        if (target := table.look_up("wires", wire[1], targets, "an input")) in wires:
            raise table.error("wires", f"two wires lead to {show(wire[1])}; remove one")
        wires[target] = source
    return tuple((source, target) for target, source in wires.items())
