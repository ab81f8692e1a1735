"""Reads a connection's `values`, and the inputs that are limits on them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .board import Board
from .converters import adc_of, claim_adc, claim_counter
from .pins import Pins
from .table import REQUIRED, Table, show, suggest
from .units import format_time
from .value import ADC_VOLTS, HIGHEST_HERTZ, Limit, Range, Value
from .wiring import STATEMENT

EXAMPLE = 'a list like [{ name = "speed", unit = "rpm", pulse_pin = 9, per_hertz = 30 }]'
LIMIT_KEYS = ("value", "min", "max", "hysteresis")

_COMMON_KEYS = ("name", "unit", "valid", "compare", "tolerance", "discrepancy", STATEMENT)
_SOURCE_KEYS = {
    "adc_pin": ("volts", "reads"),
    "pulse_pin": ("per_hertz", "window", "second_pin", "pull"),
    "max_age": (),
}
_LARGEST, _SMALLEST = 1e12, 1e-12  # far inside what a board's floats hold
_USUAL_WINDOW_US, _LONGEST_WINDOW_US = 100_000, 5_000_000


def read_values(connection: Table, pins: Pins) -> tuple[Value, ...]:
    """Return a connection's values, and claim their pins. Raises `InputError`."""
    tables = connection.tables("values", EXAMPLE)
    values = [_value(table, connection, pins) for table in tables]
    return tuple(_compared(table, value, values) for table, value in zip(tables, values, strict=True))


def read_limit(table: Table, values: Sequence[Value], pins: Pins) -> Limit:
    """Return the limit that an entry of `inputs` describes. Raises `InputError`."""
    value = _named(table, "value", values)
    limit = Limit(
        value, _number(table, "min", None), _number(table, "max", None), _number(table, "hysteresis", 0.0)
    )
    if limit.min is None and limit.max is None:
        raise table.error("value", "has no limit; add min, max or both")
    if limit.min is not None and limit.max is not None and limit.min >= limit.max:
        raise table.error("min", f"is not below max = {limit.max:g}; the range is reversed")
    if limit.hysteresis < 0:
        raise table.error("hysteresis", "must not be negative")
    seen, sight = visible_range(value, pins.board)
    # The ADC needs one step beyond a limit, or no reading would ever cross it.
    step = 0 if value.adc_pin is None else abs(value.at_volts(adc_of(pins.board).step_volts) - value.zero)
    for key, bound in ("min", limit.min), ("max", limit.max):
        if bound is None:
            continue
        if value.valid and not value.valid[0] <= bound <= value.valid[1]:
            raise table.error(key, f"is outside valid, which is {_span(value, value.valid)}")
        if value.pins and not seen[0] + step < bound < seen[1] - step:
            problem = f"is beyond what {sight} can see, which is {_span(value, seen)}"
            raise table.error(key, f"{problem}; a limit must lie inside that, so that a reading can cross it")
        if value.pulse_pin is not None and _window_for(value.per_hertz, bound) > value.window_us:
            raise table.error(key, _too_slow(value, bound))
    floor, ceiling = value.valid or seen
    low = max(floor, seen[0]) if limit.min is None else limit.min + limit.hysteresis
    high = min(ceiling, seen[1]) if limit.max is None else limit.max - limit.hysteresis
    if low > high:
        raise table.error("hysteresis", "leaves no reading at which the input comes back; use less")
    return limit


def visible_range(value: Value, board: Board) -> tuple[Range, str]:
    """The lowest and the highest number that can be measured, and the name of what measures it."""
    if value.adc_pin is not None:
        low, high = sorted(map(value.at_volts, adc_of(board).volts))
        return (low, high), "the ADC"
    if value.pulse_pin is not None:
        return (0.0, HIGHEST_HERTZ * value.per_hertz), "the pulse counter"
    assert value.valid
    return value.valid, "the application"


def _value(table: Table, connection: Table, pins: Pins) -> Value:
    table.allow(*_COMMON_KEYS, *_SOURCE_KEYS, *(key for keys in _SOURCE_KEYS.values() for key in keys))
    sources = [key for key in _SOURCE_KEYS if key in table]
    if len(sources) != 1:
        problem = "needs one source: adc_pin, pulse_pin, or max_age for a value from the application"
        raise table.error(sources[1] if sources else "name", problem)
    fitting = {*_COMMON_KEYS, *sources, *_SOURCE_KEYS[sources[0]]}
    table.refuse(table.values.keys() - fitting, f"does not go with {sources[0]}; remove it")
    name, unit = table.name(), table.text("unit", "", longest=16)
    value = Value(name, unit, _range(table, "valid") if "valid" in table else None)
    if "adc_pin" in table:
        value = _analog(table, value, pins)
    elif "pulse_pin" in table:
        value = _pulsed(table, value, connection, pins)
    else:
        value = _supplied(table, value, connection)
    seen, sight = visible_range(value, pins.board)
    if value.valid and (value.valid[0] >= seen[1] or value.valid[1] <= seen[0]):
        raise table.error("valid", f"is beyond what {sight} can see, which is {_span(value, seen)}")
    return value


