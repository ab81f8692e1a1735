"""External device monitoring: contactors have to do as they are told."""

from tsp import hot

from .. import YES, older
from ..rules.feedback import Feedback
from ..turn import Outputs, Reading
from . import INPUT_UNKNOWN, OUTPUT_LOST, OWN, WAITING_FOR_RESET
from .reset import Latching, Reset

OFF = OWN
ON = OWN + 1
SWITCHING_OFF = OWN + 2
SWITCHING_ON = OWN + 3
DID_NOT_OPEN = OWN + 4
DID_NOT_CLOSE = OWN + 5


class DeviceMonitor(Latching):
    """Rule C5 for a group of contactors. Its result is for their coils.

    `closed_reads` is the value of each of `inputs` while its contactor is closed. A fault, an unknown
    feedback or the loss of one of `outputs` switches off, until all are open and `reset` has been pressed.
    """

    _fault = 0  # the state that names it, until the reset

    def __init__(
        self,
        inputs: "list[Reading]",
        closed_reads: bool,
        enable: "Reading",
        within_us: int,
        reset: "Reset",
        at_start: bool,
        outputs: "Outputs",
    ) -> None:
        super().__init__(reset, at_start, after_stop=True)
        self._inputs = inputs
        self._closed_reads = closed_reads
        self._enable = enable
        self._outputs = outputs
        self._feedback = Feedback(within_us, anew=False)

    def at_rest(self) -> bool:
        return self._feedback.waited_us >= self._feedback.within_us and not self._fault

    @hot
    def step(self, gap_us: int) -> None:
        feedback, enable, released = self._feedback, self._enable.live, self.interlock.released == YES
        followed, unknown = True, self._outputs.lost  # `followed`: every contactor is as its coil says
        switching = self.state == SWITCHING_ON or self.state == SWITCHING_OFF
        for input in self._inputs:
            live = self.read(input).live
            closed = (live != input.safe) == self._closed_reads
            unknown = unknown or live is None
            late = switching and older(feedback.waited_us, gap_us) - input.latest_us >= feedback.within_us
            followed = followed and closed == feedback.on and not late  # Rule T3
        welded = enable is True and released and not (feedback.on or followed)  # closed before the start
        failed = feedback.overdue(followed, gap_us) or welded
        if failed and not unknown:
            self._fault = DID_NOT_CLOSE if feedback.on else DID_NOT_OPEN
        clear = None if unknown else followed or (released and not failed)
        allowed = self.allows(clear, gap_us)
        if allowed:
            self._fault = 0
        if feedback.switch(allowed and enable is True, followed):
            followed = False
        self.live = None if unknown or enable is None else feedback.on
        if unknown:
            self.state = OUTPUT_LOST if self._outputs.lost else INPUT_UNKNOWN
        elif not allowed:
            self.state = self._fault or (WAITING_FOR_RESET if clear else SWITCHING_OFF)
        elif feedback.on:
            self.state = ON if followed else SWITCHING_ON
        else:
            self.state = OFF if followed else SWITCHING_OFF
