"""A node's inputs and outputs: from samples of their pins to demands, faults and what may be driven."""

from tsp import hot

from .. import NO, YES, Rule
from ..layout import get, put
from .feedback import Feedback
from .filter import Filter
from .two_channels import BOTH_LIVE, BOTH_SAFE, DISCREPANT, Pair

# Why a channel is passivated. A node reports these numbers.
SOUND = 0
DISCREPANCY = 1
SHORT = 2
CROSS_CIRCUIT = 3
STUCK_LIVE = 4
STUCK_SAFE = 5
OUT_OF_RANGE = 6  # this and the next two are faults of a measured value
STALE = 7
DISAGREEMENT = 8

UNSTEADY = -1  # equals no pin levels, so the next sample is taken in full


class Channel(Rule):
    """Rule C3: a fault passivates its channel, which is then safe until it is mended and reintegrated.

    With `automatic`, a mended channel is reintegrated by itself. Otherwise an interlock's reset does it.
    """

    sound = YES
    fault = SOUND  # the first cause
    mended = False  # it has been seen healthy and in its safe state since the fault
    demanding = False  # an input whose contacts ask for a stop
    energized = False  # an output that is driven live, or whose read-back is still live
    steady = UNSTEADY  # a sample of these levels would change nothing, so it may be skipped

    def __init__(self, status_bit: "int | None", automatic: bool) -> None:
        self.status_bit = status_bit
        self._automatic = automatic

    def fail(self, cause: int) -> None:
        """Passivate the channel."""
        if self.sound == YES:
            self.fault = cause
        self.sound = NO
        self.mended = False
        self.steady = UNSTEADY

    def reintegrate(self) -> None:
        """End the passivation, if the fault is mended."""
        if self.sound != YES and self.mended:
            self.sound = YES
            self.fault = SOUND
            self.steady = UNSTEADY

    @hot
    def report(self, answer: bytearray) -> None:
        """Write this channel's bits into an answer."""
        if self.status_bit is not None:
            put(answer, self.status_bit, self.sound == YES)


class Input(Channel):
    """An input at `bit` of the answer, where `safe` is its safe value. It has a filter for each contact.

    In a sample, bit 0 is the first contact's pin and bit 1 the second's; `safe_levels` is the sample with all
    of them safe. A `tested` input must pass a round of test pulses each time before it goes live.
    """

    demanding = True
    proven = False  # by test pulses, since its contacts last became live
    clean_pulses = 0
    _closed = False  # its contacts are live

    def __init__(
        self,
        bit: int,
        safe: int,
        status_bit: "int | None",
        automatic: bool,
        contacts: "list[Filter]",
        safe_levels: int,
        discrepancy_us: int = 0,
        tested: bool = False,
    ) -> None:
        super().__init__(status_bit, automatic)
        self.bit = bit
        self.safe = safe
        self.contacts = contacts
        self.safe_levels = safe_levels
        self.pair = Pair(discrepancy_us) if len(contacts) == 2 else None
        self.proven = self._untested = not tested

    @hot
    def follow(self, levels: int, gap_us: int) -> None:
        """Take a sample of the pins, `gap_us` after the one before."""
        self.steady = levels
        live = levels ^ self.safe_levels
        for contact in self.contacts:
            if not contact.sample(live & 1, gap_us):
                self.steady = UNSTEADY
            live >>= 1
        first, second = self.contacts[0].live, self.contacts[-1].live
        closed = self._agree(self.pair, first, second, gap_us) if self.pair else first
        if closed and not self._closed:
            self.proven = self._untested
            self.clean_pulses = 0
        self._closed = closed
        self.demanding = not (closed and self.proven)
        if self.sound != YES and self.proven and not (first or second):
            self.mended = True
        if self._automatic and self.sound != YES:
            self.reintegrate()

    @hot
    def _agree(self, pair: Pair, first: bool, second: bool, gap_us: int) -> bool:
        closed = pair.follow(first, second, gap_us)
        if pair.state == DISCREPANT:
            if self.sound == YES or self.mended:
                self.fail(DISCREPANCY)
        elif pair.state != BOTH_SAFE and pair.state != BOTH_LIVE:
            self.steady = UNSTEADY  # the discrepancy time is running
        return closed

    @hot
    def report(self, answer: bytearray) -> None:
        put(answer, self.bit, self.safe ^ (self.sound == YES and not self.demanding))
        if self.status_bit is not None:
            Channel.report(self, answer)


class ReadBack(Channel):
    """An output at `bit` of the request, with the safe value `safe`, whose read-back is `safe_level` then."""

    _wanted = False

    def __init__(
        self, bit: int, safe: int, status_bit: int, automatic: bool, safe_level: int, within_us: int
    ) -> None:
        super().__init__(status_bit, automatic)
        self.bit = bit
        self.safe = safe
        self.feedback = Feedback(within_us, anew=True)
        self._safe_level = safe_level

    def gate(self, outputs: bytearray, level: int) -> None:
        """Take this output's bit from a request, and leave in its place what may be driven."""
        wanted = get(outputs, self.bit) != self.safe
        if wanted != self._wanted:
            self._wanted = wanted
            self.steady = UNSTEADY
        self._switch(outputs, wanted and self.sound == YES, level == self._safe_level)

    def drop(self, outputs: bytearray) -> None:
        """Make this output's bit safe."""
        self._switch(outputs, False, False)

    def _switch(self, outputs: bytearray, wanted: bool, seen_open: bool) -> None:
        if self.feedback.switch(wanted, seen_open):
            self.energized = True  # until a sample shows otherwise
            self.steady = UNSTEADY
        put(outputs, self.bit, self.safe ^ self.feedback.on)

    @hot
    def follow(self, levels: int, gap_us: int) -> None:
        closed, on = levels != self._safe_level, self.feedback.on
        followed = closed == on or self.sound != YES
        self.steady = levels if followed else UNSTEADY
        self.energized = closed or on
        self.mended = not self.energized
        if self.feedback.overdue(followed, gap_us):
            self.fail(STUCK_LIVE if closed else STUCK_SAFE)
        if self._automatic and not self._wanted:
            self.reintegrate()
