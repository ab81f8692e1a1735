"""The firmware inside this process on a virtual clock: exact, repeatable and faster than real time."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tsp_node.channels import PinOutputs
from tsp_node.config_types import ConnectionConfig, LinkConfig, NodeConfig
from tsp_node.mismatch import describe
from tsp_node.platforms.virtual_pins import Pins, stand_ins
from tsp_node.start import boot, restart_or_raise

from ..build.config.node import link_config, node_config
from ..build.config.values import with_stand_ins
from ..description import Description, LinkSpec
from ..description.application_imports import application_files
from ..links import Link, with_layers
from ..links.clock import Clock
from ..links.serial import Port, SerialLink
from .application import Importer
from .board import SimulatedBoard
from .devices import Devices
from .signals import Signal

if TYPE_CHECKING:
    from tsp_node.node import Node


class VirtualClock:
    """Time passes only while someone waits. The nodes take none to compute."""

    def __init__(self, start_us: int = 0) -> None:
        self.nodes: list[LockstepNode] = []
        self._now = start_us

    def now(self) -> int:
        return self._now

    def wait(self, links: Sequence[Link], us: int) -> None:
        """Run the nodes for `us`. If `links` are given, stop early when a packet reaches the host."""
        end = self._now + max(us, 1)
        while True:
            due = min([end, *(node.settle() for node in self.nodes)])
            if self._now >= end:
                return
            arrivals = [
                node.to_host.next_at for node in self.nodes if links and node.to_host.next_at > self._now
            ]
            self._now = min([due, *arrivals])
            if self._now in arrivals:
                end = self._now


class Wire:
    """Bytes in one direction, each `delay_us` on its way."""

    def __init__(self, clock: Clock, delay_us: int) -> None:
        self.delay_us = delay_us
        self.cut = False
        self._clock = clock
        self._pieces: deque[tuple[int, bytes]] = deque()

    @property
    def next_at(self) -> int:
        return self._pieces[0][0] if self._pieces else sys.maxsize

    @property
    def has_arrived(self) -> bool:
        return self.next_at <= self._clock.now()

    def put(self, data: bytes) -> None:
        if not self.cut:
            self._pieces.append((self._clock.now() + self.delay_us, data))

    def take(self, most: int) -> bytes:
        if not self.has_arrived:
            return b""
        at, data = self._pieces.popleft()
        if len(data) > most:
            self._pieces.appendleft((at, data[most:]))
        return data[:most]


class _HostPort(Port):
    def __init__(self, node: LockstepNode) -> None:
        self.clock, self._node = node.clock, node

    def read(self) -> bytes:
        return self._node.to_host.take(1024)

    def write(self, data: bytes) -> None:
        self._node.to_node.put(data)


class WireStream:
    """The firmware's `Stream` on two wires. It looks them up each time, as a simulation may replace them."""

    def __init__(self, incoming: Callable[[], Wire], outgoing: Callable[[], Wire]) -> None:
        self._incoming, self._outgoing = incoming, outgoing

    def any(self) -> int:
        return 64 if self._incoming().has_arrived else 0

    def readinto(self, buffer: bytearray, size: int) -> int:
        data = self._incoming().take(size)
        buffer[: len(data)] = data
        return len(data)

    def write(self, buffer: bytearray, size: int) -> None:
        self._outgoing().put(bytes(buffer[:size]))

    def txdone(self) -> bool:
        return True


class MemoryStorage:
    """A preset store in memory."""

    def __init__(self) -> None:
        self.slots = [b"", b""]

    def read(self, slot: int) -> bytes:
        return self.slots[slot]

    def write(self, slot: int, data: bytes) -> None:
        self.slots[slot] = data


