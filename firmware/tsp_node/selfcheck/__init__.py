"""A node that checks itself, so that one flipped bit in its memory cannot hold an output on.

One bit cannot damage two things that share nothing. So whatever decides an output exists twice, or with a
check, and the two are compared:

- `pads` compares the output pads with the last valid request, by its own code and from its own data.
- `twins` keeps a copy of each attribute that a class lists as `fixed`.
- A class whose state changes has a method `verify`, which tests whether that state is consistent.
- `parity` covers the CRC tables and, on a board with `code_checks`, the code.

Each check is cut into slices of less than 100 us on a Pico. `SelfCheck` is a task that runs them in turn, so
none lies between a request and its answer. Whichever finds a difference raises `Mismatch`.
"""

import sys
from array import array

from tsp.end import TICKS_MASK

from .. import ptr32, viper
from .pads import PadMonitor
from .parity import table_checks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..config_types import NodeConfig
    from ..contracts import Board
    from ..node import Node

ROUND_US = 80_000  # every slice runs once in this time
_MOST_TURNS = 120  # a busy link leaves no more. A node with more slices runs several in a turn
_FEW_TURNS = 8  # for a process on a computer, where waking up costs more than the slices do
# A flipped bit may keep other tasks busy, and must not put off its own check. So a late turn runs as up to
# three, but not under CircuitPython, whose slices are so slow that requests would wait too long.
_MOST_AT_ONCE = 1 if sys.implementation.name == "circuitpython" else 3
_SETTLE_US = 1000
# Words of a `SelfCheck`'s state
_LAST = 0  # the time of the last turn
_WAIT = 1  # from then to the next
_NEXT = 2  # slice
_COUNT = 3
_EACH_TURN = 4
_PERIOD = 5


class SelfCheck:
    """Runs `slices` in turn. One that returns True has a doubt, and runs again a millisecond later."""

    def __init__(self, slices: "list[Callable[[], object]]", now: int, most_turns: int = _MOST_TURNS) -> None:
        self._slices = slices
        each_turn = (len(slices) + most_turns - 1) // most_turns
        period_us = ROUND_US // ((len(slices) + each_turn - 1) // each_turn)
        self._state = array("i", (now & TICKS_MASK, period_us, 0, len(slices), each_turn, period_us))

    @viper
    def poll(self, now: int) -> int:
        state = ptr32(self._state)
        late: int = (now - state[_LAST] & TICKS_MASK) - state[_WAIT]
        if late < 0:
            return 0 - late
        state[_LAST] = now & TICKS_MASK
        slices, turns = self._slices, 1
        while late >= state[_PERIOD] and turns < int(_MOST_AT_ONCE):
            late -= state[_PERIOD]
            turns += 1
        wait: int = state[_PERIOD] - late if late < state[_PERIOD] else 1  # so lateness does not add up
        for _ in range(turns * state[_EACH_TURN]):
            if slices[state[_NEXT]]():
                wait = _SETTLE_US
                break
            state[_NEXT] = state[_NEXT] + 1 if state[_NEXT] + 1 < state[_COUNT] else 0
        state[_WAIT] = wait
        return wait

    def run_all(self) -> None:
        """Run every slice now."""
        for check in self._slices:
            check()


def attach(node: "Node", config: "NodeConfig") -> SelfCheck:
    """Check a node from now on against what it is now. Call it once the node is complete."""
    board = node.board
    slices: list[Callable[[], object]] = []
    tables = {}
    for connection in config["connections"]:
        slave = node.slaves[connection["id"]]
        if hasattr(slave.codec, "_tables"):  # CPython's codec has others, which are not checked
            tables[connection["format"]] = slave.codec._tables
        if "configurable" not in connection:
            node.twins.keep(slave, "signature")
        if connection["outputs"]:
            monitor = PadMonitor(board, slave, connection)
            node.monitors[connection["id"]] = monitor.note
            slices.append(monitor.check)
    slices += node.twins.checks([board] + node.tasks)
    for table in tables.values():
        slices += table_checks(table)
    code = board.code_checks() if hasattr(board, "code_checks") else []
    slices += code
    if config["platform"] != "virtual":  # which has no pins to protect
        node.service.missing += " ".join(_missing(board, config, bool(code), bool(tables))).encode()
    check = SelfCheck(slices, node.ticks_us(), _FEW_TURNS if config["platform"] == "virtual" else _MOST_TURNS)
    node.tasks.append(check)
    return check


def _missing(board: "Board", config: "NodeConfig", has_code: bool, has_tables: bool) -> "list[str]":
    """The names of the protections that this node must do without. `tsp status` shows them."""
    has_pads = all(board.pad(output["pin"]) for c in config["connections"] for output in c["outputs"])
    present = ("code", has_code), ("tables", has_tables), ("pads", has_pads)
    return [name for name, has in present if not has] + list(getattr(board, "missing", ()))
