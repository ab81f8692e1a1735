"""Reads a connection's `outputs` and `inputs`, together with the keys that supervise them."""

from collections.abc import Sequence
from dataclasses import replace

from tsp_node.supervision.parameters import DISCREPANCY_US, FILTER_US
from tsp_node.supervision.report import MOST

from .logic_keys import GATE_KEYS, read_gate
from .model import Input, Output
from .pins import Pins
from .supervision import Interlock, Supervision, bits_of
from .table import Table
from .value import NO_PIN, Value
from .value_keys import LIMIT_KEYS, read_limit
from .wiring import STATEMENT

EXAMPLE = 'a list like [{ name = "k1", pin = 14 }]'
PULLS = ("down", "up", "none")
KEYS = ("sample_period", "test_interval", "test_pulse", "monostable_pin", "interlock", "parameters")

_USUAL_OSSD_US = 1000  # the longest test pulse of a sensor whose own is not stated
_READBACK_KEYS = ("readback_time", "readback_invert", "readback_pull")
_DUAL_KEYS = ("contacts", "discrepancy", "second_test_pin")
_CONTACT_KEYS = ("pin", "safe", "invert", "pull", "ossd", "test_pin", "second_pin", *_DUAL_KEYS, STATEMENT)


def read_channels(
    table: Table, pins: Pins, values: tuple[Value, ...] = (), blocks: bool = False
) -> tuple[tuple[Output, ...], tuple[Input, ...], Supervision]:
    """Return a connection's outputs, inputs and supervision, and claim their pins. Raises `InputError`."""
    test_pins: set[int] = set()
    written = [read_output(entry, pins) for entry in table.tables("outputs", EXAMPLE)]
    outputs = tuple(sorted(written, key=lambda output: bool(output.follows)))  # the master's come first
    inputs = tuple(read_input(entry, pins, test_pins, values) for entry in table.tables("inputs", EXAMPLE))
    downloads = table.choice("parameters", ("flash", "master"), "flash") == "master"
    if downloads and not inputs:
        raise table.error("parameters", "are the times of inputs, and there are none; remove it")
    interlock = _interlock(table.table("interlock"), pins, outputs, inputs) if "interlock" in table else None
    status = bits_of(outputs, inputs, interlock).status
    if len(status) > MOST:
        raise table.error("inputs", f"more than {MOST} channels have a status bit; split the connection")
    if (status or interlock or values or blocks) and table.text("application", "").lower() == "echo":
        raise table.error("application", "would overwrite the status bits; remove it")
    filtered = any(input.filter_us or input.ossd_us for input in inputs)
    sampled = bool(status or values or blocks or downloads or filtered or (interlock and interlock.watches))
    sample = _time(table, "sample_period", (250, 100_000, 1000), sampled, "a filter or a diagnosis")
    pulse = _time(table, "test_pulse", (10, 2000, 200), bool(test_pins), "a test_pin")
    interval = _time(table, "test_interval", (10_000, 60_000_000, 100_000), bool(test_pins), "a test_pin")
    if 8 * pulse * len(test_pins) > interval:
        shortest = f"{8 * pulse * len(test_pins)}us"
        raise table.error("test_interval", f"leaves the node too little time; use at least {shortest}")
    supervision = Supervision(
        sample, interval, pulse, _monostable(table, pins, outputs), interlock, downloads
    )
    return outputs, tuple(replace(i, sample_gap_us=sample + 2 * pulse) for i in inputs), supervision


def read_output(table: Table, pins: Pins) -> Output:
    """Return the output that `table` describes, and claim its pins. Raises `InputError`."""
    table.allow(
        "name", "pin", "safe", "invert", "readback_pin", *_READBACK_KEYS, "indicator", *GATE_KEYS, STATEMENT
    )
    name = table.name()
    pin = pins.claim(table, "pin", name, True)
    output = Output(name, pin, table.flag("safe"), table.flag("invert"), indicator=table.flag("indicator"))
    if gate := read_gate(table, name, output.indicator):
        output = replace(output, follows=gate.levels) if gate.follows else replace(output, enable=gate.levels)
    if not table.has("readback_pin", *_READBACK_KEYS):
        return output
    return replace(
        output,
        readback_pin=pins.claim(table, "readback_pin", f"{name}.readback", False),
        readback_invert=table.flag("readback_invert"),
        readback_pull=table.choice("readback_pull", PULLS, Output.readback_pull),
        readback_us=table.time("readback_time", 1000, 10_000_000, 100_000),
    )


