"""The contract of a kind of link: everything that the host tools need to know about USB, UDP, CAN and so on.

To add a kind, write one subclass of `LinkKind`, name it in `LINK_KINDS`, and list it under `links` in the
files of the boards that have it. No other code asks which kind a link is. It asks `LinkSpec.kind` for one of
the facts below.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from contextlib import ExitStack
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

from tsp_node.authenticated import TRAILER
from tsp_node.config_types import LinkConfig, NodeConfig

from ..errors import InputError
from .board import Board
from .keys import KEYS
from .pins import Pins
from .table import Table
from .wiring import STATEMENT

if TYPE_CHECKING:
    from .link import LinkSpec
    from .model import Connection, Description

# By the `type` in a description. The classes open ports, so they live a level up and are loaded by name.
LINK_KINDS = {
    "usb": "tsp_host.links.kinds.serial:Usb",
    "uart": "tsp_host.links.kinds.serial:Uart",
    "udp": "tsp_host.links.kinds.udp:Udp",
    "can": "tsp_host.links.kinds.can:Can",
    "rs485": "tsp_host.links.kinds.serial:Rs485",
}
_resolve = cache(resolve_name)  # each use of `LinkSpec.kind` comes here


def link_kind(name: str) -> type[LinkKind]:
    """Return the class for a description's `type`. Raises `KeyError` if `LINK_KINDS` has none."""
    kind: type[LinkKind] = _resolve(LINK_KINDS[name])
    return kind


