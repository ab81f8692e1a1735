"""Records what passes a link. It sits above the link's authentication, so it never sees a key."""

import os
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from tsp_node import VERSION

from ..closing import Closing
from ..errors import InputError, TspError
from ..links import Layer, Link
from ..links.base import Tampered
from ..links.clock import REAL_CLOCK
from . import pcapng


class Packet(NamedTuple):
    """A packet in a capture."""

    time_us: int
    data: bytes
    to_node: bool | None = None  # None if the capture does not say
    comment: str = ""
    cut: bool = False  # the capture holds only its start


Sink = Callable[[Packet], object]

_WRITE_EVERY_S = 0.02
_LONGEST_BACKLOG = 500_000  # packets


class Recorder(Layer):
    """Hands each packet that is sent to `sent`, and each that is received to `received`."""

    def __init__(self, inner: Link, sent: Sink | None, received: Sink | None) -> None:
        super().__init__(inner)
        self._sent, self._received = sent, received

    def send(self, packet: bytes, connection: int) -> None:
        now = self.clock.now()
        self.inner.send(packet, connection)
        if self._sent:
            self._sent(Packet(now, packet, True, _faults_of(packet)))

    def receive(self) -> bytes | None:
        packet = self.inner.receive()
        if packet is not None:
            # A link whose port appears later gets these only then.
            self.name, self.shared = self.inner.name, self.inner.shared
            if self._received:
                self._received(Packet(self.clock.now(), packet, False, _faults_of(packet)))
        return packet


def _faults_of(packet: bytes) -> str:
    faults = packet.faults if isinstance(packet, Tampered) else ()
    return "injected: " + ", ".join(faults[:16]) if faults else ""


class CaptureFile(Closing):
    """Writes a pcapng file. Raises `InputError` if `path` cannot be written, or is some other file.

    The disk must not disturb the master, so a thread does the writing, every 20 ms. It writes
    whole blocks, so a process that is killed leaves a readable file. A failed write, or a disk that falls
    too far behind, ends the recording, and `close` raises that.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._interfaces = 0
        self._failure: OSError | None = None
        try:
            _refuse_other_files(self.path)
            self._file = self.path.open("wb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write the capture {self.path}: {error.strerror}") from None
        self._backlog: deque[bytes] = deque()
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self._writer.start()
        section = struct.pack("<IHHq", pcapng.BYTE_ORDER, 1, 0, -1)
        self._write(
            pcapng.block(pcapng.SECTION, section, {pcapng.APPLICATION: f"microtsp {VERSION}".encode()})
        )

    def record(self, link: Link) -> Link:
        sink = self.sink_for(link)
        return Recorder(link, sink, sink)

    def sink_for(self, link: Link) -> Sink:
        """Each link is an interface of the file. The real clock is shifted once, to show the date."""
        interface, self._interfaces = self._interfaces, self._interfaces + 1
        shift = time.time_ns() // 1000 - link.clock.now() if link.clock is REAL_CLOCK else 0
        name = {pcapng.NAME: link.name[:256].encode(errors="replace")}
        self._write(pcapng.block(pcapng.INTERFACE, struct.pack("<HHI", pcapng.UPPER_PDU, 0, 0), name))

        def write(packet: Packet) -> None:
            data = pcapng.PDU_HEAD + packet.data
            head = struct.pack("<5I", interface, *divmod(packet.time_us + shift, 1 << 32), *[len(data)] * 2)
            flags = struct.pack("<I", pcapng.OUTBOUND if packet.to_node else pcapng.INBOUND)
            options = {pcapng.COMMENT: packet.comment.encode(), pcapng.FLAGS: flags}
            self._write(pcapng.block(pcapng.PACKET, head + data, options))

        return write

    def close(self) -> None:
        self._closing.set()
        self._writer.join()
        self._file.close()
        if failure := self._failure:
            raise TspError(f"the capture {self.path} is incomplete: {failure.strerror}")

    def _write(self, data: bytes) -> None:
        if len(self._backlog) >= _LONGEST_BACKLOG:
            self._failure = OSError(0, "the disk is too slow")
        if not self._failure:
            self._backlog.append(data)

    def _keep_writing(self) -> None:
        closing = False
        try:
            while not closing:
                closing = self._closing.wait(_WRITE_EVERY_S)
                data = b"".join([self._backlog.popleft() for _ in range(len(self._backlog))])
                while data:
                    data = data[self._file.write(data) :]
        except OSError as error:
            self._failure = error


def _refuse_other_files(path: Path) -> None:
    """Refuse to overwrite a file that is not a capture, such as a description, a key or the logic."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(4) not in (b"", pcapng.MAGIC):
                raise InputError(
                    f"{path} exists and is not a pcapng capture, so it is kept; name another file"
                )


def recorded(link: Link, path: str | os.PathLike[str] | None, resources: ExitStack) -> Link:
    """The link as it is, or with a path one that is recorded until `resources` close."""
    return recorder_for(path, resources)(link)


def recorder_for(path: str | os.PathLike[str] | None, resources: ExitStack) -> Callable[[Link], Link]:
    """As `recorded`, for several links in one file."""
    return (lambda link: link) if path is None else resources.enter_context(CaptureFile(path)).record
