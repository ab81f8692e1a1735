"""Parts for a block of your own. Call each in every cycle, as you would a block."""

from typing import TYPE_CHECKING

from tsp_safety import YES
from tsp_safety.blocks import Block
from tsp_safety.blocks.reset import Latching
from tsp_safety.rules import reset as rules

from ..description.block_types import flag
from ..master.controller import Controller

if TYPE_CHECKING:
    from .classes import Reset


class BlockInput:
    """An input that can be unknown."""

    def __init__(self, name: str, button: bool = False) -> None:
        self.name, self.safe, self._button = name, False, button

    def bind(self, controller: Controller) -> None:
        self.safe = bool(controller.turn.input(self.name, self._button).safe)

    def read(self, controller: Controller, missed: bool = False) -> bool | None:
        """Its value, or None."""
        live = controller.turn.input(self.name).live
        return None if missed or live is None else live != self.safe

    def live(self, value: bool | None) -> bool | None:
        """Whether a value that `read` gave is other than the safe one."""
        return None if value is None else value != self.safe


class Request(Block):
    """One user's wait for a press of `reset`."""

    def __init__(self, reset: "Reset") -> None:
        self._button, self._request, self._asking = reset, rules.Request(), False

    def granted(self, controller: Controller, asking: bool) -> bool:
        """True at the end of a good press, if this user has been `asking` since before it began."""
        press, self._asking = self._button.press(controller), asking
        self.run(controller.turn)
        if granted := self._request.granted(press):
            controller.turn.press = press
        return granted

    def step(self, gap_us: int) -> None:
        if self.missed:
            self._request.ask(False, 0)
        self._request.ask(self._asking, gap_us)


class RestartInterlock:
    """Keeps a block off from its start, or from a stop, until a press of `reset`."""

    def __init__(self, reset: "Reset | None", at_start: bool, after_stop: bool) -> None:
        self._rule = Latching(None, flag("at_start", at_start), flag("after_stop", after_stop))
        self._request = None if reset is None else Request(reset)
        self.locked, self.asking = at_start, False

    def allows(self, controller: Controller, clear: bool | None) -> bool:
        """`clear` is False during a demand or fault, and None while that is unknown."""
        interlock = self._rule.interlock
        self._rule.allows(clear, 0)
        if self._request and self._request.granted(controller, interlock.asking):
            interlock.release()
        self.locked, self.asking = interlock.released != YES, interlock.asking
        return bool(clear) and not self.locked
