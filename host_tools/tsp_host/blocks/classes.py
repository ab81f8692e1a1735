"""Each type of block as a Python class. `tsp_safety.blocks` has their rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tsp_safety.rules.reset import Press

from ..description.block_types import UNKNOWN, flag
from ..errors import InputError
from ..master.controller import Controller
from .base import Block
from .parts import Request

Outputs = Sequence[str | int] | None


class Reset(Block):
    """A button that acts when it is released, after a press of `shortest` to `longest`.

    `button` is an input's name, or a function that tells whether a button on a screen is pressed. Any number
    of blocks can share one `Reset` as their `reset=`; they read it themselves.
    """

    TYPE = "reset"

    def __init__(
        self,
        button: str | Callable[[], bool],
        *,
        shortest: str = "100ms",
        longest: str = "2s",
        name: str | None = None,
    ) -> None:
        super().__init__(name, button=button, shortest=shortest, longest=longest)
        self._request = Request(self)
        self._released_in = -1, -1  # the last two cycles in which `press_began_after` found it released

    def __call__(self, controller: Controller, asking: bool) -> bool:
        """True once, at the end of a good press, if `asking` was True from before that press until now."""
        return self._request.granted(controller, flag("asking", asking))

    def press(self, controller: Controller) -> Press:
        """The kernel's view of the button in this turn."""
        self._run(controller)
        press: Press = self._rule.press
        return press

    def press_began_after(self, controller: Controller) -> int:
        """If a good press ends in this cycle, the last cycle before it began. Otherwise -1."""
        ended = self._run(controller)
        if self.state == "released" and controller.cycles != self._released_in[1]:
            self._released_in = self._released_in[1], controller.cycles
        return self._released_in[0] if ended else -1


class TwoChannels(Block):
    """Two contacts of one device, on one board or two, which may differ for less than `discrepancy`.

    Each is live while it is not at its `safe` value, so they may be equivalent or antivalent. The block
    needs no reset: pass it to an `EmergencyStop` or a `Guard` in place of an input's name.
    """

    TYPE = "two_channels"

    def __init__(self, first: str, second: str, *, discrepancy: str, name: str | None = None) -> None:
        super().__init__(name, first=first, second=second, discrepancy=discrepancy)

    def __call__(self, controller: Controller) -> bool:
        """True while both are live. Once one has been safe, both have to be safe together first."""
        return self._run(controller)

    def read(self, controller: Controller) -> bool | None:
        """The same as a call, but None where an unknown input is the only reason for False."""
        live = self._run(controller)
        return None if self.state == UNKNOWN and not self._rule.suspect else live


class _Stop(Block):
    def __init__(
        self,
        *inputs: str | Block,
        reset: Reset | None = None,
        outputs: Outputs = None,
        reset_at_start: bool = True,
        reset_after_stop: bool = True,
        name: str | None = None,
    ) -> None:
        """Each of `inputs` is a name or a block, and demands a stop by going to its safe value.

        The loss or passivation of one of `outputs` is a stop too, or the machine would start by itself when
        that output is back. By default these are all the controller's outputs and raw payloads.
        """
        resets = {"reset_at_start": reset_at_start, "reset_after_stop": reset_after_stop}
        super().__init__(name, inputs=inputs, outputs=outputs, reset=reset, **resets)

    def __call__(self, controller: Controller) -> bool:
        """True while the machine may run."""
        return self._run(controller)


class EmergencyStop(_Stop):
    """Stops on a demand or a loss. Releasing the stop button restarts nothing: that takes a reset."""

    TYPE = "emergency_stop"


class Guard(_Stop):
    """Stops while a door is open or a light curtain is broken. Closing it restarts nothing either."""

    TYPE = "guard"


class DeviceMonitor(Block):
    """Switches contactors on only if all are open, and checks that they follow `within` a time.

    `feedback` names an input for each, and `closed_reads` is their value while a contactor is closed. A
    fault or an unknown feedback switches off until all are open and `reset` has been pressed.
    """

    TYPE = "device_monitor"

    def __init__(
        self,
        *feedback: str,
        closed_reads: bool,
        within: str,
        reset: Reset,
        reset_at_start: bool = True,
        outputs: Outputs = (),
        name: str | None = None,
    ) -> None:
        others = {"reset": reset, "reset_at_start": reset_at_start, "outputs": outputs}
        super().__init__(name, feedback=feedback, closed_reads=closed_reads, within=within, **others)

    def __call__(self, controller: Controller, enable: bool) -> bool:
        """What to set the coils to, given whether the blocks before this one `enable` them."""
        return self._run(controller, enable)


class TwoHand(Block):
    """Two buttons that have to be pressed within 500 ms of each other, and both let go between starts."""

    TYPE = "two_hand"

    def __init__(self, left: str, right: str, *, outputs: Outputs = (), name: str | None = None) -> None:
        super().__init__(name, left=left, right=right, outputs=outputs)

    def __call__(self, controller: Controller, enable: bool) -> bool:
        """True while both are held. `enable` has to be True from before the first press."""
        return self._run(controller, enable)


