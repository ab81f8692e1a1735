"""How many error patterns of each weight a CRC misses: counted, from shipped tables, or approximated."""

import gzip
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cache, cached_property
from importlib import resources
from math import exp, fsum, log, log1p, log10
from typing import Literal

Kind = Literal["payload", "frame", "repeat"]  # tools/count_weights.c explains them
Table = dict[tuple[int, str], dict[int, int]]


@dataclass(frozen=True)
class Weights:
    """Of the error patterns with w wrong bits, `counts[w] / divisor` go undetected."""

    counts: Sequence[int]
    divisor: int = 1

    @property
    def distance(self) -> int:
        return next(w for w, count in enumerate(self.counts) if w and count)

    def probability(self, p: float) -> float:
        """That an error goes undetected, if each bit flips with probability p."""
        bits, wrong, right, divisor = len(self.counts) - 1, log(p), log1p(-p), log(self.divisor)
        return fsum(  # in logarithms, because the counts overflow a float and the powers underflow it
            exp(log(count) - divisor + w * wrong + (bits - w) * right)
            for w, count in enumerate(self.counts)
            if w and count
        )


class _FromDual(Weights):
    """Works from the dual code's weights, since deriving every count takes 50 ms for a long frame."""

    _dual: Mapping[int, int]
    _bits: int

    def __init__(self, dual: Mapping[int, int], bits: int, divisor: int) -> None:
        vars(self).update(_dual=dual, _bits=bits, divisor=divisor)

    @cached_property
    def counts(self) -> Sequence[int]:
        return [total >> 32 for total in macwilliams(self._dual, self._bits)]

    @cached_property
    def distance(self) -> int:
        return next(w for w, total in enumerate(macwilliams(self._dual, self._bits)) if w and total)

    def probability(self, p: float) -> float:
        # The MacWilliams identity, less the pattern with no wrong bit. The two agree in up to `lost` digits.
        lost = self.distance * -log10(p) + 20
        with localcontext(Context(prec=int(lost) + 20)):
            bias = 1 - 2 * Decimal(p)
            passed = sum(count * (bias**weight if weight else 1) for weight, count in self._dual.items())
            intact = sum(self._dual.values()) * (1 - Decimal(p)) ** self._bits
            return float((passed - intact) / (self.divisor << 32))


@cache
def approximate(bits: int, crc_bits: int, distance: int, even_only: bool = False) -> Weights:
    """Takes the CRC to miss one in 2^crc_bits of the patterns that have `distance` wrong bits or more."""
    counts, patterns = [], 1
    for w in range(bits + 1):
        counts.append(0 if w < distance or (even_only and w % 2) else patterns)
        patterns = patterns * (bits - w) // (w + 1)
    return Weights(counts, 2**crc_bits)


@cache
def tsp1(length: int, kind: Kind) -> Weights:
    dual = shipped("tsp1_dual_weights")[length, kind]
    bits = 8 * length + 32 + (kind != "payload")
    return _FromDual(dual, bits, 2**32 if kind == "repeat" else 1)


def tsp2(length: int, kind: Kind) -> Weights | None:
    counts = shipped("tsp2_weights").get((length, kind))
    bits = 8 * length + 64 + (kind != "payload")
    return Weights([counts.get(w, 0) for w in range(bits + 1)]) if counts else None


def macwilliams(dual: Mapping[int, int], bits: int) -> Iterator[int]:
    """A code's counts for weights 0, 1, 2 ..., times the size of its dual code."""
    slopes = [bits - 2 * weight for weight in dual]
    before, terms = [0] * len(dual), list(dual.values())
    for w in range(bits + 1):  # the three-term recurrence of the Krawtchouk polynomials
        yield sum(terms)
        rows = zip(slopes, terms, before, strict=True)
        before, terms = terms, [(slope * now - (bits - w + 1) * old) // (w + 1) for slope, now, old in rows]


@cache
def shipped(name: str) -> Table:
    packed = resources.files(__package__).joinpath(f"{name}.txt.gz").read_bytes()
    return parse(gzip.decompress(packed).decode().splitlines())


def parse(lines: Iterable[str]) -> Table:
    return {
        (int(length), kind): {int(w): int(count) for w, count in (pair.split(":") for pair in pairs)}
        for length, kind, *pairs in map(str.split, lines)
    }
