"""A `[[connection]]` table."""

from typing import Any

from tsp.end import LONGEST_US, OPEN_TIMEOUT_UNIT_US, WATCHDOG_UNIT_US

from .application import read_application
from .application_pins import read_application_pins
from .can_identifiers import read_pair
from .channel import KEYS as SUPERVISION_KEYS
from .channel import read_channels
from .model import Connection, Output
from .pins import Pins
from .supervision import bits_of
from .table import Table
from .value import NUMBER_BYTES
from .value_keys import read_values
from .wiring import STATEMENT

_LIMITS = {1: (4094, 120), 2: (65534, 238)}  # highest ID and longest payload of each format
_ROUND_TRIP_US = 650  # of the fastest node; an earlier repeat would only delay the next request
_KEYS = (
    *("id", "format", "phase", "outputs", "inputs", "output_bytes", "input_bytes", "application", "guard"),
    *("watchdog", "max_watchdog", "open_timeout", "cycle", "response_time", "repeat"),
    *("max_corrupt", "corrupt_window", "can_ids", "route", "values", "application_pins", "safe_bytes"),
)


def read_connection(table: Table, pins: Pins, can_guard: bool, blocks: int | None = None) -> Connection:
    """Return the connection that `table` describes, and claim its pins. Raises `InputError`.

    On a node with logic, `blocks` is how many states its answer must have room for.
    """
    table.allow(*SUPERVISION_KEYS, *_KEYS, STATEMENT)
    format = int(table.choice("format", ("tsp1", "tsp2"), "tsp1")[-1])
    highest_id, longest = _LIMITS[format]
    id: int = table.integer("id", 1, highest_id)
    phase = table.choice("phase", ("async", "sync"), "async")
    values = read_values(table, pins)
    outputs, inputs, supervision = read_channels(table, pins, values, blocks is not None)
    bits = bits_of(outputs, inputs, supervision.interlock)
    guarded = table.choice("guard", ("best", "software"), "best") == "best" and can_guard
    limited = table.has("max_corrupt", "corrupt_window")
    output_bytes = _length(table, "output", bits.in_request, longest)
    after_bits = NUMBER_BYTES * len(values) + ((blocks or 0) + 1) // 2
    commanded, followers = ([o.pin for o in outputs if bool(o.follows) == which] for which in (False, True))
    return Connection(
        id=id,
        format=format,
        phase=phase,
        output_bytes=output_bytes,
        input_bytes=_length(table, "input", bits.in_answer + 8 * after_bits, longest),
        outputs=outputs,
        inputs=inputs,
        supervision=supervision,
        values=values,
        application=read_application(table),
        application_pins=read_application_pins(table, pins),
        safe_bytes=_safe_bytes(table, output_bytes, outputs, bits.in_request),
        max_corrupt=table.integer("max_corrupt", 0, 1000) if limited else None,
        corrupt_window_us=table.time("corrupt_window", 1000, LONGEST_US, 1_000_000),
        state_machine=pins.state_machine(table, commanded) if guarded else None,
        followers_machine=pins.state_machine(table, followers) if guarded else None,
        shows_blocks=bool(blocks),
        can_ids=read_pair(table, "can_ids"),
        **_times(table, phase == "sync"),
    )


def _length(table: Table, side: str, bits: int, longest: int) -> int:
    needed = max(1, (bits + 7) // 8)
    if needed > longest:
        raise table.error(
            f"{side}s", f"need {needed} bytes, and this format has {longest}; split the connection"
        )
    return table.integer(f"{side}_bytes", needed, longest, needed)


def _safe_bytes(table: Table, length: int, outputs: tuple[Output, ...], bits: int) -> tuple[int, ...]:
    """The request's payload in the safe state. Its first `bits` belong to channels, and must be as theirs."""
    wanted = f"a list of {length} numbers from 0 to 255, one for each of output_bytes"
    stated = table.get("safe_bytes", list, wanted, [0] * length)
    if len(stated) != length or not all(type(byte) is int and 0 <= byte <= 255 for byte in stated):
        raise table.error("safe_bytes", f"must be {wanted}")
    channels = sum(output.safe << bit for bit, output in enumerate(outputs))
    if int.from_bytes(stated, "little") & (1 << bits) - 1 & ~channels:
        raise table.error("safe_bytes", f"set one of the first {bits} bits, which belong to channels")
    return tuple(stated) if "safe_bytes" in table else ()


def _times(table: Table, synchronous: bool) -> dict[str, Any]:
    watchdog: int = table.time("watchdog", WATCHDOG_UNIT_US, LONGEST_US)
    watchdog -= watchdog % WATCHDOG_UNIT_US
    opening = table.time(
        "open_timeout", OPEN_TIMEOUT_UNIT_US, 256 * OPEN_TIMEOUT_UNIT_US, OPEN_TIMEOUT_UNIT_US
    )
    usual_cycle = min(watchdog // 2, 500_000) if synchronous else min(watchdog // 4, 50_000)
    cycle = _shorter(table, "cycle", "the watchdog", watchdog, usual_cycle)
    if "response_time" in table and not synchronous:
        raise table.error("response_time", 'applies only with phase = "sync"; remove it')
    response = _shorter(table, "response_time", "the cycle", cycle, cycle * 9 // 10) if synchronous else 0
    usual_repeat = min(response // 3 if synchronous else watchdog // 8, 100_000)
    usual_repeat = max(usual_repeat, min(_ROUND_TRIP_US, (response or watchdog) * 3 // 4))
    return {
        "watchdog_us": watchdog,
        "max_watchdog_us": table.time("max_watchdog", watchdog, LONGEST_US, watchdog),
        "open_timeout_us": opening - opening % OPEN_TIMEOUT_UNIT_US,
        "cycle_us": cycle,
        "response_us": response,
        "repeat_us": _shorter(table, "repeat", "the watchdog", watchdog, max(1, usual_repeat)),
    }


def _shorter(table: Table, key: str, limit_name: str, limit: int, default: int) -> int:
    time = table.time(key, 2, LONGEST_US, default)
    if time >= limit:
        raise table.error(key, f"must be shorter than {limit_name}")
    return time
