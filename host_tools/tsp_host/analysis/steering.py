"""A virtual clock that acts at set times, a board that stalls, and a wire whose packets can be timed."""

import bisect
import heapq
import itertools
from collections.abc import Callable, Sequence

from cobs import cobs

from tsp.end import TICKS_MASK
from tsp_node.channels import PinOutputs
from tsp_node.config_types import ConnectionConfig, OutputConfig

from ..links import Link
from ..virtual.lockstep import LockstepNode, VirtualClock, Wire
from .scenario import WIRE_US


class AgendaClock(VirtualClock):
    def __init__(self) -> None:
        super().__init__()
        self._agenda: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, time: int, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def wait(self, links: Sequence[Link], us: int) -> None:
        end = self.now() + max(us, 1)
        while self.now() < end:
            super().wait(links, min(end, self._agenda[0][0] if self._agenda else end) - self.now())
            while self._agenda and self._agenda[0][0] <= self.now():
                heapq.heappop(self._agenda)[2]()
            if links:
                return


class StallingNode(LockstepNode):
    """Its interpreter stands still until `stalled_until`. The outputs that have a guard fall all the same."""

    clock: AgendaClock
    stalled_until = 0

    def settle(self) -> int:
        return self.stalled_until if self.clock.now() < self.stalled_until else super().settle()

    def outputs(self, connection: ConnectionConfig) -> PinOutputs:
        if connection["state_machine"] is None:
            return super().outputs(connection)
        return _Guard(self, connection["outputs"])


class _Guard(PinOutputs):
    """Does what the PIO's program does: drops the pins at their deadline, and is then deaf until `safe`."""

    guarded = True

    def __init__(self, board: StallingNode, channels: list[OutputConfig]) -> None:
        super().__init__(board, channels)
        self._clock = board.clock
        self._deadline: int | None = None
        self._watchdog_us, self._fell = 0, False

    def expired(self) -> bool:
        return self._fell

    def start(self, watchdog_us: int) -> None:
        self._watchdog_us = watchdog_us

    def write(self, outputs: bytearray, now: int) -> bool:
        if self._fell:
            return False
        self._deadline = self._clock.now() + self._watchdog_us - (self._clock.now() - now & TICKS_MASK)
        self._clock.at(self._deadline, self._count_down)
        return super().write(outputs, now)

    def safe(self) -> None:
        self._deadline, self._fell = None, False
        super().safe()

    def _count_down(self) -> None:
        if self._deadline is not None and self._clock.now() >= self._deadline:
            self.safe()
            self._fell = True


class SteeredWire(Wire):
    """Asks `arrival` when each packet is to arrive, if at all."""

    def __init__(self, clock: AgendaClock, arrival: Callable[[bytes], int | None]) -> None:
        super().__init__(clock, WIRE_US)
        self._arrival = arrival

    def put(self, data: bytes) -> None:
        if (at := self._arrival(cobs.decode(data.strip(b"\0")))) is not None:
            bisect.insort(self._pieces, (at, data), key=lambda piece: piece[0])
