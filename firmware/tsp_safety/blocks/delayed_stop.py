"""Stop category 1 of IEC 60204-1: let the drive brake, then cut its power."""

from tsp import hot

from .. import NO, YES, older
from ..turn import Outputs, Reading
from . import OWN, WAITING_FOR_RESET
from .reset import Latching, Reset

OFF = OWN
RUNNING = OWN + 1
BRAKING = OWN + 2


class DelayedStop(Latching):
    """Rule B3: when `enable` goes, `run` goes at once and `power` after `delay_us`, whatever comes meanwhile.

    Power that is cut stays cut: the loss of one of `outputs` ends the delay, and is a stop if `listed`.
    An enable that is back early starts nothing. It has to go and come again, or `reset` has to be pressed.
    """

    _running = NO
    _braking = NO
    _braking_us = 0

    def __init__(self, enable: Reading, outputs: "Outputs", delay_us: int, reset: "Reset | None") -> None:
        super().__init__(reset, at_start=False, after_stop=True)
        self.running = Reading()
        self.power = Reading()
        self.braking = Reading()
        self._enable = enable
        self._outputs = outputs
        self._delay_us = delay_us

    def at_rest(self) -> bool:
        return self._braking != YES

    @hot
    def step(self, gap_us: int) -> None:
        enable, interlock, outputs = self._enable.live, self.interlock, self._outputs
        if self.missed:  # the delay may have begun and run out unseen
            self._braking = NO
            interlock.stop()
        elif self._running == YES and not enable:
            # Not `withheld` yet: this same demand may have locked outputs that the braking does not need.
            self._braking = NO if outputs.dropped else YES
            self._braking_us = 0
            interlock.stop()
        elif self._braking == YES:
            self._braking_us = older(self._braking_us, gap_us)
            if outputs.withheld or self._braking_us >= self._delay_us:
                self._braking = NO
        braking = self.braking.live = self._braking == YES
        running = False
        if enable or braking:
            clear = None if outputs.lost and outputs.listed else enable is True and not braking
            running = self.allows(clear, gap_us)
        else:  # it is off, as it was told to be, and so the next enable needs no reset
            self.asking.live = enable
            interlock.ask(False, 0)
            if enable is False:
                interlock.released = YES
        self._running = YES if running else NO
        self.live = self.running.live = None if enable is None else running
        self.power.live = True if braking else self.live
        self.state = RUNNING if running else BRAKING if braking else WAITING_FOR_RESET if enable else OFF
