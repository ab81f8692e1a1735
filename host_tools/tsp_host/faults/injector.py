"""The layer that applies faults. It sits at the master's end of a link."""

import heapq
import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..links.base import SERVICE_PREFIX, Layer, Link, Tampered, connection_of
from .fault import Fault
from .history import TO_MASTER, TO_SLAVE, History, Packet
from .kinds import parse_fault

_MOST_HELD = 100_000  # packets; beyond that they are lost, as in any full queue
_MOST_CONNECTIONS = 4096  # noise on a link keeps producing new IDs
_BURST = 256


class Injector(Layer):
    """Faults act in the order in which they were added, each on what the one before left.

    Service messages pass untouched, so a test can ask for a node's counters in the middle of a fault.
    Like any link it has no thread: a delayed packet moves on in the next `send` or `receive` after its time.
    """

    def __init__(self, inner: Link, seed: int = 0) -> None:
        super().__init__(inner)
        self.seed = seed
        self.faults: list[Fault] = []
        self.counts: Counter[str] = Counter()  # hits by class, of removed faults too
        self.on_hit: Callable[[Fault, Packet], object] = lambda fault, packet: None
        self._added = 0
        self._histories: dict[int, History] = {}
        self._held: list[tuple[int, int, Packet]] = []
        self._order = itertools.count()
        self._arrived: deque[bytes] = deque()

    def add(self, fault: Fault | str) -> Fault:
        """Activate a fault, given as an object or as text, and return it. Bad text raises `InputError`."""
        if isinstance(fault, str):
            fault = parse_fault(fault)
        self._added += 1
        fault.arm(self.clock.now(), f"{self.seed}/{self._added}")
        self.faults.append(fault)
        return fault

    def remove(self, fault: Fault) -> None:
        """Deactivate a fault. Packets that it has delayed are still delivered."""
        self.faults = [other for other in self.faults if other is not fault]

    def clear(self) -> None:
        self.faults = []

    @contextmanager
    def during(self, fault: Fault | str) -> Iterator[Fault]:
        """Keep a fault active for the length of a `with` block."""
        added = self.add(fault)
        try:
            yield added
        finally:
            self.remove(added)

    def send(self, packet: bytes, connection: int) -> None:
        if packet[:2] == SERVICE_PREFIX:
            self.inner.send(packet, connection)
        else:
            self._inject(Packet(packet, TO_SLAVE, connection, self.clock.now()))

    def receive(self) -> bytes | None:
        if self._held:
            self._release(self.clock.now())
        for _ in range(_BURST):
            if self._arrived:
                break
            packet = self.inner.receive()
            if packet is None or packet[:2] == SERVICE_PREFIX:
                return packet
            self._inject(Packet(packet, TO_MASTER, connection_of(packet), self.clock.now()))
        return self._arrived.popleft() if self._arrived else None

    def patience_us(self) -> int:
        if self._arrived:
            return 0
        patience = self.inner.patience_us()
        return min(patience, max(self._held[0][0] - self.clock.now(), 0)) if self._held else patience

    def _inject(self, original: Packet) -> None:
        if not original.data:
            return
        now = original.due
        if not (history := self._histories.get(original.connection)):
            history = History()
            if original.direction == TO_SLAVE and len(self._histories) < _MOST_CONNECTIONS:
                self._histories[original.connection] = history
        history.note(original)
        packets = [original]
        for fault in self.faults:
            before, packets = packets, []
            for packet in before:
                hits = fault.hits
                outcome = fault.process(packet, history, now)
                if outcome is None:
                    packets.append(packet)
                    continue
                packets += outcome
                if fault.hits != hits:
                    self.counts[fault.name] += 1
                    self.on_hit(fault, packet)
            del packets[_MOST_HELD:]
        for packet in packets[: _MOST_HELD - len(self._held) - len(self._arrived)]:
            heapq.heappush(self._held, (packet.due, next(self._order), packet))
        self._release(now)

    def _release(self, now: int) -> None:
        while self._held and self._held[0][0] <= now:
            packet = heapq.heappop(self._held)[2]
            data = packet.data
            if packet.faults:
                data = Tampered(data)
                data.faults = packet.faults
            if packet.direction == TO_SLAVE:
                self.inner.send(data, packet.connection)
            else:
                self._arrived.append(data)
