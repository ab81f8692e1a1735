"""Blocks that are skipped while at rest give what they would with a step in every turn.

And none is live without the inputs by which a node shuts its outputs off ahead of the turn.
"""

import random
from collections import defaultdict
from importlib import import_module

import pytest

from logic_rig import block, node_text
from tsp_host.build.config.node import node_config
from tsp_host.description.block_types import TYPES
from tsp_node.logic.agenda import Agenda
from tsp_node.network import Network
from tsp_safety.turn import Outputs, Reading, Turn

BLOCKS = {
    "reset": {"button": "r", "longest": "400ms"},
    "two_channels": {"first": "a", "second": "b", "discrepancy": "200ms"},
    "emergency_stop": {"inputs": ["two_channels"], "reset": "reset", "reset_at_start": False},
    "guard": {"inputs": ["c"], "reset": "reset"},
    "any": {"inputs": ["a", "guard.asking"]},
    "not": {"input": "d"},
    "all": {"inputs": ["c", "not"]},
    "two_hand": {"left": "a", "right": "b", "enable": "c"},
    "delayed_stop": {"enable": "all", "delay": "200ms", "reset": "reset"},
    "device_monitor": {
        "feedback": "d",
        "closed_reads": True,
        "enable": "c",
        "within": "200ms",
        "reset": "reset",
    },
    "guard_locking": {"closed": "a", "locked": "b", "standstill": "c", "request": "d", "reset": "reset"},
    "mode_selector": {
        "modes": ["a", "b"],
        "within": "200ms",
        "confirm": "d",
        "unlocked": "c",
        "reset": "reset",
    },
    "enabling_switch": {"middle": "a", "not_panic": "b", "enable": "c", "reset": "reset"},
}


def results(block):
    readings = [
        block,
        *(value for value in vars(block).values() if type(value).__name__ in ("Reading", "Mode")),
    ]
    return block.state, [reading.live for reading in readings]


@pytest.mark.parametrize("seed", range(4))
def test_every_type_of_block_gives_the_same_results(describe, seed):
    assert BLOCKS.keys() == TYPES.keys()
    pins = ", ".join(f'{{ name = "{name}", pin = {pin} }}' for pin, name in enumerate("abcdr"))
    tables = "".join(block(type, type, **keys) for type, keys in BLOCKS.items())
    node = describe(node_text(tables, pins, "", 'block_watchdog = "1s"'))
    config, needed = node_config(node)["logic"], {type: node.logic.needed_inputs([type]) for type in BLOCKS}
    assert needed["delayed_stop"] == {"c"} and needed["emergency_stop"] == {"a", "b"}
    chance, inputs, outputs, turn = (
        random.Random(seed),
        {name: Reading() for name in "abcdr"},
        Outputs([]),
        Turn(),
    )
    plain, lazy = (
        Network(config["blocks"], dict(inputs), lambda _: outputs, import_module) for _ in range(2)
    )
    agenda = Agenda(lazy.blocks, [bytes(config["users"][name]) for name in BLOCKS])
    states = defaultdict(set)
    for _ in range(12_000):
        for name, input in inputs.items():
            if chance.random() < (0.2 if name == "r" or input.live is None else 0.025):
                input.live = None if chance.random() < 0.02 else not input.live
                agenda.wake(bytes(config["users"][name]))
        if chance.random() < (0.3 if outputs.lost else 0.002):
            outputs.lost = outputs.dropped = outputs.withheld = not outputs.lost
            agenda.wake_all()
        missed, gap_us = turn.number > 0 and chance.random() < 0.002, chance.choice([20_000, 60_000])
        gap_us *= turn.number > 0  # a block takes its first step in no time
        for _ in range(1 + missed):
            turn.end()
        turn.time_us += gap_us
        plain.run(turn, gap_us), agenda.run(gap_us, missed)
        for type, stepped, rested in zip(BLOCKS, plain.blocks, lazy.blocks, strict=True):
            assert results(rested) == results(stepped), type
            assert not stepped.live or all(inputs[name].live for name in needed[type]), type
            states[type].add(stepped.state)
    assert all(len(seen) >= 3 for seen in states.values())
