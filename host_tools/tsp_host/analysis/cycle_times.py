"""Worst-case cycle times: from the JSON of `tsp timing`, or assumed."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tsp.end import LONGEST_US

from ..description.plant import Plant
from ..description.reading import read_bytes, source_path
from ..description.runtimes import node_work_us
from ..description.table import masked, show
from ..errors import InputError
from .chain import Hop, hops_in

VERSION = 1
_LARGEST_FILE = 64 << 20


@dataclass(frozen=True)
class Measured:
    """The longest cycles that were seen at the two ends of a connection, and on what."""

    node_us: int
    master_us: int
    source: str


class CycleTimes:
    """The cycles of a plant. Raises `InputError` for a file that is unreadable or about another node."""

    def __init__(self, plant: Plant, files: Iterable[str] = ()) -> None:
        self.plant = plant
        self.measured: dict[int, Measured] = {}
        owners = {hop.connection.id: hop for hop in hops_in(plant.nodes.values())}
        self._work_us: dict[int, int] = {}
        self._own = [c.id for node in plant.nodes.values() for c in node.connections]
        for file in files:
            for node, id, new, trusted in _read(source_path(file)):
                if id not in owners or owners[id].node.name != node:
                    raise InputError(
                        f"{file}: is about connection {id} of {show(node)}, which {plant.path} does not have"
                    )
                if not trusted and new.node_us < (assumed := owners[id].connection.cycle_us):
                    new = Measured(assumed, new.master_us, "assumed: that run failed, or was on no chip")
                old = self.measured.get(id, new)  # keep the worst of several runs
                source = new.source if new.node_us >= old.node_us else old.source
                worst = Measured(max(old.node_us, new.node_us), max(old.master_us, new.master_us), source)
                self.measured[id] = worst

    @cached_property
    def master_us(self) -> int:
        """The plant's period, or the longest measured cycle of the master if that is longer."""
        seen = [self.measured[id].master_us for id in self._own if id in self.measured]
        return max([self.plant.period_us, *seen])

    def work_us(self, hop: Hop) -> int:
        """How long the node takes over the requests of one cycle: as measured, or else as estimated."""
        if measured := self.measured.get(hop.connection.id):
            return measured.node_us
        if id(hop.node) not in self._work_us:  # it is a sum over all the node's connections
            self._work_us[id(hop.node)] = node_work_us(hop.node)
        return self._work_us[id(hop.node)]

    def node_us(self, hop: Hop) -> int:
        """As measured, or else the connection's cycle, since a slower node could not keep up."""
        measured = self.measured.get(hop.connection.id)
        return measured.node_us if measured else hop.connection.cycle_us


def _read(path: Path) -> Iterator[tuple[str, int, Measured, bool]]:
    """The node, the connection, its times, and whether they may be shorter than what is assumed."""
    data = read_bytes(path, _LARGEST_FILE + 1)
    try:
        if len(data) > _LARGEST_FILE:
            raise ValueError("it is larger than 64 MiB")
        report = json.loads(data)
        if report["version"] != VERSION:
            raise ValueError(f"it has version {show(report['version'])}, and this release reads {VERSION}")
        trusted = report.get("on_chip", True) is True and report.get("passed", True) is True
        for entry in report["connections"]:
            node, id = str(report["node"]), _number(entry, "id")
            cycles = _number(entry, "node_cycle_us"), _number(entry, "master_cycle_us")
            yield node, id, Measured(*cycles, masked(str(entry["source"])[:300])), trusted
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        cause = "it has another structure" if isinstance(error, TypeError) else cause
        raise InputError(f"{path}: is not what tsp timing --json writes: {cause}") from None


def _number(entry: dict[str, Any], key: str) -> int:
    value = entry[key]
    if type(value) not in (int, float) or not 0 <= value <= LONGEST_US:
        raise ValueError(f"{key} must be a number from 0 to {LONGEST_US}, not {show(value)}")
    return math.ceil(float(value))