def _analog(table: Table, value: Value, pins: Pins) -> Value:
    pin = claim_adc(table, pins, value.name)
    volts, reads = _range(table, "volts"), _pair(table, "reads")
    if volts[0] < 0 or volts[1] > ADC_VOLTS:
        problem = f"are beyond what the ADC can see; its pin takes 0 to {ADC_VOLTS} V"
        raise table.error("volts", f"{problem}, so fit a divider and give the volts at the pin")
    if abs(reads[1] - reads[0]) < _SMALLEST:
        raise table.error("reads", "must be two different numbers, one for each of the volts")
    return replace(value, adc_pin=pin, volts=volts, reads=reads)


def _pulsed(table: Table, value: Value, connection: Table, pins: Pins) -> Value:
    per_hertz = _number(table, "per_hertz")
    if per_hertz < _SMALLEST:
        raise table.error("per_hertz", "must be more than 0")
    limits = [t for t in connection.tables("inputs", "a list") if t.values.get("value") == value.name]
    bounds = [_number(limit, key, 0.0) for limit in limits for key in ("min", "max")]
    usual = max([_USUAL_WINDOW_US, *(_window_for(per_hertz, bound) for bound in bounds if bound > 0)])
    return replace(
        value,
        pull=table.choice("pull", ("down", "up", "none"), Value.pull),
        pulse_pin=claim_counter(table, "pulse_pin", pins, value.name),
        second_pin=claim_counter(table, "second_pin", pins, f"{value.name}.second")
        if "second_pin" in table
        else None,
        per_hertz=per_hertz,
        window_us=table.time("window", 5000, _LONGEST_WINDOW_US, min(usual, _LONGEST_WINDOW_US)),
    )


def _window_for(per_hertz: float, bound: float) -> int:
    """Two pulses at a limit must fit into a window, since a window without any reads as standstill."""
    return math.ceil(2e6 * per_hertz / max(bound, per_hertz / _LARGEST))


def _too_slow(value: Value, bound: float) -> str:
    needed = _window_for(value.per_hertz, bound)
    mend = f'use window = "{needed}us" or more' if needed <= _LONGEST_WINDOW_US else "use more pulses a turn"
    return f"gives fewer than two pulses in the window of {format_time(value.window_us)}; {mend}"


def _supplied(table: Table, value: Value, connection: Table) -> Value:
    if ":" not in connection.text("application", ""):
        raise table.error("max_age", 'is for a value from the application; add application = "module:Class"')
    return replace(value, valid=_range(table, "valid"), max_age_us=table.time("max_age", 4000, 60_000_000))


def _compared(table: Table, value: Value, values: Sequence[Value]) -> Value:
    if "compare" not in table and "second_pin" not in table:
        table.refuse(("tolerance", "discrepancy"), "has no effect alone; add compare or second_pin")
        return value
    other = _named(table, "compare", [v for v in values if v is not value]) if "compare" in table else value
    if other.unit != value.unit:
        raise table.error("compare", f"is in {show(other.unit)}, and this value in {show(value.unit)}")
    if abs(other.zero - value.zero) > max(abs(other.step), abs(value.step)) * (1 << 24):
        raise table.error("compare", "measures a range that this value never reaches")
    if (tolerance := _number(table, "tolerance")) <= 0:
        raise table.error("tolerance", "must be more than 0, since two sensors never agree exactly")
    # One side may follow a change sooner than the other.
    usual = max(100_000, *(max(4 * side.window_us, side.max_age_us) for side in (value, other)))
    return replace(
        value,
        compare=None if other is value else other.name,
        tolerance=tolerance,
        discrepancy_us=table.time("discrepancy", 1000, 60_000_000, usual),
    )


def _named(table: Table, key: str, values: Sequence[Value]) -> Value:
    name, known = table.text(key), {value.name: value for value in values}
    if name not in known:
        raise table.error(key, f"must name another entry of this connection's values; {suggest(name, known)}")
    return known[name]


def _number(table: Table, key: str, default: Any = REQUIRED) -> Any:
    number = table.get(key, (int, float), "a number, without quotes", default)
    return _finite(table, key, number) if key in table else number


def _finite(table: Table, key: str, number: float) -> float:
    if isinstance(number, float) and not math.isfinite(number):
        raise table.error(key, "must be finite, and neither NaN nor infinity")
    if abs(number) > _LARGEST:
        raise table.error(key, f"is out of range; use {-_LARGEST:g} to {_LARGEST:g}")
    return number + 0.0  # 60 and 60.0 give one signature


def _pair(table: Table, key: str) -> Range:
    wanted = "two numbers, like [0, 100]"
    pair = table.get(key, list, wanted)
    if len(pair) != 2 or not all(type(number) in (int, float) for number in pair):
        raise table.error(key, f"must be {wanted}")
    return _finite(table, key, pair[0]), _finite(table, key, pair[1])


def _range(table: Table, key: str) -> Range:
    low, high = _pair(table, key)
    if high - low < _SMALLEST:
        raise table.error(key, f"is {'reversed' if low > high else 'empty'}; write the lower number first")
    return low, high


def _span(value: Value, span: Range) -> str:
    return f"{span[0]:g} to {value.text(span[1])}"
