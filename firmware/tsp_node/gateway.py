"""Makes a node the master of another one, and passes whole payloads between the two links.

A `Route` joins a slave of this node (upstream) to a master (downstream). Each has its own cycle and its own
watchdog, and neither waits for the other: the slave answers with what the master last heard, and the master
sends what the slave last received. The kernel's `Drive` runs that master, and its `Handover` sees to it that
no demand, stop or loss is overwritten on the way. Each answer upstream is a turn.

A loss upstream disables the requests downstream, which makes the far outputs safe and locks their interlock.
A loss downstream clears the ok bit of the answers upstream. The far outputs then stay disabled until the
master upstream has seen both the loss and the far node's return.
"""

from binascii import unhexlify

from tsp.codec import Codec, copy
from tsp.end import SAFE_DATA, TICKS_MASK, VALID_DATA
from tsp.frame import connection_of
from tsp.master import Master
from tsp.quality import LinkQuality
from tsp_safety.drive import OUTPUT_PHASE, Drive
from tsp_safety.handover import Handover
from tsp_safety.layout import get
from tsp_safety.rules.drift import AGREES
from tsp_safety.rules.edge import Edge
from tsp_safety.sticky import Sticky
from tsp_safety.turn import Record
from tsp_safety.withdrawal import BY_OK_BIT, BY_VALUES, Withdrawal

from . import load
from .clock_enquiry import PERIOD_US, ClockEnquiry
from .service import HEAD, NODE, question

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from tsp.contracts import Buffer
    from tsp.slave import Slave

    from .config_types import DownstreamConfig, NodeConfig, RouteConfig
    from .contracts import Link
    from .far_faults import FarFaults
    from .node import Node

_BURST = 8  # pieces of work in one turn, so that noise downstream cannot starve the link upstream


class FarConnection:
    """This node as the master of one connection downstream. Its user reads `record` and calls `command`."""

    fixed: "tuple[str, ...]" = ("drive", "record", "listeners")

    def __init__(self, node: "Node", link: "Link", config: "RouteConfig") -> None:
        # A configuration from release 0.1.0 lacks some keys. Its other bits pass as they come.
        safe_inputs = unhexlify(config.get("input_safe") or config["safe_inputs"])
        safe_inputs += bytes(config["input_bytes"] - len(safe_inputs))
        safe_outputs = unhexlify(config["safe_outputs"])
        self.master = Master(
            Codec(config["format"], config["id"], len(safe_outputs), config["input_bytes"]),
            self,
            len(safe_outputs),
            unhexlify(config["signature"]),
            config["watchdog_us"],
            config["open_timeout_us"],
            config["response_us"],
            unhexlify(config["configuration"]),
        )
        if config["max_corrupt"] is not None:
            self.master.quality = LinkQuality(config["max_corrupt"], config["corrupt_window_us"])
        handover = Handover(
            Sticky(safe_inputs, unhexlify(config.get("input_mask") or config["latching"])),
            Sticky(safe_outputs, unhexlify(config.get("output_mask", ""))),
            config.get("asking_bit"),
            config.get("acknowledge_bit"),
        )
        withdrawal = Withdrawal(BY_VALUES if config["response_us"] else BY_OK_BIT, safe_outputs, b"")
        # `latching` marks the inputs whose demands the far node holds. It is empty if that node holds none.
        held_answers = (2 if config["response_us"] else 1) if config["latching"] else 0
        self.drive = Drive(
            self.master, handover, withdrawal, config["repeat_us"], config["cycle_us"], True, held_answers
        )
        self.drive.lose()  # so nothing goes live before the user has seen the far node
        self.record = Record(safe_inputs, safe_outputs)
        self.listeners: list[Callable[[], None]] = []  # each is called when an answer has brought news
        self.silent = False  # the far node has said nothing since this attempt to open began
        self._enquiry = question(NODE, config["id"])
        self._node, self._link, self._ticks_us = node, link, node.ticks_us

    def take_turn(self) -> None:
        """Bring `record` up to date."""
        now = self._ticks_us()
        self.drive.watch(now)
        self.drive.begin_turn()
        self.record.take(self.drive, now)

    def command(self, outputs: "Buffer", enabled: bool) -> None:
        if self.drive.handover.command(outputs, enabled):
            self._node.sweep_now()

    def fresh(self) -> bytes:
        """A preset for an attempt to open. Both roles draw from the node's one counter."""
        self.silent = True
        return self._node.fresh()

    def receive(self, packet: "Buffer", size: int) -> None:
        """Hand `packet[:size]`, which came from the far node, to the master."""
        changes = self.drive.handover.changes
        if self.drive.receive(packet, size, self._ticks_us()):
            self.silent = False
        if self.drive.handover.changes != changes:
            for notify in self.listeners:
                notify()

    def serve(self) -> int:
        """Send what is due. Returns the microseconds until the next call."""
        master = self.master
        master.activate(self._ticks_us())
        now = self._ticks_us()  # that may have paused for a flash write
        # Each attempt to open draws a preset, and the flash writes for those would stall the healthy
        # connections. So the next one is put off until the far node shows that it is there.
        if self.silent and (now - master.started) & TICKS_MASK >= master.timeout // 2:
            master.postpone(now, master.timeout)
            self._link.send(self._enquiry, len(self._enquiry), None)
        if master.state < SAFE_DATA and self._node.logic and not self._node.logic.may_open(False):
            master.postpone(now, master.timeout)
        if self.drive.serve(now):
            self._link.send(master.codec.frame, master.codec.size, None)
        return self.drive.wait_us


