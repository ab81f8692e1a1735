"""A board of variables, for MicroPython's unix port and CPython.

It prints `ready`, and `pin NUMBER LEVEL TICKS` for each change of an output. It reads `hold PIN [AMOUNT]`,
`supply NAME [NUMBER]` and `cut 0|1`. It stops when its standard input ends, so it never outlives its parent.
"""

import select
import sys
import time
from binascii import hexlify, unhexlify

from ..channels import PinOutputs, SafeLevels
from ..file_storage import FileStorage
from ..mismatch import describe
from .virtual_pins import Pins, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..config_types import ConnectionConfig, LinkConfig, NodeConfig
    from ..contracts import Link, Outputs, Stream
    from ..node import Node


class Terminal:
    """A non-blocking file descriptor as a `Stream`."""

    def __init__(self, descriptor: int) -> None:
        if descriptor > 1023 and sys.implementation.name != "micropython":  # too high for `select`
            descriptor = __import__("os").dup(descriptor)
        self.file = open(descriptor, "r+b", 0)  # noqa: SIM115
        self.fileno = self.file.fileno

    def any(self) -> int:
        return 64

    def readinto(self, buffer: bytearray, size: int) -> "int | None":
        return self.file.readinto(buffer)

    def write(self, buffer: bytearray, size: int) -> "int | None":
        return self.file.write(memoryview(buffer)[:size])

    def txdone(self) -> bool:
        return True


class Cable:
    """The node's link, of whatever kind. It carries nothing while the board is cut off."""

    def __init__(self, link: "Link", board: "Any") -> None:
        self._link, self._board = link, board

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._link, name)

    def receive(self) -> int:
        size = self._link.receive()
        return -1 if size and self._board.is_cut else size

    def send(self, frame: bytearray, size: int, peer: "Any") -> None:
        if not self._board.is_cut:
            self._link.send(frame, size, peer)


class VirtualBoard:
    is_cut = False
    stall_us = 0
    reset_cause = "power on"

    def __init__(self, config: "NodeConfig") -> None:
        self.ticks_us: Callable[[], int] = getattr(time, "ticks_us", lambda: time.perf_counter_ns() // 1000)
        self.storage = FileStorage(config["state"])
        self.pins = self.sensors = Pins(config["wires"], self._report, self.ticks_us)
        self.output, self.input, self.pad = self.pins.output, self.pins.input, self.pins.pad
        self._safe_levels = SafeLevels(config["safe_levels"])
        self._poll: Any = None
        self._commands: list[str] = []
        self._orders: Any = open(0, "rb", 0) if sys.implementation.name == "micropython" else None  # noqa: SIM115
        if not self._orders:  # Windows cannot poll a pipe
            __import__("threading").Thread(target=self._read_orders, daemon=True).start()
        sys.modules.update(stand_ins(config, self.pins, self._ask))
        for line in config.get("orders", ()):
            self._obey(line)
        self.shut_down()

    def outputs(self, connection: "ConnectionConfig") -> "Outputs":
        return PinOutputs(self, connection["outputs"])

    def stream(self, link: "LinkConfig") -> "Stream":
        return Terminal(link["descriptor"])

    def start_watchdog(self, timeout_ms: int) -> None:
        """There is no watchdog. Say that the node is about to listen."""
        _say("ready")

    def _report(self, pin: int, level: int) -> None:
        _say("pin", pin, level, self.ticks_us())

    def _ask(self, bus: str, verb: str, address: int, data: bytes) -> "bytes | None":
        """Have the parent's model of a device carry out a transfer, and wait for it."""
        _say("bus", hexlify(bus.encode()).decode(), verb, address, hexlify(data).decode())
        while True:
            while not (self._orders or self._commands):
                time.sleep(0.0001)
            line = self._orders.readline().decode() if self._orders else self._commands.pop(0)
            if line.startswith("reply"):
                return unhexlify(line[5:].strip())
            if line.startswith("silence"):
                return None
            self._obey(line)

    def _read_orders(self) -> None:
        for line in sys.stdin:
            self._commands.append(line)
        self._commands.append("")

    def sleep(self, waitable: "Any", us: int) -> None:
        if sys.implementation.name != "micropython":
            select.select([waitable], [], [], min(us, 2000) / 1e6)
            self.feed()
            return
        if not self._poll:
            self._poll = select.poll()
            self._poll.register(open(waitable.fileno(), "rb", 0), select.POLLIN)  # noqa: SIM115
            self._poll.register(self._orders, select.POLLIN)
        if us < 1000:  # below the resolution of a poll
            time.sleep(min(us, 100) / 1e6)
        for ready, _ in self._poll.ipoll(us // 1000):
            if ready is self._orders:
                self._obey(ready.readline().decode())

    def feed(self) -> None:
        while self._commands:
            self._obey(self._commands.pop(0))

    def _obey(self, line: str) -> None:
        words = line.split()
        if not words:
            sys.exit()
        if words[0] == "hold":
            self.pins.hold(int(words[1]), int(words[2]) if words[2:] else None)
        elif words[0] == "supply":
            self.pins.hold(unhexlify(words[1]).decode(), float(words[2]) if words[2:] else None)
        else:
            self.is_cut = words[1] == "1"
        _say("done")

    def shut_down(self) -> None:
        self._safe_levels.apply(self.output)

    def restart_after(self, cause: int) -> None:
        """Nothing restarts a virtual board, so it stops and says why."""
        raise RuntimeError(describe(cause))

    def enter_maintenance(self) -> None:
        sys.exit()


def _say(*words: object) -> None:
    print(" ".join(str(word) for word in words))


def attach(node: "Node", config: "NodeConfig") -> None:
    node.link = Cable(node.link, node.board)


create = VirtualBoard
