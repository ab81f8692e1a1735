"""Output pins that a PIO state machine drives, and drops at their deadline whatever the interpreter does.

The interpreter never drives these pins. For each valid request it puts a pair of words into the machine's
FIFO: which pins leave their safe level, and for how many microseconds. The machine sets the pins and counts
down, and a new pair replaces the count. A time of 0 makes the pins safe at once.

If the count runs out, the machine makes the pins safe, reports that through its receive FIFO, and ignores
every pair until one has a time of 0. So a request that is handled late cannot switch an output on again.
`write` sees the report and returns False, the slave closes, and its call to `safe` sends the time of 0.

A pad inverts where the safe level is high, so to the machine every safe level is 0.
"""

import time
from array import array

import micropython
import rp2
from machine import mem32
from micropython import const

from ..mismatch import WORD, Mismatch
from ..selfcheck.twins import twice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from rp2.asm_pio import jmp, label, mov, not_x, not_y, null, osr, pins, pull, push, status, x, x_dec, y
    from viper import ptr8, ptr32

    from ..config_types import OutputConfig
    from .rp2 import Rp2Board

# Words in a PIO block
_CTRL = const(0)
_FSTAT = const(1)
_TXF = const(4)
# Words in a guard's state, each followed by its copy
_BLOCK = const(0)
_MACHINE = const(2)
_WATCHDOG = const(4)
_SAFE_PINS = const(6)  # a mask of the pins whose payload bit is 1 in the safe state
_COUNT = const(8)
_MASKS = const(10)  # and on: one for each channel's pin


@rp2.asm_pio()
def _program() -> None:
    label("safe")
    mov(pins, null)
    label("load")
    pull()
    mov(y, osr)
    pull()
    mov(x, osr)
    jmp(not_x, "safe")
    mov(pins, y)
    label("count")  # five cycles, one microsecond
    mov(y, status)  # zero once a whole pair is waiting: half a pair must not stop the count
    jmp(not_y, "load")
    jmp(x_dec, "count")[2]
    mov(pins, null)
    push()  # tells the interpreter
    label("expired")  # a late pair switches nothing; only a time of 0 leads on, to "safe"
    pull()
    pull()
    mov(x, osr)
    jmp(x_dec, "expired")


_third_block: "list[Any]" = []


def _state_machine(number: int) -> "tuple[rp2.StateMachine, int]":
    """A machine that is set up for the program, and what its EXECCTRL must be."""
    program: Any = _program
    execctrl = program[-5]
    if number >= 8 and len(program) == 8:
        # Up to MicroPython 1.25 a program has no field for its place in an RP2350's third block, and the
        # runtime takes the one for EXECCTRL. So load a copy by hand, which puts the place there.
        if not _third_block:
            _third_block.extend(program)
            rp2.PIO(2).add_program(_third_block)
        program = _third_block
    machine = rp2.StateMachine(number, program, freq=5_000_000)
    return machine, execctrl + program[1 + (number >> 2)] * 0x1080  # moves WRAP_TOP and WRAP_BOTTOM


class GuardedOutputs:
    """The `Outputs` of state machine `number`. `write` and `safe` raise RuntimeError if it has stopped.

    `write` raises Mismatch rather than use a damaged mask, address or watchdog time.
    """

    guarded = True
    fixed = ("_writing", "_state", "_machine")

    def __init__(self, board: "Rp2Board", number: int, channels: "list[OutputConfig]") -> None:
        self._board, registers = board, board.registers
        numbers = [channel["pin"] for channel in channels]
        base = min(numbers)
        block = 0x50200000 + 0x100000 * (number >> 2)
        masks = [1 << pin - base for pin in numbers]
        safe_pins = sum(mask for mask, c in zip(masks, channels) if c["safe_level"] != c["invert"])
        self._state = array("i", twice(block, number & 3, 0, safe_pins, len(masks), *masks))
        self._writing = self._state, time.ticks_us, Mismatch, RuntimeError  # type: ignore[attr-defined]
        self._machine, execctrl = _state_machine(number)
        self.expired = self._machine.rx_fifo
        # Set through registers, since `out_init` would also claim the pins that lie between the outputs.
        control = block + 0x18 * (number & 3)
        mem32[control + 0xCC] = execctrl | 2  # EXECCTRL: the status is "fewer than 2 words wait"
        mem32[control + 0xDC] = max(numbers) - base + 1 << 20 | base  # PINCTRL: OUT_COUNT, OUT_BASE
        self._machine.active(1)
        self._machine.exec(0xA003)  # mov(pins, null): clear an earlier run's levels before the pads connect
        for channel in channels:  # one write each: function PIO, driven, inverted if safe is high
            overrides = 3 << registers["oeover"] | channel["safe_level"] << registers["outover"]
            mem32[registers["io_bank"] + 8 * channel["pin"] + 4] = overrides | 6 + (number >> 2)

    def start(self, watchdog_us: int) -> None:
        self._state[_WATCHDOG] = self._state[_WATCHDOG + 1] = watchdog_us
        while self._machine.rx_fifo():
            self._machine.get()

    @micropython.viper
    def write(self, outputs: ptr8, now: int) -> bool:
        words, ticks_us, mismatch, runtime_error = self._writing  # with a global, it is slower to enter
        state = ptr32(words)
        pio = ptr32(state[_BLOCK])
        number = state[_MACHINE]
        live = state[_SAFE_PINS]
        if (
            state[_BLOCK] ^ state[_BLOCK + 1]
            | number ^ state[_MACHINE + 1]
            | state[_WATCHDOG] ^ state[_WATCHDOG + 1]
            | live ^ state[_SAFE_PINS + 1]
            | state[_COUNT] ^ state[_COUNT + 1]
        ):
            raise mismatch(WORD)
        for bit in range(state[_COUNT]):
            at = _MASKS + bit + bit
            if state[at] != state[at + 1]:
                raise mismatch(WORD)
            if outputs[bit >> 3] >> (bit & 7) & 1:
                live ^= state[at]
        left = state[_WATCHDOG] - (int(ticks_us()) - now & 0x3FFFFFFF)
        flags = pio[_FSTAT] >> number
        if not flags >> 24 & pio[_CTRL] >> number & 1:  # TXEMPTY and SM_ENABLE
            raise runtime_error("the output guard has stopped")
        if left <= 0 or not flags >> 8 & 1:  # RXEMPTY: it has expired
            return False
        pio[_TXF + number] = live
        pio[_TXF + number] = left
        return True

    def safe(self) -> None:
        machine = self._machine
        if machine.tx_fifo() or not machine.active():
            self._board.shut_down()  # drives the pins itself, sooner than the exception would have it do
            raise RuntimeError("the output guard has stopped")
        machine.put(0)
        machine.put(0)
