"""The virtual board behind the real Blinka, whose stand-in chip is given the board's wires."""

import os
from typing import Any

from ..config_types import NodeConfig
from .blinka_pins import blinka_pins
from .virtual import VirtualBoard


def create(config: NodeConfig) -> VirtualBoard:
    os.environ["BLINKA_OS_AGNOSTIC"] = "1"
    board, pins = VirtualBoard(config), blinka_pins()
    chip: Any = __import__("microcontroller.pin").pin
    for name in [name for name in vars(chip) if name[0] == "D" and name[1:].isdecimal()]:
        delattr(chip, name)  # its few named pins would clash with the simulated pins' numbers
    pulls = {chip.Pin.PULL_UP: "up", chip.Pin.PULL_DOWN: "down", chip.Pin.PULL_NONE: "none"}
    chip.Pin.write = lambda pin, level: board.pins.output(pin.id, level)
    chip.Pin.read = lambda pin: board.pins.input(pin.id, pulls[pin._pull])()
    board.output, board.input = pins.output, pins.input
    return board
