"""A switch that selects one operating mode, after PLCopen's SF_ModeSelector."""

from .. import LONG_US, NO, YES, older
from ..rules.edge import Edge
from ..turn import Outputs, Reading
from . import INPUT_UNKNOWN, OUTPUT_LOST, OWN, WAITING_FOR_RESET
from .reset import Latching, Reset

SELECTED = OWN
LOCKED = OWN + 1
CHANGING = OWN + 2
NOT_CONFIRMED = OWN + 3
SEVERAL = OWN + 4
NO_MODE = OWN + 5


class Mode(Reading):
    """The result for the position of the switch that makes `input` live."""

    chosen = NO

    def __init__(self, input: Reading) -> None:
        self.input = input


class ModeSelector(Latching):
    """Rule B8: at most one of `modes` is live, and all are off for a turn between two.

    The one live input becomes the mode when `confirm` is pressed, or at once without that button. While
    `unlocked` is safe, the mode stays as it is. Several live inputs are a fault, and so is none for longer
    than `within_us`. The block itself is live while any mode is.
    """

    once = True
    _between = False  # the last step found the switch in no position
    _fault = 0  # the state that names it, until the reset
    _selected_us = 0  # the age of the last moment at which the switch was surely in a position

    def __init__(
        self,
        inputs: "list[Reading]",
        within_us: int,
        confirm: "Reading | None",
        unlocked: "Reading | None",
        reset: "Reset",
        at_start: bool,
        outputs: "Outputs",
    ) -> None:
        super().__init__(reset, at_start, after_stop=True)
        self.modes = [Mode(input) for input in inputs]
        for number, mode in enumerate(self.modes):  # a `Network` finds each result by a name
            setattr(self, "mode" + str(number), mode)
        self._within_us, self._confirm, self._unlocked, self._outputs = within_us, confirm, unlocked, outputs
        self._edge = Edge()

    def at_rest(self) -> bool:
        return self.state == SELECTED or self.state == LOCKED or self.state == WAITING_FOR_RESET

    def step(self, gap_us: int) -> None:
        unlocked = self.read(self._unlocked).live if self._unlocked else True
        pressed = self.read(self._confirm).live if self._confirm else False
        confirmed = self._edge.rises(pressed is not False) or not self._confirm
        unknown = unlocked is None or pressed is None
        count, earliest_us, latest_us = 0, 0, LONG_US
        for mode in self.modes:
            input = self.read(mode.input)
            unknown = unknown or input.live is None
            latest_us = min(latest_us, input.latest_us)
            if input.live:
                count += 1
                earliest_us = input.earliest_us
        doubt = unknown or self._outputs.lost
        frozen = self.state == LOCKED and not unlocked
        was_between, self._between = self._between, not (count or doubt or frozen)
        waited_us = older(self._selected_us, gap_us) if self._between or (was_between and not doubt) else 0
        self._selected_us = waited_us if self._between else earliest_us

        sound = frozen or (count <= 1 and waited_us - latest_us <= self._within_us)  # Rule T3
        if not sound:
            self._fault = SEVERAL if count > 1 else NO_MODE
        clear = sound if self.interlock.released == YES else count == 1
        allowed = self.allows(None if doubt else clear, gap_us, not sound)
        if allowed:
            self._fault = 0

        choosing = confirmed and unlocked and not self.live
        live = False
        for mode in self.modes:
            kept = mode.chosen == YES and (frozen or mode.input.live)
            mode.chosen = YES if allowed and (kept or (choosing and mode.input.live)) else NO
            mode.live = None if doubt else mode.chosen == YES
            live = live or mode.chosen == YES
        self.live = None if doubt else live
        if doubt:
            self.state = INPUT_UNKNOWN if unknown else OUTPUT_LOST
        elif live:
            self.state = SELECTED if unlocked else LOCKED
        elif not allowed:
            self.state = WAITING_FOR_RESET if clear else self._fault or CHANGING
        else:
            self.state = NOT_CONFIRMED if count and not (confirmed and unlocked) else CHANGING
