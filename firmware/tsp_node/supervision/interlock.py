"""Puts a connection's restart interlock between its requests and its outputs."""

from tsp import hot
from tsp.end import LONGEST_US
from tsp_safety import NO, YES
from tsp_safety.layout import get, put
from tsp_safety.rules.interlock import ConnectionInterlock

from ..mismatch import STATE, Mismatch
from . import Part, channels_of, parts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tsp.contracts import Process
    from tsp.slave import Slave

    from ..config_types import ConnectionConfig, InterlockConfig
    from ..node import Node


class Interlock(Part):
    """Wraps `inner`, the `Process` of connection `id`. While `rule` is locked, no request reaches that."""

    fixed = ("rule", "_inner", "_samplers", "_acknowledge_bit", "_released_bit")

    def __init__(self, node: "Node", inner: "Process", id: int, config: "InterlockConfig") -> None:
        channels = channels_of(node, id)
        self.id = id
        self.rule = ConnectionInterlock(channels, [channels[index] for index in config["watches"]])
        self.start = inner.start
        self._inner = inner
        self._twins = node.twins
        self._ticks_us = node.ticks_us
        self._acknowledge_bit = config["acknowledge_bit"]
        self._released_bit: int = config["released_bit"]
        self._samplers: list[Any] = [part for part in parts(node) if part.id == id and part.channels]
        for sampler in self._samplers:
            sampler.listeners.insert(0, self._judge)
        self.safe()

    @hot
    def poll(self, now: int) -> int:
        return LONGEST_US

    @hot
    def asks(self) -> bool:
        return self.rule.asking

    def safe(self) -> None:
        self._inner.safe()
        self.rule.disconnect()

    @hot
    def write(self, outputs: bytearray, now: int) -> bool:
        if not self.rule.connected:
            self.rule.connected = True
            self._judge()
        if self._acknowledge_bit is not None and self.rule.edge.rises(get(outputs, self._acknowledge_bit)):
            self._sample()
            if self.rule.answers_offer():
                self._release()
        if self.rule.released == YES:
            return self._inner.write(outputs, now)
        self.verify()
        return True

    @hot
    def read(self, inputs: bytearray) -> bool:
        ok = self._inner.read(inputs)
        if not ok and self.rule.connected:  # Rule S5
            self.safe()
        put(inputs, self._released_bit, self.rule.released == YES)
        put(inputs, self._released_bit + 1, (self.rule.asking or self.rule.offered) and self.rule.offer())
        return ok

    def acknowledge(self) -> None:
        """Release the lock and the mended channels. Does nothing unless the interlock is asking."""
        self._sample()
        self._release()

    @hot
    def verify(self) -> None:
        """Raises Mismatch if the lock is neither released nor locked."""
        if self.rule.released != YES and self.rule.released != NO:
            raise Mismatch(STATE)

    def _judge(self) -> None:
        before = self.rule.released
        self.rule.judge()
        if self.rule.released != before:
            self._inner.safe()

    def _sample(self) -> None:
        for sampler in self._samplers:
            sampler.sample(self._ticks_us())

    def _release(self) -> None:
        if self.rule.asking:  # nothing starts on values that the self-check has yet to look at
            self._twins.compare_all()
            for sampler in self._samplers:
                sampler.verify()
            self.rule.release()


def attach(node: "Node", slave: "Slave", connection: "ConnectionConfig") -> None:
    slave.process = interlock = Interlock(node, slave.process, connection["id"], connection["interlock"])
    node.tasks.append(interlock)
