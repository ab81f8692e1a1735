"""What the logic may know in one turn. Blocks, a gateway and the event log read nothing else.

A `Record` is taken of each connection once in a turn, and does not change during it. A `Reading` is one level
out of that, and a block's result is a `Reading` too. `Outputs` tells a block what became of what it drives.

Times are ages: how long before the turn something happened. A master never knows just when a pin was sampled,
so each level has an earliest and a latest age, and a rule takes whichever is the safer (Rule T3).
"""

from tsp import hot
from tsp.codec import copy
from tsp.end import COUNT_MASK, TICKS_MASK

from . import Rule
from .handover import DISABLED, INTERRUPTED, KEPT, LOCKED, LOST
from .layout import get
from .sticky import WAITING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .drive import Drive


class Turn(Rule):
    """The count and the time of a master's turns."""

    number = 0
    previous = -1  # the number of the turn before
    time_us = 0

    def end(self) -> None:
        """The logic has had this turn, whether it has used it or not."""
        self.previous = self.number
        self.number = self.number + 1 & COUNT_MASK


class Record(Rule):
    """One connection in one turn. `inputs` is the answer's whole payload, and `commanded` the request's."""

    known = False  # `inputs` is fresh, and the node reports no fault
    taken = LOST  # why the outputs were taken away since the last turn, or are away now; or KEPT
    delivering = False  # the connection is open, and so is the one behind a gateway
    enabled = False  # by the last command
    losses = 0
    up_us = 0  # for how long the node had been answering when it sampled `inputs`, at least
    settled = True  # False while a node knows that one of its own filters has yet to come to rest
    latest_us = 0
    earliest_us = 0
    earliest_safe_us = 0  # a safe input may be older than a live one, since safe is sticky

    def __init__(self, safe_inputs: bytes, safe_outputs: bytes) -> None:
        self.inputs = bytearray(safe_inputs)
        self.commanded = bytearray(safe_outputs)
        self.safe_inputs = safe_inputs
        self.safe_outputs = safe_outputs

    def take(self, drive: "Drive", now: int, fresh: bool = True, newest: bool = False) -> None:
        """Record the drive's connection as it is at `now`. It is not `fresh` once its deadline has passed.

        A reader that takes a turn at every answer misses nothing, and may ask for just the `newest`.
        """
        handover = drive.handover
        inputs, outputs = handover.inputs, handover.outputs
        self.known = inputs.read(self.inputs) and fresh
        if newest:
            copy(self.inputs, 0, inputs.newest, 0, len(self.inputs))
            self.known = inputs.valid and fresh
        copy(self.commanded, 0, outputs.newest, 0, len(self.commanded))
        if not self.known:
            self.taken = handover.why_unknown if fresh else LOST
        elif handover.released_bit is not None and not get(self.inputs, handover.released_bit):
            self.taken = LOCKED
        else:
            self.taken = KEPT if outputs.valid else DISABLED
        self.delivering = drive.delivering
        self.enabled = outputs.valid
        self.losses = drive.losses
        self.up_us = drive.up_us
        self.latest_us = now - drive.answered_at & TICKS_MASK
        self.earliest_us = now - drive.requested_at & TICKS_MASK
        since = drive.safe_since
        if self.inputs != inputs.newest:  # a demand that is over is still being shown
            since = handover.shown_since if inputs.holding & ~WAITING else handover.waiting_since
        self.earliest_safe_us = now - since & TICKS_MASK

    @hot
    def sound(self, status_bit: "int | None") -> bool:
        """Whether a channel with this status bit, or with none, can be relied on."""
        return self.known and (status_bit is None or get(self.inputs, status_bit) == 1)


class Reading(Rule):
    """A level: True for live, False for safe or None for unknown. The pin had it between the two ages."""

    live: "bool | None" = None
    safe = 0  # the channel's value while it is not live
    suspect = False  # unknown, but probably a demand: it has read safe for longer than a start explains
    discrepant = False  # it comes from two channels that have differed for too long
    earliest_us = 0
    latest_us = 0


UNKNOWN = Reading()


class InputReading(Reading):
    """Rule T1: an input is unknown while its connection is lost or its channel is passivated.

    A node that has just started reports the safe value until its filter and its test pulses have passed. A
    button that is tied down would then seem to be released and pressed again. So after each loss the safe
    value is unknown too, until that time is over or the channel has been live.

    The answer follows the pin by `filter_us`, and by up to `sampling_us` more. Test pulses can put off its
    going live by `testing_us`. An answer that came through a gateway may have waited there for `relay_us`.
    """

    _live_after = -1  # the count of losses when it was last live

    def __init__(
        self,
        record: Record,
        bit: int,
        status_bit: "int | None",
        filter_us: int = 0,
        sampling_us: int = 0,
        testing_us: int = 0,
        relay_us: int = 0,
    ) -> None:
        self.safe = self._safe = get(record.safe_inputs, bit)
        self._record = record
        self._bit = bit
        self._status_bit = status_bit
        self._filter_us = filter_us
        self._live_lag_us = filter_us + sampling_us + relay_us
        self._safe_lag_us = self._live_lag_us + testing_us
        self._start_us = filter_us + sampling_us + testing_us

    @hot
    def update(self) -> None:
        """Take the level out of the record, once that has been taken for this turn."""
        record = self._record
        self.latest_us = record.latest_us + self._filter_us
        self.suspect = False
        if not record.sound(self._status_bit):
            self.live = None
        elif get(record.inputs, self._bit) != self._safe:
            self.live = True
            self.earliest_us = record.earliest_us + self._live_lag_us
            self._live_after = record.losses
        elif self._live_after == record.losses or (record.settled and record.up_us >= self._safe_lag_us):
            self.live = False
            self.earliest_us = record.earliest_safe_us + self._safe_lag_us
        else:
            self.live = None
            self.suspect = record.up_us >= self._start_us


class Output(Rule):
    """One output in a connection's record. A `bit` of None stands for the whole payload.

    The answer's `allowed_bit` is low while blocks on the node hold the output safe.
    """

    def __init__(
        self, record: Record, bit: "int | None", status_bit: "int | None", allowed_bit: "int | None" = None
    ) -> None:
        self.allowed_bit = allowed_bit
        self.record = record
        self.status_bit = status_bit
        self._bit = bit

    def asked(self) -> bool:
        """Whether the last command had it live."""
        record, bit = self.record, self._bit
        if bit is None:
            return record.commanded != record.safe_outputs
        return get(record.commanded, bit) != get(record.safe_outputs, bit)


class Outputs(Rule):
    """Rule T4: what became of some outputs. One that is away comes back by itself, so a block must know."""

    lost = False  # one is out of reach or passivated, or the program was interrupted
    dropped = False  # as `lost`, but only for one that was asked to be live. An interruption always counts
    withheld = False  # one that was asked to be live is away for any reason, a lock included

    def __init__(self, outputs: "list[Output]", listed: bool = True) -> None:
        self._outputs, self.listed = outputs, listed  # False if they are all that there are, by default

    @hot
    def update(self) -> None:
        """Look at the records, once they have been taken for this turn."""
        self.lost = self.dropped = self.withheld = False
        for output in self._outputs:
            taken = output.record.taken
            if not output.record.sound(output.status_bit):
                self.lost = True
                if taken == INTERRUPTED or output.asked():
                    self.dropped = self.withheld = True
            elif (taken != KEPT or not output.record.sound(output.allowed_bit)) and output.asked():
                self.withheld = True
