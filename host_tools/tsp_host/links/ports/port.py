"""pyserial's ports, with what a shared desk needs. Each class adds to one of pyserial's."""

import contextlib
import os
import queue
import re
import socket
import sys
import threading
import time
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar, cast

import serial
from serial import rfc2217
from serial.urlhandler import protocol_socket

from ...errors import LinkError
from ..waiting import lift_select_limit, poll, select
from .latency import lower_latency
from .rivals import Rivals
from .system import BUSY, PORT_ERRORS, note_hang_up, recent_hang_up, why_not_opened

if sys.platform != "win32":
    import fcntl
    import termios

if TYPE_CHECKING:
    _Base = serial.Serial
else:
    _Base = serial.SerialBase

WINDOWS = sys.platform == "win32"
_CHUNK = 1024
_BACKLOG = 16  # writes that wait for a slow port; older ones would be of no use to a node
_LAST_WORDS_S = 0.2  # for what is still to be sent when a port is closed
_GREETING_S = 0.1  # for a busy server to hang up
_SILENT_S = 0.5
_READER_S = 2  # for a thread to read the rest of a connection that has ended
_LAST_WORDS = 200  # bytes
_UNACKNOWLEDGED_S = 3
# The option that ends a connection whose data stays unacknowledged, and its units in a second:
# TCP_USER_TIMEOUT, TCP_RXT_CONNDROPTIME and TCP_MAXRT.
_GIVE_UP = {"linux": (18, 1000), "darwin": (0x80, 1), "win32": (5, 1)}
_Result = TypeVar("_Result")

lift_select_limit(sys.modules[serial.Serial.__module__])
lift_select_limit(protocol_socket)


def is_pseudo_terminal(path: str) -> bool:
    return bool(re.fullmatch(r"/dev/(pts/|ttys)\d+", path))


class HostPort(_Base):
    """What all ports have. `open` raises `LinkError`, `close` nothing, and the rest one of `PORT_ERRORS`."""

    _writer: "Writer | None" = None
    _opener: int | None = None  # the process

    def open(self) -> None:
        self._opener = os.getpid()
        try:
            self._open()
        except PORT_ERRORS as error:
            self.close()
            raise LinkError(f"cannot open {self.port}: {self._why_not_opened(error)}") from None

    def close(self) -> None:
        if self.is_open and self._opener == os.getpid():  # a forked child leaves its parent's port as it is
            if writer := self._writer:
                self._writer = None
                writer.finish(_LAST_WORDS_S)
            self._let_go()
        with contextlib.suppress(*PORT_ERRORS):
            super().close()

    def read_waiting(self) -> bytes:
        """Return bytes that have arrived, from a port that was opened with `timeout=0`."""
        return self.read(_CHUNK)

    def write_at_once(self, data: bytes) -> None:
        """Never wait. Raises `BlockingIOError` if the port takes no more."""
        self._writer = self._writer or Writer(self.write, _BACKLOG)  # on Windows even a short write is slow
        self._writer.put(data)

    def descriptor(self) -> int | None:
        """Return the file that turns readable when bytes arrive, if there is one."""
        return None

    def problem(self) -> str | None:
        """Return a message if another program seems to be reading the answers."""
        return None

    def _open(self) -> None:
        super().open()

    def _why_not_opened(self, error: Exception) -> str:
        return why_not_opened(str(self.port), error)

    def _let_go(self) -> None:
        pass


class Writer:
    """Calls `write` in a thread, for a driver that can only wait. Up to `backlog` items wait their turn."""

    def __init__(self, write: Callable[[Any], object], backlog: int) -> None:
        self._backlog = backlog
        self._waiting: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._write_all, args=(write,), daemon=True)
        self._thread.start()

    def put(self, item: object) -> None:
        """Raises `BlockingIOError` if the backlog is full, and `OSError` once a write has failed."""
        if self._failure:
            raise self._failure
        if self._waiting.qsize() >= self._backlog:
            raise BlockingIOError
        self._waiting.put(item)

    def finish(self, seconds: float) -> None:
        self._waiting.put(None)
        self._thread.join(seconds)

    def _write_all(self, write: Callable[[Any], object]) -> None:
        try:
            while (item := self._waiting.get()) is not None:
                write(item)
        except Exception as error:  # also what pyserial raises when the port is closed meanwhile
            self._failure = OSError(str(error))


