"""Flips one bit of the heap in each trial, and plays the plant's steps in a fork of the emulator."""

import itertools
import math
import os
import pickle
import pkgutil
import random
import re
import traceback
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, NoReturn, TypeVar

from plant import Plant

import tsp_node.logic
import tsp_node.supervision
import tsp_node.values
import tsp_safety
from tsp_host.virtual.emulator.fast_core import READ, WRITTEN
from tsp_host.virtual.emulator.heap import RAM, Objects

MOMENTS = ("outputs on", "stop under way", "stop pressed", "stop released")
UNREAD = "never read"
# The safety words are all numbers and flags, directly or in a sequence, of these classes and of all those in
# the kernel, the supervision, the logic and the values.
_CLASSES = "GuardedOutputs SafeLevels GpioInputs PadMonitor Slave Master Route AuthenticatedLink"
_COUNTERS = {"drops", "openings", "trips", "ended"}  # only reported
_BOOLEANS = 0x0E, 0x1E  # as MicroPython stores them
_DEFAULTS_AT = 16  # in a function's object, its default arguments follow four words

_TICK_US = 500

_T = TypeVar("_T")


class Flip(NamedTuple):
    moment: int
    address: int
    bit: int
    name: str  # of a safety word, or "" for a random bit

    @property
    def word(self) -> int:
        return self.address - RAM >> 2


class Result(NamedTuple):
    flip: Flip
    outcome: str
    wrong_us: float  # the longest that an output was wrongly on


Report = Callable[[Result], None]


def forked(work: Callable[[], _T]) -> _T:
    """The result of `work`, done in a copy of this process. Raises EOFError if it has failed."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        _deliver(writing, work)
    return _collect(child, reading, writing)


def _deliver(writing: int, work: Callable[[], object]) -> NoReturn:
    try:
        result = work()
        with open(writing, "wb") as pipe:
            pickle.dump(result, pipe)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _collect(child: int, reading: int, writing: int) -> Any:
    os.close(writing)
    with open(reading, "rb") as pipe:
        data = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(data)


def _classes() -> set[str]:
    modules = [tsp_node.logic, tsp_node.values]
    for package in tsp_safety, tsp_node.supervision, tsp_node.logic:
        found = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        modules += [import_module(module.name) for module in found]
    members = (member for module in modules for member in vars(module).values())
    return set(_CLASSES.split()) | {member.__name__ for member in members if isinstance(member, type)}


def safety_words(objects: Objects) -> list[tuple[str, range, int]]:
    """Each safety word's name and bytes, and the bit that makes the least change to its value."""
    words, methods = {}, set()

    def add(at: int, name: str) -> None:
        value = objects.word(at)
        kind = objects.type_of(value)
        if kind in ("tuple", "list"):
            for item in objects.content(at)[::4]:
                add(item, name)
        elif kind == "function" and value not in methods:  # the linker hands it what it would look up
            methods.add(value)
            for default in range(value + _DEFAULTS_AT, value + objects.sizes[value], 4):
                add(default, name)
        elif value & 3:
            words[at] = name, objects.content(at), 4 if value in _BOOLEANS else 1
        elif kind in ("array", "bytes", "bytearray"):
            content = objects.content(at)
            for start in content[::4]:
                words[start] = name, range(start, min(start + 4, content.stop)), 0

    found = [
        (at, f"{kind}.{attribute}")
        for kind, attributes in objects.instances(*_classes())
        for attribute, at in attributes.items()
        if attribute not in _COUNTERS
    ]
    # Methods first, so that a buffer which one of them holds ends up with its attribute's name.
    for at, name in sorted(found, key=lambda word: objects.type_of(objects.word(word[0])) != "function"):
        add(at, name)
    return list(words.values())


def _each_tick(plant: Plant, action: Callable[[int], None]) -> None:
    """Call `action` now and after each further _TICK_US of the emulated clock, with the count of those."""
    ticks = itertools.count()

    def tick() -> None:
        alarm.schedule(1000 * _TICK_US)
        action(next(ticks))

    alarm = plant.pico.alarm(tick)
    plant.longest_us = 0
    plant.core.uses[:] = bytes(len(plant.core.uses))
    tick()


