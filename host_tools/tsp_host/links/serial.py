"""COBS packets between zero bytes, over a serial port that may come and go.

If the board stops reading, packets are dropped with a warning. A port that vanishes, or a server that hangs
up or is unreachable for 3 s, is tried every 0.1 s. A board that was found by itself is recognised by its USB
serial number, or else by its USB socket. A pseudo-terminal is reopened only through a symbolic link.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable

from cobs import cobs
from serial.tools import list_ports

from ..closing import Closing
from ..description import Description
from ..errors import LinkError
from .base import BROKEN, LONGEST_PACKET, Link
from .clock import REAL_CLOCK, Clock
from .ports import PORT_ERRORS, HostPort, is_pseudo_terminal, open_port
from .ports.system import recent_hang_up
from .usb_ports import any_runtime_vendors, data_ports, same_board

_LONGEST_ENCODED = LONGEST_PACKET + 2
_STRAY_BYTES = 8  # more than a transceiver makes when it lets go of the pair


class Port(Closing):
    """Bytes in and out, without blocking. This class itself is a port with nothing at its other end."""

    clock: Clock = REAL_CLOCK
    problem: str | None = None

    def read(self) -> bytes:
        return b""

    def write(self, data: bytes) -> None:
        pass

    def fileno(self) -> int | None:
        return None

    def rival(self) -> str | None:
        """Return a message if another program seems to be reading the answers."""
        return None

    def close(self) -> None:
        pass


class SerialLink(Link):
    """Frames packets over a `Port`. `baud` is None where the wire has no such limit, as on USB."""

    def __init__(self, port: Port, name: str, baud: int | None = None) -> None:
        self.name, self.clock, self.port = name, port.clock, port
        self._baud = baud
        self._partial = b""
        self._packets: deque[bytes] = deque()
        self._noise = 0  # bytes since the last packet

    def send(self, packet: bytes, connection: int) -> None:
        self.port.write(framed(packet))

    def receive(self) -> bytes | None:
        if not self._packets and (data := self.port.read()):
            *whole, rest = (self._partial + data).split(b"\0")
            self._partial = rest[: _LONGEST_ENCODED + 1]
            self._packets.extend(unframed(encoded) for encoded in whole if encoded)
            has_packet = any(packet is not BROKEN for packet in self._packets)
            self._noise = 0 if has_packet else self._noise + len(data)
        return self._packets.popleft() if self._packets else None

    def close(self) -> None:
        self.port.close()

    def fileno(self) -> int | None:
        return self.port.fileno()

    def patience_us(self) -> int:
        return 0 if self._packets else super().patience_us()

    def wire_us(self, size: int) -> int:
        return uart_us(size, self._baud)

    def problem(self) -> str | None:
        if problem := self.port.problem or self.port.rival():
            return problem
        if self._noise > _STRAY_BYTES:
            rate = f" ({self._baud} here)" if self._baud else ""
            return (
                f"only noise arrives on {self.name}, which suggests a wrong baud rate{rate}, "
                "or a board that is at its prompt and needs tsp flash"
            )
        return None


def uart_us(size: int, baud: int | None) -> int:
    """Return how long a packet of `size` bytes takes with its framing, or 0 where there is no `baud`."""
    return (size + 3) * 10_000_000 // baud if baud else 0


def framed(packet: bytes) -> bytes:
    return b"\0%b\0" % cobs.encode(packet)


def unframed(encoded: bytes) -> bytes:
    """Return the packet in what stood between two zero bytes, or `BROKEN`."""
    try:
        packet: bytes = cobs.decode(encoded) if len(encoded) <= _LONGEST_ENCODED else b""
    except cobs.DecodeError:
        return BROKEN
    return packet if 0 < len(packet) <= LONGEST_PACKET else BROKEN


class SerialPort(Port):
    """If the port fails it is released at once, and reopened in the background when it is back.

    `locate` returns its present name, or None while it is away. Without that it is sought under its old name.
    """

    def __init__(self, device: str, baud: int, locate: Callable[[], str | None] | None = None) -> None:
        self._device, self._baud = device, baud
        self._locate = locate or (lambda: device)
        self._closed = threading.Event()
        self._reopener: threading.Thread | None = None
        self._serial: HostPort | None = open_port(device, baud)

    def read(self) -> bytes:
        try:
            return self._serial.read_waiting() if self._serial else b""
        except PORT_ERRORS:
            self._lose()
            return b""

    def write(self, data: bytes) -> None:
        try:
            if port := self._serial:
                port.write_at_once(data)
                self.problem = None
        except BlockingIOError:
            self.problem = f"{self._device} takes no more data"
        except PORT_ERRORS:
            self._lose()

    def fileno(self) -> int | None:
        return self._serial.descriptor() if self._serial else None

    def rival(self) -> str | None:
        return self._serial.problem() if self._serial else None

    def close(self) -> None:
        self._closed.set()
        if self._reopener:
            self._reopener.join()
        port, self._serial = self._serial, None
        if port:
            port.close()

    def _lose(self) -> None:
        lost, self._serial = self._serial, None
        self.problem = recent_hang_up(self._device) or f"{self._device} has gone away"
        self._reopener = threading.Thread(target=self._reopen, args=(lost,), daemon=True)
        self._reopener.start()

    def _reopen(self, lost: HostPort) -> None:
        lost.close()  # a handle left open makes the system give the board another name
        while may_return(self._device) and not self._closed.wait(0.1):
            device = None
            with contextlib.suppress(OSError, TypeError, ValueError):  # pyserial lists a port that is going
                device = self._locate()
            try:
                if device:
                    port = open_port(device, self._baud)
                    self._device, self.problem, self._serial = device, None, port
                    return
            except LinkError as error:
                self.problem = f"{self._device} has gone away; {error}"


def may_return(device: str) -> bool:
    """Whether a lost port may come back. A pseudo-terminal's name is reused, perhaps by a shell."""
    return not is_pseudo_terminal(device)


def follow(device: str) -> Callable[[], str | None] | None:
    """Return a function that finds the USB board at `device` again after a replug, under whatever name."""
    ports = list_ports.comports()
    was_data_port = device in data_ports(ports).values()
    known = next((port for port in ports if port.device == device), None)
    return None if known is None else lambda: same_board(known, was_data_port, list_ports.comports())


def find_port(description: Description) -> str:
    """Return the one port with the board's USB vendor. Raises `LinkError`; a UART's is never guessed."""
    vendors = any_runtime_vendors(description) if description.link.kind.on_console else ()
    ports = list_ports.comports()
    fitting = [port.device for port in ports if port.vid in vendors and port.device not in data_ports(ports)]
    if len(fitting) == 1:
        return fitting[0]
    seen = ", ".join(fitting or [port.device for port in ports]) or "none"
    raise LinkError(
        f"cannot tell which port leads to {description.name} (ports: {seen}); name it with --link serial://PORT"
    )
