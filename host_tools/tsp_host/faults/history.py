"""What an injector has seen of one connection, before any fault.

A repetition can be up to 256 frames old, and a replay has up to 1024 data frames.
"""

from collections import deque
from typing import NamedTuple

from tsp.frame import OUTPUT_DATA_INDICATION

from ..capture.frames import event_of
from .forge import begins_opening

TO_SLAVE, TO_MASTER = "to_slave", "to_master"
RECENT = 256
RECORDED = 1024  # data frames of a start-up, in each direction
_LONGEST_OPENING = 0xFFFF + 20


class Packet(NamedTuple):
    """A packet on its way through an injector. `faults` names those that have struck it."""

    data: bytes
    direction: str
    connection: int
    due: int  # when it leaves the injector
    faults: tuple[str, ...] = ()


class StartUp:
    """An opening and the first data after it. Repetitions are left out."""

    def __init__(self) -> None:
        self.opening: dict[str, list[Packet]] = {TO_SLAVE: [], TO_MASTER: []}
        self.data: dict[str, list[Packet]] = {TO_SLAVE: [], TO_MASTER: []}


class History:
    """The latest frames and start-ups of one connection, which faults can replay."""

    def __init__(self) -> None:
        self.recent: dict[str, deque[bytes]] = {d: deque(maxlen=RECENT + 1) for d in (TO_SLAVE, TO_MASTER)}
        self.current: StartUp | None = None
        self.recorded: StartUp | None = None  # the latest start-up that reached the data phase

    def note(self, packet: Packet) -> None:
        data, direction = packet.data, packet.direction
        recent = self.recent[direction]
        new = not recent or recent[-1] != data
        if new:
            recent.append(data)
        if direction == TO_SLAVE:
            if event_of(data) == OUTPUT_DATA_INDICATION:
                self.recorded = self.current
            elif begins_opening(data):
                self.current = StartUp()
        if not (start_up := self.current):
            return
        if start_up is self.recorded:
            if new and len(start_up.data[direction]) < RECORDED:
                start_up.data[direction].append(packet)
        elif (new or not start_up.opening[direction]) and len(start_up.opening[direction]) < _LONGEST_OPENING:
            start_up.opening[direction].append(packet)
