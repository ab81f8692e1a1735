"""One connection's master and slave, with an injector between them."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from random import Random

from tsp.codec import Codec
from tsp.end import SAFE_DATA
from tsp.preset import PresetCounter
from tsp.quality import LinkQuality
from tsp.slave import ANSWER, NOTHING, Slave

from ...description import Connection
from ...description.supervision import Supervision
from ...links import Link
from ...master.drive_for import drive_for
from ...virtual.lockstep import MemoryStorage
from ..fault import Fault
from ..history import Packet
from ..injector import Injector
from ..kinds import Loss
from .judge import Judge, Tally
from .weakness import SamePresets, ShortCrcCodec

_WAY_US = 10  # from one end to the other


class _Wire(Link):
    """The link under the injector, and its clock."""

    name = "campaign"

    def __init__(self) -> None:
        self.clock, self.time = self, 0
        self.to_slave: deque[bytes] = deque()
        self.to_master: deque[bytes] = deque()

    def now(self) -> int:
        return self.time

    def wait(self, links: Sequence[Link], us: int) -> None:
        self.time += us

    def send(self, packet: bytes, connection: int) -> None:
        self.to_slave.append(packet)

    def receive(self) -> bytes | None:
        return self.to_master.popleft() if self.to_master else None

    def patience_us(self) -> int:
        return 1 << 29

    def close(self) -> None:
        pass


class _Process:
    """Random inputs, so that no two answers could be taken for each other."""

    def __init__(self, dice: Random) -> None:
        self._dice, self.on, self.inputs = dice, False, b""

    def start(self, watchdog_us: int) -> None:
        pass

    def write(self, outputs: bytearray, now: int) -> bool:
        self.on = True
        return True

    def read(self, inputs: bytearray) -> bool:
        inputs[:] = self.inputs = self._dice.randbytes(len(inputs))
        return True

    def safe(self) -> None:
        self.on = False


class Rig:
    """Runs the connection `spec` step by step, and reports every event to a `Judge`."""

    def __init__(
        self, spec: Connection, seed: int, tallies: defaultdict[str, Tally], weakness: str | None = None
    ) -> None:
        self.spec, self.dice = spec, Random(f"{seed}/{spec.id}")
        self.wire, self.judge = _Wire(), Judge(spec, tallies)
        self.injector = Injector(self.wire, self.dice.getrandbits(64))
        self.injector.on_hit = self._note_hit
        self.frames = self.trips = 0
        self._pace = 2 if weakness == "watchdog" else 1
        self._process = _Process(self.dice)
        codec = ShortCrcCodec if weakness == "crc" else Codec
        presets = [
            SamePresets() if weakness == "presets" else PresetCounter(MemoryStorage(), self.dice.randbytes)
            for _ in range(2)
        ]
        raw = replace(spec, outputs=(), supervision=Supervision(), route=None)  # no bit is a stop
        # These two stay real times, even where the weakness slows the clock that the drive is given.
        repeat_us, cycle_us = spec.repeat_us // self._pace, spec.cycle_us // self._pace
        self.drive = drive_for(raw, presets[0], repeat_us, spec.signature, cycle_us, codec)
        self.master = self.drive.master
        self.slave = Slave(
            codec(spec.format, spec.id, spec.input_bytes, spec.output_bytes),
            *(presets[1], self._process, spec.input_bytes, spec.signature, spec.max_watchdog_us, spec.phased),
        )
        if spec.max_corrupt is not None:
            self.slave.quality = LinkQuality(spec.max_corrupt, spec.corrupt_window_us)
        self.master.activate(0)

    def step(self) -> None:
        """Do what is due, then advance the clock to the next event."""
        wire, master, slave = self.wire, self.master, self.slave
        now = wire.time
        ticks = now // self._pace
        while (packet := self.injector.receive()) is not None:
            self._master_receives(packet, now, ticks)
        while wire.to_slave:
            self._slave_receives(wire.to_slave.popleft(), now, ticks)
        wait = self._pace * min(self._master_sends(now, ticks), slave.poll(ticks))
        if self._process.on:
            self.judge.outputs_are_on(now)
        while self.trips < master.trips + slave.trips:
            self.trips += 1
            self.judge.went_safe()
        if wire.to_slave or wire.to_master:
            wait = min(wait, _WAY_US)
        wire.time += max(1, min(wait, self.injector.patience_us()))

    def _master_sends(self, now: int, ticks: int) -> int:
        drive, master, spec = self.drive, self.master, self.spec
        idle = not master.waiting
        if idle:  # random outputs, so that no two requests could be taken for each other
            drive.begin_turn()
            drive.handover.command(self.dice.randbytes(spec.output_bytes), True)
        if drive.serve(ticks):
            frame = bytes(master.codec.frame)
            if master.state < SAFE_DATA:
                self.judge.sent_opening(False, frame)
            elif idle:
                self.judge.sent_request(frame, frame[2 * spec.format :][: spec.output_bytes], now)
            self.frames += 1
            self.injector.send(frame, spec.id)
        return drive.wait_us

    def _master_receives(self, packet: bytes, now: int, ticks: int) -> None:
        master, judge = self.master, self.judge
        was_open = master.state >= SAFE_DATA
        if not self.drive.receive(packet, len(packet), ticks):
            judge.dropped(packet)
        elif not was_open:
            judge.took_opening(False, packet)
            if master.state >= SAFE_DATA:
                judge.master_opened(now)
        else:
            judge.master_took(packet, bytes(master.codec.payload), now)

    def _slave_receives(self, packet: bytes, now: int, ticks: int) -> None:
        slave, judge = self.slave, self.judge
        openings = slave.openings
        action = slave.receive(packet, len(packet), ticks)
        frame = bytes(slave.codec.frame)
        if action != ANSWER:
            judge.dropped(packet)
        elif slave.state >= SAFE_DATA and slave.openings == openings:
            judge.slave_took(packet, bytes(slave.codec.payload), now)
            judge.sent_answer(frame, self._process.inputs)
        else:
            judge.took_opening(True, packet)
            judge.sent_opening(True, frame)
            if slave.openings != openings:
                judge.slave_opened(now)
        if action != NOTHING:
            self.frames += 1
            self.wire.to_master.append(frame)

    def _note_hit(self, fault: Fault, packet: Packet) -> None:
        self.judge.hits[fault.name] += 1
        if isinstance(fault, Loss):
            self.judge.lost(fault.name)
