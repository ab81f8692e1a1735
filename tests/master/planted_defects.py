"""Defects that the random plants have to find: one or more for each rule."""

from typing import Any, NamedTuple

from plant_parts.cells import Cell, PlantCell
from plant_parts.sensors import Curtain, Meter, Shaft, Twin
from plant_parts.stations import Door, Grip, Modes, Vacancy

from tsp_host import Controller, Session
from tsp_host.description import Connection
from tsp_host.master import events
from tsp_node.application import ApplicationProcess
from tsp_node.gateway import Route
from tsp_node.logic.gated import Followers
from tsp_node.supervision.sampler import Sampler
from tsp_safety import YES
from tsp_safety.blocks import Block
from tsp_safety.blocks.combine import All, Not
from tsp_safety.blocks.enabling_switch import EnablingSwitch
from tsp_safety.blocks.guard_locking import GuardLocking
from tsp_safety.blocks.mode_selector import Mode, ModeSelector
from tsp_safety.blocks.reset import Latching
from tsp_safety.drive import Drive
from tsp_safety.handover import Handover
from tsp_safety.rules.channel import Channel, ReadBack
from tsp_safety.rules.drift import AGREES, Drift
from tsp_safety.rules.filter import Filter
from tsp_safety.rules.gate import Gate
from tsp_safety.rules.interlock import ConnectionInterlock, Interlock
from tsp_safety.rules.lease import Lease
from tsp_safety.rules.limit import WITHIN, Age, Comparison, Limit, Value
from tsp_safety.rules.ossd import OssdFilter
from tsp_safety.rules.pulse_test import PulseTest
from tsp_safety.rules.rate import Rate
from tsp_safety.rules.reset import Press, Request
from tsp_safety.rules.two_channels import Pair
from tsp_safety.sticky import Sticky
from tsp_safety.turn import Outputs, Reading, Record
from tsp_safety.withdrawal import BY_VALUES, Withdrawal


class Defect(NamedTuple):
    guarantee: str  # that it breaks
    plant: Any  # takes a `monkeypatch`
    wishes: dict  # for a plant in which it shows soon


class Overwriting(Sticky):
    def put(self, payload, valid):
        stopped = super().put(payload, valid)
        self.advance(), self.advance()
        return stopped


class Credulous(Handover):
    def asking(self):
        return True


def changed(owner, part, into):
    """Each `owner` gets a defective part."""

    def init(make, self, *arguments):
        make(self, *arguments)
        part(self).__class__ = into

    return wrapped(owner, "__init__", init)


def wrapped(owner, name, wrapper):
    """The wrapper gets the sound function, and then its arguments."""
    sound = getattr(owner, name)
    return replaced(owner, name, lambda *arguments, **named: wrapper(sound, *arguments, **named))


def replaced(owner, name, value):
    assert hasattr(owner, name)
    return lambda patch: patch.setattr(owner, name, value)


def constant(name, value):
    return lambda patch: patch.setattr(name, value)


def stuck(owner, name, value):
    """An attribute that keeps its value."""
    attribute = property(lambda self: value, lambda self, ignored: None)
    return lambda patch: patch.setattr(owner, name, attribute, raising=False)


def due_a_period_late(phase, self, due, start, horizon):
    phase(self, due, start, horizon)
    for session in due:
        session.next_exchange += self.period_us * bool(session.next_exchange)


class Forgetful(set):
    def add(self, element):
        pass


def commands_whatever_is_set(self, attended):
    for session in self.connections.values():
        session.command()


def forgets_the_ages(take, record, *arguments, **named):
    take(record, *arguments, **named)
    record.earliest_us = record.earliest_safe_us = record.latest_us = 0


def changes_its_time(sample, self, live, gap_us):
    if self.live and not live:
        self.filter_us -= 1
    return sample(self, live, gap_us)


def takes_unknown_for_safe(step, block, gap_us):
    step(block, gap_us)
    block.live = bool(block.live)


def waits_for_a_pulse(follow, rate, counter, gap_us):
    before = rate.centihertz
    rate.centihertz = follow(rate, counter, gap_us) or before
    return rate.centihertz


def steps_twice(step, block, gap_us):
    step(block, gap_us)
    step(block, 0)


def station(kind, place="node", **more):
    return {"station": kind, "place": place, **more}


ALWAYS = Reading()
ALWAYS.live = True

