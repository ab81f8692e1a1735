"""Samples a connection's channels between requests too.

Each change goes into a `Sticky`, whose turns are the answers. So the master learns of a demand or a fault
that has come and gone between two of its requests.
"""

from tsp import hot
from tsp.end import TICKS_MASK
from tsp_safety import YES
from tsp_safety.layout import get, put
from tsp_safety.rules.channel import SOUND, UNSTEADY
from tsp_safety.sticky import Sticky

from .. import load
from ..mismatch import STATE, Mismatch
from . import Part, parts
from .inputs import PinInput

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from tsp.contracts import Process
    from tsp.slave import Slave

    from ..config_types import ConnectionConfig
    from ..node import Node


class Sampler(Part):
    """The `Process` that answers for a supervised connection. It leaves the outputs to `pins`.

    Later layers may add to `channels`, whose members have a method `levels` that takes a sample, and to
    `listeners`, which are called after each sample that may have changed a channel.
    """

    fixed = (
        "write",
        "safe",
        "inputs",
        "channels",
        "listeners",
        "_pins",
        "_period_us",
        "_sticky",
        "_twice",
        "measurements",
    )

    def __init__(self, node: "Node", pins: "Process", connection: "ConnectionConfig") -> None:
        shared = connection["supervision"]
        self.id = connection["id"]
        values = connection.get("values")
        measurements: Any = load("values").Measurements(node.board, values) if values else None
        self.measurements = measurements
        self.inputs = [
            measurements.limit(bit, input, shared)
            if "limit" in input
            else PinInput(node.board, bit, input, shared)
            for bit, input in enumerate(shared["inputs"])
        ]
        self.channels: list[Any] = list(self.inputs)
        self.listeners: list[Callable[[], None]] = []
        self.start, self.write, self.safe = pins.start, pins.write, pins.safe
        self._pins = pins
        # Blocks on the node are to stop within milliseconds, and half of that is the wait for a sample.
        self._period_us: int = shared["period_us"] // (2 if "block_watchdog_us" in connection else 1)
        self._ticks_us = node.ticks_us
        self._sampled = self._polled = node.ticks_us()
        self._wait_us = self._period_us
        self._samples = 0
        self._ossds: list[Any] = [c for i in self.inputs for c in i.contacts if hasattr(c, "unsure")]
        if self._ossds:
            self._sweep_now = node.sweep_now
        self.answer = bytearray(connection["input_bytes"])  # as the channels are now
        for input in self.inputs:
            input.report(self.answer)
        bits = len(self.inputs)  # the status bits follow the inputs, and are safe at 0
        for channel in shared["inputs"] + shared["readbacks"]:
            if channel["status_bit"] is not None:
                put(self.answer, channel["status_bit"], 0)
                bits += 1
        bits = shared.get("sticky_bits", bits)
        self._sticky = Sticky(bytes(self.answer), b"\xff" * (bits + 7 >> 3))
        # A synchronous master of release 0.1.0 ignores every other answer, so two must show each demand.
        self._twice: bool = shared["answers"] > 1

    @hot
    def poll(self, now: int) -> int:
        """An answer's sample does not put off the next one, or a filter could run out a period later."""
        since = (now - self._polled) & TICKS_MASK
        if since < self._wait_us and since < self._period_us:
            return min(self._wait_us, self._period_us) - since
        self._polled = now
        self.sample(now)
        if self._ossds:
            self._avoid_pulses()
        return self._wait_us

    @hot
    def _avoid_pulses(self) -> None:
        """Vary the period, so that no sensor's test pulses can keep in step with it."""
        self._samples = self._samples + 1 & 3
        self._wait_us = self._period_us - self._samples * self._period_us // 7
        for contact in self._ossds:
            if contact.unsure and contact.hurry_us < self._wait_us:
                self._wait_us = contact.hurry_us

    @hot
    def _look_again(self) -> None:
        """Hurry after an answer's sample too, or the next pulse could pass for more of the same (Rule C8)."""
        for contact in self._ossds:
            if contact.unsure:
                self._wait_us = 0
                self._sweep_now(self)

    @hot
    def read(self, inputs: bytearray) -> bool:
        self.sample(self._ticks_us())  # a synchronous answer's inputs must be sampled after its request
        if self._ossds:
            self._look_again()
        if not self._twice and self._sticky.holding:
            self._sticky.advance()
        self._sticky.read(inputs)
        if self._twice and self._sticky.holding:
            self._sticky.advance()
        return True

    @hot
    def sample(self, now: int) -> None:
        """Look at the pins."""
        gap = (now - self._sampled) & TICKS_MASK
        self._sampled = now
        if self.measurements:
            self.measurements.sample(gap)
        changed = False
        for channel in self.channels:
            levels = channel.levels()
            if levels != channel.steady:
                channel.follow(levels, gap)
                channel.report(self.answer)
                changed = True
        if changed:
            for notify in self.listeners:
                notify()
            self.publish()

    @hot
    def overdue_us(self, now: int) -> int:
        """By how much the next sample is late. Negative if it is not."""
        return ((now - self._sampled) & TICKS_MASK) - self._period_us

    @hot
    def publish(self) -> None:
        """Have the next answers show `answer`."""
        self._sticky.put(self.answer, True)

    @hot
    def verify(self) -> None:
        """Raises Mismatch if a fault or a settled demand is missing from a channel or the next answer."""
        for channel in self.channels:
            if (channel.sound == YES) != (channel.fault == SOUND):
                raise Mismatch(STATE)
        for input in self.inputs:
            if input.steady != UNSTEADY:
                all_live = input.steady ^ input.safe_levels == (3 if input.pair else 1)
                shown_live = get(self._sticky.newest, input.bit) != input.safe
                if shown_live if input.demanding or input.fault else not all_live:
                    raise Mismatch(STATE)


def sampler_of(node: "Node", id: int) -> Sampler:
    """The sampler of a connection that has one."""
    return [part for part in parts(node) if isinstance(part, Sampler) and part.id == id][0]  # noqa: RUF015


def attach(node: "Node", slave: "Slave", connection: "ConnectionConfig") -> None:
    slave.process = sampler = Sampler(node, slave.process, connection)
    node.tasks.append(sampler)
    for input, keys in zip(sampler.inputs, connection["supervision"]["inputs"]):
        if keys["status_bit"] is None:  # one contact and no test pulses, so the timing probe can watch it
            node.senses[keys["pins"][0]] = input.levels
