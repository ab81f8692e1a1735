"""Asks a node for its clock, and hands the readings to Rule M2. A host uses it, and so does a gateway.

Readings are compared only within one opening of a connection, and only while the node says that it is open.
So a restart of the node, which sets its clock back, never lies between two of them.
"""

from tsp.codec import crc1
from tsp.end import SAFE_DATA, TICKS_MASK, VALID_DATA
from tsp_safety.rules.drift import AGREES, Drift

from .service import CLOCK, CLOCK_SIZE, HEAD, REPLY, ends_with, question

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tsp.contracts import Buffer
    from tsp.master import Master

PERIOD_US = 1_000_000
# Readings further apart are not compared. With the longest pause that a connection survives, this is still
# less than the time after which the clocks wrap.
_LONGEST_GAP_US = 200_000_000


class ClockEnquiry:
    """For one node. Send `message` whenever `ask` says so, and pass service replies to `take`."""

    fixed = ("drift",)

    def __init__(self, now: int) -> None:
        self.drift = Drift()
        self.far_verdict = AGREES  # a gateway's, on the node behind it
        self.message = question(CLOCK, 0)
        self.master: Master | None = None  # of the connection that the readings belong to
        self._crc = bytearray(4)
        self._token = now & 0xFFFF
        self._openings = self._asked_at = self._replied_at = self._ticks = 0
        self._waiting = self._unable = False

    def is_current(self) -> bool:
        """Whether `master` is still in the opening in which it was last asked with."""
        master = self.master
        return master is not None and master.state == VALID_DATA and master.openings == self._openings

    def ask(self, master: "Master", now: int) -> bool:
        """Form the next `message`, for an open connection. Returns False if none is to be sent."""
        if master is not self.master or not self.is_current():
            self.master, self._openings = master, master.openings
            self._waiting = self._unable = False
            self.drift.forget()
        self._forget_if_old(now)
        if self._unable or (self._waiting and now - self._asked_at & TICKS_MASK < master.watchdog_us):
            return False
        self._waiting, self._asked_at, self._token = True, now, self._token + 1 & 0xFFFF
        message, id = self.message, master.codec.id
        message[3], message[4] = id >> 8, id & 255  # in pairs, since a tuple of four would allocate
        message[5], message[6] = self._token >> 8, self._token & 255
        crc1(message, HEAD, message, HEAD)
        return True

    def take(self, packet: "Buffer", size: int, now: int) -> bool:
        """Returns whether `packet[:size]` is the reply to the last `message`."""
        if not (self._waiting and self._is_reply(packet, size)):
            return False
        self._waiting = False
        if size < HEAD + CLOCK_SIZE + 4:  # a node of release 0.2.0 or earlier
            self._unable = True
        elif self.is_current() and packet[HEAD + 4] >= SAFE_DATA:
            ticks = (
                (packet[HEAD] & 0x3F) << 24
                | packet[HEAD + 1] << 16
                | packet[HEAD + 2] << 8
                | packet[HEAD + 3]
            )
            self._forget_if_old(now)
            gap_us, counted_us = now - self._replied_at & TICKS_MASK, ticks - self._ticks & TICKS_MASK
            self.drift.reading(now - self._asked_at & TICKS_MASK, gap_us, counted_us)
            self._replied_at, self._ticks, self.far_verdict = now, ticks, packet[HEAD + 5]
        return True

    def _forget_if_old(self, now: int) -> None:
        if now - self._replied_at & TICKS_MASK > _LONGEST_GAP_US:
            self.drift.forget()

    def _is_reply(self, packet: "Buffer", size: int) -> bool:
        if size < HEAD + 4 or packet[2] != CLOCK | REPLY:
            return False
        for i in range(3, HEAD):  # the ID and the token
            if packet[i] != self.message[i]:
                return False
        crc1(packet, size - 4, self._crc, 0)
        return ends_with(packet, size, self._crc)
