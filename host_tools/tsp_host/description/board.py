"""A board, from its data file and that of its chip."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from .table import REQUIRED, Table, read_table, show, suggest

_CHECKOUT = Path(__file__).parents[3] / "boards"
FOLDER = _CHECKOUT if (_CHECKOUT / "pico.toml").exists() else Path(__file__).parents[1] / "board_data"
W5500_PINS = ("sck", "mosi", "miso", "cs", "int", "reset")  # the last two are optional


@dataclass(frozen=True)
class Board:
    """A kind of board. `facts` are the keys of its file, together with those of its chip's."""

    name: str
    facts: Mapping[str, Any]

    def refusal(self, pin: int, drives: bool) -> str | None:
        """Why the pin cannot be used, if it cannot."""
        if not any(low <= pin <= high for low, high in self.facts["pins"]):
            spans = ", ".join(f"{low} to {high}" for low, high in self.facts["pins"])
            return f"it has only the pins {spans}"
        reasons = self.facts.get("reserved", {}) | (self.facts.get("no_output", {}) if drives else {})
        reason: str | None = reasons.get(str(pin))
        return reason

    def wired(self, pin: int) -> Mapping[str, str] | None:
        """What the board has on the pin (`to`), and the `level` which that holds: high, low or either."""
        relay = {"level": "low", "to": "a relay's driver"} if pin in self.facts.get("relays", ()) else None
        entry: Mapping[str, str] | None = self.facts.get("wired", {}).get(str(pin), relay)
        return entry

    def usable_pins(self, drives: bool) -> list[int]:
        """Return the pins that can be an output, or those that can be an input, lowest first."""
        existing = {
            pin for low, high in self.facts["pins"] for pin in range(max(low, 0), min(high, 4095) + 1)
        }
        return [pin for pin in sorted(existing) if not self.refusal(pin, drives)]


def board_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def shipped_board(name: str) -> Board:
    """Return the board of this name. Raises `InputError` if none ships."""
    if name.lower() not in board_names():
        raise InputError(f"the board {show(name)} is not known; {suggest(name, board_names())}")
    return _board_in(FOLDER / f"{name.lower()}.toml", own=False)


def find_board(name: str) -> Board:
    """Return a board that ships, or the one in a file whose name ends in .toml. Raises `InputError`."""
    return _board_in(Path(name), own=True) if name.lower().endswith(".toml") else shipped_board(name)


def read_board(description: Table) -> Board:
    """`board` is the name of a board that ships, or the path of a board file."""
    name = description.text("board", "virtual")
    if name.lower().endswith(".toml"):
        return _board_in(description.path.parent / name, own=True)
    if name.lower() not in board_names():
        raise description.error("board", f"is not known; {suggest(name, board_names())}")
    return shipped_board(name)


def _board_in(path: Path, own: bool) -> Board:
    board = read_table(path)
    board.require_version(1)
    chip = board.choice("chip", (chip.stem for chip in FOLDER.glob("chips/*.toml")), None)
    facts = dict(read_table(FOLDER / "chips" / f"{chip}.toml").values) if chip else {}
    if own:
        _check_own(board)
    for key, value in board.values.items():
        facts[key] = facts[key] | value if isinstance(facts.get(key), dict) else value
    for key, kind in ("title", str), ("pins", list), ("links", list), ("platforms", dict):
        Table(facts, path).get(key, kind, "in the boards that ship")
    return Board(path.stem, facts)


def _check_own(board: Table) -> None:
    """Refuse a key that no shipped board file has, so that a misspelt `reserved` is noticed."""
    models = {key: value for file in FOLDER.rglob("*.toml") for key, value in read_table(file).values.items()}
    board.allow(*models)
    for key in board.values:
        board.get(key, type(models[key]), "as in the boards that ship")
    spans = board.values.get("pins", [])
    if not all(isinstance(span, list) and list(map(type, span)) == [int, int] for span in spans):
        raise board.error("pins", "must be ranges, like [[0, 29]]")
    board.list_of("links", str, 'names, like ["usb", "uart"]')
    for key in "relays", "no_pull":
        board.list_of(key, int, "the numbers of pins, like [14, 13]")
    for run in board.tables("runs"):
        run.allow("runtime", "ran_on", "what_ran", "never_ran")
        for key in "runtime", "ran_on", *run.values:
            run.get(key, str, "text in quotes")
    ethernet = board.table("ethernet")
    ethernet.allow("driver", "phy", "address", "mdc", "mdio", "power", "clock_out", *W5500_PINS)
    if ethernet.values and ethernet.text("driver") == "W5500":
        for key in W5500_PINS:
            ethernet.integer(key, 0, 63, REQUIRED if key in W5500_PINS[:4] else None)
    if ethernet.values and ethernet.text("driver") == "LAN":
        ethernet.text("phy")
        for key in "address", "mdc", "mdio":
            ethernet.integer(key, 0, 63)
    terminals = board.table("rs485")
    terminals.allow("tx", "rx")
    for key in ("tx", "rx") if terminals.values else ():
        terminals.integer(key, 0, 4095)
    for key in "reserved", "no_output", "cautions", "input_glitches", "output_glitches", "wired":
        by_pin = board.table(key)
        for pin in by_pin.values:
            if not (pin.isascii() and pin.isdecimal() and (pin == "0" or pin[0] != "0")):
                raise by_pin.error(pin, "must be a pin's number")
            if key == "wired":
                _check_wired(by_pin.table(pin))
            else:
                by_pin.text(pin)


def _check_wired(entry: Table) -> None:
    entry.allow("level", "to")
    entry.text("to")
    if entry.choice("level", ("high", "low", "either")) != entry.values["level"]:
        raise entry.error("level", "must be in small letters, without spaces")