@dataclass(frozen=True)
class LockSignals:
    """The two results of a guard with a lock."""

    locked: bool  # the machine may run
    unlock: bool  # for the lock's solenoid

    def __bool__(self) -> bool:
        raise InputError("GuardLocking gives two signals; use .locked or .unlock")


class GuardLocking(Block):
    """Enables while a guard is `closed` and `locked`, and unlocks it on a `request` at a `standstill`.

    A guard that gives way while the machine may move is a fault, which takes a reset of its own.
    """

    TYPE = "guard_locking"

    def __init__(
        self,
        closed: str | Block,
        locked: str | Block,
        *,
        standstill: str | Block,
        request: str | Block,
        reset: Reset,
        reset_at_start: bool = True,
        outputs: Outputs = None,
        name: str | None = None,
    ) -> None:
        others = {"reset": reset, "reset_at_start": reset_at_start, "outputs": outputs}
        super().__init__(name, closed=closed, locked=locked, standstill=standstill, request=request, **others)

    def __call__(self, controller: Controller) -> LockSignals:
        """The enable for the machine, and what to set the lock's solenoid to."""
        return LockSignals(self._run(controller), self._rule.unlock.live is True)


class ModeSelector(Block):
    """Selects the one of `modes` whose input is live. The switch may be between two for up to `within`.

    With `confirm`, a new mode waits for that button. While the input `unlocked` is safe, the mode stays.
    """

    TYPE = "mode_selector"

    def __init__(
        self,
        *modes: str,
        within: str,
        reset: Reset,
        confirm: str | Block | None = None,
        unlocked: str | Block | None = None,
        reset_at_start: bool = True,
        outputs: Outputs = None,
        name: str | None = None,
    ) -> None:
        others = {"reset": reset, "reset_at_start": reset_at_start, "outputs": outputs}
        super().__init__(name, modes=modes, within=within, confirm=confirm, unlocked=unlocked, **others)
        self._modes = modes

    def __call__(self, controller: Controller) -> str | None:
        """The selected one of `modes`, or None."""
        self._run(controller)
        return next(
            (name for name, mode in zip(self._modes, self._rule.modes, strict=True) if mode.live), None
        )


class EnablingSwitch(Block):
    """A three-position switch: `middle` is live in that position, `not_panic` unless pressed through."""

    TYPE = "enabling_switch"

    def __init__(
        self,
        middle: str | Block,
        not_panic: str | Block,
        *,
        reset: Reset,
        outputs: Outputs = None,
        name: str | None = None,
    ) -> None:
        super().__init__(name, middle=middle, not_panic=not_panic, reset=reset, outputs=outputs)

    def __call__(self, controller: Controller, enable: bool) -> bool:
        """True in the middle position, if the switch came there from released while `enable` was True."""
        return self._run(controller, enable)


class _Combination(Block):
    def __call__(self, controller: Controller) -> bool:
        """Its result, which an unknown input never makes True."""
        return self._run(controller)


class All(_Combination):
    """Live while all of `inputs` are. Each is an input's name or a block."""

    TYPE = "all"

    def __init__(self, *inputs: str | Block, name: str | None = None) -> None:
        super().__init__(name, inputs=inputs)


class Any(All):
    """Live while at least one of `inputs` is."""

    TYPE = "any"


class Not(_Combination):
    """Live while `input` is known to be safe."""

    TYPE = "not"

    def __init__(self, input: str | Block, *, name: str | None = None) -> None:
        super().__init__(name, input=input)


@dataclass(frozen=True)
class DriveSignals:
    """The two outputs to a drive that brakes before it loses power."""

    run: bool  # False tells the drive to brake
    power: bool

    def __bool__(self) -> bool:
        raise InputError("DelayedStop gives two signals; use .run or .power")


class DelayedStop(Block):
    """Takes `run` away at once, and `power` after `delay`. A stop that has begun always cuts the power.

    An enable that is already back by then starts nothing. It has to go and come again, or `reset` has to be
    pressed, if there is one. The delay ends early if one of `outputs` is taken away, by default any.
    The loss of one that is listed there also stops it while it runs.
    """

    TYPE = "delayed_stop"

    def __init__(
        self, delay: str, *, reset: Reset | None = None, outputs: Outputs = None, name: str | None = None
    ) -> None:
        super().__init__(name, delay=delay, reset=reset, outputs=outputs)

    def __call__(self, controller: Controller, enable: bool) -> DriveSignals:
        """The drive's two signals, given whether the blocks before this one `enable` it."""
        run = self._run(controller, enable)
        if self._rule.braking.live:
            controller.turn.keep_cut(self._arguments["outputs"])
        return DriveSignals(run, self._rule.power.live is True)
