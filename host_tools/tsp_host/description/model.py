"""What a checked description holds. Times are in microseconds."""

import json
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path

from tsp.record import signature_of

from ..errors import InputError
from .application_pins import ApplicationPins
from .board import Board
from .link import LinkSpec
from .logic import BlockSpec, Logic
from .signature import hashed
from .supervision import Bits, Supervision, bits_of, mask_of, named_pins, parameter_block
from .table import look_up
from .value import NUMBER_BYTES, Limit, Value


@dataclass(frozen=True)
class Output:
    """An output channel. `safe` is its value whenever no valid request commands it."""

    name: str
    pin: int
    safe: bool = False
    invert: bool = False  # the pin is low while the channel is true
    readback_pin: int | None = None
    readback_invert: bool = False
    readback_pull: str = "down"
    readback_us: int = 0
    enable: tuple[str, ...] = ()  # the node's blocks that must allow it
    follows: tuple[str, ...] = ()  # those that drive it, without a master
    indicator: bool = False  # a lamp, whose going dark is no stop


@dataclass(frozen=True)
class Input:
    """An input channel: one contact or two, or a `limit` on a value, whose `pin` is `NO_PIN`."""

    name: str
    pin: int
    safe: bool = False  # what the master reads in place of an invalid value
    invert: bool = False
    pull: str = "down"
    filter_us: int = 0
    sample_gap_us: int = 0  # the longest time between two samples; 0 if only requests sample it
    second_pin: int | None = None
    antivalent: bool = False
    discrepancy_us: int = 0
    test_pin: int | None = None
    second_test_pin: int | None = None
    limit: Limit | None = None
    ossd_us: int = 0  # the longest test pulse of a sensor that makes its own

    @property
    def delay_us(self) -> int:
        """The longest time from a demand at the pin until every answer shows it, if the node does not stall.

        One gap passes before a sample sees the change, and one before a sample sees the filter run out.
        """
        telling_us = self.ossd_us + 2 * self.sample_gap_us if self.ossd_us else 0  # a demand from a pulse
        return self.notice_us + telling_us + self.filter_us + 2 * self.sample_gap_us

    @property
    def notice_us(self) -> int:
        """How long it takes to measure what a limit judges. A count of pulses ends only at a sample."""
        if not self.limit:
            return 0
        return self.limit.notice_us + (2 * self.sample_gap_us if self.limit.value.window_us else 0)


