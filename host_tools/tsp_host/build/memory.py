"""How much heap a node needs while it starts, when its configuration and its connections are both in memory.

The figures are for a 32-bit CPU. They were read from the heap of the emulated Pico. Emulator tests compare
each of them with that heap, and boot the largest node that they allow.
"""

from collections.abc import Callable

from ..description import Connection, Description
from ..description.application_imports import application_files
from ..errors import InputError
from .code_table import machine_code
from .config.node import encode, named_modules, node_config
from .files import board_files


def _payload(c: Connection) -> int:
    return c.output_bytes + c.input_bytes


def _corrupt_history(c: Connection) -> int:
    return 0 if c.max_corrupt is None else 4 * (c.max_corrupt + 60)


# What a connection allocates: the bytes for one of a kind, and how many of that kind it has. A new key that
# allocates needs a row here, and one in FEATURES in tests/build/test_memory.py.
_COSTS: dict[str, tuple[int, Callable[[Connection], int]]] = {
    "slave, codec and self-check": (2100, lambda c: 1),
    "payload byte": (3, _payload),
    "byte that remembers corrupt frames": (1, _corrupt_history),
    "application": (250, lambda c: bool(c.application)),
    "payload byte of an application": (1, lambda c: _payload(c) * bool(c.application)),
    "application's pin": (150, lambda c: sum(len(entry.pins) for entry in c.application_pins)),
    "guard and pad monitor": (600, lambda c: bool(c.outputs)),
    "channel": (120, lambda c: len(c.outputs) + len(c.inputs)),
    "sampler": (1700, lambda c: bool(c.supervision.sample_us)),
    "sampled payload byte": (3, lambda c: _payload(c) * bool(c.supervision.sample_us)),
    "sampled input": (600, lambda c: len(c.inputs) * bool(c.supervision.sample_us)),
    "second contact": (400, lambda c: sum(i.second_pin is not None for i in c.inputs)),
    "test pulses": (1200, lambda c: sum(i.test_pin is not None for i in c.inputs)),
    "read-back": (950, lambda c: sum(o.readback_pin is not None for o in c.outputs)),
    "value": (950, lambda c: sum(max(len(value.pins), 1) for value in c.values)),
    "numbers in the answer": (600, lambda c: bool(c.values)),
    "limit": (200, lambda c: sum(i.limit is not None for i in c.inputs)),
    "comparison": (500, lambda c: sum(bool(v.compare) + (v.second_pin is not None) for v in c.values)),
    "blocks' view of a connection": (1500, lambda c: bool(c.logic)),
    "block": (900, lambda c: len(c.logic.blocks) if c.logic and c.shows_blocks else 0),
    "block's input": (400, lambda c: len(c.logic.inputs) if c.logic and c.shows_blocks else 0),
    "gate": (700, lambda c: len(c.bits.allowed)),
    "interlock": (1450, lambda c: bool(c.supervision.interlock)),
    "reset button": (500, lambda c: bool(c.supervision.interlock and c.supervision.interlock.button)),
    "monostable": (250, lambda c: c.supervision.monostable_pin is not None),
    "parameters from the master": (400, lambda c: c.supervision.downloads),
    "byte of those parameters": (2, lambda c: len(c.parameters)),
}
_ROUTE, _PER_ROUTED_BYTE = 6600, 13  # in place of all those: a slave, a master and their hand-over
_STAMPS = 180  # for each connection of an authenticated link
_PER_CONFIGURATION_BYTE = 4  # as text, and as dictionaries
_USUAL_CONFIGURATION = 400  # bytes of text for one connection
_RUNTIME = 12_000  # the interpreter, the file system, buffers and the CRC table
_PER_CODE_BYTE = 1.4  # of an .mpy file, once it is loaded
_USUAL_CODE = 80_000  # `code_bytes` of a plain node
_MOST_CODE = 200_000  # of a node with every module
_MOST_PER_MODULE = 30_000  # of those that a configuration names, with what they import
_COMPILER = 35_000  # CircuitPython compiles the firmware on the board
_PER_SOURCE_BYTE = 0.76  # once it is compiled there
_MOST_PER_APPLICATION_BYTE = 2  # of its source. What it allocates as it runs is not known
_PER_BYTECODE_BYTE = 2.3  # on an ESP32, of all but machine code once loaded; with 8 % to spare


