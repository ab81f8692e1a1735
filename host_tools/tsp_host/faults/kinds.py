"""The classes of fault, and how to name one in a text. The first line of each docstring is its help."""

import math
from dataclasses import dataclass, field, fields
from random import Random
from typing import Any

from tsp.frame import HIGHEST_ID

from ..capture.frames import format_of
from ..description.table import show, suggest
from ..errors import InputError
from ..links.base import LONGEST_PACKET, connection_of
from .fault import Fault, Time
from .forge import readdressed, resealed
from .history import RECENT, RECORDED, TO_MASTER, TO_SLAVE, History, Packet, StartUp

Outcome = list[Packet] | None


def _inverted(data: bytes, pattern: int) -> bytes:
    """Bits count as a UART sends them and the CRCs take them: each byte's lowest first."""
    return (int.from_bytes(data, "little") ^ pattern).to_bytes(len(data), "little")


@dataclass(kw_only=True, eq=False)
class BitFlip(Fault):
    """Inverts so many bits, anywhere in the packet."""

    name = "bit_flip"
    bits: int = field(default=1, metadata={"range": (1, 8 * LONGEST_PACKET)})

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        size = 8 * len(packet.data)
        pattern = sum(1 << bit for bit in dice.sample(range(size), min(self.bits, size)))
        return [self.mark(packet, _inverted(packet.data, pattern))]


@dataclass(kw_only=True, eq=False)
class Burst(BitFlip):
    """Garbles a run of so many bits; its first and last are always inverted."""

    name = "burst"
    bits: int = field(default=32, metadata={"range": (1, 8 * LONGEST_PACKET)})

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        size = 8 * len(packet.data)
        run = min(self.bits, size)
        pattern = (dice.getrandbits(run) | 1 | 1 << run - 1) << dice.randint(0, size - run)
        return [self.mark(packet, _inverted(packet.data, pattern))]


@dataclass(kw_only=True, eq=False)
class BitErrors(Fault):
    """Inverts each bit with the probability ber."""

    name = "bit_errors"
    ber: float = field(default=1e-2, metadata={"range": (0, 1)})

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        if not self.ber:
            return None
        size, pattern, bit = 8 * len(packet.data), 0, 0
        slope = math.log1p(-self.ber) if self.ber < 1 else -math.inf
        # The gaps between errors are geometric, which saves a random number for every bit.
        while (gap := math.log1p(-dice.random()) / slope) < size - bit:
            bit += int(gap) + 1
            pattern |= 1 << bit - 1
        return [self.mark(packet, _inverted(packet.data, pattern))] if pattern else None


class Truncation(Fault):
    """Cuts the packet short."""

    name = "truncation"

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        size = len(packet.data)
        return [self.mark(packet, packet.data[: dice.randrange(1, size)])] if size > 1 else None


@dataclass(kw_only=True, eq=False)
class Repetition(Fault):
    """Follows the packet with copies of itself, or of the frame that is age frames older."""

    name = "repetition"
    copies: int = field(default=1, metadata={"range": (1, 1000)})
    age: int = field(default=0, metadata={"range": (0, RECENT)})

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        recent = history.recent[packet.direction]
        if self.age >= len(recent):
            return None
        return [packet, *[self.mark(packet, recent[-1 - self.age] if self.age else None)] * self.copies]


class Loss(Fault):
    """Drops the packet."""

    name = "loss"

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        return []


class Reordering(Fault):
    """Holds the packet back until a later frame has overtaken it."""

    name = "reordering"

    def arm(self, now: int, seed: str) -> None:
        super().arm(now, seed)
        self._held: dict[tuple[int, str], Packet] = {}

    def process(self, packet: Packet, history: History, now: int) -> Outcome:
        lane = packet.connection, packet.direction
        if lane not in self._held:
            return super().process(packet, history, now)
        if self._held[lane].data == packet.data:  # let its repetition pass, or no later frame would ever come
            return None
        return [packet, self.mark(self._held.pop(lane)._replace(due=packet.due))]

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        self._held[packet.connection, packet.direction] = packet
        return []


class Insertion(Fault):
    """Puts random bytes ahead of the packet: half the time with its length and header."""

    name = "insertion"

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        if (format := format_of(packet.data)) and dice.getrandbits(1):
            data = packet.data[: 2 * format] + dice.randbytes(len(packet.data) - 2 * format)
        else:  # never a service message, which a node would act on
            data = bytes([dice.randrange(255)]) + dice.randbytes(dice.randrange(LONGEST_PACKET))
        return [self.mark(packet, data), packet]


