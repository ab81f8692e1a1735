"""The UDP link."""

import ipaddress
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

from tsp_node.config_types import LinkConfig, NodeConfig

from ...description import Connection, Description, LinkSpec, format_time, interface
from ...description.board import Board
from ...description.hang import lacks_guard
from ...description.interface import W5500, Wifi
from ...description.link import number
from ...description.link_kind import LinkKind
from ...description.pins import Pins
from ...description.runtimes import cycle_work_us, node_work_us
from ...description.table import Table, show
from ...errors import InputError
from ..clock import SlowClock
from ..udp import UdpLink, listening_socket, udp_url

# What an exchange costs an RP2040, and what each byte of payload adds; see docs/performance.md.
_W5500_US, _SOCKET_US, _BYTE_US = 900, 1500, 4
_KEY_US, _KEY_BYTE_US = 2000, 8
_COLLECTION_US = 10_000
_SYSTEM_US = 250  # what an exchange costs a virtual node on a busy computer
_SYSTEM_QUEUE = 200  # datagrams that an operating system's socket holds; Linux takes about 256
_W5500_HERTZ = 20_000_000  # as MicroPython's own driver
_ABOVE_THE_INTERPRETER = "the runtime's driver interrupts the node, so other traffic can keep an output on"


class Udp(LinkKind):
    """One packet in each datagram, over Ethernet or Wi-Fi."""

    url_form = "udp://HOST:PORT"
    module = "udp"
    several_masters = True
    virtual_url = "udp://127.0.0.1:0"

    @classmethod
    def read(cls, table: Table, pins: Pins, runtime: str) -> dict[str, Any]:
        cls.allow(table, "host", "port", "netmask", "gateway", *interface.KEYS)
        values: dict[str, Any] = {"port": table.integer("port", 1, 65535, LinkSpec.port)}
        for key in "host", "netmask", "gateway":
            address = table.text(key, getattr(LinkSpec, key))
            may_be_ipv6 = key == "host" and "arch" not in pins.board.facts  # under an operating system
            parse = ipaddress.ip_address if may_be_ipv6 else ipaddress.IPv4Address
            try:
                values[key] = str(parse("127.0.0.1" if address == "localhost" else address))
            except ValueError:
                wanted = 'must be an IPv4 address, like "192.168.1.50"' + ", or an IPv6 one" * may_be_ipv6
                raise table.error(key, wanted) from None
        return values | {"settings": interface.read_interface(table, pins, runtime)}

    def check(self, table: Table, description: Description) -> None:
        if isinstance(self.spec.settings, Wifi):
            for entry, c in zip(table.tables("connection", ""), description.connections, strict=True):
                if _is_unguarded(c):
                    problem = f"cannot be used with Wi-Fi: {_ABOVE_THE_INTERPRETER}; remove it"
                    raise entry.error("guard", problem)

    def is_on(self, board: Board) -> bool:
        return isinstance(self.spec.settings, W5500) or super().is_on(board)

    @property
    def url(self) -> str:
        return udp_url(self.spec.host, self.spec.port)

    summary = url

    def at(self, place: str, options: dict[str, str]) -> LinkSpec:
        host, port = _host_and_port(place.rstrip("/"))
        port = port or str(self.spec.port)
        spec = replace(self.spec, host=host or self.spec.host, port=number("port", port, 0, 65535))
        return replace(spec, slowdown=number("slowdown", options.pop("slowdown", "1"), 1, 1000))

    @property
    def ip_address(self) -> str:
        return self.spec.host

    def clash(self, other: LinkSpec) -> str:
        return f"both have the address {self.url.removeprefix('udp://')}; change a host or a port"

    def exchange_us(self, connection: Connection) -> int:
        shortest_us = _W5500_US if isinstance(self.spec.settings, W5500) else _SOCKET_US
        return self._exchange_us(connection, shortest_us)

    def _exchange_us(self, connection: Connection, shortest_us: int) -> int:
        payload = connection.output_bytes + connection.input_bytes
        return shortest_us + _BYTE_US * payload + (_KEY_US + _KEY_BYTE_US * payload) * bool(self.spec.key)

    def heap_bytes(self, connection: Connection) -> int:
        return 100  # its master's address

    def pause_us(self, description: Description) -> int:
        allocates = "arch" in description.board.facts and not isinstance(self.spec.settings, W5500)
        return _COLLECTION_US if allocates and self.is_on(description.board) else 0

    def window(self, description: Description) -> int:
        return 1 if "arch" in description.board.facts else _SYSTEM_QUEUE

    def pace_us(self, description: Description) -> int | None:
        """A W5500 is allowed a socket's time too: release 0.1.0 flashed the same description to use one."""
        if "arch" not in description.board.facts:
            return _SYSTEM_US if len(description.connections) > _SYSTEM_QUEUE else None
        if description.runtime == "circuitpython":
            return max(map(cycle_work_us, description.connections))
        return max(self._exchange_us(connection, _SOCKET_US) for connection in description.connections)

    def for_board(self, description: Description, config: NodeConfig) -> NodeConfig:
        settings, facts = self.spec.settings, description.board.facts
        if description.runtime == "circuitpython":
            return {**config, "link": {**config["link"], "module": "wifi_udp"}}
        if isinstance(settings, W5500):
            wiring = cast("LinkConfig", dict(settings.wiring))
            return {**config, "link": {**config["link"], "module": "w5500", "hertz": _W5500_HERTZ, **wiring}}
        config = config | {"extras": [*config["extras"], "links.interface_watch"]}
        if isinstance(settings, Wifi):
            return config | {"wifi": settings.config()}
        if "ethernet" not in facts:
            raise InputError(f"{description.path}: board: its file lists a udp link but no ethernet; add it")
        return {**config, "ethernet": facts["ethernet"]}

    def open(self, descriptions: Sequence[Description]) -> UdpLink:
        link = UdpLink(self.spec.host, self.spec.port)
        if self.spec.slowdown > 1:
            link.clock = SlowClock(self.spec.slowdown)
        return link

    def listen(
        self, description: Description, url: str | None, resources: ExitStack
    ) -> tuple[LinkSpec, LinkConfig]:
        with listening_socket(self.spec.host, self.spec.port) as probe:
            address, port = probe.getsockname()[:2]
        is_ipv6_name = ":" in address and ":" not in self.spec.host  # the firmware takes a name for IPv4
        spec = replace(self.spec, host=address if is_ipv6_name else self.spec.host, port=port)
        return spec, spec.kind.link_config()

    def lines(self, description: Description) -> Iterator[str]:
        match self.spec.settings:
            case W5500(wiring):
                yield "through a W5500: " + ", ".join(f"{key} {pin}" for key, pin in wiring if key != "bus")
            case Wifi(str(ssid), password):
                yield f"over the Wi-Fi network {show(ssid)}" + (
                    f", password in {password}" if password else ""
                )

    def warnings(self, description: Description) -> Iterator[str]:
        settings, facts = self.spec.settings, description.board.facts
        if "arch" not in facts or not self.is_on(description.board):
            return
        if isinstance(settings, Wifi):
            try:
                settings.config()
            except InputError as error:
                yield str(error)
        unguarded = any(map(_is_unguarded, description.connections))
        if unguarded and not settings and facts.get("ethernet", {}).get("driver") == "WIZNET5K":
            yield f'{_ABOVE_THE_INTERPRETER}; remove guard = "software", or use the driver "W5500"'
        pause_us = self.pause_us(description)
        for connection in description.connections:
            gap_us = connection.cycle_us + node_work_us(description) + pause_us
            if connection.watchdog_us <= gap_us:
                yield (
                    f"this board cannot hold the watchdog of connection {connection.id}: its requests can be "
                    f"about {format_time(gap_us)} apart"
                    + f", of which {format_time(pause_us)} go to collecting garbage" * bool(pause_us)
                    + "; lengthen the watchdog"
                )


def _host_and_port(place: str) -> tuple[str, str]:
    """Either may be empty. Raises `ValueError`."""
    if bracketed := re.fullmatch(r"\[(.*)\](?::(.*))?", place):
        try:
            # A URL writes the "%" before an interface's name as "%25".
            return str(ipaddress.IPv6Address(re.sub("%25(?=.)", "%", bracketed[1]))), bracketed[2] or ""
        except ValueError:
            raise ValueError("what stands in brackets must be an IPv6 address") from None
    if place.count(":") > 1 or "[" in place:
        raise ValueError("an IPv6 address goes in brackets, like udp://[::1]:47800")
    host, _, port = place.partition(":")
    return host, port


def _is_unguarded(connection: Connection) -> bool:
    return connection.route is None and lacks_guard(connection)
