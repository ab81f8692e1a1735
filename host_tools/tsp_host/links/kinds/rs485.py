"""The RS-485 link."""

from collections.abc import Hashable, Iterator
from typing import Any

from tsp_node.config_types import NodeConfig

from ...description import Connection, Description, LinkSpec, format_time
from ...description.pins import Pins
from ...description.table import Table
from ..bus import slot_us
from .serial import Uart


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
