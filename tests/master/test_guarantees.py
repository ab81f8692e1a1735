"""The five guarantees on random plants, and that those plants find each planted defect."""

import re
from collections import Counter
from pathlib import Path

import pytest
from planted_defects import DEFECTS, USUAL
from random_plant import runs

LEAST = {"demand": 5000, "stop": 200, "restart": 30, "block": 10, "fault": 5, "setpoint": 100, "loss": 2}
LEAST |= {"station": 50}
# Where to begin the search for a defect. Any other seed does too, but may take longer.
FIRST_SEEDS = {
    "S3 at the node": 5,
    "S3 at a gateway": 8,
    "T4 a lost output": 25,
    "V5 a stall hides a wrap": 12,
}


def test_the_guarantees_hold_at_the_pins():
    """Rule S1 and Rule S2, with all the others, in whole plants."""
    results = list(runs(range(8), 8))
    assert [(seed, wrong) for seed, _, wrong in results if wrong] == []
    tried = sum((tried for _, tried, _ in results), Counter())
    assert [kind for kind, least in LEAST.items() if tried[kind] < least] == []


def test_each_rule_has_a_planted_defect():
    manual = (Path(__file__).parents[2] / "docs" / "rules.md").read_text("utf-8")
    rules = set(re.findall(r"^\| ([A-Z]\d+) \|", manual, re.MULTILINE))
    assert rules and rules - {name.split()[0] for name in DEFECTS} == set()


def first_seed_that_finds(name):
    defect, first = DEFECTS[name], FIRST_SEEDS.get(name, 0)
    with pytest.MonkeyPatch.context() as patch:
        defect.plant(patch)
        for seed, _, wrong in runs(range(first, first + 60), 6, **USUAL | defect.wishes):
            if any(broken == defect.guarantee for broken, *_ in wrong):
                return seed
    pytest.fail("no plant found it")


@pytest.mark.parametrize("name", DEFECTS)
def test_a_planted_defect_is_found(name):
    first_seed_that_finds(name)


@pytest.mark.emulator
@pytest.mark.parametrize("name", DEFECTS)
def test_the_plant_that_finds_a_defect_is_sound_without_it(name):
    [(_, _, wrong)] = runs([first_seed_that_finds(name)], 6, **USUAL | DEFECTS[name].wishes)
    assert wrong == []
