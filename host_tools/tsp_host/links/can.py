"""Packets over CAN: raw frames, or ISO-TP by can-isotp."""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

from tsp_node.service import ANY, CLOCK, REPLY

from ..description import Description
from ..description.can import CanSpec, packet_us
from ..description.can_identifiers import LAST_STANDARD, CanRoute, can_routes, is_raw
from ..errors import InputError
from ..shell import needs_extra
from .base import BROKEN, LONGEST_PACKET, SERVICE_PREFIX, Link
from .clock import REAL_CLOCK, Clock

try:
    import isotp
except ImportError:
    raise InputError(f"a CAN link {needs_extra('can')}") from None

Frame = tuple[int, bytes]  # an identifier above 0x7FF is an extended one

_BURST = 256  # CAN frames in one call, so that a flood starves no timer
_QUEUE = 64  # packets that wait for a transfer to end
_STALLED_US = 100_000
_LISTENS_US = 1_000_000  # for the reply to a service message
_CLOCK_REPLY = bytes([CLOCK | REPLY])
_ISOTP = {
    "blocksize": 0,
    "max_frame_size": LONGEST_PACKET,
    "wftmax": 255,
    "logger_name": __name__,
    # These would run on the wall clock. `_Transfers.send` ends a stalled transfer, on the link's clock.
    "rx_flowcontrol_timeout": 3_600_000,
    "rx_consecutive_frame_timeout": 3_600_000,
}
logging.getLogger(__name__).addHandler(logging.NullHandler())  # a lost segment is not worth a warning


class CanPort(ABC):
    """CAN frames in and out, in order and without blocking."""

    clock: Clock = REAL_CLOCK

    @abstractmethod
    def read(self) -> Frame | None: ...

    @abstractmethod
    def write(self, identifier: int, data: bytes) -> None: ...

    def fileno(self) -> int | None:
        return None

    def problem(self) -> str | None:
        return None

    def close(self) -> None:  # noqa: B027
        pass


class CanLink(Link):
    """The master's link to nodes on one CAN bus.

    It listens on a route only after it has sent there. Another host may be the master of the node's other
    connections, or be asking for its status, and flow control must not come from both.
    """

    shared = True

    def __init__(
        self, port: CanPort, descriptions: Sequence[Description], spec: CanSpec | None = None
    ) -> None:
        self._spec = spec or descriptions[0].link.can
        self.name, self.clock, self.port = self._spec.url, port.clock, port
        self._routes: dict[tuple[int | None, bool], CanRoute] = {}  # by connection ID and "is for service"
        for description in descriptions:
            *routes, service = can_routes(description)
            self._routes.setdefault((ANY, True), service)
            for route in routes:
                self._routes |= {(route.connection, False): route, (route.connection, True): service}
        self._extended = any(max(r.request, r.answer) > LAST_STANDARD for r in self._routes.values())
        self._transfers: dict[int, _Transfers] = {}  # by the identifier of the answers
        self._packets: deque[bytes] = deque()
        self._flooded = self._heard = False

    def send(self, packet: bytes, connection: int) -> None:
        route = self._routes.get((connection, packet[:2] == SERVICE_PREFIX))
        if route:
            if route.answer not in self._transfers:
                self._transfers[route.answer] = _Transfers(route, self.port, self._packets)
            self._transfers[route.answer].send(packet, self.clock.now())

    def receive(self) -> bytes | None:
        self._flooded = False
        for _ in range(_BURST):
            if self._packets or not (frame := self.port.read()):
                break
            if transfers := self._transfers.get(frame[0]):
                self._heard = True
                transfers.take(frame[1], self.clock.now())
        else:
            self._flooded = True
        for transfers in self._transfers.values():
            if transfers.next_segment_us() == 0:
                transfers.advance()
        return self._packets.popleft() if self._packets else None

    def close(self) -> None:
        self.port.close()

    def fileno(self) -> int | None:
        return self.port.fileno()

    def patience_us(self) -> int:
        if self._packets or self._flooded:
            return 0
        waits = (transfers.next_segment_us() for transfers in self._transfers.values())
        return min((us for us in waits if us is not None), default=super().patience_us())

    def wire_us(self, size: int) -> int:
        return packet_us(self._spec, size, self._extended)

    def problem(self) -> str | None:
        if self._heard or not self._transfers:
            return self.port.problem()
        identifiers = " or ".join(f"{identifier:#x}" for identifier in self._transfers)
        return self.port.problem() or (
            f"nothing with the identifier {identifiers} has arrived on {self.name}; check the node's power, "
            "the bit rate, the crystal and the terminating resistors"
        )


class _Transfers:
    """What is under way on one route."""

    def __init__(self, route: CanRoute, port: CanPort, packets: deque[bytes]) -> None:
        self._route, self._port, self._packets = route, port, packets
        self._segment: isotp.CanMessage | None = None
        # can-isotp sees placeholders, since it wants both identifiers to be of one kind.
        address = isotp.Address(isotp.AddressingMode.Normal_11bits, txid=1, rxid=2)
        self._layer = isotp.TransportLayerLogic(self._pop, self._write, address, params=_ISOTP)
        self._body = b""
        self._asked_at = self._moved_at = 0

    def send(self, packet: bytes, now: int) -> None:
        layer, body = self._layer, packet[: len(packet) - self._route.trailer]  # each trailer is unique
        repeats, self._body = body == self._body, body
        moving = now - self._moved_at < ((now - self._asked_at) // 2 if repeats else _STALLED_US)
        self._asked_at = now
        if repeats and moving and (layer.transmitting() or layer.is_rx_active()):
            return  # starting over would keep a slow transfer from ever ending
        if not moving or layer.tx_queue.qsize() >= _QUEUE:
            layer.clear_tx_queue()
            layer.stop_sending()
        if is_raw(self._route.request_size) and is_raw(len(packet)):
            self._port.write(self._route.request, packet)
            return
        if not layer.transmitting():
            self._moved_at = now
        layer.send(packet)
        self.advance()

    def take(self, data: bytes, now: int) -> None:
        if self._route.connection is None and now - max(self._asked_at, self._moved_at) > _LISTENS_US:
            return
        self._moved_at = now
        if is_raw(self._route.answer_size) and not self._route.is_flow_control(data, to_node=False):
            self._packets.append(data or BROKEN)
            return
        self._segment = isotp.CanMessage(2, len(data), data)
        self.advance()

    def advance(self) -> None:
        self._layer.process()
        while packet := self._layer.recv():
            self._packets.append(bytes(packet))
            # A running master asks for the clock every second, and must not be listening all the time.
            if self._route.connection is None and self._body[2] == CLOCK and packet[2:3] == _CLOCK_REPLY:
                self._asked_at = self._moved_at = self._asked_at - _LISTENS_US

    def next_segment_us(self) -> int | None:
        seconds = self._layer.next_cf_delay()
        return None if seconds is None else int(seconds * 1e6)

    def _pop(self, timeout: float) -> isotp.CanMessage | None:
        segment, self._segment = self._segment, None
        return segment

    def _write(self, segment: isotp.CanMessage) -> None:
        self._port.write(self._route.request, bytes(segment.data))
