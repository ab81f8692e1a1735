"""The outputs of one connection that depend on blocks, between their gates and their guard."""

from tsp import hot
from tsp.codec import copy
from tsp.end import TICKS_MASK
from tsp_safety import YES
from tsp_safety.handover import KEPT, LOST
from tsp_safety.layout import put
from tsp_safety.turn import Record

from .. import load
from ..mismatch import PAD, Mismatch, describe
from ..supervision.sampler import sampler_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tsp.contracts import Process
    from tsp.slave import Slave
    from tsp_safety.rules.gate import Gate

    from ..config_types import ConnectionConfig, OutputConfig
    from ..node import Node


class _Group:
    """Outputs that share `pins`, and so a deadline. `record` tells the blocks what became of them."""

    fixed: "tuple[str, ...]" = ("record", "_pins", "_gates", "_pads", "_block_watchdog_us")
    follows = False

    def __init__(
        self, node: "Node", pins: "Any", connection: "ConnectionConfig", outputs: "list[OutputConfig]"
    ) -> None:
        self.id = connection["id"]
        self._connected = self.follows  # a valid request holds the outputs, or they need none
        self.news = True  # `record` is out of date
        self.fell = False  # the guard has dropped the pins, because the blocks were late
        safe = bytearray(connection["output_bytes"])
        for bit, output in enumerate(outputs):
            put(safe, bit, output["safe_level"] ^ output["invert"])
        self.record = Record(bytes(connection["input_bytes"]), bytes(safe))
        self._pins = pins
        self._outputs = outputs
        self._answer = sampler_of(node, self.id).answer
        self._driven = safe
        self._gates: list[tuple[Gate, int, bool]] = []
        self._pads: list[tuple[Gate, Any, int]] = []
        self._board = node.board
        self._ticks_us = node.ticks_us
        self._block_watchdog_us: int = connection["block_watchdog_us"]
        self._ran = node.ticks_us()  # the time from which the blocks' deadline counts
        self._holding = False  # a gate other than an indicator's is open
        self._doubted = False  # the last check found a pad live that should be safe
        # A pad that is still stuck after the restart must not keep the node from saying so.
        self._stuck = node.board.reset_cause == describe(PAD)
        node.gated.append(self)

    def add(self, gate: "Gate", allowed_bit: int, indicator: bool) -> None:
        output = self._outputs[gate.bit]
        self._gates.append((gate, allowed_bit, indicator))
        self._pads.append((gate, self._board.pad(output["pin"]), output["safe_level"]))

    def holds(self) -> bool:
        """Whether an output other than an indicator may be live."""
        return self._holding and self._connected

    def rest(self) -> None:
        """The node is about to pause."""

    @hot
    def _gate(self) -> None:
        """Work out what is to be driven."""
        copy(self._driven, 0, self.record.commanded, 0, len(self._driven))
        self._holding = False
        for gate, allowed_bit, indicator in self._gates:
            if self._stuck:
                gate.close()
            gate.apply(self._driven)
            put(self._answer, allowed_bit, gate.allowed == YES)
            if gate.allowed == YES and not indicator:
                self._holding = True

    def verify(self) -> bool:
        """Compare each pin's real level, its *pad*, with its gate. Returns True to be called again soon.

        Raises Mismatch if two checks in a row find a pad live that should be safe.
        """
        late = (self._ticks_us() - self._ran) & TICKS_MASK >= 2 * self._block_watchdog_us
        for gate, pad, safe_level in self._pads:
            if pad and pad() != safe_level and (late or gate.allowed != YES):
                if self._doubted and not self._stuck:
                    raise Mismatch(PAD)
                self._doubted = not self._doubted  # it may still be settling
                return self._doubted
        self._doubted = self._stuck = False
        return False


class Enabled(_Group):
    """The `Process` for the outputs that a master drives, of which some need an enable.

    They all have one guard, which gets the earlier of two deadlines: the master's and the blocks'.
    """

    fixed = _Group.fixed + ("read",)

    def __init__(self, node: "Node", slave: "Slave", connection: "ConnectionConfig") -> None:
        inner: Process = slave.process
        super().__init__(node, inner, connection, connection["outputs"])
        self.read = inner.read
        self._interrupted = False  # no request has held the outputs at some time since the last turn
        self._expired = False  # they have fallen, and the next request is to close the connection
        self._accepted = self._watchdog_us = 0

    def start(self, watchdog_us: int) -> None:
        self._watchdog_us = watchdog_us
        self._expired = False
        self._pins.start(watchdog_us)

    @hot
    def write(self, outputs: bytearray, now: int) -> bool:
        if self._expired:
            return False
        self._accepted = now
        if not self._connected or outputs != self.record.commanded:
            self._connected = self.news = True
            copy(self.record.commanded, 0, outputs, 0, len(outputs))
            self._gate()
        return self._write()

    def safe(self) -> None:
        self._pins.safe()
        self._connected = False
        self._interrupted = self.news = True
        for gate, _, _ in self._gates:
            gate.close()

    @hot
    def take_record(self) -> None:
        record = self.record
        copy(record.inputs, 0, self._answer, 0, len(self._answer))
        record.known = self._connected and not self._interrupted
        record.taken = KEPT if record.known else LOST
        self.news = self._interrupted and self._connected  # the next turn is to see the return
        self._interrupted = False

    @hot
    def drive(self, now: int, changed: bool) -> None:
        self._ran = now
        if changed:
            self._gate()
        if self._connected and not self._write():
            self.safe()
            self._expired = True

    @hot
    def _write(self) -> bool:
        # The guard counts the master's watchdog from the time that it is given. So an earlier deadline is
        # passed as an earlier time.
        now, spare_us = self._ticks_us(), self._watchdog_us - self._block_watchdog_us
        age_us = (now - self._accepted) & TICKS_MASK
        if self._holding:
            age_us = max(age_us, ((now - self._ran) & TICKS_MASK) + spare_us)
        written: bool = age_us < self._watchdog_us and self._pins.write(
            self._driven, now - age_us & TICKS_MASK
        )
        return written


class Followers(_Group):
    """The outputs that follow blocks. No request reaches them."""

    follows = True

    def __init__(self, node: "Node", connection: "ConnectionConfig") -> None:
        own = connection["followers"]
        pins: Any = node.board.outputs(own)
        if "readbacks" in own:
            pins = load("supervision.readback").ReadBackOutputs(node, pins, connection, own["readbacks"])
        super().__init__(node, pins, connection, own["outputs"])
        self.record.known = True
        self.record.taken = KEPT
        pins.start(self._block_watchdog_us)

    @hot
    def take_record(self) -> None:
        copy(self.record.inputs, 0, self._answer, 0, len(self._answer))
        copy(self.record.commanded, 0, self._driven, 0, len(self._driven))

    @hot
    def drive(self, now: int, changed: bool) -> None:
        self._ran = now
        if changed:
            self._gate()
        if not self._pins.write(self._driven, now):
            self._pins.safe()
            self._pins.start(self._block_watchdog_us)
            self.fell = self.news = True
            for gate, _, _ in self._gates:  # until the blocks have had their missed turn
                gate.close()

    def rest(self) -> None:
        self._pins.safe()


def attach(node: "Node", slave: "Slave", connection: "ConnectionConfig") -> None:
    if connection.get("enabled"):
        slave.process = Enabled(node, slave, connection)
    if "followers" in connection:
        Followers(node, connection)
