"""What an application finds on a simulated board in place of `machine` and `time`.

`uses` lists the declared pins as `[name, kind, pins]`. Any other pin is refused, so a test finds a forgotten
declaration. `ask(bus, verb, address, data)` reaches the model of a device, and gives None if none answers.
"""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from .virtual_pins import Pins

    Ask = Callable[[str, str, int, bytes], bytes | None]

_PULLS = {1: "up", 2: "down"}
_NO_DEVICE = 5  # EIO, as on an RP2
_TICKS = 1 << 30


class Module:
    """Has `members`, and what `real` has. Any other name is an error that says what to do."""

    def __init__(self, name: str, real: object = None, **members: object) -> None:
        self._name, self._real = name, real
        for key, member in members.items():
            setattr(self, key, member)

    def __getattr__(self, key: str) -> "Any":
        if self._real or key[0] == "_":
            return getattr(self._real, key)
        raise NotImplementedError("%s.%s is not simulated; use the emulated Pico" % (self._name, key))


class Maker:
    """Stands for a class whose objects belong to one board."""

    def __init__(self, kind: "Any", wiring: "Wiring", **constants: int) -> None:
        self._kind, self._wiring = kind, wiring
        for key, constant in constants.items():
            setattr(self, key, constant)

    def __call__(self, *arguments: object, **options: object) -> "Any":
        return self._kind(self._wiring, *arguments, **options)


class Wiring:
    """The pins and buses of the applications of one board."""

    def __init__(self, pins: "Pins", uses: "list[list[Any]]", ask: "Ask") -> None:
        self.pins, self.ask, self._uses = pins, ask, uses

    def use_of(self, pin: int) -> "list[Any]":
        for use in self._uses:
            if pin in use[2]:
                return use
        raise ValueError("the application uses pin %s, which is not in its application_pins" % pin)

    def bus(self, kind: str, *given: "Any") -> str:
        """The name of the bus on these pins. The first of its kind, if the application names no pins."""
        numbers = [getattr(pin, "number", pin) for pin in given]
        for name, declared, pins in self._uses:
            if declared == kind and all(number in (None, pin) for number, pin in zip(numbers, pins)):
                return name
        raise ValueError("the application uses an %s bus that is not in its application_pins" % kind.upper())


class Pin:
    """`machine.Pin`."""

    def __init__(self, wiring: Wiring, number: int, *arguments: "Any", **options: "Any") -> None:
        self.number, self._wiring = number, wiring
        self._name, self._kind, self._others = wiring.use_of(number)
        self.init(*arguments, **options)

    def init(self, mode: int = -1, pull: "int | None" = None, value: object = None) -> None:
        self._sense = self._wiring.pins.input(self.number, _PULLS.get(pull or 0, "none"))
        if mode > 0 and self._kind == "input":
            raise ValueError("the application drives pin %d, which it declares as an input" % self.number)
        if mode > 0:
            self(self._wiring.pins.levels.get(self.number, 0) if value is None else value)

    def value(self, level: object = None) -> "int | None":
        pins = self._wiring.pins
        if level is None:
            return pins.levels[self.number] if self.number in pins.levels else self._sense()
        if self._kind != "input":
            pins.output(self.number, 1 if level else 0)
        if self._kind == "spi" and self.number == self._others[3]:
            self._wiring.ask(self._name, "select", 1 if level else 0, b"")
        return None

    def __call__(self, level: object = None) -> "int | None":
        return self.value(level)

    def on(self) -> None:
        self(1)

    def off(self) -> None:
        self(0)

    high, low = on, off

    def toggle(self) -> None:
        self(not self())


class Pwm:
    """`machine.PWM`. Its pin is high while the duty is not 0."""

    def __init__(self, wiring: Wiring, pin: "Any", freq: int = 0, duty_u16: int = 0) -> None:
        self._pin = Pin(wiring, getattr(pin, "number", pin), 1, value=duty_u16)

    def freq(self, hertz: int) -> None:
        pass

    def duty_u16(self, duty: int) -> None:
        self._pin(duty)

    def deinit(self) -> None:
        self._pin(0)