def data_bytes(description: Description) -> int:
    """Return the heap that the connections and their configuration need."""
    try:
        text = len(encode(node_config(description)))
    except InputError:  # a key or a password is not at hand
        text = _USUAL_CONFIGURATION * len(description.connections)
    connections = sum(connection_bytes(description, c) for c in description.connections)
    if description.logic:  # its blocks are the master of the far connections that no route leads to
        unrouted = {id for id, _, _ in description.logic.far} - {c.route for c in description.connections}
        connections += sum(_far_bytes(description, id) for id in unrouted)
    return _PER_CONFIGURATION_BYTE * text + connections


def connection_bytes(description: Description, c: Connection) -> int:
    """Return the heap that one connection keeps, with its share of the link's."""
    on_link = description.link.kind.heap_bytes(c) + _STAMPS * bool(description.link.key)
    if c.route is not None:
        return on_link + _corrupt_history(c) + _far_bytes(description, c.route)
    return on_link + sum(size * count(c) for size, count in _COSTS.values())


def _far_bytes(gateway: Description, id: int) -> int:
    assert gateway.downstream
    far = gateway.downstream.connection(id)
    return _ROUTE + _PER_ROUTED_BYTE * _payload(far) + _corrupt_history(far)


def code_bytes(description: Description) -> int:
    """Return the heap that the runtime and the firmware need. Raises `InputError` as `board_files` does."""
    files = board_files(description)
    size = sum(len(files[name]) for name in files if name.endswith((".mpy", ".py")))
    if description.runtime == "micropython":
        return _RUNTIME + int(_PER_CODE_BYTE * size)
    return _COMPILER + int(_PER_SOURCE_BYTE * size)


def shortage(description: Description) -> str | None:
    """Say why the node will not fit its board. None if it will, or if the board's heap is not known."""
    if not (heap := description.board.facts.get("heap_kb", 0) * 1000):
        return None
    data = data_bytes(description)
    try:
        if "machine_code_kb" in description.board.facts and description.runtime == "micropython":
            return _esp32_shortage(description, data)
        code = _most_code_bytes(description)
        if data + code > heap:  # only then is the exact size worth a build
            code = code_bytes(description)
    except InputError:  # why it cannot be built is for other checks and for `tsp build` to say
        code = _USUAL_CODE
    if data + code <= heap:
        return None
    fitting = len(description.connections) * (heap - code) // data
    mend = f"that is enough for about {fitting} such connections" if fitting > 0 else "use fewer features"
    return (
        f"the node will not fit: it needs about {(data + code) // 1000:,} kB of memory, and the board has "
        f"{heap // 1000} kB; {mend}"
    )


def _most_code_bytes(description: Description) -> int:
    modules = set(named_modules(node_config(description)))
    application = sum(map(len, application_files(description).values()))
    return min(_MOST_PER_MODULE * len(modules), _MOST_CODE) + _MOST_PER_APPLICATION_BYTE * application


def code_sizes(description: Description) -> tuple[int, int]:
    """Return the code's bytes in an ESP32's heap, and outside it. Raises `InputError` as a build does."""
    files = board_files(description)
    compiled = [files[name] for name in files if name.endswith(".mpy") and not name.endswith("/probe.mpy")]
    outside = sum(len(code) for file in compiled for code in machine_code(file))
    return int(_PER_BYTECODE_BYTE * (sum(map(len, compiled)) - outside)), outside


def _esp32_shortage(description: Description, data: int) -> str | None:
    """Say why the node would leave an ESP32's own system, ESP-IDF, less than 30 kB for its network stack.

    Machine code lies outside MicroPython's heap there, and both come out of ESP-IDF's memory. The heap starts
    at 56 kB and doubles. If it grew once more it would take nearly all that is left, so `heap_kb` is that
    second size, and `machine_code_kb` what fits beside it. Both were read from the emulated official images.
    """
    facts = description.board.facts
    in_heap, outside = code_sizes(description)
    needs = ("memory", in_heap + data, "heap_kb"), ("machine code", outside, "machine_code_kb")
    for what, size, key in needs:
        if size > 1000 * facts[key]:
            return (
                f"the node will not fit: it needs about {size // 1000:,} kB of {what}, and more than "
                f"{facts[key]} kB leaves ESP-IDF less than 30 kB; split it, or use an RP2040 or RP2350"
            )
    return None
