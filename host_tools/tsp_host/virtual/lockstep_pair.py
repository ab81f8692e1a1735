"""Several nodes on one RS-485 pair on a virtual clock, where bytes take time and can collide."""

from collections.abc import Iterable
from typing import Any

from tsp_node.config_types import LinkConfig

from ..build.config.node import node_config
from ..description import Description
from ..links import Link, with_layers
from ..links.serial import Port, SerialLink
from .lockstep import LockstepNode, VirtualClock, Wire


class LockstepPair(Port):
    """An RS-485 pair, and the master's port on it. `collisions` has the time of each collision."""

    def __init__(
        self, descriptions: Iterable[Description], clock: VirtualClock | None = None, echo: bool = False
    ) -> None:
        self.clock: VirtualClock = clock or VirtualClock()
        self.echo = echo
        self.collisions: list[int] = []
        self.to_host = Wire(self.clock, 0)
        self._silent_at = 0
        self.nodes = [_Drop(description, self) for description in descriptions]
        self.baud = self.nodes[0].description.link.baud

    def link(self) -> Link:
        descriptions = [node.description for node in self.nodes]
        return with_layers(SerialLink(self, "the virtual pair", self.baud), descriptions, self.baud)

    def read(self) -> bytes:
        return self.to_host.take(1024)

    def write(self, data: bytes) -> None:
        self.transmit(data, self.to_host)

    def transmit(self, data: bytes, own: Wire | None = None) -> int:
        """Put bytes on the pair; `own` is the speaker's receiver. Returns when the last bit has left."""
        now, duration = self.clock.now(), len(data) * 10_000_000 // self.baud
        if now < self._silent_at or any(node.driving for node in self.nodes if node.to_node is not own):
            self.collisions.append(now)
            data = b"\xff" * len(data)
        self._silent_at = max(self._silent_at, now + duration)
        for wire in self.to_host, *(node.to_node for node in self.nodes):
            if wire is not own or self.echo:
                wire.delay_us = duration
                wire.put(data)
        return now + duration


class _Drop(LockstepNode):
    """A node on the pair. It also serves as its firmware's UART."""

    def __init__(self, description: Description, pair: LockstepPair) -> None:
        self._pair = pair
        self._done_at = 0
        super().__init__(description, pair.clock)
        self.to_host = pair.to_host
        self.config["link"] = node_config(description)["link"]
        self.restart()

    @property
    def driving(self) -> bool:
        return bool(self.pins.levels[self.config["link"]["direction"]])

    def cut(self, broken: bool = True) -> None:
        self.is_cut = self.to_node.cut = broken  # `to_host` is the whole pair's

    def settle(self) -> int:
        if self.driving and self.clock.now() < self._done_at:  # it reads nothing until then
            return min(self._done_at, max(super().settle(), self.clock.now() + 1))
        return super().settle()

    def stream(self, link: LinkConfig) -> Any:
        return self

    def any(self) -> int:
        return 64 if self.to_node.has_arrived else 0

    def readinto(self, buffer: bytearray, size: int) -> int:
        data = b""
        while len(data) < size and (piece := self.to_node.take(size - len(data))):
            data += piece
        buffer[: len(data)] = data
        return len(data)

    def write(self, buffer: bytearray, size: int) -> None:
        if self.driving and not self.is_cut:  # else the transceiver keeps it off the pair
            self._done_at = self._pair.transmit(bytes(buffer[:size]), self.to_node)

    def txdone(self) -> bool:
        return self.clock.now() >= self._done_at