class Route(FarConnection):
    """A far connection whose user is a slave of this node. It is that slave's `Process`."""

    fixed = FarConnection.fixed + ("_acknowledge_bit", "_edge", "_slave")

    def __init__(self, node: "Node", slave: "Slave", link: "Link", config: "RouteConfig") -> None:
        super().__init__(node, link, config)
        self._acknowledge_bit: int | None = config.get("acknowledge_bit")
        self._edge = Edge()
        self._slave = slave
        self._written = self._watchdog_us = 0

    def start(self, watchdog_us: int) -> None:
        self._watchdog_us = watchdog_us

    def write(self, outputs: bytearray, now: int) -> bool:
        self._written = now
        self.command(outputs, True)
        if self._acknowledge_bit is not None and self._edge.rises(get(outputs, self._acknowledge_bit)):
            self.drive.handover.acknowledge()
        return True

    def read(self, inputs: bytearray) -> bool:
        self.take_turn()
        copy(inputs, 0, self.record.inputs, 0, len(inputs))
        return self.record.known

    def safe(self) -> None:
        self.command(self.record.safe_outputs, False)
        self._edge.forget()

    def serve(self) -> int:
        now = self._ticks_us()
        self._slave.poll(now)  # its deadline comes before the next request
        # No guard or pad check keeps that deadline a second time here, in case a bit of its timer flips.
        if self.drive.handover.outputs.valid and (now - self._written) & TICKS_MASK >= self._watchdog_us:
            self._slave.expire(now)
        return FarConnection.serve(self)


class Gateway:
    """The task that serves the downstream link. That link cannot wake the node, so it is polled."""

    fixed = ("routes", "_clock")

    def __init__(self, node: "Node", config: "DownstreamConfig") -> None:
        self._link: Link = load("links." + config["link"]["module"]).create(config["link"], node)
        self._ticks_us = node.ticks_us
        self._poll_us: int = config["poll_us"]
        self._service = node.service
        self._clock = ClockEnquiry(node.ticks_us())
        self._clock_asked_at = node.ticks_us()
        self.far_faults: dict[int, FarFaults] = {}  # by far ID, if the far node can have any
        self.routes: list[FarConnection] = []
        for settings in config["routes"]:
            if settings["upstream"] is None:  # the node's own blocks use it
                self.routes.append(FarConnection(node, self._link, settings))
            else:
                slave = node.slaves[settings["upstream"]]
                slave.process = route = Route(node, slave, self._link, settings)
                self.routes.append(route)

    def poll(self, now: int) -> int:
        due = self._poll_us if self._receive() else TICKS_MASK
        for route in self.routes:
            due = min(due, route.serve())
            if route.master.waiting:
                due = min(due, self._poll_us)
        return due

    def _receive(self) -> bool:
        """Take a few packets from the far node. Returns True if more may be waiting."""
        link = self._link
        for _ in range(_BURST):
            size = link.receive()
            if not size:
                return False
            if size > 0:
                self._deliver(size)
        return True

    def _deliver(self, size: int) -> None:
        packet = self._link.packet
        if size > HEAD and packet[0] == 0xFF and packet[1] == 0xFF:  # the reply to an enquiry
            self._clock.take(packet, size, self._ticks_us())
            self._service.far_verdict = verdict = self._clock.drift.verdict
            for route in self.routes:
                route.silent = False
                if verdict != AGREES:
                    route.drive.bar()
            faults = self.far_faults.get(packet[3] << 8 | packet[4])
            if faults:
                faults.take(packet, size, self._ticks_us())
            return
        id = connection_of(packet, size)
        for route in self.routes:
            # With one route, its master gets every packet, and counts the bad ones.
            if route.master.codec.id == id or len(self.routes) == 1:
                route.receive(packet, size)
                self._ask_clock(route)
                self._ask_faults(route)

    def _ask_faults(self, route: FarConnection) -> None:
        """As for the clock, only when a cycle has just ended."""
        faults = self.far_faults.get(route.master.codec.id)
        ended = not route.master.waiting and route.drive.phase == OUTPUT_PHASE
        if faults and ended and faults.is_due(self._ticks_us()):
            self._link.send(faults.question, len(faults.question), None)

    def _ask_clock(self, route: FarConnection) -> None:
        """Rule M2. The question follows the answer that ends a cycle, so that no request waits for it."""
        clock, master, now = self._clock, route.master, self._ticks_us()
        if now - self._clock_asked_at & TICKS_MASK < PERIOD_US or master.waiting:
            return
        ended = master.state == VALID_DATA and route.drive.phase == OUTPUT_PHASE
        if ended and (master is clock.master or not clock.is_current()) and clock.ask(master, now):
            self._clock_asked_at = now
            self._link.send(clock.message, len(clock.message), None)


def attach(node: "Node", config: "NodeConfig") -> None:
    node.tasks.append(Gateway(node, config["downstream"]))
