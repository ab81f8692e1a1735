"""From a level, or a number in a value's unit, to what the pins of a simulated board get."""

import math
from dataclasses import dataclass

from ..description import Board, Connection, Description, Limit, Value
from ..description.table import show
from ..description.value import COUNTS_PER_HERTZ
from ..description.value_keys import visible_range
from ..errors import InputError

_HIGHEST_HERTZ = 1_000_000


@dataclass(frozen=True)
class Signal:
    """What to hold. An `amount` of None lets go, which for a sensor is a broken wire."""

    value: Value | None  # None for a pin's level
    key: int | str  # a pin, or the name of a value from the application
    amount: float | None  # for a value's pin, a whole number of its counts


def value_names(node: Description) -> dict[str, Value]:
    """The node's own values, by each name that `drive` takes a number for."""
    values = [value for c in node.own_connections for value in c.values]
    return {name: value for value in values for name in value.pins or [value.name]}


def signals_of(node: Description | None, channel: str | int, number: float | None) -> list[Signal]:
    """What holds a pin at a level, or makes a value read `number`. Raises `InputError`.

    A value's name stands for both of its pins, and "NAME.second" for the second alone.
    """
    if node is None or not isinstance(channel, str) or not (value := value_names(node).get(channel)):
        pin = node.pin_of(channel) if node else int(channel)
        return [Signal(None, pin, None if number is None else int(number))]
    if number is not None and (type(number) is bool or not isinstance(number, int | float)):
        raise InputError(f"the value {channel} takes a number or None, not {show(number)}")
    if not value.pins:
        return [Signal(value, channel, number)]
    amount = None if number is None else _count(node, value, number)
    return [Signal(value, pin, amount) for name, pin in value.pins.items() if channel in (name, value.name)]


def readings(connection: Connection, board: Board, beyond: Limit | None = None) -> dict[str, float]:
    """A number for each value that is within all its limits, or just past the one that is `beyond`.

    Values that are compared get the same number.
    """
    numbers = {}
    for value in connection.values:
        alike = [
            v for v in connection.values if value is v or value.name == v.compare or v.name == value.compare
        ]
        limits = [i.limit for i in connection.inputs if i.limit and i.limit.value in alike]
        spans = [span for v in alike for span in (visible_range(v, board)[0], v.valid) if span]
        low = max([span[0] for span in spans] + [x.min + x.hysteresis for x in limits if x.min is not None])
        high = min([span[1] for span in spans] + [x.max - x.hysteresis for x in limits if x.max is not None])
        number = (low + high) / 2
        if beyond and beyond in limits:
            bound = beyond.min if beyond.max is None else beyond.max
            assert bound is not None
            number = bound + math.copysign(abs(bound) / 20 + 2 * abs(value.step), bound - number)
        numbers[value.name] = number
    return numbers


def _count(node: Description, value: Value, number: float) -> int:
    if isinstance(number, float) and not math.isfinite(number):
        raise InputError(f"the value {value.name} takes a finite number, not {number}")
    if value.adc_pin is not None:  # an ADC reads whatever is beyond its range as that range's end
        low, high = visible_range(value, node.board)[0]
        return value.count(min(max(number, low), high))
    highest = _HIGHEST_HERTZ * COUNTS_PER_HERTZ * value.step
    if not 0 <= number <= highest:
        raise InputError(f"the value {value.name} takes 0 to {value.text(highest)}, not {show(number)}")
    return value.count(number)
