"""CircuitPython's `digitalio` and `busio.I2C` for an application on a simulated board."""

from .virtual_machine import I2c, Maker, Module, Pin, Wiring

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class NumberedPins:
    """`board.GP4`, `board.D4` and `microcontroller.pin.GPIO4` are all the number 4."""

    def __getattr__(self, name: str) -> int:
        number = name.lstrip("GPIOD")
        if not number.isdigit():
            raise AttributeError("a simulated board knows its pins only by number, as in GP4, not " + name)
        return int(number)


class DigitalInOut:
    def __init__(self, wiring: Wiring, number: int) -> None:
        self._pin = Pin(wiring, number)

    def switch_to_output(self, value: bool = False, drive_mode: object = None) -> None:
        self._pin.init(1, value=value)

    def switch_to_input(self, pull: "int | None" = None) -> None:
        self._pin.init(0, pull)

    value = property(lambda self: bool(self._pin()), lambda self, level: self._pin(bool(level)))
    direction = property(None, lambda self, mode: self._pin.init(mode))
    pull = property(None, switch_to_input)


class BusioI2c:
    def __init__(self, wiring: Wiring, scl: int, sda: int, **timing: int) -> None:
        self._bus = I2c(wiring, 0, scl, sda)
        self.scan = self._bus.scan

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        pass

    def writeto(self, address: int, data: bytes, start: int = 0, end: "int | None" = None) -> None:
        self._bus.writeto(address, data[start:end])

    def readfrom_into(
        self, address: int, buffer: bytearray, start: int = 0, end: "int | None" = None
    ) -> None:
        buffer[start:end] = self._bus.readfrom(address, len(buffer[start:end]))

    def writeto_then_readfrom(self, address: int, data: bytes, buffer: bytearray, **spans: int) -> None:
        self.writeto(address, data, spans.get("out_start", 0), spans.get("out_end"))
        self.readfrom_into(address, buffer, spans.get("in_start", 0), spans.get("in_end"))


def modules(wiring: Wiring) -> "dict[str, Any]":
    """The modules that an application must import in place of this computer's, by name."""
    return {
        "board": NumberedPins(),
        "microcontroller": Module("microcontroller", pin=NumberedPins()),
        "busio": Module("busio", I2C=Maker(BusioI2c, wiring)),
        "digitalio": Module(
            "digitalio",
            DigitalInOut=Maker(DigitalInOut, wiring),
            Direction=Module("Direction", INPUT=0, OUTPUT=1),
            Pull=Module("Pull", UP=1, DOWN=2),
        ),
    }
