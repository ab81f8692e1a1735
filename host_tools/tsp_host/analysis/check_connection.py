"""What `tsp check` says of one connection: its times, channels, values and supervision."""

from collections.abc import Iterable, Iterator, Sequence

from ..description import Connection, Description, Input, Output, Value, format_time
from ..description.converters import adc_of
from ..description.hang import after_hang_us
from ..description.runtimes import fall_bound
from ..description.value import NUMBER_BYTES
from ..report import text_table
from .chain import Chain, Hop, connection_chain, hops_of
from .cycle_times import CycleTimes
from .demand import shortest_demand_us


def connection_lines(node: Description, c: Connection, times: CycleTimes) -> Iterator[str]:
    """One of the node's connections in words."""
    application = f", application {c.application}" if c.application else ""
    response = f", response time {format_time(c.response_us)}" if c.response_us else ""
    yield f"\nconnection {c.id}: TSP{c.format}, {c.phase}, signature {c.signature.hex()}{application}"
    yield f"payload bytes: {c.output_bytes} to the node, {c.input_bytes} back"
    yield f"watchdog {format_time(c.watchdog_us)}, cycle {format_time(c.cycle_us)}{response}"
    if c.commanded and c.route is None:
        yield f"outputs guarded by {'software' if c.state_machine is None else 'a PIO state machine'}"
    sides: dict[str, Sequence[Output | Input]] = {"output": c.outputs, "input": c.inputs}
    rows = [
        (side, bit, channel.name, _pin(channel), int(channel.safe), "inverted" if channel.invert else "")
        for side, channels in sides.items()
        for bit, channel in enumerate(channels)
    ]
    if rows:
        yield text_table(("", "bit", "channel", "pin", "safe", ""), rows)
    for own in c.application_pins:
        yield f"{own.name}: the application's {own.kind} on pin {', '.join(map(str, own.pins))}"
    if c.safe_bytes:
        yield f"safe request: {c.safe_outputs.hex(' ')}"
    if c.inputs and (demand_us := shortest_demand_us(connection_chain(node, c), times)):
        yield f"shortest demand that is sure to be seen: {format_time(demand_us)}"
    to_pins = hops_of(node, c)[-1]
    if c.commanded:
        yield from _fall_lines(to_pins)
    yield from _value_lines(to_pins)
    yield from supervision_lines(c)


def _pin(channel: Output | Input) -> int | str:
    return "" if isinstance(channel, Input) and channel.limit else channel.pin


def _fall_lines(hop: Hop) -> Iterator[str]:
    if bound := fall_bound(hop.node, hop.connection):
        yield bound
    elif (hang_us := after_hang_us(hop.node, hop.connection)) is None:
        yield "outputs have no bound after a hang"
    elif hang_us:
        yield f"a hang can keep the outputs on for {format_time(hang_us)} longer"


def supervision_lines(connection: Connection) -> Iterator[str]:
    """Its sampling, diagnoses, interlock and monostable in words."""
    supervision, bits = connection.supervision, connection.bits
    if supervision.sample_us:
        yield f"sampled every {format_time(supervision.sample_us)}"
    if supervision.test_pulse_us:
        width, interval = format_time(supervision.test_pulse_us), format_time(supervision.test_interval_us)
        yield f"each test pin goes low for {width} every {interval}"
    notes = [(i.name, list(_input(i))) for i in connection.inputs]
    for name, words in notes + [(o.name, list(_output(o))) for o in connection.outputs]:
        if name in bits.status:
            words.append(f"status in input bit {bits.status[name]}")
        if words:
            yield f"{name}: {', '.join(words)}"
    if (interlock := supervision.interlock) and bits.released is not None:
        ways = [f"the master in output bit {bits.acknowledge}"] * interlock.by_master
        ways += [f"{interlock.button.name} on pin {interlock.button.pin}"] if interlock.button else []
        yield f"interlock: locked by {', '.join(['start-up', 'a lost master', *interlock.watches])}"
        yield f"interlock: acknowledged by {' or '.join(ways)}"
        yield f"interlock: released in input bit {bits.released}, asking in input bit {bits.asking}"
    if supervision.monostable_pin is not None:
        yield f"pin {supervision.monostable_pin} pulses once for each request that holds the outputs"
    if supervision.downloads:
        yield (
            f"the master sends {len(connection.parameters)} bytes of filter and discrepancy times; only a "
            f"change of the layout signature {connection.layout_signature.hex()} needs tsp flash"
        )


