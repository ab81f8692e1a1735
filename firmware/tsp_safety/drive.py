"""The one loop that drives a master: on a host, in a gateway and in the fault campaign.

The user commands through the `handover`, and says when a phase is wanted; or it gives `cycle_us`, and the
drive keeps its own pace. It passes each packet to `receive`, and calls `serve` after that and again within
`wait_us`. The drive sends nothing itself: `serve` says when the master's frame is to be sent.

    OPENING -> INPUT_PHASE <-> OUTPUT_PHASE        and from either back to OPENING, which is a loss

A phase is named after the last request that was formed. A *synchronous* connection asks for the inputs, and
then sends the outputs. An *asynchronous* one does both in one request, so it has only output phases.
"""

from tsp import hot
from tsp.end import SAFE_DATA, TICKS_MASK, VALID_DATA

from . import Rule, older
from .handover import Handover
from .sticky import WAITING
from .withdrawal import BY_OK_BIT, BY_VALUES, Withdrawal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tsp.contracts import Buffer
    from tsp.master import Master

OPENING = 0  # until the first data request
INPUT_PHASE = 1
OUTPUT_PHASE = 2

OPENING_REPEAT_US = 20_000  # the shortest time between copies of an opening frame: the node may write flash


class Drive(Rule):
    """Drives `master` for the user of `handover`, and repeats an unanswered request every `repeat_us`.

    `withdrawal` says how this connection tells its node that the outputs are disabled. `relayed` is for a
    connection that leads into a gateway or out of one. There a fault in an answer counts as a loss (Rule S5).
    `held_answers` is for how many answers the node may go on showing a demand that is over.
    """

    phase = OPENING
    wants_inputs = False
    wants_outputs = False
    delivering = False  # the user has data: the connection is open, and so is the one behind a gateway
    barred = False  # lost for good, since the node's clock is wrong (Rule M2)
    losses = 0
    wait_us = 0
    up_us = 0  # how long it had been delivering when the newest answer's request was formed
    # The newest answer was sampled between these times. Its safe inputs may date from `safe_since`.
    requested_at = 0
    answered_at = 0
    safe_since = 0
    _delivering_at = 0  # the time that `up_us` counts to
    _formed_at = 0  # when the outstanding request was formed
    _requested_before = 0  # `requested_at` of the answer before
    _cycle_began = 0

    def __init__(
        self,
        master: "Master",
        handover: Handover,
        withdrawal: Withdrawal,
        repeat_us: int,
        cycle_us: int = 0,
        relayed: bool = False,
        held_answers: int = 0,
    ) -> None:
        self.master = master
        self.handover = handover
        self.withdrawal = withdrawal
        self._repeat_us = repeat_us
        self._cycle_us = cycle_us
        self._relayed = relayed
        self._held_answers = held_answers
        self._buffer = bytearray(handover.outputs.safe)

    def begin_turn(self) -> None:
        """The user is about to look at the inputs."""
        self.handover.advance()
        if self.barred or (self._relayed and self.losses and not self.delivering):
            self.handover.lost()  # Rule S2: beside a gateway, the user must see the return as well

    def ask_inputs(self) -> None:
        """Have a synchronous connection ask for its inputs, unless that is the last thing it did."""
        master = self.master
        self.wants_inputs = master.response_us > 0 and self.phase != INPUT_PHASE and master.state >= SAFE_DATA

    def send_outputs(self) -> None:
        """Have the user's command sent as soon as no request is outstanding."""
        self.wants_outputs = self.master.state >= SAFE_DATA

    @hot
    def receive(self, packet: "Buffer", size: int, now: int) -> bool:
        """Handle `packet[:size]`. Returns whether the master accepted it."""
        master = self.master
        if not master.receive(packet, size, now):
            return False
        if master.state == VALID_DATA:
            self._date_answer(now)
            if not self.barred and (master.ok or not self._relayed):
                self.delivering = True
                self.handover.answered(master.codec.payload, master.ok == 1, self.safe_since)
            elif self.delivering:
                self.lose()
        return True

    @hot
    def _date_answer(self, now: int) -> None:
        formed, held = self._formed_at, self._held_answers
        if not self.delivering:
            self.requested_at = self._requested_before = formed
        # The first `held` answers may show a demand from the loss. These two are equal only at the second.
        if not self.delivering or (held == 2 and self.requested_at == self._requested_before):
            self.up_us = 0
            self._delivering_at = now
        else:
            self.up_us = older(self.up_us, formed - self._delivering_at & TICKS_MASK)
            self._delivering_at = formed
        self.safe_since = formed if held == 0 else self.requested_at if held == 1 else self._requested_before
        self._requested_before = self.requested_at
        self.requested_at = formed
        self.answered_at = now

    def lose(self) -> None:
        """The user's data has stopped."""
        self.delivering = False
        self.losses += 1
        self.handover.lost()

    def bar(self) -> None:
        """Rule M2: a loss that never ends. Disabled requests go on, since the node's watchdog is in doubt."""
        if not self.barred:
            self.barred = True
            self.lose()
            self.send_outputs()

    def watch(self, now: int) -> None:
        """Handle the deadline of an open connection. Unlike `serve`, this never starts an opening."""
        master = self.master
        if master.state >= SAFE_DATA:
            master.poll(now)
        if master.state < SAFE_DATA:
            self._while_closed()

    @hot
    def serve(self, now: int) -> bool:
        """Form what is due and handle the deadline. Returns True if `master.codec.frame` is to be sent.

        What the preset store raises is passed on.
        """
        master, repeat_us, pause_us = self.master, self._repeat_us, 0
        if master.state >= SAFE_DATA and not master.waiting:
            if self._cycle_us:
                pause_us = self._keep_pace(now)
            self._form_request(now)
        wait_us = master.poll(now)
        if master.state < SAFE_DATA:
            self._while_closed()
            repeat_us = max(repeat_us, OPENING_REPEAT_US)
        send = master.transmit(now, repeat_us)
        if master.waiting:
            pause_us = repeat_us - (now - master.sent_at & TICKS_MASK)
        self.wait_us = pause_us if 0 < pause_us < wait_us else wait_us
        return send

    def _keep_pace(self, now: int) -> int:
        """Begin a cycle if one is due, or if a stop is waiting (Rule S6). Else return the time until then."""
        if self.wants_outputs:  # the second half of a synchronous cycle
            return 0
        pause_us = self._cycle_us - (now - self._cycle_began & TICKS_MASK)
        if pause_us > 0 and self.phase != OPENING and not self.handover.outputs.holding & WAITING:
            return pause_us
        self._cycle_began = now
        self.ask_inputs()
        self.send_outputs()
        return 0

    @hot
    def _form_request(self, now: int) -> None:
        if self.wants_inputs or self.withdrawal.unsent:
            self.wants_inputs = False
            self._request(INPUT_PHASE, self.withdrawal.payload(), 0, now)
        elif self.wants_outputs:
            self.wants_outputs = False
            withdrawal = self.withdrawal
            outputs = None if withdrawal.begun else self.handover.request(self._buffer)
            if outputs is None and withdrawal.style == BY_VALUES:
                outputs = self.handover.outputs.safe
            if outputs is not None:
                if withdrawal.style != BY_OK_BIT:
                    withdrawal.write(outputs)
                self._request(OUTPUT_PHASE, outputs, 1, now)
            else:
                ok = withdrawal.begin()
                self._request(OUTPUT_PHASE, withdrawal.payload(), ok, now)

    @hot
    def _request(self, phase: int, payload: "Buffer", ok: int, now: int) -> None:
        if self.master.request(payload, ok, now):
            self.phase = phase
            self._formed_at = now
            if self.withdrawal.style != BY_OK_BIT:
                self.withdrawal.formed(ok)

    def _while_closed(self) -> None:
        if self.phase != OPENING:
            self.lose()
            self.withdrawal.forget()
        self.phase = OPENING
        self.wants_inputs = self.wants_outputs = False
        self.handover.closed()
