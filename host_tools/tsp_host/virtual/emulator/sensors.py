"""Voltages on the emulated Pico's ADC, pulses on its pins, and the devices on its application's buses."""

import math
from typing import TYPE_CHECKING, Any

from ...description.application_pins import ApplicationPins
from ...description.value import ADC_COUNTS, COUNTS_PER_HERTZ, Value
from ..devices import Devices
from .spi import SpiWiring

if TYPE_CHECKING:
    from .pico import EmulatedPico

_FIRST_ADC_PIN = 26
_ADC_STEPS = 4095
_COUNTS_RISING_EDGES = 0x21  # of 0x31 in a PWM slice's CSR
_TX_EMPTY = 1 << 4
_I2C_BYTE_NS = 22_500  # at 400 kHz


class EmulatedSensors:
    def __init__(self, pico: "EmulatedPico", devices: Devices) -> None:
        self._pico = pico
        self._trains: dict[int, _Pulses] = {}
        self._was_high: dict[int, bool] = {}
        pico.mcu.pwm.gpio_on_input = self._clock_slice  # rp2040py's own ignores every edge
        for bus in devices.buses.values():
            if bus.kind == "i2c":
                _I2cWiring(pico, bus, devices)
            else:
                SpiWiring(pico, bus.pins[0] >> 3 & 1, bus.pins[3], _SpiChip(bus.name, devices), math.inf)

    def hold(self, pin: int, value: Value, count: float) -> None:
        if value.adc_pin is not None:
            self._pico.mcu.adc.channel_values[pin - _FIRST_ADC_PIN] = round(count * _ADC_STEPS / ADC_COUNTS)
            return
        if pin not in self._trains:
            self._trains[pin] = _Pulses(self._pico, pin)
        self._trains[pin].run_at(count / COUNTS_PER_HERTZ)

    def _clock_slice(self, pin: int) -> None:
        high, channel = self._pico.mcu.gpio[pin].input_value, self._pico.mcu.pwm.channels[pin >> 1 & 7]
        if pin & 1 and high and not self._was_high.get(pin) and channel.csr & 0x31 == _COUNTS_RISING_EDGES:
            channel.timer.advance(1)
        self._was_high[pin] = high


class _Pulses:
    """A square wave on one pin. A change of its frequency keeps its phase."""

    def __init__(self, pico: "EmulatedPico", pin: int) -> None:
        self._pico, self._pin = pico, pin
        self._alarm = pico.alarm(self._edge)
        self._level, self._half_us, self._due_us = 0, 0.0, 0.0

    def run_at(self, hertz: float) -> None:
        now = self._pico.us
        left = max(self._due_us - now, 0) / self._half_us if self._half_us else 1
        self._half_us = 5e5 / hertz if hertz else 0.0
        self._due_us = now + left * self._half_us
        self._alarm.cancel()
        if hertz:
            self._alarm.schedule(left * self._half_us * 1000)

    def _edge(self) -> None:
        self._level ^= 1
        self._pico.drive(self._pin, self._level)
        self._due_us += self._half_us
        self._alarm.schedule(max(self._due_us - self._pico.us, 0) * 1000)


class _SpiChip:
    def __init__(self, bus: str, devices: Devices) -> None:
        self._bus, self._devices = bus, devices

    def select(self, level: int) -> None:
        self._devices.ask(self._bus, "select", int(level), b"")

    def exchange(self, byte: int) -> int:
        return (self._devices.ask(self._bus, "exchange", 0, bytes([byte])) or b"\0")[0]


class _I2cWiring:
    """Joins the chip's own I2C controller to the devices. Each byte takes its time."""

    def __init__(self, pico: "EmulatedPico", bus: ApplicationPins, devices: Devices) -> None:
        self._pico, self._bus, self._devices = pico, bus.name, devices
        self._i2c: Any = pico.mcu.i2c[bus.pins[0] >> 1 & 1]
        self._address, self._written, self._to_read = 0, bytearray(), b""
        self._i2c.on_connect, self._i2c.on_stop = self._connect, self._stop
        self._i2c.on_write_byte, self._i2c.on_read_byte = self._write, self._read
        for pin in bus.pins:  # the bus's pull-up resistors
            pico.drive(pin, 1)

    def _after_byte(self, finish: Any, result: object) -> None:
        self._pico.alarm(lambda: finish(result)).schedule(_I2C_BYTE_NS)

    def _connect(self, address: int, reading: int) -> None:
        self._deliver()
        self._address = address
        reply = self._devices.ask(self._bus, "read" if reading else "scan", address, b"")
        self._to_read = reply or b""
        acknowledged = reply is not None if reading else address in self._to_read
        self._after_byte(self._i2c.complete_connect, acknowledged)

    def _write(self, byte: int) -> None:
        self._written.append(byte)
        self._after_byte(self._i2c.complete_write, True)

    def _read(self, acknowledged: bool) -> None:
        byte, self._to_read = (self._to_read or b"\xff")[0], self._to_read[1:]
        self._after_byte(self._i2c.complete_read, byte)

    def _stop(self) -> None:
        self._deliver()
        self._i2c.int_raw |= _TX_EMPTY  # rp2040py forgets this after a NACK, and a driver waits for it
        self._i2c.complete_stop()

    def _deliver(self) -> None:
        if self._written:
            self._devices.ask(self._bus, "write", self._address, bytes(self._written))
            self._written.clear()