def _input(input: Input) -> Iterator[str]:
    yield from limit_words(input)
    if input.filter_us:
        yield f"filter {format_time(input.filter_us)}"
    if input.delay_us and not input.limit:
        yield f"delay up to {format_time(input.delay_us)}"
    if input.second_pin is not None:
        yield f"{'antivalent' if input.antivalent else 'equivalent'} contact on pin {input.second_pin}"
        yield f"discrepancy {format_time(input.discrepancy_us)}"
    if input.test_pin is not None:
        second = "" if input.second_test_pin is None else f" and pin {input.second_test_pin}"
        yield f"fed by pin {input.test_pin}{second}"


def _output(output: Output) -> Iterator[str]:
    if output.readback_pin is not None:
        inverted = " inverted" * output.readback_invert
        yield f"read back{inverted} on pin {output.readback_pin} within {format_time(output.readback_us)}"


def _value_lines(hop: Hop) -> Iterator[str]:
    """Each value of a connection in words. `hop` leads to the node that measures them."""
    connection = hop.connection
    for index, value in enumerate(connection.values):
        words = [_source(value), f"resolution {resolution(value, hop)}"]
        if value.valid:
            words.append(f"valid from {value.valid[0]:g} to {value.text(value.valid[1])}")
        if value.tolerance:
            others = [f"pin {value.second_pin}"] * (value.second_pin is not None) + [value.compare]
            apart = f"{value.text(value.tolerance)} from {' or '.join(filter(None, others))}"
            words.append(f"a fault after {format_time(value.discrepancy_us)} more than {apart}")
        at = connection.numbers_at + NUMBER_BYTES * index
        yield f"{value.name}: {', '.join(words)}, in input bytes {at} to {at + NUMBER_BYTES - 1}"


def limit_words(input: Input) -> Iterator[str]:
    """What an input judges and how soon, if it is a limit."""
    if limit := input.limit:
        value = limit.value
        bounds = (("at least", limit.min), ("at most", limit.max))
        said = [f"{side} {value.text(bound)}" for side, bound in bounds if bound is not None]
        yield f"{value.name} {' and '.join(said)}"
        if limit.hysteresis:
            yield f"hysteresis {value.text(limit.hysteresis)}"
        yield f"time to notice {format_time(input.delay_us)}"


def limit_notes(chains: Iterable[Chain]) -> Iterator[str]:
    """A sentence for each limit among the inputs of these functions."""
    for leg in {leg.name: leg for chain in chains for leg in chain.inputs}.values():
        if isinstance(input := leg.channel, Input) and input.limit:
            words = [*limit_words(input), f"resolution {resolution(input.limit.value, leg.hops[-1])}"]
            yield f"Limit {leg.name}: {', '.join(words)}."


def resolution(value: Value, hop: Hop) -> str:
    """The smallest change that a reading shows."""
    if value.pulse_pin is not None:  # each end of a count is known to one sample
        supervision = hop.connection.supervision
        share = (supervision.sample_us + 2 * supervision.test_pulse_us) / value.window_us
        return f"about {100 * share:.2g} % of the reading, and at best {value.text(value.step)}"
    if value.adc_pin is None:
        return value.text(value.step)
    step = abs(value.at_volts(adc_of(hop.node.board).step_volts) - value.zero)
    return value.text(float(f"{step:.2g}"))


def _source(value: Value) -> str:
    if value.adc_pin is not None:
        return f"from the ADC on pin {value.adc_pin}"
    if value.pulse_pin is not None:
        return f"from pulses on pin {value.pulse_pin}, counted over {format_time(value.window_us)}"
    return f"from the application, at most {format_time(value.max_age_us)} old"