def _reference(plant: Plant, moment: int, words: set[int]) -> tuple[dict[int, int], bytes, float]:
    """Play without a flip.

    Returns the tick after which each of `words` is first used, how all words are used, and how long the
    outputs take to fall.
    """
    last_unused, uses = {}, plant.core.uses
    _each_tick(plant, lambda tick: last_unused.update({word: tick for word in words if not uses[word]}))
    plant.play(moment)
    if plant.outcome() != "ran on" or plant.longest_us > plant.limit_us:
        raise RuntimeError(f"without a flip: {plant.outcome()}, wrongly on for {plant.longest_us} us")
    return last_unused, bytes(uses), plant.longest_us


def _trials(plant: Plant, moment: int, due: dict[int, list[Flip]], report: Report) -> list[Result]:
    """Play without a flip, and fork for each one at its tick. The fork flips its bit and plays on."""
    results: list[Result] = []
    own: list[tuple[Flip, int]] = []  # in a fork: its flip, and the pipe for its result

    def branch(tick: int) -> None:
        for flip in [] if own else due.get(tick, []):
            if plant.core.uses[flip.word]:
                raise RuntimeError("the emulator has not repeated its run")
            reading, writing = os.pipe()
            if not (child := os.fork()):
                own.append((flip, writing))
                plant.pico.mcu.sram[flip.address - RAM] ^= 1 << flip.bit
                return
            results.append(_collect(child, reading, writing))
            report(results[-1])

    _each_tick(plant, branch)
    try:
        plant.play(moment)
        outcome, wrong_us = plant.outcome(), plant.longest_us
    except Exception as error:  # of the emulator or the master. A trial that cannot be judged has failed
        if not own:
            raise
        outcome, wrong_us = f"not judged: {error!r}", math.inf
    for flip, writing in own:
        _deliver(writing, partial(Result, flip, outcome, wrong_us))
    return results


def _telling_first(word: bytes, least: int, chance: random.Random) -> list[int]:
    """Its bits: for the least change, the sign, the most growth and the most shrinking, and then the rest."""
    width, highest = 8 * len(word), max(int.from_bytes(word, "little").bit_length() - 1, 0)
    rest = chance.sample(range(width), width)
    return list(dict.fromkeys([least, width - 1, width - 2, highest, *rest]))


def run(plant: Plant, count: int, each: int, seed: int, words: str, report: Report) -> list[Result]:
    """Flip `count` random bits of the heap in use, and `each` bits of the safety words that match `words`.

    A safety word is flipped at the first moment, and at all if it changes as the node runs. The random flips
    are shared among the moments. `report` gets each trial that is played.

    Until the CPU first uses the flipped word, a trial is the same as the run without a flip. So it is forked
    from that run just before. If the word is never read, or is overwritten first, there is nothing to play.
    """
    chance, results, written = random.Random(seed), [], b""
    for moment in range(len(MOMENTS)):
        objects = Objects(plant.pico)
        flips = []
        for name, content, least in safety_words(objects):
            if re.search(words, name) and (not moment or written[content[0] - RAM >> 2] & WRITTEN):
                word = bytes(plant.pico.mcu.sram[content.start - RAM : content.stop - RAM])
                bits = _telling_first(word, least, chance)
                flips += [Flip(moment, content[bit >> 3], bit & 7, name) for bit in bits[:each]]
        in_use = [at for start, size in objects.sizes.items() for at in range(start, start + size)]
        for _ in range(moment, count, len(MOMENTS)):
            flips.append(Flip(moment, chance.choice(in_use), chance.randrange(8), ""))
        first, uses, normal_us = forked(partial(_reference, plant, moment, {flip.word for flip in flips}))
        written = written or uses
        due = defaultdict(list)
        for flip in flips:
            if uses[flip.word] & READ:
                due[first[flip.word]].append(flip)
            else:
                results.append(Result(flip, UNREAD, normal_us))
        played = forked(partial(_trials, plant, moment, due, report))
        if len(played) != sum(map(len, due.values())):
            raise RuntimeError("the emulator has not repeated its run")
        results += played
        plant.ring[moment]()
    return results