class LockstepNode(SimulatedBoard):
    """A node on a virtual clock. It is also the board that its firmware runs on.

    Its link is serial, whatever the description says, and bytes take `delay_us` in each direction.
    """

    place = "a model node on a virtual clock, which computes in no time"
    observed_as = "model pin, virtual clock"
    description: Description
    downstream: LockstepNode | None
    stall_us = 0
    reset_cause = "power on"

    def __init__(
        self,
        description: Description,
        clock: VirtualClock | None = None,
        delay_us: int = 50,
        devices: Mapping[str, Any] | None = None,
    ) -> None:
        self.description = description
        self.clock: VirtualClock = clock or VirtualClock()
        self.clock.nodes.append(self)
        behind = description.downstream  # it settles after this one, and so sees what this one sent
        self.downstream = LockstepNode(behind.node, self.clock, delay_us) if behind else None
        self.to_node, self.to_host = Wire(self.clock, delay_us), Wire(self.clock, delay_us)
        self.edges: list[tuple[int, int, int]] = []
        self.pins = self.sensors = Pins(description.wires, self._record, self.clock.now)
        self.output, self.input, self.ticks_us = self.pins.output, self.pins.input, self.clock.now
        self.pad = self.pins.pad
        self.storage = MemoryStorage()
        self.devices: Devices = Devices(description, devices)
        self.config: NodeConfig = with_stand_ins(description, node_config(description))
        self.config["link"] = link_config(LinkSpec("uart"))
        self.firmware: Node | None = None
        self.mismatches: list[int] = []  # the cause of each restart by the self-check
        self._wake_at: int | None = None
        self.restart()

    def link(self) -> Link:
        """Return a master's link to the node. Waiting on it runs the firmware."""
        return with_layers(SerialLink(_HostPort(self), self.description.name), [self.description])

    def level(self, channel: str | int) -> int:
        return self.pins.levels[self.description.pin_of(channel)]

    def cut(self, broken: bool = True) -> None:
        self.is_cut = self.to_node.cut = self.to_host.cut = broken

    def restart(self) -> None:
        """Cut the power and restore it. Only the preset store survives."""
        self.shut_down()
        modules = stand_ins(self.config, self.pins, self.devices.ask)
        importer = Importer(self.description.path.parent, modules, application_files(self.description))
        classes = [c.application for c in self.description.connections if c.application not in (None, "echo")]
        with importer.imported(str(name).split(":")[0] for name in classes):
            self.firmware, self._check = boot(self.config | {"platform": "virtual"}, self)
        # A reply leaves at once here. The firmware would wait for it on a clock that stands still as it runs.
        self.firmware.linger_us = 0

    def settle(self) -> int:
        """Run the firmware until it is idle, and return the time at which it next has work."""
        self._wake_at = None
        while self.firmware and self._wake_at is None:
            try:
                self.firmware.step()
            except Exception as error:
                self.firmware = None
                restart_or_raise(self, self._check, error)
        return sys.maxsize if self._wake_at is None else min(self._wake_at, self.to_node.next_at)

    def _hold(self, signal: Signal) -> None:
        self.pins.hold(signal.key, signal.amount)

    def _record(self, pin: int, level: int) -> None:
        self.edges.append((self.clock.now(), pin, level))

    # The rest is what the firmware asks of a board.

    def sleep(self, waitable: Any, us: int) -> None:
        self._wake_at = self.clock.now() + us

    def outputs(self, connection: ConnectionConfig) -> PinOutputs:
        return PinOutputs(self, connection["outputs"])

    def stream(self, link: LinkConfig) -> WireStream:
        if (behind := self.downstream) and link.get("downstream"):  # a gateway is its host
            return WireStream(lambda: behind.to_host, lambda: behind.to_node)
        return WireStream(lambda: self.to_node, lambda: self.to_host)

    def start_watchdog(self, timeout_ms: int) -> None:
        """A virtual clock stands still while the firmware runs, so no watchdog could run out."""

    def feed(self) -> None:
        pass

    def shut_down(self) -> None:
        for pin, level in self.config["safe_levels"]:
            self.output(pin, level)

    def restart_after(self, cause: int) -> None:
        self.mismatches.append(cause)
        self.reset_cause = describe(cause)
        self.restart()

    def enter_maintenance(self) -> None:
        self.firmware = None