# Unless a defect wishes otherwise, its plant is small and has nothing special.
USUAL = {
    **{"nodes": 1, "copies": 3, "weather": "calm", "cell": None, "watchdog": 100, "pauses": 0},
    **{"gateway_watchdog": 100, "station": None, "rate": None},
    **dict.fromkeys(
        ("routed", "interlock", "application", "node_blocks", "pendant", "lease", "limit"), False
    ),
    **dict.fromkeys(("by_button", "skips", "reconnects", "stalls"), False),
}
LOCKS = {"interlock": True, "estop": "one contact"}
PULSES = {"interlock": True, "estop": "test pulses"}
OUTAGES, LOSSY = {"weather": "outages"}, {"weather": "lossy"}
ROUTED = {"routed": True, "watchdog": 400, "gateway_watchdog": 400}
SLOW = {"nodes": 2, "watchdog": 400}
CELL = {"cell": Cell}
STALLS = {"stalls": True} | OUTAGES
SERVO = {"application": True} | LOSSY

DEFECTS = {
    "S1 sampler to answer": Defect("read", changed(Sampler, lambda s: s._sticky, Overwriting), {}),
    "S1 answer to gateway": Defect(
        "read", changed(Route, lambda s: s.drive.handover.inputs, Overwriting), ROUTED
    ),
    "S1 master to logic": Defect(
        "read",
        changed(Session, lambda s: s.handover.inputs, Overwriting),
        LOSSY | SLOW | {"synchronous": True},
    ),
    "S1 logic to request": Defect("stop", changed(Session, lambda s: s.handover.outputs, Overwriting), SLOW),
    "S1 gateway to pin": Defect(
        "stop",
        changed(Route, lambda s: s.drive.handover.outputs, Overwriting),
        ROUTED | LOSSY | {"copies": 20},
    ),
    "S2 loss behind a gateway": Defect("restart", stuck(Drive, "_relayed", False), ROUTED | OUTAGES),
    "S3 at the node": Defect(
        "restart", stuck(ConnectionInterlock, "_overtaken", False), LOCKS | LOSSY | SLOW
    ),
    "S3 at a gateway": Defect(
        "restart", changed(Route, lambda s: s.drive.handover, Credulous), LOCKS | ROUTED | LOSSY
    ),
    "S4 zeros for raw bytes": Defect(
        "setpoint", replaced(Connection, "has_unsafe_bytes", False), SERVO | {"synchronous": True}
    ),
    "S4 safe values for a lock": Defect(
        "restart", stuck(Withdrawal, "style", BY_VALUES), LOCKS | LOSSY | {"synchronous": True}
    ),
    "S5 a fault is ignored": Defect(
        "fault", wrapped(ApplicationProcess, "read", lambda read, *both: read(*both) or True), LOCKS | SERVO
    ),
    "S6 a gateway waits": Defect(
        "stop", constant("tsp_safety.drive.WAITING", 0), ROUTED | {"gateway_watchdog": 40}
    ),
    "S7 an exception stops nothing": Defect(
        "stop", replaced(Controller, "take_away", lambda *_: None), CELL | LOSSY | {"style": "run"}
    ),
    "T1 lost reads as safe": Defect("age", replaced(Record, "sound", lambda *_: True), OUTAGES),
    "T2 a missed turn": Defect("block", stuck(Block, "missed", False), CELL | {"skips": 1}),
    "T2 a change of style": Defect(
        "read", stuck(Controller, "_offered", False), {"changes": 0.5, "synchronous": True}
    ),
    "T3 samples have no age": Defect("age", wrapped(Record, "take", forgets_the_ages), {}),
    "T4 a lost output": Defect(
        "restart", stuck(Outputs, "lost", False), SERVO | {"nodes": 2, "routed": True, "cell": PlantCell}
    ),
    "C1 a slow filter": Defect("read", stuck(Filter, "filter_us", 12_000), {}),
    "C2 one contact is enough": Defect(
        "fault", replaced(Pair, "follow", lambda _, a, b, gap: a and b), LOCKS | {"estop": "two contacts"}
    ),
    "C3 no passivation": Defect("fault", replaced(Channel, "fail", lambda *_: None), PULSES),
    "C4 a short passes": Defect(
        "fault",
        wrapped(PulseTest, "judge", lambda judge, self, source, *_: judge(self, source, 0, 0, 0)),
        PULSES,
    ),
    "C5 a weld passes": Defect("fault", stuck(ReadBack, "energized", False), LOCKS),
    "C6 no lock": Defect("restart", stuck(Interlock, "_after_stop", False), {"node_blocks": True}),
    "C7 any press": Defect("restart", stuck(Press, "_shortest_us", 0), {"node_blocks": True}),
    "C7 an earlier press": Defect(
        "restart",
        wrapped(Request, "covers", lambda _, self, press: press.ended == YES and self.asking_us >= 0),
        LOCKS | {"by_button": True},
    ),
    "C8 a pulse is a demand": Defect("trip", replaced(OssdFilter, "sample", Filter.sample), station(Curtain)),
    "C8 a demand is a pulse": Defect("station", stuck(OssdFilter, "_dark_us", 0), station(Curtain)),
    "V1 a broken wire passes": Defect(
        "read", wrapped(Value, "take", lambda take, self, _: take(self, self._low)), {"limit": True}
    ),
    "V2 an old reading passes": Defect("station", stuck(Age, "_age_us", 0), station(Meter, application=True)),
    "V3 sensors may differ": Defect("station", stuck(Comparison, "_agreeing", YES), station(Twin)),
    "V4 no limit": Defect("read", replaced(Limit, "levels", lambda _: WITHIN), {"limit": True}),
    "V5 no standstill": Defect("station", wrapped(Rate, "follow", waits_for_a_pulse), station(Shaft)),
    "V5 a stall hides a wrap": Defect(
        "station", constant("tsp_safety.rules.rate._LONGEST_GAP_US", 10**7), station(Shaft, **STALLS)
    ),
    "B1 no reset": Defect(
        "block",
        replaced(Latching, "allows", lambda _, clear, *rest: clear is True),
        ROUTED | {"pendant": True},
    ),
    "B2 slow hands": Defect("restart", constant("tsp_safety.blocks.two_hand.TOGETHER_US", 900_000), CELL),
    "B3 power comes back": Defect(
        "restart", stuck(Outputs, "withheld", False), CELL | LOSSY | {"style": "run"}
    ),
    "B3 a gate that opens during the delay": Defect(
        "restart", wrapped(Gate, "_braking", lambda *_: False), {"cell": PlantCell}
    ),
    "B4 an open gate": Defect("block", stuck(Gate, "allowed", YES), {"node_blocks": True, "gated": True}),
    "B5 unknown becomes safe": Defect(
        "station", wrapped(All, "step", takes_unknown_for_safe), station(Vacancy)
    ),
    "B5 not unknown is live": Defect(
        "station",
        replaced(Not, "holds", lambda _, live, *rest: not live),
        station(Vacancy, "master", nodes=2, **OUTAGES),
    ),
    "B6 a late deadline": Defect(
        "stall", stuck(Followers, "_block_watchdog_us", 10**6), station(Door, **STALLS)
    ),
    "B6 a stall misses no turn": Defect("stall", stuck(Block, "missed", False), station(Door, **STALLS)),
    "B7 no lock needed": Defect("station", stuck(GuardLocking, "_locked", ALWAYS), station(Door, "master")),
    "B7 no standstill needed": Defect("station", stuck(GuardLocking, "_standstill", ALWAYS), station(Door)),
    "B8 two modes": Defect("station", stuck(Mode, "chosen", YES), station(Modes, "master")),
    "B8 no pause": Defect("station", wrapped(ModeSelector, "step", steps_twice), station(Modes)),
    "B9 back from panic": Defect("restart", stuck(EnablingSwitch, "_armed", YES), station(Grip)),
    "M1 an endless lease": Defect("lease", stuck(Lease, "held", YES), LOSSY | {"lease": True}),
    "M2 any clock passes": Defect("drift", stuck(Drift, "verdict", AGREES), {"rate": 0.95}),
    "M2 a sound clock fails": Defect(
        "trip", constant("tsp_safety.rules.drift.DRIFT_PERCENT", 1), {"rate": 0.985}
    ),
    "on while connecting": Defect(
        "stop",
        replaced(Controller, "_command", commands_whatever_is_set),
        OUTAGES | {"nodes": 2, "reconnects": True},
    ),
    "a lone node on while connecting": Defect(
        "restart", replaced(Controller, "_command", commands_whatever_is_set), OUTAGES | {"reconnects": True}
    ),
    "the logic overwrites a stop": Defect("stop", stuck(Session, "stopped", Forgetful()), {"style": "run"}),
    "due a period late": Defect(
        "trip", wrapped(Controller, "_output_phase", due_a_period_late), SLOW | {"pauses": 0.5}
    ),
    "no wait for answers": Defect(
        "trip",
        wrapped(Controller, "_output_phase", lambda phase, self, due, start, _: phase(self, due, start, 0)),
        {"nodes": 2, "pauses": 0.5, "synchronous": True},
    ),
    "a stop in the log alone": Defect(
        "log",
        wrapped(
            events, "_live_outputs", lambda live, spec, known: live(spec, known) * (known.answer is not None)
        ),
        SERVO,
    ),
    "a fixed value changes": Defect("self-check", wrapped(Filter, "sample", changes_its_time), {}),
}