class I2c:
    """`machine.I2C`."""

    def __init__(
        self, wiring: Wiring, id: int = 0, scl: object = None, sda: object = None, **timing: int
    ) -> None:
        self._ask, self._bus = wiring.ask, wiring.bus("i2c", sda, scl)

    def _transfer(self, verb: str, address: int, data: bytes = b"") -> bytes:
        reply = self._ask(self._bus, verb, address, data)
        if reply is None:
            raise OSError(_NO_DEVICE)
        return reply

    def scan(self) -> "list[int]":
        return list(self._ask(self._bus, "scan", 0, b"") or b"")

    def writeto(self, address: int, data: bytes, stop: bool = True) -> int:
        self._transfer("write", address, bytes(data))
        return len(data)

    def writevto(self, address: int, pieces: "list[bytes]", stop: bool = True) -> int:
        return self.writeto(address, b"".join(bytes(piece) for piece in pieces))

    def readfrom(self, address: int, count: int, stop: bool = True) -> bytes:
        return (self._transfer("read", address) + b"\xff" * count)[:count]  # a silent bus is high

    def readfrom_into(self, address: int, buffer: bytearray, stop: bool = True) -> None:
        buffer[:] = self.readfrom(address, len(buffer))

    def writeto_mem(self, address: int, register: int, data: bytes, addrsize: int = 8) -> None:
        self.writeto(address, register.to_bytes(addrsize // 8, "big") + bytes(data))

    def readfrom_mem(self, address: int, register: int, count: int, addrsize: int = 8) -> bytes:
        self.writeto_mem(address, register, b"", addrsize)
        return self.readfrom(address, count)

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray, addrsize: int = 8) -> None:
        buffer[:] = self.readfrom_mem(address, register, len(buffer), addrsize)


class Spi:
    """`machine.SPI`."""

    def __init__(self, wiring: Wiring, *timing: int, **options: object) -> None:
        self._ask = wiring.ask
        self._bus = wiring.bus("spi", options.get("sck"), options.get("mosi"), options.get("miso"))

    def init(self, *timing: int, **options: object) -> None:
        pass

    def write(self, data: bytes) -> None:
        self.write_readinto(data, bytearray(len(data)))

    def write_readinto(self, data: bytes, buffer: bytearray) -> None:
        buffer[:] = self._ask(self._bus, "exchange", 0, bytes(data)) or bytes(len(data))

    def readinto(self, buffer: bytearray, write: int = 0) -> None:
        self.write_readinto(bytes([write]) * len(buffer), buffer)

    def read(self, count: int, write: int = 0) -> bytes:
        buffer = bytearray(count)
        self.readinto(buffer, write)
        return bytes(buffer)


class Clock:
    """MicroPython's additions to `time`, on the board's clock.

    A virtual clock stands still while the firmware runs. So a sleep only moves what the application sees.
    """

    def __init__(self, ticks_us: "Callable[[], int]") -> None:
        self._ticks_us, self._last, self._ahead_us = ticks_us, -1, 0

    def now_us(self) -> int:
        now = self._ticks_us()
        self._ahead_us += now == self._last  # so that a busy wait ends
        self._last = now
        return now + self._ahead_us

    def sleep_us(self, us: float) -> None:
        self._ahead_us += int(us)

    def module(self) -> Module:
        return Module(
            "time",
            time,
            ticks_us=lambda: self.now_us() % _TICKS,
            ticks_ms=lambda: self.now_us() // 1000 % _TICKS,
            ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS,
            ticks_diff=lambda new, old: (new - old + _TICKS // 2) % _TICKS - _TICKS // 2,
            monotonic=lambda: self.now_us() / 1e6,
            sleep=lambda seconds: self.sleep_us(seconds * 1e6),
            sleep_ms=lambda ms: self.sleep_us(ms * 1000),
            sleep_us=self.sleep_us,
        )


def modules(wiring: Wiring) -> "dict[str, Any]":
    """The modules that an application must import in place of this computer's, by name."""
    i2c, spi = Maker(I2c, wiring), Maker(Spi, wiring, MSB=0, LSB=1)
    pin = Maker(Pin, wiring, IN=0, OUT=1, OPEN_DRAIN=2, PULL_UP=1, PULL_DOWN=2)
    machine = Module("machine", Pin=pin, PWM=Maker(Pwm, wiring), I2C=i2c, SPI=spi, SoftSPI=spi)
    machine.SoftI2C = lambda scl, sda, **timing: i2c(0, scl, sda)  # type: ignore[attr-defined]
    found: dict[str, Any] = {"machine": machine, "umachine": machine}
    if sys.implementation.name != "micropython":
        same = {name: lambda same: same for name in ("const", "native", "viper")}
        found["micropython"] = Module("micropython", **same)
        found["time"] = found["utime"] = Clock(wiring.pins.ticks_us).module()
        for name in "array", "binascii", "collections", "errno", "io", "json", "os", "random", "struct":
            found["u" + name] = __import__(name)
    return found
