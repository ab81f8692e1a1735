"""The node's configuration, which the host writes and the firmware reads. Never on a board.

mypy checks both ends against these types. Boards keep their configuration, so a new key must be optional.
Module names are relative to `tsp_node`, and bytes are written in hex.
"""

from __future__ import annotations

from typing import Any, NotRequired, Required, TypeAlias, TypedDict

_Unused: TypeAlias = Any  # None, but only on a node that never reads it


class NodeConfig(TypedDict):
    name: str
    platform: str  # a module in `platforms`
    registers: Registers | _Unused
    hardware_watchdog_ms: int
    safe_levels: list[list[int]]  # the pin and the safe level of everything that the node drives
    link: LinkConfig
    connections: list[ConnectionConfig]
    extras: list[str]  # modules with attach(node, config)
    arch: NotRequired[str]  # the CPU, as mpy-cross names it
    key: NotRequired[str]  # of an authenticated link
    hmac_modules: NotRequired[list[str]]
    status_led_pin: NotRequired[int]
    logic: NotRequired[LogicConfig]
    downstream: NotRequired[DownstreamConfig]
    timer_group: NotRequired[TimerGroup]
    console: NotRequired[ConsoleFacts]
    ethernet: NotRequired[EthernetConfig]
    wifi: NotRequired[WifiConfig]
    wires: NotRequired[list[list[int]]]  # of a virtual board: pairs of output and input
    orders: NotRequired[list[str]]  # that a virtual board carries out before it boots
    state: NotRequired[str]  # of a virtual board: the folder of its preset store
    stand_ins: NotRequired[list[str]]  # of a virtual board: the modules that applications get as `machine`
    application_pins: NotRequired[list[list[Any]]]  # of a virtual board: each one's name, kind and pins


# Links


class LinkConfig(TypedDict, total=False):
    """Each module in `links` reads the keys of its kind."""

    type: Required[str]
    module: Required[str]
    descriptor: int  # of a virtual board's terminal
    downstream: bool  # it leads from a gateway to the node behind it
    slowdown: int
    console: str  # the module that serves the USB console, if not the usual one
    # UART and RS-485
    uart: int
    baud: int
    tx: int | _Unused
    rx: int | _Unused
    direction: int | _Unused
    answer_us: int
    byte_us: int
    # UDP
    host: str
    port: int
    netmask: str
    gateway: str
    # CAN
    driver: str
    bitrate: int
    routes: list[list[Any]]  # the identifier that it listens to, then the arguments of `isotp.Route`
    standby: int
    timing: list[int] | _Unused
    mask: list[int]
    filters: list[int]
    # A chip on SPI
    bus: int
    hertz: int
    sck: int
    mosi: int
    miso: int
    cs: int
    reset: int
    int: int  # last, since it hides the type


class EthernetConfig(TypedDict, total=False):
    driver: Required[str]
    phy: str
    address: int
    mdc: int
    mdio: int
    power: int
    clock_out: int


class WifiConfig(TypedDict):
    ssid: str
    password: str | None
    country: str | None


# Connections


class ConnectionConfig(TypedDict):
    id: int
    format: int
    phased: bool
    signature: str
    output_bytes: int
    input_bytes: int
    max_watchdog_us: int
    state_machine: int | None  # of the PIO guard
    outputs: list[OutputConfig]
    inputs: list[InputConfig]
    layers: list[str]  # modules with attach(node, slave, connection), innermost first
    application: str | _Unused
    max_corrupt: int | _Unused
    corrupt_window_us: int
    supervision: NotRequired[SamplerConfig]
    values: NotRequired[ValuesConfig]
    safe_bytes: NotRequired[list[int]]  # for the echo
    block_watchdog_us: NotRequired[int]
    enabled: NotRequired[bool]  # blocks gate or watch some of `outputs`
    followers: NotRequired[Any]  # `outputs`, `state_machine` and `readbacks` of those that follow blocks
    monostable_pin: NotRequired[int]
    interlock: NotRequired[InterlockConfig]
    layout: NotRequired[str]  # the layout signature, where the master downloads parameters
    configurable: NotRequired[str]  # the module that takes them
    pin_runs: NotRequired[list[list[int]]]  # the first pin and the length of each run of guarded outputs


class OutputConfig(TypedDict):
    pin: int
    invert: int
    safe_level: int


class InputConfig(TypedDict):
    pin: int
    pull: str
    invert: int


# Supervision


