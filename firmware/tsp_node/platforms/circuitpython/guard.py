"""Output pins that PIO state machines drive, and drop at their deadline whatever the interpreter does.

`rp2pio` gives a machine a run of neighbouring pins, and no access to registers. So each run of up to eight
pins has a machine, and one word tells it everything: the pins' levels in the top byte, and below them for how
many steps of 32 us. A time of 0 means that these levels are the safe ones.
"""

from array import array
from struct import pack_into

from rp2pio import StateMachine

from tsp.end import TICKS_MASK

from ...mismatch import WORD, Mismatch
from ...selfcheck.twins import twice
from .pins import GUARDED, gpio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ...config_types import ConnectionConfig, OutputConfig

_LONGEST = 0xFFFFFE  # steps; a word of all ones stands for an empty FIFO
_WORD = "<HBB"  # in pieces, since 32 bits would allocate
# fmt: off
_PROGRAM = array("H", (
    0x80A0,  # expired: pull            ignores late words, until one has a time of 0
    0x6058,  #          out y, 24
    0x0080,  #          jmp y-- expired
    0xA0C7,  # safe:    mov isr, osr    keeps the safe levels
    0xA006,  #          mov pins, isr
    0x80A0,  #          pull
    0x6058,  # load:    out y, 24
    0x0063,  #          jmp !y safe
    0xA007,  #          mov pins, osr
    0xA02B,  #          mov x, ~null
    0x8080,  # count:   pull noblock    gives x if no word waits; four cycles are one step
    0xA02F,  #          mov x, ~osr
    0x0046,  #          jmp x-- load    leaves x all ones where it falls through
    0x008A,  #          jmp y-- count
    0xA006,  #          mov pins, isr
    0x8000,  #          push noblock    tells the interpreter, and wraps to expired
))
# fmt: on


class _Run:
    fixed = ("bits", "inverted", "safe_levels", "machine", "send")

    def __init__(self, first: int, count: int, channels: "list[OutputConfig]") -> None:
        self.bits: list[tuple[int, ...]] = []  # for each pin, its bit in the payload and its mask
        inverted = safe_levels = 0
        for bit, channel in enumerate(channels):
            place = channel["pin"] - first
            if 0 <= place < count:
                self.bits.append(tuple(twice(bit, 1 << place)))
                inverted |= channel["invert"] << place
                safe_levels |= channel["safe_level"] << place
        self.inverted, self.safe_levels = twice(inverted), twice(safe_levels)
        self.machine = StateMachine(
            _PROGRAM,
            frequency=125_000,
            first_out_pin=gpio(first),
            out_pin_count=count,
            initial_out_pin_state=safe_levels,
            initial_out_pin_direction=0xFF,
            wait_for_txstall=False,
            user_interruptible=False,  # or a pending Ctrl-C would skip the word that makes the pins safe
        )
        for pin in range(first, first + count):
            GUARDED[pin] = self.machine
        self.send, self.word = self.machine.write, array("I", (0,))


class GuardedOutputs:
    """`write` and `safe` raise Mismatch rather than use a damaged mask, level or watchdog time."""

    guarded = True
    fixed = ("_runs",)

    def __init__(self, connection: "ConnectionConfig", ticks_us: "Callable[[], int]") -> None:
        self._runs = [_Run(first, count, connection["outputs"]) for first, count in connection["pin_runs"]]
        self.ticks_us = ticks_us
        self._watchdog_us = twice(0)
        self.safe()

    def start(self, watchdog_us: int) -> None:
        self._watchdog_us[0] = self._watchdog_us[1] = watchdog_us
        for run in self._runs:
            run.machine.clear_rxfifo()

    def expired(self) -> int:
        return self._runs[-1].machine.in_waiting

    def write(self, outputs: bytearray, now: int) -> bool:
        for run in self._runs:
            if run.machine.in_waiting:  # it has expired
                return False
        for run in self._runs:
            levels, levels_copy = run.inverted
            watchdog_us, watchdog_copy = self._watchdog_us
            if levels != levels_copy or watchdog_us != watchdog_copy:
                raise Mismatch(WORD)
            for bit, bit_copy, pin, pin_copy in run.bits:
                if bit != bit_copy or pin != pin_copy:
                    raise Mismatch(WORD)
                if outputs[bit >> 3] >> (bit & 7) & 1:
                    levels ^= pin
            # The time from reading the clock to `send` delays the fall, so every name is looked up before.
            pack, layout = pack_into, _WORD  # in pairs, since three at once would allocate
            send, word = run.send, run.word
            mask, longest = TICKS_MASK, _LONGEST
            # The machine counts two steps more than it is told. The time until `send` makes up for rounding.
            ticks_us, whole_us = self.ticks_us, watchdog_us - 64
            for _ in range(2):  # the second word corrects the first: its code is in the flash cache by then
                steps = whole_us - (ticks_us() - now & mask) >> 5
                if steps <= 0:
                    return False
                if steps > longest:
                    steps = longest
                pack(layout, word, 0, steps & 0xFFFF, steps >> 16, levels)
                send(word)
        return True

    def safe(self) -> None:
        for run in self._runs:
            levels, copy = run.safe_levels
            if levels != copy:  # the machine has the right ones, and drops the pins itself
                raise Mismatch(WORD)
            pack_into(_WORD, run.word, 0, 0, 0, levels)
            run.send(run.word)
