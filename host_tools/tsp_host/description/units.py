"""Times as people write them."""

import math
import re
from decimal import Decimal

_MICROSECONDS = {"us": 1, "µs": 1, "μs": 1, "ms": 1000, "s": 1_000_000, "sec": 1_000_000, "min": 60_000_000}


def parse_time(text: str, low_us: int = 0, high_us: float = math.inf) -> int:
    """Return a time like "20ms" in whole microseconds. Raises `ValueError`, saying how to write it."""
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{0,12})?|\.[0-9]{1,12})\s*([^\W\d]*)", text.strip().lower())
    if not match:
        raise ValueError('is not a time; write one like "20ms" or "0.5s", with a point for decimals')
    number, unit = match.groups()
    if not unit:
        raise ValueError(f'has no unit; write "{number}ms", "{number}us" or "{number}s"')
    if unit not in _MICROSECONDS:
        raise ValueError("has an unknown unit; use us, ms, s or min")
    us = int(Decimal(number) * _MICROSECONDS[unit])
    if not low_us <= us <= high_us:
        raise ValueError(f"is out of range; use {format_time(low_us)} to {format_time(high_us)}")
    return us


def format_time(us: float) -> str:
    """Return microseconds as a text like "20 ms"."""
    for unit, size in ("s", 1e6), ("ms", 1e3):
        if abs(us) >= size:
            return f"{us / size:.9g} {unit}"
    return f"{us:.9g} us"