@dataclass(frozen=True)
class Connection:
    """One TSP connection of a node: its ID, frame format, times and channels."""

    id: int
    format: int
    phase: str
    output_bytes: int
    input_bytes: int
    outputs: tuple[Output, ...]
    inputs: tuple[Input, ...]
    application: str | None
    watchdog_us: int
    max_watchdog_us: int
    open_timeout_us: int
    cycle_us: int
    response_us: int  # 0 if asynchronous
    repeat_us: int
    max_corrupt: int | None
    corrupt_window_us: int
    state_machine: int | None  # of the PIO, which guards the outputs
    can_ids: tuple[int, int] | None = None  # to the node and back, if not the usual ones
    _: KW_ONLY
    supervision: Supervision = field(default=Supervision())
    route: int | None = None  # the connection downstream that has the channels
    route_times_us: tuple[int, ...] = ()  # its timers, which the gateway stores
    route_application: str | None = None  # and its application
    values: tuple[Value, ...] = ()
    application_pins: tuple[ApplicationPins, ...] = ()
    safe_bytes: tuple[int, ...] = ()  # of the request, beside its channels
    logic: Logic | None = None  # of the node that has its pins
    shows_blocks: bool = False  # its answer has the states of those blocks
    followers_machine: int | None = None  # guards the outputs that follow them

    @property
    def commanded(self) -> tuple[Output, ...]:
        """The outputs that a master drives. They come first."""
        return tuple(output for output in self.outputs if not output.follows)

    @property
    def contacts(self) -> list[Input]:
        """The inputs that have pins, and the interlock's button."""
        button = self.supervision.interlock and self.supervision.interlock.button
        return [input for input in (*self.inputs, button) if input and not input.limit]

    @property
    def stops_blocks(self) -> bool:
        """Whether blocks on the node gate or watch an output of the master's."""
        return self.logic is not None and any(output.name in self.logic.outputs for output in self.commanded)

    @property
    def shown_blocks(self) -> tuple[BlockSpec, ...]:
        return self.logic.shown if self.logic and self.shows_blocks else ()

    @cached_property
    def states_at(self) -> int:
        """The byte of the answer at which the blocks' states begin, with four bits each."""
        return self.numbers_at + NUMBER_BYTES * len(self.values)

    def packet_sizes(self, trailer: int = 0) -> tuple[int, int]:
        """The bytes of a request and of an answer, if authentication adds a `trailer` to each frame."""
        added = 6 * self.format + trailer
        return self.output_bytes + added, self.input_bytes + added

    @property
    def phased(self) -> bool:
        """Whether only the requests of the output phase keep the slave's outputs on."""
        return self.phase == "sync" and bool(self.outputs or self.application or self.supervision.interlock)

    @property
    def safe_by_values(self) -> bool:
        """Whether a request with safe values makes everything safe. If not, the requests must stop."""
        supervision = self.supervision
        return (
            self.application in (None, "echo")
            and not supervision.interlock
            and supervision.monostable_pin is None
            and not self.stops_blocks
        )

    @property
    def has_raw_outputs(self) -> bool:
        """Whether the request carries anything that is not a channel."""
        spare_bytes = self.output_bytes > max((self.bits.in_request + 7) // 8, 1)
        application = self.application or self.route_application
        return spare_bytes or (not self.outputs and (application is not None or not self.inputs))

    @property
    def has_unsafe_bytes(self) -> bool:
        """Whether an application gets raw bytes whose safe value only it knows."""
        application = self.application or self.route_application
        return self.has_raw_outputs and application not in (None, "echo") and not self.safe_bytes

    def reading_of(self, bit: int) -> tuple[int | None, int, int, int, int]:
        """What the kernel's `InputReading` needs to know of an input, after its record and its bit."""
        input = self.inputs[bit]
        testing_us = 0 if input.test_pin is None else 2 * self.supervision.test_interval_us
        relay_us = max(self.route_times_us, default=0)
        sampling_us = input.delay_us - input.filter_us
        return self.bits.status.get(input.name), input.filter_us, sampling_us, testing_us, relay_us

    @property
    def safe_outputs(self) -> bytes:
        bits = sum(output.safe << bit for bit, output in enumerate(self.outputs))
        return (bits | int.from_bytes(self.safe_bytes, "little")).to_bytes(self.output_bytes, "little")

    @property
    def safe_inputs(self) -> bytes:
        """An answer with every input at its safe value, and every status bit 0."""
        bits = sum(input.safe << bit for bit, input in enumerate(self.inputs))
        return bits.to_bytes(self.input_bytes, "little")

    @property
    def output_mask(self) -> bytes:
        """The bits of the request that are outputs."""
        return mask_of(len(self.outputs))

    @cached_property
    def bits(self) -> Bits:
        return bits_of(self.outputs, self.inputs, self.supervision.interlock)

    @property
    def numbers_at(self) -> int:
        """The byte of the answer at which the values' numbers begin. They follow the last bit."""
        return (self.bits.in_answer + 7) // 8

    def numbers(self, answer: bytes | bytearray | None) -> dict[str, float | None]:
        """Each value in its unit. It is None if it is not sound, or if there is no answer."""
        numbers: dict[str, float | None] = {}
        for index, value in enumerate(self.values):
            at = self.numbers_at + NUMBER_BYTES * index
            sent = int.from_bytes((answer or b"")[at : at + NUMBER_BYTES], "little")
            numbers[value.name] = value.number(sent - 1) if sent else None
        return numbers

    @property
    def parameters(self) -> bytes:
        """What the master sends while opening, if the node asks for it."""
        return parameter_block(self)

    @property
    def signature(self) -> bytes:
        """The signature that the open request carries."""
        block = self.parameters
        return signature_of(block, len(block)) if block else self.layout_signature

    @cached_property
    def layout_signature(self) -> bytes:
        """Covers what both ends must agree on. Flashed boards hold it, so it must never change."""
        layout: list[object] = [
            self.id,
            self.format,
            self.phase,
            self.output_bytes,
            self.input_bytes,
            self.application,
        ]
        layout += [] if self.route is None else [self.route, *self.route_times_us]
        inputs = self.inputs
        if self.supervision.downloads:
            inputs = tuple(replace(input, filter_us=0, discrepancy_us=0) for input in inputs)
        channels = [[hashed(channel) for channel in side] for side in (self.outputs, inputs)]
        if self.supervision != Supervision():
            channels.append([hashed(self.supervision)])
        added = {
            "values": [hashed(value) for value in self.values],
            "application_pins": [hashed(entry) for entry in self.application_pins],
            "safe_bytes": self.safe_bytes,
            "logic": self.logic and self.logic.hashed(),
        }
        layout += [{key: part} for key, part in added.items() if part]
        text = json.dumps([layout, channels], sort_keys=True, separators=(",", ":")).encode()
        return signature_of(text, len(text))


@dataclass(frozen=True)
class Downstream:
    """A gateway's second link, and the node at its other end."""

    link: LinkSpec
    node: "Description"

    def connection(self, id: int) -> Connection:
        return self.by_id[id]

    @cached_property
    def by_id(self) -> dict[int, Connection]:
        return {connection.id: connection for connection in self.node.connections}


@dataclass(frozen=True)
class Description:
    """A node's description file, read and checked. `load` makes one."""

    path: Path
    name: str
    board: Board
    runtime: str
    link: LinkSpec
    connections: tuple[Connection, ...]
    hardware_watchdog_us: int
    target_sil: int | None
    bit_error_probability: float
    wires: tuple[tuple[int, int], ...]  # from an output pin to an input pin, on a virtual board
    _: KW_ONLY
    status_led_pin: int | None = None
    downstream: Downstream | None = None
    devices: tuple[tuple[str, str], ...] = ()  # a bus, and its model's class
    pin_hazards: tuple[str, ...] = field(default=(), compare=False)  # see `wiring`

    @property
    def own_connections(self) -> list[Connection]:
        """Those whose pins are on this board, and not behind it."""
        return [connection for connection in self.connections if connection.route is None]

    @property
    def logic(self) -> Logic | None:
        """The blocks that run on this node."""
        return next((c.logic for c in self.connections if c.route is None), None)

    def channels(self) -> Iterator[Output | Input]:
        for connection in self.own_connections:
            yield from connection.outputs
            yield from connection.inputs

    def named_pins(self, driven: bool) -> dict[str, int]:
        """The pins that the node drives, or those that it reads, for its channels and their supervision."""
        pins = dict(pin for c in self.own_connections for pin in named_pins(c, driven))
        if driven and self.status_led_pin is not None:
            pins["status_led"] = self.status_led_pin
        return pins

    def pin_of(self, channel: str | int) -> int:
        """Return the pin of a channel. A number is taken as a pin and returned as it is."""
        if isinstance(channel, int):
            return channel
        pins = self.named_pins(True) | self.named_pins(False)
        for input in self.channels() if channel not in pins else ():
            if isinstance(input, Input) and input.limit and input.name == channel:
                raise InputError(f"{channel} is a limit and has no pin; drive {input.limit.value.name}")
        return look_up("channel", channel, pins)
