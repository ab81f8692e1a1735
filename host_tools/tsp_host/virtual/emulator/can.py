"""An MCP2515 on the emulated Pico's SPI, and the bus from there to the host. Bits take their time on both."""

from collections import deque
from typing import TYPE_CHECKING

from tsp_node.links.can_slcan import Slcan

from ...description.can import CanSpec
from ...description.can_identifiers import LAST_STANDARD
from ...errors import InputError
from ...links.can import CanPort, Frame
from ...links.serial import Port
from ..lockstep import Wire, WireStream
from .mcp2515 import BusFrame, Mcp2515Model
from .spi import SpiWiring

if TYPE_CHECKING:
    from .pico import EmulatedPico


class EmulatedCan(CanPort):
    def __init__(self, pico: "EmulatedPico", spec: CanSpec) -> None:
        if spec.controller != "mcp2515":
            raise InputError("the only CAN controller that the emulated Pico has is an MCP2515")
        self.clock = self._pico = pico
        self.chip = Mcp2515Model(spec.crystal)
        self.last_byte_in = 0.0
        self.turnarounds: list[float] = []  # from the end of a frame to the request to send the next one
        self._spec, self._pins = spec, dict(spec.pins)
        self._unsent: deque[BusFrame] = deque()
        self._received: deque[Frame] = deque()
        self._on_bus: tuple[int | None, BusFrame] | None = None  # with the chip's buffer, if it is the sender
        self._answered = True
        self._frame_end = pico.alarm(self._end_frame)
        SpiWiring(pico, spec.bus, self._pins["cs"], self.chip, 10e6)
        self.chip.on_change = self._update
        self.adapter = SlcanPort(self)

    def read(self) -> Frame | None:
        return self._received.popleft() if self._received else None

    def write(self, identifier: int, data: bytes) -> None:
        self._unsent.append(BusFrame(identifier, data, identifier > LAST_STANDARD))
        self._update()

    def _update(self) -> None:
        if "int" in self._pins:
            self._pico.drive(self._pins["int"], not self.chip.interrupting)
        pending = self.chip.pending() if self._joined else None
        if pending and not self._answered:
            self.turnarounds.append(self._pico.us - self.last_byte_in)
            self._answered = True
        contenders: list[tuple[int | None, BusFrame]] = [pending] if pending else []
        contenders += [(None, self._unsent[0])] if self._unsent else []
        if contenders and not self._on_bus:
            self._on_bus = min(contenders, key=lambda c: c[1].identifier << (0 if c[1].extended else 18))
            frame = self._on_bus[1]
            # Without stuff bits, which leaves a receiver the least time.
            bits = (67 if frame.extended else 47) + 8 * len(frame.data)
            self._frame_end.schedule(bits * 1e9 / self._spec.bitrate)

    @property
    def _joined(self) -> bool:
        awake = "standby" not in self._pins or self._pico.level(self._pins["standby"]) == 0
        running = "reset" not in self._pins or self._pico.level(self._pins["reset"]) == 1
        return awake and running and self.chip.bitrate == self._spec.bitrate

    def _end_frame(self) -> None:
        assert self._on_bus
        buffer, frame = self._on_bus
        if buffer is None:
            self._unsent.popleft()
            self.last_byte_in, self._answered = self._pico.us, False
            if self._joined:
                self.chip.deliver(frame)
        else:
            self.chip.sent(buffer)
            self._received.append((frame.identifier, frame.data))
            self._pico.arrived(b"\0")  # wakes a host that waits
        self._on_bus = None
        self._update()


class SlcanPort(Port):
    """The same bus as the bytes of an slcan adapter, for a host in another process."""

    backlog = 0

    def __init__(self, bus: EmulatedCan) -> None:
        self.clock, self.turnarounds, self._bus = bus.clock, bus.turnarounds, bus
        self._from_host, self._to_host = Wire(bus.clock, 0), Wire(bus.clock, 0)
        self._adapter = Slcan(WireStream(lambda: self._from_host, lambda: self._to_host))

    @property
    def last_byte_in(self) -> float:
        return self._bus.last_byte_in

    def read(self) -> bytes:
        while frame := self._bus.read():
            self._adapter.send(frame[0], bytearray(frame[1]), len(frame[1]))
        return b"".join(iter(lambda: self._to_host.take(64), b""))

    def write(self, data: bytes) -> None:
        self._from_host.put(data)
        while (size := self._adapter.receive()) >= 0 or self._from_host.has_arrived:
            if size >= 0 and self._adapter.identifier >= 0:
                self._bus.write(self._adapter.identifier, bytes(self._adapter.data))
