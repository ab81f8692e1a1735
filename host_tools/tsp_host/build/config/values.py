"""The part of a node's configuration that `tsp_node.values` reads: every bound, in counts."""

import itertools
import math
from collections.abc import Iterator

from tsp_node.config_types import ComparisonConfig, LimitConfig, NodeConfig, ValueConfig

from ...description import Connection, Description, Limit, Value
from ...description.value import NUMBER_BYTES

_HIGHEST = (1 << 8 * NUMBER_BYTES) - 2  # the highest count that an answer can carry
_SENSORS = {"rp2": "rp2_sensors", "esp32": "esp32_sensors", "circuitpython": "circuitpython.sensors"}


def with_values(description: Description, config: NodeConfig) -> NodeConfig:
    """`config` with the description's values and safe bytes. Without any, it stays as it is."""
    units = itertools.count()
    module = next((name for chip, name in _SENSORS.items() if config["platform"].startswith(chip)), None)
    for connection, entry in zip(description.connections, config["connections"], strict=True):
        if connection.safe_bytes and connection.application == "echo":
            entry["safe_bytes"] = list(connection.safe_bytes)
        if not connection.values or connection.route is not None:
            continue
        sources = _sources(connection)
        entry["values"] = {
            "sensors": f"platforms.{module}" if module and any(v.pins for v in connection.values) else None,
            "sources": [_source(value, pin, description, units) for value, pin in sources],
            "comparisons": list(_comparisons(connection)),
            "numbers_at": connection.numbers_at,
            "numbers": len(connection.values),
        }
    return config


def with_stand_ins(description: Description, config: NodeConfig, wanted: bool = True) -> NodeConfig:
    """`config` for a simulated board, which has its own sensors and gives applications their `machine`."""
    for entry in config["connections"]:
        if "values" in entry:
            entry["values"]["sensors"] = None
    if not wanted or not any(":" in (c.application or "") for c in description.connections):
        return config
    own = [entry for connection in description.connections for entry in connection.application_pins]
    modules = ["virtual_machine", *["virtual_circuitpython"] * (description.runtime != "micropython")]
    return config | {
        "stand_ins": [f"platforms.{module}" for module in modules],
        "application_pins": [[entry.name, entry.kind, list(entry.pins)] for entry in own],
    }


def limit_config(limit: Limit, connection: Connection) -> LimitConfig:
    value, sources = limit.value, _sources(connection)
    first = connection.values.index(value)
    return {
        "value": first,
        "second": first if value.second_pin is None else sources.index((value, value.second_pin)),
        "bounds": [
            *_counts(value, limit.min, limit.max),
            *_counts(value, limit.min, limit.max, limit.hysteresis),
        ],
    }


def _sources(connection: Connection) -> list[tuple[Value, int | None]]:
    """Each value with its pin, and after all of those the second pins."""
    firsts = [(value, value.pins.get(value.name)) for value in connection.values]
    return [*firsts, *((v, v.second_pin) for v in connection.values if v.second_pin is not None)]


def _counts(value: Value, low: float | None, high: float | None, margin: float = 0) -> list[int]:
    """The lowest and the highest count of a range, which is narrower by `margin` at each end that it has."""
    ends = [None if low is None else low + margin, None if high is None else high - margin]
    lowest, highest = (
        None if end is None else value.count(end) for end in ends[:: 1 if value.step > 0 else -1]
    )
    return [max(lowest or 0, 0), _HIGHEST if highest is None else min(highest, _HIGHEST)]


def _source(value: Value, pin: int | None, description: Description, units: Iterator[int]) -> ValueConfig:
    source: ValueConfig = {"valid": _counts(value, *value.valid or (None, None))}
    if pin is None:
        return source | {
            "name": value.name,
            "max_age_us": value.max_age_us,
            "scale": [value.zero, value.step],
        }
    if value.adc_pin is not None:
        return source | {"adc_pin": pin}
    pwm = description.board.facts["counters"].get("pwm", 0)
    return source | {
        "counter": {"pin": pin, "pull": value.pull, "unit": next(units), "pwm": pwm},
        "window_us": value.window_us,
    }


def _comparisons(connection: Connection) -> Iterator[ComparisonConfig]:
    values, sources = connection.values, _sources(connection)
    for index, value in enumerate(values):
        others = [at for at, other in enumerate(values) if other.name == value.compare]
        others += [sources.index((value, value.second_pin))] if value.second_pin is not None else []
        for other in others:
            # The finer one is turned into the coarser one's counts, so that it can only get smaller.
            fine, coarse = sorted((index, other), key=lambda at: abs(sources[at][0].step))
            source, target = sources[fine][0], sources[coarse][0]
            mantissa, exponent = math.frexp(source.step / target.step)
            yield {
                "values": [coarse, fine],
                "scale": [round(mantissa * (1 << 16)), min(16 - exponent, 42), target.count(source.zero)],
                "tolerance": min(round(value.tolerance / abs(target.step)), 4 * _HIGHEST),
                "discrepancy_us": value.discrepancy_us,
            }
