"""Lets a gateway tell why the channels of the node behind it are passivated.

A reply cannot wait for the far node. So the first question gets an empty one, and is passed on after the
next cycle downstream. A question within the next second gets what the far node has said.
"""

from tsp.codec import copy, crc1
from tsp.end import TICKS_MASK

from .service import CHANNELS, HEAD, REPLY, ends_with, question

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tsp.contracts import Buffer
    from tsp.slave import Slave

    from .config_types import NodeConfig
    from .gateway import Gateway
    from .node import Node

_KEPT_US = 1_000_000


class FarFaults:
    """For the far connection `id`, whose answers have `input_bytes`."""

    def __init__(self, id: int, input_bytes: int) -> None:
        self.question = question(CHANNELS, id)
        self._body = bytearray(min(4 + 8 * input_bytes, 239))
        self._size = self._taken_at = 0
        self._wanted = False

    def fill(self, reply: bytearray) -> int:
        """Answer a question from upstream. Returns where the reply ends."""
        size, self._size = self._size, 0
        self._wanted = not size
        copy(reply, HEAD, self._body, 0, size)
        return HEAD + size

    def is_due(self, now: int) -> bool:
        """Call it after each cycle downstream. True if `question` is to be sent."""
        if self._size and now - self._taken_at & TICKS_MASK > _KEPT_US:
            self._size = 0
        wanted, self._wanted = self._wanted, False
        return wanted

    def take(self, packet: "Buffer", size: int, now: int) -> None:
        """Keep a service message of the far connection, if it is an intact reply to `question`."""
        count = size - HEAD - 4
        if packet[2] == CHANNELS | REPLY and 0 <= count <= len(self._body):
            self._size = 0
            crc1(packet, size - 4, self._body, 0)
            if ends_with(packet, size, self._body):
                copy(self._body, 0, packet, HEAD, count)
                self._size, self._taken_at = count, now


def attach(node: "Node", config: "NodeConfig") -> None:
    operations, reply = node.service.operations, node.service.reply
    own = operations.get(CHANNELS)
    gateway: Gateway = node.tasks[-1]  # type: ignore[assignment]  # it was attached just before
    far = {}
    for route in config["downstream"]["routes"]:
        if route["upstream"] is not None:
            relay = FarFaults(route["id"], route["input_bytes"])
            gateway.far_faults[route["id"]] = far[route["upstream"]] = relay

    def fill(slave: "Slave", request: "Buffer", size: int) -> int:
        if slave.codec.id in far:
            return far[slave.codec.id].fill(reply)
        return own(slave, request, size) if own else HEAD

    operations[CHANNELS] = fill