class SamplerConfig(TypedDict):
    period_us: int
    answers: int  # in how many answers a demand stays visible
    automatic: bool  # a mended channel comes back without an acknowledgement
    test_pins: list[int]
    test_interval_us: int
    test_pulse_us: int
    inputs: list[SampledInputConfig]
    readbacks: list[ReadbackConfig]
    sticky_bits: NotRequired[int]  # of the answer, where blocks add some


class SampledInputConfig(TypedDict):
    pins: list[int]
    pull: str
    safe: int
    safe_levels: int  # one bit for each pin, as in `open_levels`
    open_levels: int
    tests: list[int]  # for each pin, an index into `test_pins`
    filter_us: int
    discrepancy_us: int
    status_bit: int | None
    ossd_us: NotRequired[int]
    limit: NotRequired[LimitConfig]  # in place of pins


class ReadbackConfig(TypedDict):
    pin: int
    pull: str
    safe: int
    safe_level: int
    limit_us: int
    bit: int
    status_bit: int


class InterlockConfig(TypedDict):
    watches: list[int]  # indices into the sampler's channels
    acknowledge_bit: int | None
    released_bit: int | _Unused
    button: InputConfig | _Unused


# Measured values. Every bound is in counts, and a range is its lowest and its highest.


class ValuesConfig(TypedDict):
    sensors: str | None  # the module with `analog` and `counter`, unless the board is simulated
    sources: list[ValueConfig]  # the values, and then their second pins
    comparisons: list[ComparisonConfig]
    numbers_at: int  # the answer's byte
    numbers: int


class ValueConfig(TypedDict, total=False):
    valid: Required[list[int]]
    adc_pin: int
    counter: CounterConfig
    window_us: int
    name: str  # by which the application sets it
    max_age_us: int
    scale: list[float]  # the number at count 0, and what one count adds


class CounterConfig(TypedDict):
    pin: int
    pull: str
    unit: int  # on an ESP32
    pwm: int  # on an RP2, the address of the PWM slices


class ComparisonConfig(TypedDict):
    values: list[int]  # two indices into `sources`
    scale: list[int]
    tolerance: int
    discrepancy_us: int


class LimitConfig(TypedDict):
    value: int  # an index into `sources`, as is `second`
    second: int
    bounds: list[int]  # the range in which it stays live, and that in which it goes live


# Blocks


class LogicConfig(TypedDict):
    period_us: int
    watchdog_us: int
    own: list[list[Any]]  # each connection with pins on this node: its ID, safe answer and safe request
    far: list[int]  # the IDs of those downstream that the blocks use
    inputs: list[list[Any]]  # a name, a connection's ID, and then what `InputReading` takes
    outputs: dict[str, list[Any]]  # a connection's ID, whether it follows, bit, safe value and status bit
    blocks: list[Any]  # as `Network` takes them
    gates: list[list[Any]]  # an output, its levels, delays, blinking, bit in the answer, and if it is a lamp
    users: dict[str, list[int]]  # for each input and block, the indices of the blocks that read it
    remote: list[int]  # those that depend on an input downstream
    shut_offs: list[
        list[int]
    ]  # a gate, a connection, and a byte of its answer with a mask and its live value
    shown: list[str]  # the blocks whose states are reported
    home: int  # the connection whose answer has those, from the byte `states_at` on
    states_at: int


# Gateways


class DownstreamConfig(TypedDict):
    link: LinkConfig
    routes: list[RouteConfig]
    poll_us: int


class RouteConfig(TypedDict):
    """A connection of the node behind the gateway, which the gateway is the master of."""

    id: int
    format: int
    input_bytes: int
    max_corrupt: int | None
    corrupt_window_us: int
    watchdog_us: int
    open_timeout_us: int
    cycle_us: int
    response_us: int  # 0 if asynchronous
    latching: str
    safe_inputs: str
    input_safe: NotRequired[str]
    input_mask: NotRequired[str]
    output_mask: NotRequired[str]
    asking_bit: NotRequired[int | None]
    acknowledge_bit: NotRequired[int | None]
    signature: str
    configuration: str
    safe_outputs: str
    repeat_us: int
    upstream: int | None  # the ID of the gateway's own connection, if a master uses this one


# Chips


class Registers(TypedDict):
    io_bank: int
    outover: int
    oeover: int
    scratch: int
    leaky_pads: NotRequired[int]


class TimerGroup(TypedDict):
    address: int
    clock_mhz: int
    flags: int


class ConsoleFacts(TypedDict):
    """The USB console of an ESP32-S3 or -C3."""

    baud: int
    fifo: int
    blocks_ms: int
    status_register: NotRequired[int]
