"""The pins of a simulated board, with their ADC and pulse counters."""

from tsp.end import TICKS_MASK

from .. import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Sequence
    from typing import Any

    from ..config_types import NodeConfig

_ONE_PULSE = 100_000_000  # hundredths of a hertz times microseconds


class Pins:
    """`wires` are pairs of output and input. `report(pin, level)` gets each change of an output."""

    def __init__(
        self,
        wires: "Iterable[Sequence[int]]",
        report: "Callable[[int, int], Any]",
        ticks_us: "Callable[[], int]",
    ) -> None:
        self.levels: dict[int, int] = {}  # of the outputs
        # What something outside drives: a level or a count by pin, and an application's value by name
        self.forced: dict[int | str, Any] = {}
        self.sources = {target: source for source, target in wires}
        self._report, self.ticks_us = report, ticks_us

    def hold(self, key: "int | str", amount: "float | None") -> None:
        self.forced.pop(key, None)
        if amount is not None:
            self.forced[key] = amount

    def output(self, pin: int, level: int) -> "Callable[[int], Any]":
        def drive(level: int) -> None:
            if self.levels.get(pin) != level:
                self.levels[pin] = level
                self._report(pin, level)

        drive(level)
        return drive

    def input(self, pin: int, pull: str) -> "Callable[[], int]":
        idle = int(pull == "up")
        return lambda: self.forced.get(pin, self.levels.get(self.sources.get(pin, -1), idle))

    def pad(self, pin: int) -> "Callable[[], int]":
        return lambda: self.forced.get(pin, self.levels[pin])

    def analog(self, pin: int) -> "Callable[[], int]":
        return lambda: self.forced.get(pin, 0)

    def counter(self, config: "Any") -> "Callable[[], int]":
        pin, state = config["pin"], [self.ticks_us(), 0]

        def count() -> int:
            now = self.ticks_us()
            state[1] = (state[1] + self.forced.get(pin, 0) * (now - state[0] & TICKS_MASK)) % (
                _ONE_PULSE << 16
            )
            state[0] = now
            return state[1] // _ONE_PULSE

        return count

    def overriding(self, own: "Callable[[Any], object]") -> "Callable[[Any], object]":
        """An application's `measure`, made to report the numbers that a test holds in place of its own."""

        def measure(values: "Any") -> None:
            try:
                own(values)
            finally:
                for name in values:
                    if name in self.forced:
                        values[name] = self.forced[name]

        return measure


def stand_ins(config: "NodeConfig", pins: Pins, ask: "Any") -> "dict[str, Any]":
    """The modules through which applications reach simulated pins and buses, by name."""
    found: dict[str, Any] = {}
    for name in config.get("stand_ins", ()):
        wiring = load(config["stand_ins"][0]).Wiring(pins, config["application_pins"], ask)
        found.update(load(name).modules(wiring))
    return found
