"""The reset button, and what the blocks that wait for one share."""

from tsp import hot

from .. import YES
from ..rules.interlock import Interlock
from ..rules.reset import Press
from ..turn import Reading
from . import INPUT_UNKNOWN, OWN, Block

RELEASED = OWN
PRESSED = OWN + 1
HELD = OWN + 2  # this press will not count


class Reset(Block):
    """Follows a `button`. Blocks may share it. It is live in the turn that ends a good press."""

    once = True

    def __init__(self, button: Reading, shortest_us: int, longest_us: int) -> None:
        self.press = Press(shortest_us, longest_us)
        self._button = button

    def at_rest(self) -> bool:
        return self.state != PRESSED and not self.live

    @hot
    def step(self, gap_us: int) -> None:
        button = self.read(self._button)
        self.press.follow(button, gap_us)
        if button.live is None:
            self.state, self.live = INPUT_UNKNOWN, None
        else:
            self.state = RELEASED if not button.live else PRESSED if self.press.watched == YES else HELD
            self.live = self.press.ended == YES


class Latching(Block):
    """A block with a restart interlock. `asking` is live while only the reset is missing."""

    _started = False  # it has had known or suspect inputs, so from now on an unknown one is a stop

    def __init__(self, reset: "Reset | None", at_start: bool, after_stop: bool) -> None:
        self.asking = Reading()
        self.interlock = Interlock(at_start, after_stop)
        self._reset = reset

    def rested(self, us: int) -> None:
        if self.interlock.asking:
            self.interlock.ask(True, us)

    @hot
    def allows(self, clear: "bool | None", gap_us: int, suspect: bool = False) -> bool:
        """Whether the block may be on. `clear` is False during a demand, and None while that is unknown.

        Waiting for a node's first data is no stop, unless that data is `suspect` of holding a demand.
        """
        interlock = self.interlock
        self._started = self._started or suspect or clear is not None
        if self._started and (self.missed or not clear):
            interlock.stop()
        if interlock.released != YES:
            interlock.ask(clear is True, gap_us)
            if clear and self._reset and interlock.request.granted(self._reset.press):
                interlock.release()
        self.asking.live = None if clear is None else interlock.asking
        return clear is True and interlock.released == YES
