"""Stands between masters and a link, so that any program can be made to meet the faults."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tsp.frame import OUTPUT_DATA_INDICATION

from ..capture import CaptureFile, Recorder
from ..capture.frames import event_of
from ..description import LinkSpec
from ..errors import InputError
from ..links import Link
from ..links.base import LONGEST_PACKET, SERVICE_PREFIX, WITHHELD, connection_of
from ..links.kinds.udp import Udp
from ..links.serial import Port, SerialLink
from ..links.terminal import open_terminal
from ..links.udp import udp_socket, udp_url
from .fault import Fault
from .injector import Injector

_BURST = 256
_MOST_PEERS = 4096


def _whose(packet: bytes) -> tuple[int, bool]:
    """The connection, and whether it is a service message: those may come from another program."""
    service = packet[:2] == SERVICE_PREFIX
    return int.from_bytes(packet[3:5]) if service else connection_of(packet), service


class UdpListener(Link):
    """Answers go to whoever last sent something new on their connection."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = udp_socket(host, port, listen=True)
        self.name = udp_url(*self._socket.getsockname()[:2])
        self._peers: dict[tuple[int, bool], tuple[bytes, Any]] = {}
        self._latest: Any = None  # for an answer so damaged that it names no known connection

    def receive(self) -> bytes | None:
        try:
            packet, source = self._socket.recvfrom(LONGEST_PACKET + 1)
        except OSError:
            return None
        whose = _whose(packet)
        if len(self._peers) >= _MOST_PEERS:
            self._peers.clear()
        # A frame that opens a connection can come twice from different masters; a data frame cannot.
        copy = self._peers.get(whose, (None,))[0] == packet
        if whose[1] or not copy or event_of(packet) != OUTPUT_DATA_INDICATION:
            self._peers[whose] = packet, source
        if not whose[1]:
            self._latest = source
        return packet

    def send(self, packet: bytes, connection: int) -> None:
        if peer := self._peers.get(_whose(packet), (None, self._latest))[1]:
            with contextlib.suppress(OSError):
                self._socket.sendto(packet, peer)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()


class _Terminal(Port):
    def __init__(self, device: str | None, baud: int) -> None:
        if sys.platform == "win32":
            raise InputError("on Windows the proxy listens on UDP only; use --listen udp://127.0.0.1:PORT")
        self._resources = contextlib.ExitStack()
        self.device, self._descriptor = open_terminal(device, baud, self._resources)

    def read(self) -> bytes:
        try:
            return os.read(self._descriptor, 1024)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
            os.write(self._descriptor, data)

    def fileno(self) -> int:
        return self._descriptor

    def close(self) -> None:
        self._resources.close()


def listen(url: str | None) -> Link:
    """Return the link at which masters reach the proxy; its `name` is their URL. Raises `TspError`.

    `url` may be "pty" for a new pseudo-terminal, or None for a free UDP port on loopback.
    """
    spec = LinkSpec("udp", port=0).at("serial://" if url == "pty" else url)
    if isinstance(spec.kind, Udp):
        return UdpListener(spec.host, spec.port)
    if not spec.kind.baud or not (url == "pty" or "://" in str(url)):
        raise InputError(
            "the proxy listens at udp://HOST:PORT, serial://PORT?baud=N, or pty for a new terminal"
        )
    port = _Terminal(spec.device, spec.baud)
    return SerialLink(port, f"serial://{port.device}")


class Proxy:
    """Passes packets between `masters` and `injector`. The faults start at the first frame of a master."""

    def __init__(self, masters: Link, injector: Injector, faults: Sequence[Fault]) -> None:
        self._masters, self.injector, self._unarmed = masters, injector, list(faults)
        self.to_slave = self.to_master = 0  # packets

    def step(self, longest_us: int = 200_000) -> None:
        """Pass on what has arrived, then wait up to `longest_us` for more."""
        masters, injector = self._masters, self.injector
        for _ in range(_BURST):
            if (packet := masters.receive()) is None:
                break
            connection, service = _whose(packet)
            while self._unarmed and not service:
                injector.add(self._unarmed.pop(0))
            self.to_slave += 1
            injector.send(packet, connection)
        for _ in range(_BURST):
            if (packet := injector.receive()) is None:
                break
            if packet != WITHHELD:
                self.to_master += 1
                masters.send(packet, _whose(packet)[0])
        injector.clock.wait(
            [masters, injector], min(longest_us, masters.patience_us(), injector.patience_us())
        )


@contextlib.contextmanager
def open_proxy(
    masters: Link,
    link: Link,
    faults: Sequence[Fault],
    seed: int = 0,
    capture: str | Path | None = None,
) -> Iterator[Proxy]:
    """A proxy between `masters`, from `listen`, and the node's `link`. Call its `step` again and again.

    `capture` names a file for what each end is given, after the faults. Raises `TspError`.
    """
    with contextlib.ExitStack() as resources:
        link = link.without_authentication()  # a proxy that signed packets would do so for anyone
        if capture is not None:
            sink = resources.enter_context(CaptureFile(capture)).sink_for(link)
            link = Recorder(link, sink, None)
            masters = Recorder(masters, lambda packet: sink(packet._replace(to_node=False)), None)
        yield Proxy(masters, Injector(link, seed), faults)
