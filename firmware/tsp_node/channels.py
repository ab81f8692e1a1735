"""Payload bits to pins and back, least significant bit first."""

from . import ptr8, viper
from .mismatch import WORD, Mismatch
from .selfcheck.twins import twice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .config_types import InputConfig, OutputConfig
    from .contracts import Board, Outputs


class Channels:
    """The `Process` of a plain connection. Binds its parts' methods directly, to save a call each time."""

    fixed = ("write", "safe", "read", "_outputs", "_inputs")

    def __init__(self, outputs: "Outputs", inputs: "PinInputs") -> None:
        self._outputs, self._inputs = outputs, inputs
        self.start = outputs.start
        self.write = outputs.write
        self.safe = outputs.safe
        self.read = inputs.read


class PinOutputs:
    """Outputs that the interpreter switches, and makes safe when their slave says so.

    `write` and `safe` raise Mismatch rather than drive a pin from a damaged entry.
    """

    guarded = False
    fixed = ("_pins",)

    def __init__(self, board: "Board", channels: "list[OutputConfig]") -> None:
        self._pins: list[Any] = [
            (board.output(c["pin"], c["safe_level"]),) + tuple(twice(c["invert"], c["safe_level"]))
            for c in channels
        ]

    def start(self, watchdog_us: int) -> None:
        pass

    def write(self, outputs: bytearray, now: int) -> bool:
        bit = 0
        for drive, invert, invert_copy, level, level_copy in self._pins:
            if invert != invert_copy or level != level_copy:
                raise Mismatch(WORD)
            drive(outputs[bit >> 3] >> (bit & 7) & 1 ^ invert)
            bit += 1
        return True

    def safe(self) -> None:
        for drive, _, _, level, level_copy in self._pins:
            if level != level_copy:
                raise Mismatch(WORD)
            drive(level)


class SafeLevels:
    """Pairs of a pin and its safe level, for a board's `shut_down`.

    `apply` leaves out a damaged pair, which could switch an output on. Its connection makes that pin safe.
    """

    fixed = ("_entries",)

    def __init__(self, pairs: "list[list[int]]") -> None:
        self._entries = twice(*[2 * pin + level for pin, level in pairs])

    def apply(self, output: "Callable[[int, int], object]") -> None:
        for at in range(0, len(self._entries), 2):
            if self._entries[at] == self._entries[at + 1]:
                output(self._entries[at] >> 1, self._entries[at] & 1)


class PinInputs:
    """Input pins that are sampled for each answer."""

    fixed: "tuple[str, ...]" = ("_reading", "_inverted")

    def __init__(self, board: "Board", channels: "list[InputConfig]") -> None:
        self.senses = [board.input(channel["pin"], channel["pull"]) for channel in channels]
        self._inverted = bytes(channel["invert"] for channel in channels)
        self._reading = self.senses, self._inverted

    @viper
    def read(self, inputs: ptr8) -> bool:
        senses, inversions = self._reading
        inverted = ptr8(inversions)
        bit = byte = 0
        for sense in senses:
            if not bit & 7:
                byte = 0
            byte |= (int(sense()) ^ inverted[bit]) << (bit & 7)
            inputs[bit >> 3] = byte
            bit += 1
        return True
