"""Links that the host reaches through a serial port: the board's own USB port, a UART, and RS-485."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from tsp_node.config_types import LinkConfig, NodeConfig

from ...description import Connection, Description, LinkSpec, format_time
from ...description.link import number
from ...description.link_kind import LinkKind
from ...description.pins import Pins
from ...description.table import Table
from ..bus import slot_us
from ..clock import SlowClock
from ..ports.latency import warn_of_latency
from ..ports.system import canonical_name
from ..serial import SerialLink, SerialPort, find_port, follow, uart_us
from ..terminal import open_terminal

_BAUD = (300, 12_000_000)
_PYSERIAL_OPTIONS = ("ign_set_control", "poll_modem", "timeout", "logging")  # of its network ports


class Serial(LinkKind):
    """What all links with a `serial://` URL have in common."""

    url_form = "serial://PORT?baud=N"
    other_schemes = ("socket", "rfc2217")
    module = "serial"

    @property
    def url(self) -> str:
        device = self.spec.device or ""
        return f"serial://{device}" + (
            f"{'&' if '?' in device else '?'}baud={self.baud}" if self.baud else ""
        )

    def at(self, place: str, options: dict[str, str]) -> LinkSpec:
        baud = number("baud", options.pop("baud", str(self.spec.baud)), *_BAUD)
        slowdown = number("slowdown", options.pop("slowdown", "1"), 1, 1000)
        if "://" in place and (own := {k: options.pop(k) for k in _PYSERIAL_OPTIONS if k in options}):
            place += f"?{urlencode(own)}"
        return replace(self.spec, device=place or self.spec.device, baud=baud, slowdown=slowdown)

    @property
    def endpoint(self) -> Hashable:
        return self.spec.device and ("serial", canonical_name(self.spec.device))

    def wire_us(self, size: int) -> int:
        return uart_us(size, self.baud)

    def open(self, descriptions: Sequence[Description]) -> SerialLink:
        device = self.spec.device or find_port(descriptions[0])
        port = SerialPort(device, self.spec.baud, None if self.spec.device else follow(device))
        warn_of_latency(device, descriptions)
        if self.spec.slowdown > 1:
            port.clock = SlowClock(self.spec.slowdown)
        return SerialLink(port, device, self.baud)

    def listen(
        self, description: Description, url: str | None, resources: ExitStack
    ) -> tuple[LinkSpec, LinkConfig]:
        device, descriptor = open_terminal(self.spec.device, self.spec.baud, resources)
        return replace(self.spec, device=device), self.link_config() | {"descriptor": descriptor}


class Usb(Serial):
    """The board's own USB port."""

    other_modules = ("links.console",)
    on_console = True

    @classmethod
    def read(cls, table: Table, pins: Pins, runtime: str) -> dict[str, Any]:
        cls.allow(table, "device")
        return {"device": table.text("device", None)}


class Uart(Serial):
    """Two pins of the board, and an adapter on the host."""

    behind_gateway = True
    keys: tuple[str, ...] = ("device", "tx", "rx", "baud")

    @classmethod
    def read(cls, table: Table, pins: Pins, runtime: str) -> dict[str, Any]:
        cls.allow(table, *cls.keys)
        tx = pins.claim(table, "tx", "the link's TX", True)
        rx = pins.claim(table, "rx", "the link's RX", False)
        uarts = pins.board.facts.get("uarts")  # absent where any pin will do
        fitting = (
            [n for n, uart in enumerate(uarts) if tx in uart["tx"] and rx in uart["rx"]] if uarts else [1]
        )
        if not fitting:
            choices = "; or ".join(f"tx from {uart['tx']} with rx from {uart['rx']}" for uart in uarts or ())
            raise table.error("tx", f"no UART of {pins.board.name} has this pair of pins; use {choices}")
        baud = table.integer("baud", *_BAUD, LinkSpec.baud)
        return {"device": table.text("device", None), "uart": fitting[0], "tx": tx, "rx": rx, "baud": baud}

    @property
    def baud(self) -> int:
        return self.spec.baud


class Rs485(Uart):
    """A UART with a transceiver, on a pair of wires where the master and several nodes take turns."""

    module = "rs485"
    other_modules = ("links.serial",)
    is_bus = True
    behind_gateway = False
    keys = (*Uart.keys, "direction", "answer_time")

    @classmethod
    def read(cls, table: Table, pins: Pins, runtime: str) -> dict[str, Any]:
        usual = 50_000 if runtime == "circuitpython" else LinkSpec.answer_us
        return super().read(table, pins, runtime) | {
            "direction": pins.claim(table, "direction", "the link's direction", True),
            "answer_us": table.time("answer_time", 500, 1_000_000, usual),
        }

    @property
    def endpoint(self) -> Hashable:
        return super().endpoint or ("rs485",)  # nodes that name no device are on one pair

    @property
    def pair_baud(self) -> int:
        return self.baud

    def slot_us(self, connection: Connection) -> int:
        return slot_us(self.spec, connection)

    def configure(self, description: Description, config: NodeConfig) -> None:
        super().configure(description, config)
        # It is low from boot.py on, and on every way out.
        config["safe_levels"].append([config["link"]["direction"], 0])
        if description.runtime == "circuitpython":  # its UART cannot tell when the last bit has left
            config["link"]["byte_us"] = -(-10_200_000 // self.baud)

    def facts(self, description: Description) -> dict[str, Any]:
        slot = max(map(self.slot_us, description.connections))
        return {
            "rs485": {"direction": self.spec.direction, "answer_us": self.spec.answer_us, "slot_us": slot}
        }

    def lines(self, description: Description) -> Iterator[str]:
        pair = self.facts(description)["rs485"]
        yield (
            f"direction pin {pair['direction']}; it answers within {format_time(pair['answer_us'])} or "
            f"never, and a request that it misses costs the pair up to {format_time(pair['slot_us'])}"
        )

    def warnings(self, description: Description) -> Iterator[str]:
        for c in description.connections:
            if (slot := self.slot_us(c)) >= (c.response_us or c.watchdog_us - c.cycle_us):
                yield (
                    f"one lost packet blocks the pair for {format_time(slot)}, which connection {c.id} does "
                    "not outlast; raise the baud rate or the watchdog, or shorten answer_time"
                )
