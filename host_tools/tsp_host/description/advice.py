"""What is valid in a description, and probably not what its author wants."""

from collections.abc import Iterator

from .application import application_advice
from .board_advice import board_advice
from .model import Description
from .runtimes import runtime_advice
from .units import format_time
from .value import Value
from .value_keys import visible_range


def advice(description: Description) -> Iterator[str]:
    link, board = description.link, description.board
    if not link.kind.is_on(board):
        yield f"{board.name} has no {link.type} link, so this runs under tsp sim only"
    elif link.kind.loopback and "arch" in board.facts:
        yield f"only tsp sim can be reached at {link.host}; set link.host before flashing a board"
    yield from board_advice(description)
    yield from application_advice(description)
    yield from _value_advice(description)
    yield from runtime_advice(description)
    if (share := link.kind.load(description)) > 1:
        rate = f"{link.kind.rate} {link.kind.rate_unit}"
        yield f"the frames need {share:.1f} times what {rate} carries; raise it, or the cycle"
    for connection in description.connections:
        for output in connection.outputs:
            if output.safe != output.invert:
                yield (
                    f"{output.name} is safe when its pin is high, but no pin is driven without power or "
                    "during a reset; fit a pull-up resistor"
                )
        for input in connection.inputs:
            if input.test_pin is not None and input.test_pin == input.second_test_pin:
                yield f"the contacts of {input.name} share a test pin, which hides a cross-circuit"
        if connection.max_watchdog_us > 10_000_000 and connection.outputs:
            time = format_time(connection.max_watchdog_us)
            yield f"connection {connection.id} can keep its outputs on for {time} after its master is gone"


def _value_advice(description: Description) -> Iterator[str]:
    """Where a dead sensor could pass for a good one."""
    for connection in description.own_connections:
        compared = {name for v in connection.values if v.compare for name in (v.name, v.compare)}
        for value in connection.values:
            if value.adc_pin is not None and value.name not in compared:
                yield from _rails(value, description)
            if value.pulse_pin is None:
                continue
            if value.second_pin is None and value.name not in compared and not _is_fault(value, 0):
                yield (
                    f"{value.name}: a broken pulse wire looks like standstill; add a second_pin from a "
                    "second sensor, and a tolerance"
                )
            if description.board.facts["platforms"][description.runtime].startswith("esp32"):
                yield f"{value.name}: an ESP32 counts pulses only under MicroPython 1.26 or later"


def _rails(value: Value, description: Description) -> Iterator[str]:
    for end in visible_range(value, description.board)[0]:
        if not _is_fault(value, end):
            wire = "broken" if (end < value.at_volts(1.65)) == (value.step > 0) else "shorted to the supply"
            yield (
                f"{value.name}: a wire that is {wire} reads as {value.text(round(end, 6))}, which is no "
                "fault; give a valid range without it, or compare two sensors"
            )


def _is_fault(value: Value, number: float) -> bool:
    return value.valid is not None and not value.valid[0] <= round(number, 9) <= value.valid[1]
