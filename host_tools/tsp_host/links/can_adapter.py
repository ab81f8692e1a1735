"""A python-can bus, shared by all links of the process, that may come and go.

Several of python-can's interfaces block whatever timeout they are given, so two threads do the talking.
"""

import contextlib
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence

from ..closing import Closing
from ..description import Description
from ..description.can import CanSpec
from ..description.can_identifiers import LAST_STANDARD, can_routes
from ..errors import InputError, LinkError
from ..shell import needs_extra
from .can import CanLink, CanPort, Frame
from .clock import SlowClock
from .ports.latency import warn_of_latency
from .ports.port import Writer
from .ports.system import recent_hang_up
from .serial import may_return

try:
    import can

    from .can_bus import CanBus, adapter_key, serial_device
except ImportError:
    raise InputError(f"a CAN link {needs_extra('can')}") from None

_BACKLOG = 1024  # frames in each direction
_STALE_S = 0.25  # a frame that has waited for room this long is dropped; the master has repeated it by then

_adapters: dict[tuple[str, str], "Adapter"] = {}
_lock = threading.Lock()


class AdapterPort(CanPort):
    """One link's share of an adapter. It is given the frames with these identifiers."""

    def __init__(self, spec: CanSpec, identifiers: Collection[int]) -> None:
        self._identifiers = frozenset(identifiers)
        self._frames: deque[Frame] = deque(maxlen=_BACKLOG)
        self._key = adapter_key(spec)
        with _lock:
            self._adapter = _adapters[self._key] = _adapters.get(self._key) or Adapter(spec)
            if self._adapter.spec.bitrate != spec.bitrate:
                raise InputError(
                    f"link {spec.url}: the adapter is open at {self._adapter.spec.bitrate} bit/s"
                )
            self._bell, self._button = socket.socketpair()
            self._bell.setblocking(False)
            self._button.setblocking(False)
            self._adapter.listeners += (self._deliver,)

    def _deliver(self, identifier: int, data: bytes) -> None:
        if identifier in self._identifiers:
            self._frames.append((identifier, data))
            with contextlib.suppress(OSError):
                self._button.send(b"!")

    def read(self) -> Frame | None:
        if not self._frames:
            with contextlib.suppress(OSError):
                self._bell.recv(4096)
        return self._frames.popleft() if self._frames else None

    def write(self, identifier: int, data: bytes) -> None:
        self._adapter.write(identifier, data)

    def fileno(self) -> int:
        return self._bell.fileno()

    def problem(self) -> str | None:
        return self._adapter.problem or self._adapter.bus.rival()

    def close(self) -> None:
        with _lock:
            listeners = self._adapter.listeners
            if self._deliver in listeners:
                self._adapter.listeners = tuple(other for other in listeners if other != self._deliver)
                if not self._adapter.listeners:
                    _adapters.pop(self._key).close()
        self._bell.close()
        self._button.close()


class Adapter(Closing):
    """An open python-can bus, with one thread that reads and one that writes."""

    def __init__(self, spec: CanSpec) -> None:
        self.spec = spec
        self.listeners: tuple[Callable[[int, bytes], None], ...] = ()  # called in the reader's thread
        self.problem: str | None = None
        self.bus = CanBus(spec)
        self.bus.open()
        self._closed = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._writer = Writer(self._send, _BACKLOG)
        self._reader.start()

    def write(self, identifier: int, data: bytes) -> None:
        message = can.Message(arbitration_id=identifier, is_extended_id=identifier > LAST_STANDARD, data=data)
        with contextlib.suppress(BlockingIOError):
            self._writer.put((time.monotonic() + _STALE_S, message))

    def close(self) -> None:
        """A driver that hangs is left behind, without its serial port."""
        self._writer.finish(2)
        self._closed.set()
        self._reader.join(2)
        self.bus.release_port()

    def _send(self, waiting: tuple[float, can.Message]) -> None:
        deadline, message = waiting
        while (driver := self.bus.driver) and time.monotonic() < deadline:
            try:
                driver.send(message, _STALE_S)
                self.problem = None
                return
            except Exception as error:
                self.problem = (
                    f"{self.spec.url} takes no more frames ({error}); so it goes when no node on the bus "
                    "acknowledges them, or the adapter is bus-off"
                )
                time.sleep(0.001)

    def _read(self) -> None:
        while not self._closed.is_set():
            try:
                message = self.bus.receive()
            except LinkError as error:
                self.bus.close()
                self.problem = recent_hang_up(serial_device(self.spec) or "") or str(error)
                self._reopen()
                continue
            if message and _usable(message):
                for listener in self.listeners:
                    listener(message.arbitration_id, bytes(message.data))
        self.bus.close()

    def _reopen(self) -> None:
        while not self._closed.wait(0.1):
            if may_return(serial_device(self.spec) or ""):
                try:
                    self.bus.open()
                    self.problem = None
                    return
                except LinkError as error:
                    self.problem = f"{self.spec.url} has gone away; {error}"


def _usable(message: can.Message) -> bool:
    if message.is_error_frame or message.is_remote_frame or len(message.data) > 8:
        return False
    return message.is_extended_id == (message.arbitration_id > LAST_STANDARD)


def open_can(descriptions: Sequence[Description], spec: CanSpec, slowdown: int = 1) -> CanLink:
    """One link to these nodes, which are on one bus."""
    owners: dict[int, Description] = {}
    for description in descriptions:
        for route in can_routes(description):
            for identifier in route.request, route.answer:
                if (owner := owners.setdefault(identifier, description)) is not description:
                    raise InputError(
                        f"{owner.path} and {description.path} both use the CAN identifier {identifier:#x}"
                    )
    port = AdapterPort(spec, owners)
    if slowdown > 1:
        port.clock = SlowClock(slowdown)
    if device := serial_device(spec):
        warn_of_latency(device, descriptions)
    return CanLink(port, descriptions, spec)
