"""What all faults share: which packets they strike, and when."""

import math
from dataclasses import dataclass, field, fields
from random import Random
from typing import ClassVar

from ..description.table import show
from ..description.units import parse_time
from ..errors import InputError
from .history import TO_MASTER, TO_SLAVE, History, Packet

Time = float | str  # seconds, or a text like "20ms"


@dataclass(kw_only=True, eq=False)
class Fault:
    """The base of all faults. Raises `InputError` for a setting that is out of range.

    A fault is active from `after` (counted from when it is added) for `lasting`. It lets the first `skip`
    packets pass, strikes each further one with `probability`, and ends after `count` hits.
    """

    name: ClassVar[str]

    direction: str = "both"
    connection: int | None = field(default=None, metadata={"range": (1, 65534)})
    probability: float = field(default=1.0, metadata={"range": (0, 1)})
    after: Time = 0
    lasting: Time | None = None
    skip: int = field(default=0, metadata={"range": (0, 1 << 40)})
    count: int | None = field(default=None, metadata={"range": (1, 1 << 40)})
    hits: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        if self.direction not in (TO_SLAVE, TO_MASTER, "both"):
            raise self._error("direction", f"must be {TO_SLAVE}, {TO_MASTER} or both")
        self.arm(0, "")

    def arm(self, now: int, seed: str) -> None:
        """Start afresh. Each direction has its own random numbers, so their interleaving changes nothing."""
        for setting in fields(self):
            left_out = setting.default is None and getattr(self, setting.name) is None
            if "range" in setting.metadata and not left_out:
                self._within(setting.name, *setting.metadata["range"])
        self._from = now + self._microseconds("after")
        self._until = math.inf if self.lasting is None else self._from + self._microseconds("lasting")
        self._dice = {direction: Random(f"{seed}/{direction}") for direction in (TO_SLAVE, TO_MASTER)}
        self._seen = self.hits = 0

    def process(self, packet: Packet, history: History, now: int) -> list[Packet] | None:
        """Return the packets that travel in this one's place, or None to leave it alone."""
        if not self._from <= now < self._until or self.hits == self.count:
            return None
        if self.direction not in ("both", packet.direction):
            return None
        if self.connection not in (None, packet.connection):
            return None
        self._seen += 1
        dice = self._dice[packet.direction]
        if self._seen <= self.skip or dice.random() >= self.probability:
            return None
        outcome = self.strike(packet, history, dice)
        self.hits += outcome is not None
        return outcome

    def strike(self, packet: Packet, history: History, dice: Random) -> list[Packet] | None:
        """As `process`, for a packet that was chosen. None if this fault can do nothing to it."""
        raise NotImplementedError

    def mark(self, packet: Packet, data: bytes | None = None, delay_us: int = 0) -> Packet:
        """Return the packet with other data or a delay, and with this fault's name added."""
        data = packet.data if data is None else data
        faults = (*packet.faults, self.name)
        return Packet(data, packet.direction, packet.connection, packet.due + delay_us, faults)

    def _microseconds(self, key: str) -> int:
        value = getattr(self, key)
        if not isinstance(value, str):
            self._within(key, 0, 1 << 40)
            return round(float(value) * 1e6)
        try:
            return parse_time(value)
        except ValueError as error:
            raise self._error(key, str(error)) from None

    def _within(self, key: str, low: int, high: int) -> None:
        value = getattr(self, key)
        if not (isinstance(value, int | float) and low <= value <= high):
            raise self._error(key, f"must be from {low} to {high}")

    def _error(self, key: str, problem: str) -> InputError:
        return InputError(f"fault {self.name}: {key} = {show(getattr(self, key))} {problem}")
