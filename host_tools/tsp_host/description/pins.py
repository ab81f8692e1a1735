"""Hands out a board's pins and PIO state machines, each once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .board import Board
from .table import Table
from .wiring import PULL_KEYS, hazard

SPI_PINS = ("sck", "mosi", "miso", "cs")
_INPUTS = ("miso", "int", "rx")  # of a link's controller chip


class Pins:
    """Remembers what a description has used so far."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.hazards: list[str] = []
        self.radio_is_on = False
        self.counters: dict[int, str] = {}  # the user of each pulse counter
        self._users: dict[int, str] = {}
        self._spans: list[list[range]] = [[] for _ in range(board.facts.get("pio_blocks", 0))]

    def claim(self, table: Table, key: str, user: str, drives: bool, despite_board: bool = False) -> int:
        """Reserve the pin under `key` for `user` and return it. Raises `InputError` if that is impossible."""
        pin: int = table.integer(key, 0, 4095)
        if not despite_board and (reason := self.board.refusal(pin, drives)):
            raise table.error(key, f"{self.board.name} cannot use this pin: {reason}; choose another")
        pull = PULL_KEYS.get(key) if pin in self.board.facts.get("no_pull", ()) else None
        if pull and str(table.values.get(pull, "down")).lower() != "none":
            raise table.error(
                key,
                f"{self.board.name} has no pull resistors on this pin, so an open contact would float; "
                f'fit one outside and write {pull} = "none"',
            )
        if pin in self._users:
            raise table.error(key, f"the pin is already used by {self._users[pin]}; give {user} its own")
        self._users[pin] = user
        self.hazards += filter(None, [hazard(self.board, table, key, user, drives)])
        return pin

    def state_machine(self, connection: Table, pins: Sequence[int]) -> int | None:
        """Reserve a state machine to guard `pins`, and return its number, or None if there is no PIO.

        A state machine writes every pin between its lowest and its highest, so spans in one block must not
        overlap. Raises `InputError` if none is left.
        """
        if not pins or not self._spans:
            return None
        span = range(min(pins), max(pins) + 1)
        for block, taken in enumerate(self._spans):
            if len(taken) < 4 and not any(
                other.start < span.stop and span.start < other.stop for other in taken
            ):
                taken.append(span)
                return 4 * block + len(taken) - 1
        raise connection.error(
            "outputs",
            f"no PIO state machine is left to guard these pins: there are {4 * len(self._spans)}, and the "
            f"pins of at most {len(self._spans)} connections may interleave; give each one neighbouring "
            'pins, or do without with guard = "software"',
        )


def claim_wiring(
    table: Table, pins: Pins, fitted: Mapping[str, Any], keys: Iterable[str], chip: str
) -> dict[str, int]:
    """Claim a controller chip's pins, by key. `fitted` is what the board's file says. Raises `InputError`."""
    numbers = {}
    for key in keys:
        if key in fitted and table.values[key] == fitted[key] and pins.board.refusal(fitted[key], True):
            numbers[key] = fitted[key]  # the board keeps it for this very purpose
        else:
            numbers[key] = pins.claim(table, key, f"{chip}'s {key}", key not in _INPUTS)
    return numbers


def spi_bus(table: Table, numbers: Mapping[str, int], facts: Mapping[str, Any]) -> int:
    """Return the number of the SPI that has these pins. Raises `InputError` if none has."""
    if "spis" not in facts:  # any pin will do
        return 1
    for number, spi in enumerate(facts["spis"]):
        if all(numbers[key] in choices for key, choices in spi.items()):
            return number
    sets = [", ".join(f"{key} from {choices}" for key, choices in spi.items()) for spi in facts["spis"]]
    raise table.error("sck", f"no SPI has these three pins; use {'; or '.join(sets)}")