class LinkKind(ABC):
    """The behaviour of one link, whose settings are in `spec`."""

    url_form: ClassVar[str]  # for messages, like "udp://HOST:PORT"; it starts with the kind's URL scheme
    other_schemes: ClassVar[tuple[str, ...]] = ()  # a URL with one of these is the kind's place as a whole
    module: ClassVar[str]  # the firmware's end, in `tsp_node.links`
    other_modules: ClassVar[tuple[str, ...]] = ()  # of `tsp_node`, which that one imports by name
    on_console = False  # it is the board's own USB port, which `tsp flash` uses too
    is_bus = False  # several nodes can share it
    several_masters = False  # the node answers each master at its own address
    behind_gateway = False  # a gateway can be the master on it
    virtual_url: str | None = None  # a free place for a virtual board; None for a new pseudo-terminal
    rate_unit = "baud"
    sharing_rule = 'a port; both need type = "rs485" and one baud'  # follows "cannot share"

    def __init__(self, spec: LinkSpec) -> None:
        self.spec = spec

    # Its keys and its URL

    @classmethod
    @abstractmethod
    def read(cls, table: Table, pins: Pins, runtime: str) -> dict[str, Any]:
        """Check `[link]`, claim its pins, and return fields of `LinkSpec`. Raises `InputError`."""

    @staticmethod
    def allow(table: Table, *keys: str) -> None:
        """Refuse any key but these and those that every kind has."""
        table.allow("type", *keys, *KEYS, STATEMENT)

    def check(self, table: Table, description: Description) -> None:  # noqa: B027 (most kinds refuse nothing)
        """Refuse what only the whole description shows. `table` is its top level. Raises `InputError`."""

    def is_on(self, board: Board) -> bool:
        """Return whether a real board can have this link."""
        return self.spec.type in board.facts["links"]

    @property
    @abstractmethod
    def url(self) -> str:
        """Where a master reaches the node."""

    @abstractmethod
    def at(self, place: str, options: dict[str, str]) -> LinkSpec:
        """Return the spec at `SCHEME://place?options`, and pop the options it knows. Raises `ValueError`."""

    @property
    def endpoint(self) -> Hashable:
        """A value that is equal for nodes on one port, bus or address, or None if that is not known yet."""
        return self.url

    @property
    def ip_address(self) -> str | None:
        """The address that a board takes for itself."""
        return None

    @property
    def loopback(self) -> bool:
        """Whether only a virtual board can be reached at this place."""
        return self.ip_address == "::1" or (self.ip_address or "").startswith("127.")

    def identifiers(self, description: Description) -> dict[int, str]:
        """Return the bus identifiers that the node takes, and what each carries."""
        return {}

    def clash(self, other: LinkSpec) -> str | None:
        """Return why another node cannot have the same endpoint, to follow "A and B", or None if it can."""
        if not self.is_bus or other.type != self.spec.type:
            return f"both use the port {self.spec.device}, which only RS-485 nodes can share; change a device"
        if other.kind.rate != self.rate:
            return f"share a bus at different rates, {self.rate} and {other.kind.rate}; give both the same"
        return None

    # Its time on the wire

    @property
    def baud(self) -> int | None:
        """The rate of the board's UART, if the link is one."""
        return None

    @property
    def pair_baud(self) -> int | None:
        """The same, but only if the master and the nodes take turns on one pair of wires."""
        return None

    @property
    def rate(self) -> int | None:
        """The bits a second on the wire, or None if they set no limit that matters."""
        return self.baud

    def wire_us(self, size: int) -> int:
        """Return how long a packet of `size` bytes occupies the wire."""
        return 0

    def slot_us(self, connection: Connection) -> int:
        """Return how long a request that gets no answer keeps other nodes waiting."""
        return 0

    def exchange_us(self, connection: Connection) -> int:
        """Return about how long MicroPython on an RP2040 is busy with one request and its answer."""
        # The longest turnarounds of docs/performance.md, and what the node does after it has answered.
        shortest_us, byte_us = (2000, 4) if self.on_console else (750, 2) if self.is_bus else (400, 2)
        key_us, key_byte_us = (600, 2) if self.spec.key else (0, 0)
        payload = connection.output_bytes + connection.input_bytes
        return shortest_us + key_us + (byte_us + key_byte_us) * payload

    def heap_bytes(self, connection: Connection) -> int:
        """Return the memory that the firmware's link keeps for this connection."""
        return 0

    def pause_us(self, description: Description) -> int:
        """Return about how long the node stops now and then to collect the garbage that the link makes."""
        return 0

    def pace_us(self, description: Description) -> int | None:
        """Return the time to allow the node for each packet, if a burst could overrun it."""
        return None

    def window(self, description: Description) -> int:
        """Return how many packets the node can queue, and so how many leave before pacing begins."""
        return 1

    def load(self, description: Description) -> float:
        """Return the share of the wire's time that the node's cycles take."""
        trailer = TRAILER if self.spec.key else 0
        return sum(
            self.wire_us(size) * (2 if c.response_us else 1) / c.cycle_us
            for c in description.connections
            for size in c.packet_sizes(trailer)
        )

    # The firmware's configuration

    def link_config(self) -> LinkConfig:
        """Return what the firmware's `module` is opened with."""
        spec = self.spec
        return {
            "module": self.module,
            "type": spec.type,
            "baud": spec.baud,
            "slowdown": spec.slowdown,
            "uart": spec.uart,
            "tx": spec.tx,
            "rx": spec.rx,
            "direction": spec.direction,
            "answer_us": spec.answer_us,
            "host": spec.host,
            "port": spec.port,
            "netmask": spec.netmask,
            "gateway": spec.gateway,
        }

    def configure(self, description: Description, config: NodeConfig) -> None:
        """Enter the link into the node's `config`."""
        config["link"] = self.link_config()

    def for_board(self, description: Description, config: NodeConfig) -> NodeConfig:
        """Return `config` with what only a real board needs. Raises `InputError` if the board lacks it."""
        return config

    # Opening it

    @abstractmethod
    def open(self, descriptions: Sequence[Description]) -> Any:
        """Return the master's `Link` to these nodes, without authentication. Raises `LinkError`."""

    def listen(
        self, description: Description, url: str | None, resources: ExitStack
    ) -> tuple[LinkSpec, LinkConfig]:
        """Make a virtual board's end. Return where a master reaches it, and the link's configuration.

        `url` is the place that the user named. The board inherits a file named by the key "descriptor".
        """
        raise InputError(f"a virtual board has no {self.spec.type} link")

    # What `tsp check` says

    @property
    def summary(self) -> str:
        """A few words that follow "over"."""
        return self.spec.type + (f" at {self.baud} baud" if self.baud else "")

    def facts(self, description: Description) -> dict[str, Any]:
        """Return further keys for the JSON."""
        return {}

    def lines(self, description: Description) -> Iterable[str]:
        """Return further lines for the text."""
        return ()

    def warnings(self, description: Description) -> Iterable[str]:
        """Return what is valid, but probably not what the author wants."""
        return ()