class _LocalPort(HostPort, serial.Serial):
    """A device of this computer. Windows opens it exclusively by itself; elsewhere `_PosixPort` locks it."""

    def _open(self) -> None:
        # An ESP32 board resets while RTS is on and DTR is off. Some Windows drivers raise them in that order.
        self.dtr = self.rts = not WINDOWS
        super()._open()
        if WINDOWS:
            self.dtr = True  # a board's own USB port sends nothing without it
            self.rts = True
        lower_latency(self)

    def _let_go(self) -> None:
        with contextlib.suppress(*PORT_ERRORS):
            if not poll(lambda: not self.out_waiting, _LAST_WORDS_S, 0.002):
                self.reset_output_buffer()  # or closing waits for a board that does not read
        with contextlib.suppress(*PORT_ERRORS):
            self.rts = False
            self.dtr = False


if sys.platform == "win32":
    _Device = _LocalPort
else:

    class _PosixPort(_LocalPort):
        """Takes two locks: `flock`, which pyserial's users respect, and the terminal's own for all others."""

        def _open(self) -> None:
            self.exclusive = True
            self._rivals, self._empty_reads = Rivals(str(self.port)), 0
            self._pseudo = is_pseudo_terminal(os.path.realpath(str(self.port)))
            super()._open()
            if not self._pseudo:  # there it would outlast a program that is killed
                with contextlib.suppress(OSError):
                    fcntl.ioctl(self.fileno(), termios.TIOCEXCL)

        def _let_go(self) -> None:
            """Closing alone frees neither lock while a child process has a copy of the descriptor."""
            super()._let_go()
            with contextlib.suppress(OSError):
                fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
            with contextlib.suppress(OSError):
                fcntl.flock(self.fileno(), fcntl.LOCK_UN)

        def _set_special_baudrate(self, baudrate: int) -> None:
            if not self._pseudo:  # it has no wire, and on macOS refuses any rate above 230,400
                super()._set_special_baudrate(baudrate)  # type: ignore[misc]

        def read(self, size: int = 1) -> bytes:
            try:
                data = super().read(size)
            except serial.SerialException:
                # To pyserial, bytes that another reader took look like an unplugged port.
                self._empty_reads += 1
                if self._empty_reads > _BACKLOG:
                    raise
                termios.tcgetattr(self.fileno())  # this fails on an unplugged one
                self._rivals.robbed()
                return b""
            self._empty_reads = 0
            if data:
                self._rivals.heard()
            return data

        def write(self, data: Any) -> int | None:
            self._rivals.wrote()
            return super().write(data)

        def write_at_once(self, data: bytes) -> None:
            self._rivals.wrote()
            os.write(self.fileno(), data)  # pyserial's write spins for as long as the system's buffer is full

        def descriptor(self) -> int | None:
            return self.fd

        def problem(self) -> str | None:
            return self._rivals.problem()

    _Device = _PosixPort


class _NetworkPort(HostPort):
    """A terminal server's port. An error in its use means that the connection has ended."""

    _socket: socket.socket
    _has_ended = _is_leaving = False
    _heard = b""  # the latest bytes
    _asked_at: float | None = None  # the first write

    def close(self) -> None:
        if self._opener == os.getpid():  # from a forked child, pyserial would end the parent's connection
            self._is_leaving = True
            super().close()

    def read(self, size: int = 1) -> bytes:
        data = self._use(super().read, size)
        self._heard = (self._heard + data)[-_LAST_WORDS:]
        return data

    def write(self, data: Any) -> int | None:
        self._asked_at = self._asked_at or time.monotonic()
        return self._use(super().write, data)

    def problem(self) -> str | None:
        if hang_up := recent_hang_up(str(self.port)):
            return hang_up
        if self._heard or not self._asked_at or time.monotonic() < self._asked_at + _SILENT_S:
            return None
        return (
            f"the server at {self.port} took the connection, but sends nothing; {BUSY}, "
            "or the node is off or has another ID, key or baud rate"
        )

    def _open(self) -> None:
        self._has_ended = self._is_leaving = False
        super()._open()
        # After a change of address at either end, TCP would go on trying for a quarter of an hour.
        with contextlib.suppress(KeyError, OSError):
            option, units = _GIVE_UP[sys.platform]
            self._socket.setsockopt(socket.IPPROTO_TCP, option, _UNACKNOWLEDGED_S * units)

    def _why_not_opened(self, error: Exception) -> str:
        return (self._has_ended and recent_hang_up(str(self.port))) or super()._why_not_opened(error)

    def _use(self, action: Callable[[Any], _Result], argument: Any) -> _Result:
        try:
            return action(argument)
        except (BlockingIOError, serial.SerialTimeoutException):
            raise
        except PORT_ERRORS:
            self._note_end()
            raise

    def _note_end(self) -> None:
        if not (self._is_leaving or self._has_ended):
            self._has_ended = True
            note_hang_up(str(self.port), self._heard)


