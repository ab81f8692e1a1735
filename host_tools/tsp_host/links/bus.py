"""Takes turns on a pair that several nodes share: one request on the wire at a time, oldest first.

After an answer the master waits a tenth of `answer_time`. Without one it waits for a whole slot: 2 ms for the
adapter, the request, 1.1 times `answer_time`, and the answer. A node releases the pair after its last bit, or
2 ms later under CircuitPython.
"""

from collections.abc import Iterable

from tsp.frame import RESPONSE
from tsp_node.authenticated import STAMP, TRAILER
from tsp_node.links.lanes import KIND, SERVICE, lane_of
from tsp_node.service import CLOCK, CLOCK_SIZE, HEAD

from ..description import Connection, Description, LinkSpec
from .base import WITHHELD, Layer, Link

ADAPTER_US = 2000  # allowed between a write and the adapter's first bit
_QUESTION, _LONGEST_REPLY = 11 + TRAILER, 250
_NOTICE = 5 + STAMP  # the longest notice that an authenticated link sends in place of an answer


def slot_us(link: LinkSpec, connection: Connection) -> int:
    """Return the longest that a connection's turn takes, which is how long a dead node delays others."""
    request_size = connection.packet_sizes(TRAILER if link.key else 0)[0]
    return _turn_us(link, link.baud, request_size, connection.packet_sizes()[1])


def _turn_us(link: LinkSpec, baud: int, request_size: int, answer_size: int) -> int:
    if link.key:
        answer_size = max(answer_size, _NOTICE) + TRAILER
    on_wire = (request_size + answer_size + 8) * 10_000_000 // baud
    return ADAPTER_US + on_wire + link.answer_us + _release_us(link)


def _release_us(link: LinkSpec) -> int:
    """The time allowed from a node's last bit until it has released the pair."""
    return link.answer_us // 10


class Bus(Layer):
    """Queues requests, and sends each when the pair is free.

    The pair is free shortly after an answer, or once the node's time to answer has passed.
    """

    def __init__(self, inner: Link, descriptions: Iterable[Description], baud: int) -> None:
        super().__init__(inner)
        self.shared = True
        self._baud = baud
        self._nodes = {c.id: (d.link, c.packet_sizes()[1]) for d in descriptions for c in d.connections}
        slowest = max((link for link, _ in self._nodes.values()), key=lambda link: link.answer_us)
        self._stranger = slowest, _LONGEST_REPLY
        self._queue: dict[int, tuple[bytes, int]] = {}  # by lane; a repeat keeps its request's place
        self._unanswered: set[int] = set()  # IDs whose last turn ran out
        self._turn: int | None = None  # the lane that waits for its answer
        self._free_at = self.clock.now()

    def send(self, packet: bytes, connection: int) -> None:
        self._queue[lane_of(packet, len(packet))] = packet, connection
        self._start_turn()

    def receive(self) -> bytes | None:
        packet = self.inner.receive()
        if packet is None:
            self._start_turn()
            return None
        lane = lane_of(packet, len(packet))
        if lane & KIND != RESPONSE:  # an echo, or noise
            return WITHHELD
        if self._turn is not None and self._turn >> 2 == lane >> 2:
            self._queue.pop(self._turn, None)  # drop the queued repeat of the answered request
            # An adapter that held back the answer to an earlier turn must not cut this one short.
            if lane >> 2 not in self._unanswered:
                self._free_at = self.clock.now() + _release_us(self._nodes.get(lane >> 2, self._stranger)[0])
            self._unanswered.discard(lane >> 2)
            self._turn = None
        return packet

    def patience_us(self) -> int:
        patience = self.inner.patience_us()
        return min(patience, max(0, self._free_at - self.clock.now())) if self._queue else patience

    def reserved_us(self, connection: int) -> int:
        return _turn_us(self._nodes.get(connection, self._stranger)[0], self._baud, _QUESTION, _LONGEST_REPLY)

    def _start_turn(self) -> None:
        if not self._queue or self.clock.now() < self._free_at:
            return
        if self._turn is not None:
            self._unanswered.add(self._turn >> 2)
        self._turn = next(iter(self._queue))
        packet, connection = self._queue.pop(self._turn)
        self.inner.send(packet, connection)
        link, answer_size = self._nodes.get(connection, self._stranger)
        if self._turn & KIND == SERVICE:
            # A running master asks for the clock, and a lost question must not block the pair for long.
            answer_size = HEAD + CLOCK_SIZE + 4 if packet[2] == CLOCK else _LONGEST_REPLY
        self._free_at = self.clock.now() + _turn_us(link, self._baud, len(packet), answer_size)