@dataclass(kw_only=True, eq=False)
class Replay(Fault):
    """Cuts the link until the master opens anew, then plays the last start-up and so many data frames."""

    name = "replay"
    frames: int = field(default=20, metadata={"range": (0, RECORDED)})

    def arm(self, now: int, seed: str) -> None:
        super().arm(now, seed)
        self._cut_during: dict[tuple[int, str], StartUp | None] = {}
        self._playing_until: dict[tuple[int, str], int] = {}

    def process(self, packet: Packet, history: History, now: int) -> Outcome:
        lane = packet.connection, packet.direction
        if lane not in self._cut_during:
            return [] if now <= self._playing_until.get(lane, -1) else super().process(packet, history, now)
        if history.current is self._cut_during[lane] or not (recorded := history.recorded):
            return []
        del self._cut_during[lane]
        frames = recorded.opening[packet.direction] + recorded.data[packet.direction][: self.frames]
        played = [self.mark(packet, old.data, old.due - frames[0].due) for old in frames]
        self._playing_until[lane] = played[-1].due if played else now
        return played

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        if not (history.recorded and history.recorded.data[packet.direction]):
            return None
        self._cut_during[packet.connection, packet.direction] = history.current
        return []


@dataclass(kw_only=True, eq=False)
class Delay(Fault):
    """Delivers the packet that much time later."""

    name = "delay"
    time: Time = "10ms"

    def arm(self, now: int, seed: str) -> None:
        super().arm(now, seed)
        self._us = self._microseconds("time")

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        return [self.mark(packet, delay_us=self._us)]


@dataclass(kw_only=True, eq=False)
class CreepingDelay(Fault):
    """Delays each packet by one step more than the one before, like a queue that fills."""

    name = "creeping_delay"
    step: Time = "1ms"

    def arm(self, now: int, seed: str) -> None:
        super().arm(now, seed)
        self._step_us = self._microseconds("step")
        self._us = {TO_SLAVE: 0, TO_MASTER: 0}

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        self._us[packet.direction] += self._step_us
        return [self.mark(packet, delay_us=self._us[packet.direction])]


class Masquerade(Fault):
    """Puts a stranger's frame ahead of the packet: the same header, other data, another preset."""

    name = "masquerade"

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        if not (format := format_of(packet.data)):
            return None
        payload = dice.randbytes(len(packet.data) - 6 * format)
        return [self.mark(packet, resealed(packet.data, format, payload, dice.randbytes(4))), packet]


@dataclass(kw_only=True, eq=False)
class WrongAddress(Fault):
    """Gives the frame another ID, a random one unless id is set, and CRCs that are right for it."""

    name = "wrong_address"
    id: int | None = field(default=None, metadata={"range": (1, HIGHEST_ID[-1])})

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        if not (format := format_of(packet.data)):
            return None
        own, highest = connection_of(packet.data), HIGHEST_ID[format - 1]
        id = self.id or (own + dice.randrange(highest - 1)) % highest + 1
        if id == own or id > highest:
            return None
        return [self.mark(packet, readdressed(packet.data, format, id))]


class Reflection(Fault):
    """Also sends the packet back to its sender."""

    name = "reflection"

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        back = TO_MASTER if packet.direction == TO_SLAVE else TO_SLAVE
        return [self.mark(packet._replace(direction=back)), packet]


class Splice(Fault):
    """Joins the packet's head to an older frame's tail; in an opening, swaps in an older one's fragment."""

    name = "splice"

    def strike(self, packet: Packet, history: History, dice: Random) -> Outcome:
        data, recent = packet.data, history.recent[packet.direction]
        if history.current and history.recorded and history.current is not history.recorded:
            at = len(history.current.opening[packet.direction]) - 1
            older = history.recorded.opening[packet.direction]
            spliced = older[at].data if 0 <= at < len(older) else data
        elif len(recent) > 1 and len(data) > 1:
            cut = dice.randrange(1, len(data))
            spliced = data[:cut] + recent[dice.randrange(len(recent) - 1)][cut:]
        else:
            return None
        return None if spliced == data else [self.mark(packet, spliced)]


KINDS: dict[str, type[Fault]] = {
    kind.name: kind
    for kind in (
        *(BitFlip, Burst, BitErrors, Truncation, Repetition, Loss, Reordering, Insertion, Replay),
        *(Delay, CreepingDelay, Masquerade, WrongAddress, Reflection, Splice),
    )
}
_NUMBERS = {int: (int, "a whole number"), int | None: (int, "a whole number"), float: (float, "a number")}


def parse_fault(text: str) -> Fault:
    """Return the fault for a text like "loss,direction=to_slave,after=2s". Raises `InputError`."""
    name, *settings = (part.strip() for part in text.split(","))
    if not (kind := KINDS.get(name.replace("-", "_"))):
        raise InputError(f"there is no fault {show(name)}; {suggest(name, KINDS)}")
    types: dict[str, Any] = {each.name: each.type for each in fields(kind) if each.init}
    values: dict[str, Any] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if key not in types:
            raise InputError(f"fault {kind.name} has no setting {show(key)}; {suggest(key, types)}")
        convert, wanted = _NUMBERS.get(types[key], (str, ""))
        try:
            values[key] = convert(value)
        except ValueError:
            raise InputError(f"fault {kind.name}: {key} = {show(value)} must be {wanted}") from None
    return kind(**values)