def read_input(table: Table, pins: Pins, test_pins: set[int], values: Sequence[Value] = ()) -> Input:
    """Return the input that `table` describes, and claim its pins. Raises `InputError`.

    `test_pins` are the connection's test pins so far. Inputs may share them, and new ones are added.
    """
    table.allow("name", "filter", *_CONTACT_KEYS, *LIMIT_KEYS)
    name = table.name()
    if table.has(*LIMIT_KEYS):
        problem = "does not go with value: a limit is true within its range, and safe at false"
        table.refuse(_CONTACT_KEYS, problem)
        limit = read_limit(table, values, pins)
        return Input(name, NO_PIN, filter_us=table.time("filter", *FILTER_US, 0), limit=limit)
    input = Input(
        name,
        pins.claim(table, "pin", name, False),
        table.flag("safe"),
        table.flag("invert"),
        table.choice("pull", PULLS, Input.pull),
        filter_us=table.time("filter", *FILTER_US, 0),
        ossd_us=table.flag_or_time("ossd", 50, 5000, _USUAL_OSSD_US),
    )
    if "ossd" in table and "test_pin" in table:
        raise table.error("test_pin", "does not go with ossd: such a sensor tests its wires itself")
    if table.has("test_pin", "second_test_pin"):
        input = replace(input, test_pin=_test_pin(table, "test_pin", f"{name}.test", pins, test_pins))
    if not table.has("second_pin", *_DUAL_KEYS):
        return input
    input = replace(
        input,
        second_pin=pins.claim(table, "second_pin", f"{name}.second", False),
        antivalent=table.choice("contacts", ("equivalent", "antivalent"), None) == "antivalent",
        discrepancy_us=table.time("discrepancy", *DISCREPANCY_US),
    )
    if input.test_pin is None:
        return input
    second = _test_pin(table, "second_test_pin", f"{name}.second_test", pins, test_pins)
    return replace(input, second_test_pin=second)


def _test_pin(table: Table, key: str, user: str, pins: Pins, test_pins: set[int]) -> int:
    pin: int = table.integer(key, 0, 4095)
    if pin not in test_pins:
        test_pins.add(pins.claim(table, key, user, True))
    return pin


def _time(table: Table, key: str, low_high_usual: tuple[int, int, int], applies: bool, needs: str) -> int:
    if key in table and not applies:
        raise table.error(key, f"has no effect unless a channel has {needs}; remove it")
    return table.time(key, *low_high_usual) if applies else 0


def _monostable(table: Table, pins: Pins, outputs: tuple[Output, ...]) -> int | None:
    if "monostable_pin" not in table:
        return None
    if not outputs and "application" not in table:
        raise table.error("monostable_pin", "has no outputs to guard; remove it")
    return pins.claim(table, "monostable_pin", "the monostable", True)


def _interlock(table: Table, pins: Pins, outputs: tuple[Output, ...], inputs: tuple[Input, ...]) -> Interlock:
    table.allow("master", "button", "watches")
    button = _button(table.table("button"), pins) if "button" in table else None
    by_master = table.flag("master", button is None)
    if not by_master and not button:
        raise table.error("master", "leaves no way to acknowledge; add a button")
    watches = table.list_of("watches", str, 'a list of channels, like ["estop"]')
    read_back = [output.name for output in outputs if output.readback_pin is not None]
    known = dict.fromkeys([input.name for input in inputs] + read_back)
    for name in watches:
        table.look_up("watches", name, known, "an input or a read-back output of this connection")
    return Interlock(by_master, button, tuple(name for name in known if name in watches))


def _button(table: Table, pins: Pins) -> Input:
    table.allow("name", "pin", "invert", "pull", STATEMENT)
    name = table.text("name", "reset", longest=64)
    pin = pins.claim(table, "pin", name, False)
    return Input(name, pin, invert=table.flag("invert"), pull=table.choice("pull", PULLS, Input.pull))
