"""Service messages: they report, and can neither change an output nor restart a timer.

A message is FF FF, with which no frame starts, an operation (1 byte), a connection ID (2), a token (2), a
body (0 to 239) and CRC1 from 0xFFFFFFFF over all of that (4). Numbers are big-endian. The ID is one of the
node's, or 0 for its lowest, except on a shared bus. The reply repeats the head with `REPLY` added to the
operation. A damaged message, a reply and a message for another node get no answer.

The body of the reply, by operation, with sizes in bytes:

1   JSON with `name` (cut if it does not fit), `firmware`, `runtime`, `codec` and `reset_cause`.
2   Strays (4), longest pause in us (4), whether the preset counter was seeded anew (1).
3   ID (2), next higher ID or 0 (2), state (1), signature (4), whether it has unguarded outputs (1), timer
    in us (4), openings (4), trips (4), then drops by length, duplicate, ID, event, sequence and CRC (4 each).
4   1, and the node restarts in maintenance mode; or 0 while a connection or a block is at work.
5   Empty. The master is leaving, so the coming silence is not counted as a trip.
8   The node's clock in us (4), which wraps at 2**30, the connection's state (1), and a gateway's verdict on
    the clock of the node behind it (1). See `clock_enquiry`.
9   1, then the names of the protections that the node lacks, in ASCII with spaces between them.
16  See `supervision.report`.
17  See `probe`.
18  The numbers of the connection's measured values; see `values`.
19  The state of each block (1).

0x7E and 0x7F are kept for `authenticated`. Any other operation gets an empty body. Answering allocates
nothing, so it cannot cause a collection.
"""

import json
import sys
from struct import pack_into

from tsp import hot, ptr8, viper
from tsp.codec import VIPER, copy, crc1
from tsp.end import TICKS_MASK
from tsp.frame import BAD_CRC, BAD_LENGTH

from . import VERSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from tsp.contracts import Buffer
    from tsp.slave import Slave

    from .node import Node

HEAD = 7
ANY = 0  # in place of a connection ID, where the link has one node only
REPLY = 0x80

IDENTITY = 1  # JSON
NODE = 2  # NODE_FIELDS
CONNECTION = 3  # CONNECTION_FIELDS, then four bytes for each cause of a drop
MAINTENANCE = 4  # replies 1 and restarts in maintenance mode, or 0 unless the node is idle
CLOSING = 5  # the master has sent its last request, so the coming expiry is not counted as a trip
CLOCK = 8  # the clock by which the node times its watchdogs
MISSING = 9  # protections that the self-check could not set up
CHANNELS = 16  # see `supervision.report`
TIMING = 17  # see `probe`. Loading it pauses the node, so replies are empty until the node is idle
NO_MEMORY = 0  # the reply to TIMING if the probe does not fit
VALUES = 18
GUARD = 0x8000  # to the probe, this plus a connection's first output pin is an input: its guard has expired

NODE_FIELDS = ">IIB"  # strays, worst pause, preset counter was seeded anew
CONNECTION_FIELDS = ">HHB4sBIII"  # ID, next ID or 0, state, signature, unguarded, timer, openings, trips
CONNECTION_SIZE = 22
CLOCK_SIZE = 6


@viper
def ends_with(message: ptr8, size: int, crc: ptr8) -> bool:
    difference = 0
    for i in range(4):
        difference |= message[size - 4 + i] ^ crc[i]
    return difference == 0


def question(operation: int, id: int) -> bytearray:
    """A message without a body, with the token 0."""
    message = bytearray((0xFF, 0xFF, operation, id >> 8, id & 255)) + bytes(6)
    crc1(message, HEAD, message, HEAD)
    return message


