"""Which faults a campaign injects, and when.

All classes but `replay` and `creeping_delay` strike 2 % of the frames each, all the time. About every 200
frames comes a storm, in which the next class in turn strikes every frame for at least two watchdog times.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random
from typing import Any

from ...description import Connection, Description, load
from ..fault import Fault
from ..history import RECENT, TO_MASTER, TO_SLAVE
from ..kinds import KINDS, BitErrors, CreepingDelay, Replay
from .judge import Tally
from .rig import Rig

_SPARSE = 0.02  # between two storms, the probability that a class strikes a frame
_CALM = 200  # frames between two storms
_LONGEST_STORM = 20_000  # frames


@dataclass
class Outcome:
    """The counts of one run."""

    frames: int = 0  # that the two ends sent, repetitions included
    exchanges: int = 0  # data requests whose answer was accepted
    overdue: int = 0  # times that outputs were on past the watchdog
    classes: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))

    def total(self, column: str) -> int:
        """Return the sum of one field of `Tally` over all classes of fault."""
        return sum(getattr(tally, column) for tally in self.classes.values())

    def add(self, rig: Rig) -> None:
        self.frames += rig.frames
        self.exchanges += rig.judge.exchanges
        self.overdue += rig.judge.overdue


def default_description() -> Description:
    """Return the connections that a campaign uses when the user names none."""
    return load(Path(__file__).with_name("default.toml"))


def reference_connection() -> Connection:
    """The longest TSP1 frames that are meant for a bit error probability of 1e-2, repeated often enough."""
    return replace(default_description().connections[0], repeat_us=500)


def mixed_run(
    connections: Sequence[Connection], frames: int, seed: int = 0, weakness: str | None = None
) -> Outcome:
    """Send `frames` frames with all classes of fault, and return the counts.

    Two phases alternate. In one, each class strikes a few frames at random. In the other, a "storm", one
    class strikes every frame for longer than the watchdog. `weakness` plants one of `WEAKNESSES`.
    """
    outcome = Outcome()
    outcome.classes.update({name: Tally() for name in KINDS})
    for done, spec in enumerate(connections):
        share = (frames - outcome.frames) // (len(connections) - done)
        rig = Rig(spec, seed, outcome.classes, weakness)
        storms = itertools.cycle(KINDS.values())
        while rig.frames < share:
            rig.injector.clear()
            for kind in KINDS.values():
                if kind not in (Replay, CreepingDelay):  # these need every frame, so they come only in storms
                    rig.injector.add(_vary(kind, spec, rig.dice, probability=_SPARSE))
            _calm(rig, share)
            _storm(rig, next(storms), min(share, rig.frames + _LONGEST_STORM))
        outcome.add(rig)
    return outcome


def noise_run(
    spec: Connection, ber: float, frames: int, seed: int = 0, weakness: str | None = None
) -> Outcome:
    """Send `frames` frames whose bits flip with the probability `ber`, and return the counts."""
    outcome = Outcome()
    rig = Rig(spec, seed, outcome.classes, weakness)
    rig.injector.add(BitErrors(ber=ber))
    while rig.frames < frames:
        rig.step()
    outcome.add(rig)
    return outcome


def _calm(rig: Rig, last_frame: int) -> None:
    """Run until the connection is back, and a while longer."""
    before, end = rig.judge.exchanges, min(last_frame, rig.frames + _LONGEST_STORM)
    while rig.judge.exchanges == before and rig.frames < end:
        rig.step()
    rig.judge.storm = None
    end = min(last_frame, rig.frames + _CALM)
    while rig.frames < end:
        rig.step()


def _storm(rig: Rig, kind: type[Fault], last_frame: int) -> None:
    spec, dice = rig.spec, rig.dice
    direction = dice.choice([TO_SLAVE, TO_MASTER, "both"][: 2 if kind is Replay else 3])
    lasts = spec.watchdog_us * (12 if kind is CreepingDelay else 2)
    if kind is Replay:  # the cut, the master's wait, and the recording
        lasts += 2 * spec.open_timeout_us + Replay.frames * spec.cycle_us
    rig.judge.storm = kind.name
    end = rig.wire.time + lasts
    fault = _vary(kind, spec, dice, direction=direction, count=1 if kind is Replay else None)
    with rig.injector.during(fault):
        while rig.wire.time < end and rig.frames < last_frame:
            rig.step()


def _vary(kind: type[Fault], spec: Connection, dice: Random, **settings: Any) -> Fault:
    watchdog = spec.watchdog_us / 1e6
    own: dict[str, dict[str, Any]] = {
        "bit_flip": {"bits": dice.choice([1, 1, 2, 3, 4, 6, 8])},
        "burst": {"bits": dice.randint(2, 64)},
        "bit_errors": {"ber": dice.choice([1e-3, 1e-2, 1e-1, 0.5])},
        "repetition": {"copies": dice.randint(1, 3), "age": dice.choice([0, 0, 1, 2, 3, RECENT - 1, RECENT])},
        "delay": {"time": watchdog * dice.uniform(0, 1.5)},
        "creeping_delay": {"step": watchdog / 20},
    }
    return kind(**own.get(kind.name, {}), **settings)
