"""The part of a node's configuration that `tsp_node.supervision` reads."""

from tsp.record import ZERO
from tsp_node.config_types import (
    ConnectionConfig,
    InterlockConfig,
    NodeConfig,
    ReadbackConfig,
    SampledInputConfig,
    SamplerConfig,
)
from tsp_node.supervision.parameters import DISCREPANCY_US, FILTER_US

from ...description import Connection, Description, Input, Output
from ...description.supervision import Interlock
from .values import limit_config


def supervised(description: Description, config: NodeConfig) -> NodeConfig:
    """`config` with what the description's supervision needs. Without any, it stays as it is."""
    idle_low = []
    for connection, entry in zip(description.connections, config["connections"], strict=True):
        _extend(entry, connection)
        idle_low += [*_test_pins(connection), connection.supervision.monostable_pin]
    if any(c.bits.status or c.supervision.downloads for c in description.connections):
        config["extras"].append("supervision.report")
    if description.status_led_pin is not None:
        config["status_led_pin"] = description.status_led_pin
        config["extras"].append("supervision.led")
    config["safe_levels"] += [[pin, 0] for pin in (*idle_low, description.status_led_pin) if pin is not None]
    return config


def _extend(entry: ConnectionConfig, connection: Connection) -> None:
    supervision = connection.supervision
    if supervision.sample_us:
        entry |= {"inputs": [], "supervision": _sampler(connection)}  # the sampler takes the input pins over
    if supervision.monostable_pin is not None:
        entry["monostable_pin"] = supervision.monostable_pin
    if supervision.interlock:
        entry["interlock"] = _interlock(connection, supervision.interlock)
    if supervision.downloads:
        layout = connection.layout_signature.hex()
        entry |= {"signature": ZERO.hex(), "layout": layout, "configurable": "supervision.parameters"}


def _sampler(connection: Connection) -> SamplerConfig:
    supervision, status = connection.supervision, connection.bits.status
    return {
        "period_us": supervision.sample_us,
        # The logic never sees the answer of an output phase.
        "answers": 2 if connection.phase == "sync" else 1,
        "automatic": supervision.interlock is None,
        "test_pins": _test_pins(connection),
        "test_interval_us": supervision.test_interval_us,
        "test_pulse_us": supervision.test_pulse_us,
        "inputs": [_input(input, connection) for input in connection.inputs],
        "readbacks": [
            _readback(output, output.readback_pin, bit, status[output.name])
            for bit, output in enumerate(connection.outputs)
            if output.readback_pin is not None
        ],
    }


def _test_pins(connection: Connection) -> list[int]:
    pins = {pin for input in connection.inputs for pin in (input.test_pin, input.second_test_pin)}
    return sorted(pin for pin in pins if pin is not None)


def _input(input: Input, connection: Connection) -> SampledInputConfig:
    pins = [pin for pin in (input.pin, input.second_pin) if pin is not None]
    both = (1 << len(pins)) - 1
    tests = [pin for pin in (input.test_pin, input.second_test_pin) if pin is not None]
    # Until the master sends its times, use the longest, which raise no false fault.
    downloads = connection.supervision.downloads
    config: SampledInputConfig = {
        "pins": pins,
        "pull": input.pull,
        "safe": int(input.safe),
        "safe_levels": both * (input.safe != input.invert) ^ input.antivalent << 1,
        "open_levels": both * input.invert,
        "tests": [_test_pins(connection).index(pin) for pin in tests],
        "filter_us": FILTER_US[1] if downloads else input.filter_us,
        "discrepancy_us": DISCREPANCY_US[1] if downloads else input.discrepancy_us,
        "status_bit": connection.bits.status.get(input.name),
    }
    if input.ossd_us:
        config["ossd_us"] = input.ossd_us
    return config | {"limit": limit_config(input.limit, connection)} if input.limit else config


def _readback(output: Output, pin: int, bit: int, status_bit: int) -> ReadbackConfig:
    return {
        "pin": pin,
        "pull": output.readback_pull,
        "safe": int(output.safe),
        "safe_level": int(output.safe != output.readback_invert),
        "limit_us": output.readback_us,
        "bit": bit,
        "status_bit": status_bit,
    }


def _interlock(connection: Connection, interlock: Interlock) -> InterlockConfig:
    sampled = [input.name for input in connection.inputs]
    sampled += [output.name for output in connection.outputs if output.readback_pin is not None]
    button = interlock.button
    return {
        "watches": [sampled.index(name) for name in interlock.watches],
        "acknowledge_bit": connection.bits.acknowledge,
        "released_bit": connection.bits.released,
        "button": button and {"pin": button.pin, "pull": button.pull, "invert": int(button.invert)},
    }