class Service:
    """Answers the service messages of one node."""

    def __init__(self, node: "Node", name: str) -> None:
        self._node = node
        self.reply = bytearray(250)
        self.far_verdict = 0
        self.missing = b"\x01"  # the reply to MISSING
        # Further operations: (slave, request, size) fills `reply` from HEAD on and returns where it ends.
        self.operations: dict[int, Callable[[Slave, Buffer, int], int]] = {}
        runtime = sys.implementation
        identity = {
            "name": name,
            "firmware": VERSION,
            "runtime": runtime.name + " " + ".".join(str(part) for part in runtime.version[:3]),
            "codec": "viper" if VIPER else "portable",
            "reset_cause": node.board.reset_cause,
        }
        self._identity = json.dumps(identity).encode()
        while len(self._identity) > len(self.reply) - HEAD - 4:  # escapes can make a name three times as long
            identity["name"] = identity["name"][:-1]
            self._identity = json.dumps(identity).encode()

    @hot
    def answer(self, request: "Buffer", size: int) -> None:
        """Reply to `request[:size]`, unless it is damaged, is a reply itself, or is for another node."""
        node, reply = self._node, self.reply
        if not HEAD + 4 <= size <= len(reply) or request[2] & REPLY:
            return
        crc1(request, size - 4, reply, 0)
        if not ends_with(request, size, reply):
            return
        id = request[3] << 8 | request[4]
        slave = node.slaves.get(self._after(0) if id == ANY and not node.link.shared else id)
        if not slave:
            return
        operation = request[2]
        end = self._clock(slave) if operation == CLOCK else self._fill(operation, slave, request, size)
        copy(reply, 0, request, 0, HEAD)
        reply[2] = operation | REPLY
        crc1(reply, end, reply, end)
        node.link.send(reply, end + 4, node.link.source)
        if operation == MAINTENANCE and reply[HEAD]:
            node.leave_for_maintenance()

    @viper
    def _clock(self, slave: "Slave") -> int:
        """A master asks this between two cycles, and `pack_into` would hold the next one up."""
        reply, now = ptr8(self.reply), int(self._node.ticks_us()) & TICKS_MASK
        for i in range(4):
            reply[HEAD + i] = now >> 24 - 8 * i & 255
        reply[HEAD + 4] = int(slave.state)
        reply[HEAD + 5] = int(self.far_verdict)
        return HEAD + CLOCK_SIZE

    def _fill(self, operation: int, slave: "Slave", request: "Buffer", size: int) -> int:
        node, reply = self._node, self.reply
        if operation == IDENTITY:
            copy(reply, HEAD, self._identity, 0, len(self._identity))
            return HEAD + len(self._identity)
        if operation == NODE:
            pack_into(NODE_FIELDS, reply, HEAD, node.strays, node.worst_pause_us, node.counter.seeded)
            return HEAD + 9
        if operation == CONNECTION:
            return self._connection(slave)
        if operation == MISSING:
            copy(reply, HEAD, self.missing, 0, len(self.missing))
            return HEAD + len(self.missing)
        if operation == MAINTENANCE:
            reply[HEAD] = node.is_idle()
            return HEAD + 1
        if operation == CLOSING:
            slave.ended = slave.started
        if operation == TIMING and TIMING not in self.operations and node.is_idle():
            try:
                __import__("tsp_node.probe", None, None, ("attach",)).attach(node)
            except MemoryError:  # a measurement is no reason to stop the node
                reply[HEAD] = NO_MEMORY
                return HEAD + 1
        return self.operations[operation](slave, request, size) if operation in self.operations else HEAD

    def _connection(self, slave: "Slave") -> int:
        id = slave.codec.id
        pack_into(
            CONNECTION_FIELDS, self.reply, HEAD, id, self._after(id), slave.state, slave.signature,
            slave in self._node.unguarded, slave.timeout, slave.openings, slave.trips,
        )  # fmt: skip
        at = HEAD + CONNECTION_SIZE
        for cause in range(BAD_LENGTH, BAD_CRC + 1):
            pack_into(">I", self.reply, at, slave.drops[cause])
            at += 4
        return at

    def _after(self, id: int) -> int:
        """The next higher connection ID, or 0."""
        nearest = 0
        for other in self._node.slaves:
            if other > id and (other < nearest or not nearest):
                nearest = other
        return nearest
