"""The types of block, their arguments, and their states in words. Tables and Python classes share them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError
from .table import REQUIRED, show
from .units import format_time, parse_time

# "inputs" and "buttons" are lists. An "enable" is another block's result, which Python passes with each call.
Kind = Literal["input", "inputs", "button", "buttons", "enable", "reset", "outputs", "time", "flag"]

UNKNOWN = "input unknown"
# The states in which a block's result is live
LIVE = (
    "enabled",
    "both live",
    "on",
    "switching on",
    "both pressed",
    "running",
    "selected",
    "selection locked",
)
MOST_MODES = 8
_SHARED_STATES = ("not called yet", UNKNOWN, "output lost or faulty", "waiting for reset")


@dataclass(frozen=True)
class Argument:
    name: str
    kind: Kind
    default: Any = REQUIRED
    least_us: int = 1000
    most_us: int = 60_000_000

    @property
    def reads(self) -> bool:
        """Whether it names levels."""
        return self.kind not in ("outputs", "time", "flag")

    def levels(self, value: Any) -> tuple[Any, ...]:
        """The levels that it is given, be they one, several or none."""
        return () if value is None else tuple(value) if self.kind.endswith("s") else (value,)


@dataclass(frozen=True)
class BlockType:
    """`rule` is "module:Class" in `tsp_safety.blocks`, which takes the `arguments` in their order.

    `results` are the attributes of that class which other blocks and outputs may read, by their public names.
    """

    rule: str
    arguments: tuple[Argument, ...]
    own_states: tuple[str, ...]
    results: Mapping[str, str]
    waiting: str = _SHARED_STATES[-1]

    def words(self, state: int) -> str:
        states = (*_SHARED_STATES[:-1], self.waiting, *self.own_states)
        return states[state] if state < len(states) else f"state {state}"


_ASKING = {"asking": "asking"}
_OUTPUTS = Argument("outputs", "outputs", None)
_NO_OUTPUTS = Argument("outputs", "outputs", ())
_INPUTS = Argument("inputs", "inputs")
_ENABLE = Argument("enable", "enable")
_OPTIONAL_ENABLE = Argument("enable", "enable", None)
_RESET = Argument("reset", "reset")
_OPTIONAL_RESET = Argument("reset", "reset", None)
_AT_START = Argument("reset_at_start", "flag", True)
_WITHIN = Argument("within", "time")
_STOP = (_INPUTS, _OUTPUTS, _OPTIONAL_RESET, _AT_START, Argument("reset_after_stop", "flag", True))

TYPES = {
    "reset": BlockType(
        "reset:Reset",
        (
            Argument("button", "button"),
            Argument("shortest", "time", "100ms", 100_000, 10_000_000),
            Argument("longest", "time", "2s", 100_000),
        ),
        ("released", "pressed", "held"),
        {},
    ),
    "emergency_stop": BlockType("stop:Stop", _STOP, ("enabled", "stop pressed", "discrepancy"), _ASKING),
    "guard": BlockType("stop:Stop", _STOP, ("enabled", "guard open", "discrepancy"), _ASKING),
    "two_channels": BlockType(
        "two_channels:TwoChannels",
        (Argument("first", "input"), Argument("second", "input"), Argument("discrepancy", "time")),
        ("both live", "both safe", "discrepancy", "waiting for the other channel"),
        {},
    ),
    "device_monitor": BlockType(
        "device_monitor:DeviceMonitor",
        (
            Argument("feedback", "inputs"),
            Argument("closed_reads", "flag"),
            _ENABLE,
            _WITHIN,
            _RESET,
            _AT_START,
            _NO_OUTPUTS,
        ),
        ("off", "on", "switching off", "switching on", "contactor did not open", "contactor did not close"),
        _ASKING,
    ),
    "two_hand": BlockType(
        "two_hand:TwoHand",
        (Argument("left", "button"), Argument("right", "button"), _OPTIONAL_ENABLE, _NO_OUTPUTS),
        ("not enabled", "ready", "waiting for the other hand", "both pressed", "release both"),
        {},
    ),
    "delayed_stop": BlockType(
        "delayed_stop:DelayedStop",
        (_ENABLE, _OUTPUTS, Argument("delay", "time", most_us=600_000_000), _OPTIONAL_RESET),
        ("off", "running", "braking"),
        {"run": "running", "power": "power"} | _ASKING,
        waiting="waiting for a new start",
    ),
    "guard_locking": BlockType(
        "guard_locking:GuardLocking",
        (
            Argument("closed", "input"),
            Argument("locked", "input"),
            Argument("standstill", "input"),
            Argument("request", "button"),
            _RESET,
            _AT_START,
            _OUTPUTS,
        ),
        ("enabled", "guard open", "unlocked", "locking", "safety lost"),
        {"unlock": "unlock"} | _ASKING,
    ),
    "mode_selector": BlockType(
        "mode_selector:ModeSelector",
        (
            Argument("modes", "buttons"),
            _WITHIN,
            Argument("confirm", "button", None),
            Argument("unlocked", "input", None),
            _RESET,
            _AT_START,
            _OUTPUTS,
        ),
        ("selected", "selection locked", "changing mode", "not confirmed", "several modes", "no mode"),
        _ASKING,
    ),
    "enabling_switch": BlockType(
        "enabling_switch:EnablingSwitch",
        (Argument("middle", "button"), Argument("not_panic", "input"), _OPTIONAL_ENABLE, _RESET, _OUTPUTS),
        ("enabled", "not enabled", "released", "panic", "held too early", "back from panic", "let go"),
        _ASKING,
    ),
    "all": BlockType("combine:All", (_INPUTS,), ("off", "on"), {}),
    "any": BlockType("combine:AnyOf", (_INPUTS,), ("off", "on"), {}),
    "not": BlockType("combine:Not", (Argument("input", "input"),), ("off", "on"), {}),
}

# For each type of block, the arguments without which its own result is never live.
NEEDS = {
    "emergency_stop": ("inputs",),
    "guard": ("inputs",),
    "all": ("inputs",),
    "two_channels": ("first", "second"),
    "two_hand": ("left", "right", "enable"),
    "device_monitor": ("enable",),
    "delayed_stop": ("enable",),
    "guard_locking": ("closed", "locked"),
    "enabling_switch": ("middle", "not_panic", "enable"),
}


def checked(type: BlockType, title: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a block called `title`, with times in microseconds. Raises `InputError`.

    What names or objects stand for inputs, resets and outputs is left to the caller.
    """
    values = {}
    for argument in type.arguments:
        value = given.get(argument.name, argument.default)
        if argument.kind == "flag":
            value = flag(argument.name, value)
        elif argument.kind == "time":
            value = time_us(argument.name, value, argument.least_us, argument.most_us)
        values[argument.name] = value
    if inputs := [argument for argument in type.arguments if argument.kind.startswith(("input", "button"))]:
        distinct(title, [level for a in inputs for level in a.levels(values[a.name])])
    if "modes" in values and not 2 <= len(values["modes"]) <= MOST_MODES:
        raise InputError(f"{title} takes 2 to {MOST_MODES} modes, not {len(values['modes'])}")
    if values.get("longest", 1) <= values.get("shortest", 0):
        longest, shortest = (format_time(values[name]) for name in ("longest", "shortest"))
        raise InputError(f"longest = {longest} must be more than shortest = {shortest}")
    if values.get("reset") is None and (values.get("reset_at_start") or values.get("reset_after_stop")):
        raise InputError('nothing could reset this block; give it one like reset=Reset("panel.reset")')
    return values


def distinct(block: str, inputs: Sequence[object]) -> None:
    if not inputs:
        raise InputError(f"{block} needs at least one input")
    for index, input in enumerate(inputs):
        if input in inputs[:index]:
            raise InputError(f"{block} is given the input {show(input)} twice")


def flag(name: str, value: object) -> bool:
    if not isinstance(value, int) or value not in (0, 1):  # "off" is true, and must not switch anything on
        raise InputError(f"{name} takes True or False, not {show(value)}")
    return bool(value)


def time_us(name: str, value: object, least_us: int, most_us: int) -> int:
    if not isinstance(value, str):
        raise InputError(f'{name} takes a time with its unit, like "300ms", not {show(value)}')
    try:
        return parse_time(value, least_us, most_us)
    except ValueError as error:
        raise InputError(f"{name} = {show(value)} {error}") from None