class _TcpPort(_NetworkPort, protocol_socket.Serial):
    """`socket://HOST:PORT`"""

    def _open(self) -> None:
        super()._open()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or packets wait for one another
        end = time.monotonic() + _GREETING_S
        while (left := end - time.monotonic()) > 0 and select([self._socket], [], [], left)[0]:
            self.read(1)

    def reset_input_buffer(self) -> None:
        """pyserial's would drop a busy server's last words, and miss that it has hung up."""
        for _ in range(_CHUNK):
            if not self.in_waiting or not self.read(1):
                break

    def _let_go(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()  # pyserial leaves one open whose peer has gone

    def write_at_once(self, data: bytes) -> None:
        self._asked_at = self._asked_at or time.monotonic()
        self._use(self._socket.send, data)

    def descriptor(self) -> int | None:
        return self._socket.fileno()


class _TelnetPort(_NetworkPort, rfc2217.Serial):
    """`rfc2217://HOST:PORT`"""

    # This hides pyserial's setting, which raises here. Its socket gives up after 5 s.
    write_timeout: float | None = None
    _thread: threading.Thread | None
    _read_buffer: "queue.Queue[bytes | None]"

    def read_waiting(self) -> bytes:
        return b"".join(islice(iter(self.read, b""), _CHUNK))  # without a timeout, each read gives one byte

    def _internal_raw_write(self, data: bytes) -> None:
        try:
            super()._internal_raw_write(data)  # type: ignore[misc]
        except ConnectionError:  # the reader must get the server's last words before pyserial closes the port
            if (reader := self._thread) and reader is not threading.current_thread():
                reader.join(_READER_S)
            raise

    def _telnet_read_loop(self) -> None:
        """pyserial's thread, which ends with the connection."""
        with contextlib.suppress(*PORT_ERRORS):  # from its replies to a server that has gone
            super()._telnet_read_loop()  # type: ignore[misc]
        self._heard += b"".join(filter(None, list(self._read_buffer.queue)))
        self._note_end()


def new_port(device: str) -> HostPort:
    """Return a port that is not open yet. Raises `LinkError` for a URL that pyserial does not know."""
    scheme, is_url, _ = device.lower().partition("://")
    kind: type | None = {"socket": _TcpPort, "rfc2217": _TelnetPort}.get(scheme) if is_url else _Device
    if kind in (_TcpPort, _TelnetPort) and not re.fullmatch(r"[^?]+//[^?/]+:\d{1,5}/?(\?.*)?", device):
        raise LinkError(f"cannot open {device}: write {scheme}://HOST:PORT")
    try:
        if kind is None:
            plain = type(serial.serial_for_url(device, do_not_open=True))
            kind = type("Port", (_Device if issubclass(plain, serial.Serial) else HostPort, plain), {})
        port = cast(HostPort, kind())
        port.port = device
    except PORT_ERRORS as error:
        raise LinkError(f"cannot open {device}: {error}") from None
    return port


def open_port(device: str, baud: int = 115200, timeout: float | None = 0) -> HostPort:
    """Open and lock a port. `timeout` is how many seconds `read` may wait. Raises `LinkError`."""
    port = new_port(device)
    port.baudrate, port.timeout = baud, timeout
    port.open()
    return port
