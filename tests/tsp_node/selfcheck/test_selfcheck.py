"""A lockstep node with its checks, whose values and pads the tests damage."""

import random

import pytest

from tsp.codec_portable import Codec
from tsp_host import open_node
from tsp_host.service import ServiceClient
from tsp_host.virtual.lockstep import LockstepNode
from tsp_node import mismatch, selfcheck
from tsp_node.channels import SafeLevels
from tsp_node.mismatch import PAD, STATE, TABLE, WORD, Mismatch
from tsp_node.selfcheck.parity import table_checks
from tsp_node.supervision.button import Button
from tsp_node.supervision.interlock import Interlock
from tsp_node.supervision.sampler import Sampler

PLAIN = """
[[connection]]
id = 9
watchdog = "200ms"
cycle = "10ms"
phase = "async"
outputs = [{ name = "k1", pin = 1 }, { name = "k2", pin = 2 }, { name = "brake", pin = 3, safe = true }]
inputs = [{ name = "estop", pin = 4 }]
"""
ROUND_MS = selfcheck.ROUND_US // 1000 + 2


class Rig:
    def __init__(self, description):
        self.node = LockstepNode(description)
        self.link = self.node.link()
        self.io = open_node(description, self.link)
        [self.slave] = self.node.firmware.slaves.values()

    def run(self, ms):
        self.io.run(seconds=ms / 1000)

    def idle(self, ms):
        self.node.clock.wait((), 1000 * ms)

    def part(self, kind):
        return next(task for task in self.node.firmware.tasks if isinstance(task, kind))

    def force(self, name, level):
        self.node.drive(name, level)


@pytest.fixture(params=["async", "sync"])
def plain(describe, request):
    rig = Rig(describe(PLAIN.replace("async", request.param)))
    rig.io["k1"] = True
    rig.run(50)
    assert rig.node.level("k1") == 1
    return rig


@pytest.fixture
def locked(example):
    """The emergency stop, waiting for its reset, with a master that asks for the contactors."""
    rig = Rig(example("emergency-stop"))
    rig.io["k1"] = rig.io["k2"] = True
    rig.run(300)
    assert rig.io.asking and not rig.node.level("k1")
    return rig


def release(rig):
    rig.io.acknowledge()
    rig.run(100)


def test_a_sound_node_finds_nothing_whatever_its_master_does(plain):
    chance = random.Random(1)
    for _ in range(300):
        plain.io[chance.choice(["k1", "k2", "brake"])] = chance.random() < 0.5
        plain.run(10) if chance.random() < 0.95 else plain.idle(chance.choice([190, 200, 210, 400]))
    assert plain.node.mismatches == [] and plain.slave.trips > 2


def test_a_sound_supervised_node_finds_nothing_whatever_its_wiring_does(locked):
    chance, faults, released = random.Random(2), set(), 0
    pins = ["estop", "estop.second", "k1.readback", "k2.readback"]
    for _ in range(12):
        for pin in chance.sample(pins, chance.randrange(3)):
            locked.force(pin, chance.randrange(2))
        (locked.run if chance.random() < 0.8 else locked.idle)(chance.choice([3, 40, 250, 600]))
        faults |= {channel.fault for channel in locked.part(Sampler).channels}
        for level in 0, None:  # a demand mends an input
            for pin in pins:
                locked.force(pin, level)
            locked.run(160)
        release(locked)
        released += locked.node.level("k1")
    assert locked.node.mismatches == [] and len(faults) > 3 and released > 3


@pytest.mark.parametrize(("name", "level"), [("k2", 1), ("brake", 0)])
def test_a_pad_that_is_live_unasked_restarts_the_node_which_then_says_so(plain, name, level):
    plain.io["brake"] = True
    plain.run(30)
    plain.force(name, level)
    plain.idle(ROUND_MS)
    assert plain.node.mismatches == [PAD] and plain.node.level("k1") == 0
    plain.idle(500)  # the pad is still stuck
    assert plain.node.mismatches == [PAD]
    assert ServiceClient(plain.link).identity()["reset_cause"] == mismatch.describe(PAD)
    edges = len(plain.node.edges)
    plain.run(4500)
    assert len(plain.node.mismatches) > 1 and plain.node.edges[edges:] == []


def test_a_pad_may_take_a_moment_to_follow(plain):
    monitor = plain.node.firmware.monitors[9].__self__
    for _ in range(3):
        plain.force("k2", 1)
        assert monitor.check()
        plain.force("k2", None)
        assert not monitor.check()


def test_an_output_that_follows_a_damaged_copy_of_the_request_is_found(plain):
    plain.node.output(2, 1)
    plain.slave.codec.payload[0] = 3  # the monitor does not take the request from there
    plain.idle(ROUND_MS)
    assert plain.node.mismatches == [PAD]


def test_the_monitor_has_its_own_clock_for_the_watchdog(plain):
    for _ in range(20 + ROUND_MS // 10 + 1):
        plain.slave.started = plain.node.clock.now()
        plain.idle(10)
    assert plain.node.mismatches == [PAD] and plain.node.level("k1") == 0


def test_a_longer_watchdog_is_found(plain):
    plain.slave.timeout ^= 1 << 25
    plain.run(ROUND_MS)
    assert plain.node.mismatches == [WORD]


@pytest.mark.parametrize("field", [1, 2, 3, 4])
def test_a_damaged_entry_drives_no_pin(plain, field):
    pins = plain.slave.process._outputs._pins
    pins[1] = tuple(value ^ 1 if i == field else value for i, value in enumerate(pins[1]))
    plain.run(30)
    assert plain.node.mismatches == [WORD]
    assert [level for _, pin, level in plain.node.edges if pin == 2] == [0]


@pytest.mark.parametrize("bit", [0, 1, 14, 15, 16, 29])
def test_shutting_down_leaves_out_a_damaged_safe_level(bit):
    levels, driven = SafeLevels([[14, 0], [13, 1]]), []
    levels._entries[0] ^= 1 << bit
    levels.apply(lambda *pair: driven.append(pair))
    assert driven == [(13, 1)]


def test_every_fixed_number_is_compared_within_a_round(locked):
    firmware, found = locked.node.firmware, set()
    check, entries, now = firmware.tasks[-1], firmware.twins._entries, locked.node.clock.now()
    for owner, name, value in zip(entries[::3], entries[1::3], entries[2::3], strict=True):
        if name and isinstance(value, int):
            setattr(owner, name, value ^ 1)
            since = now
            with pytest.raises(Mismatch):
                while now <= since + 1000 * ROUND_MS:
                    now += check.poll(now)
            setattr(owner, name, value)
            found.add(name)
    assert found >= {"safe_levels", "_safe_level", "filter_us", "discrepancy_us", "_max_watchdog_us"}


def test_a_list_of_parts_is_compared_too(locked):
    locked.part(Interlock).rule._watched.pop(0)
    locked.run(ROUND_MS)
    assert locked.node.mismatches == [WORD]


def test_a_bit_number_is_compared_too(locked):
    locked.part(Interlock)._acknowledge_bit ^= 1
    locked.run(ROUND_MS)
    assert locked.node.mismatches == [WORD]


def test_a_release_compares_the_fixed_values_first(locked):
    locked.part(Interlock).rule._watched.pop()
    with pytest.raises(Mismatch):
        locked.part(Interlock).acknowledge()


@pytest.mark.parametrize("bit", range(8))
def test_no_flip_opens_the_lock(locked, bit):
    locked.part(Interlock).rule.released ^= 1 << bit
    locked.run(40)
    assert locked.node.mismatches == [STATE]
    assert [level for _, pin, level in locked.node.edges if pin == 14] == [0]


@pytest.mark.parametrize("bit", range(8))
def test_no_flip_presses_the_reset_button(locked, bit):
    locked.part(Button)._press.watched ^= 1 << bit
    locked.run(100)
    assert locked.io.locked and not locked.node.level("k1")


def test_a_stored_request_for_a_reset_does_not_start_beside_a_live_contactor(locked):
    locked.force("k1.readback", 1)
    locked.idle(3)
    locked.part(Interlock).rule.asking = True
    locked.part(Interlock).acknowledge()
    locked.run(40)
    assert not locked.node.level("k2")


def lose_the_demand(sampler):
    sampler.inputs[0].demanding = False


def show_it_live(sampler):
    sampler._sticky.newest[0] ^= 1


def forget_a_fault(sampler):
    sampler.channels[1].fail(4)
    sampler.channels[1].fault = 0


@pytest.mark.parametrize("damage", [lose_the_demand, show_it_live, forget_a_fault])
def test_supervision_state_that_contradicts_itself_is_found(locked, damage):
    locked.force("estop", 0)
    locked.force("estop.second", 0)
    locked.run(100)
    damage(locked.part(Sampler))
    locked.run(ROUND_MS)
    assert locked.node.mismatches == [STATE]


def test_an_output_that_is_driven_past_its_read_back_is_found(locked):
    release(locked)
    assert locked.node.level("k1")
    locked.part(Sampler).channels[1].feedback.on = False
    locked.part(Sampler).channels[1].steady = 1
    locked.run(ROUND_MS)
    assert locked.node.mismatches == [STATE]


@pytest.mark.parametrize("format", [1, 2])
def test_every_entry_of_the_portable_crc_tables_is_covered(format):
    tables = [tuple(map(list, pair)) for pair in Codec(format, 1, 1, 1)._tables]
    checks = table_checks(tables)
    for half in (half for pair in tables for half in pair):
        for entry in range(256):
            half[entry] ^= 1 << entry % 24
            with pytest.raises(Mismatch, match=str(TABLE)):
                for check in checks:
                    check()
            half[entry] ^= 1 << entry % 24


@pytest.mark.parametrize("late_us", [300, 1300])
@pytest.mark.parametrize("count", [1, 7, 80, 81, 120, 5000])
def test_a_round_takes_its_time_however_many_slices_there_are_and_however_late_the_turns(count, late_us):
    runs, now = [0] * count, 0
    slices = [lambda i=i: runs.__setitem__(i, runs[i] + 1) for i in range(count)]
    check = selfcheck.SelfCheck(slices, now)
    while now < 10.5 * selfcheck.ROUND_US:
        now += check.poll(now) + late_us
    assert 10 <= min(runs) <= max(runs) <= 11
