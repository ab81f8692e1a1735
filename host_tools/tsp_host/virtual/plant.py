"""Every node of a plant on a virtual board of its own, in real time."""

import os
import sys
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ..closing import Closing
from ..description import Description, Output
from ..description.clashes import by_port
from ..description.plant import Plant, load_plant
from ..description.table import look_up
from .pair import VirtualPair
from .process import VirtualNode
from .signals import value_names


def parts_of(source: Plant | Description) -> Iterator[tuple[str, Description]]:
    """Yield each board's description, after the prefix of its channels' names: "node." in a plant.

    A board behind a gateway has the gateway's prefix. It comes first, so that the gateway's own names win.
    """
    for name, node in Plant.of(source).nodes.items():
        for part in (node.downstream.node, node) if node.downstream else (node,):
            yield f"{name}." if isinstance(source, Plant) else "", part


def by_name(
    source: Plant | Description, names_of: Callable[[Description], Iterable[str]]
) -> dict[str, tuple[Description, str]]:
    """What `names_of` lists on all boards, by its full name: the board's description, and its name there."""
    return {prefix + own: (part, own) for prefix, part in parts_of(source) for own in names_of(part)}


def drivable_names(node: Description) -> list[str]:
    """The names of the pins that a board reads, and of its measured values."""
    return [*node.named_pins(driven=False), *value_names(node)]


def pin_names(plant: Plant | Description, driven: bool) -> list[str]:
    """The names of the pins that the boards drive, or of those that they read."""
    return list(by_name(plant, lambda part: part.named_pins(driven)))


class VirtualPlant(Closing):
    """`urls` is what `open_plant` takes. Nodes listen at free places, unless `links` names theirs."""

    def __init__(
        self,
        plant: Plant | Description | str | os.PathLike[str],
        links: Mapping[str, str | None] | None = None,
        state: str | os.PathLike[str] | None = None,
        micropython: bool = True,
        on_output: Callable[[str, int], object] = lambda channel, level: None,
        prepare: Callable[[VirtualNode], object] = lambda board: None,
    ) -> None:
        source = plant if isinstance(plant, Plant | Description) else load_plant(plant)
        self.plant, self._on_output = Plant.of(source), on_output
        self.plant.require_nodes(links := links or {})
        self.nodes: dict[str, VirtualNode] = {}
        self._outputs = by_name(source, lambda part: part.named_pins(driven=True))
        self._inputs = by_name(source, drivable_names)
        with ExitStack() as self._resources:
            for name, description in self.plant.nodes.items():
                url = links.get(name, description.link.kind.virtual_url)
                store = Path(state, f"sim-{description.connections[0].id}") if state else None
                node = VirtualNode(description, url, store, micropython, prepare=prepare)
                self.nodes[name] = self._resources.enter_context(node)
            self._boards = {id(b.description): b for node in self.nodes.values() for b in node.boards()}
            for prefix, part in parts_of(source):
                outputs = {c.pin: c for c in part.channels() if isinstance(c, Output)}
                self._boards[id(part)].on_pin = partial(self._note, prefix, outputs)
            self.urls = {name: node.url for name, node in self.nodes.items()}
            unplaced = [node for name, node in self.plant.nodes.items() if name not in links]
            for sharing in by_port(unplaced, {}):
                if len(sharing) > 1 and sharing[0].link.kind.pair_baud and sys.platform != "win32":
                    pair = self._resources.enter_context(VirtualPair(self.nodes[n.name] for n in sharing))
                    self.urls |= {node.name: pair.url for node in sharing}
            self._resources = self._resources.pop_all()

    def level(self, channel: str) -> int:
        """The level of an output's pin."""
        part, own = look_up("channel", channel, ChainMap(self._outputs, self._inputs))
        return self._boards[id(part)].level(own)

    def drive(self, channel: str, level: float | None) -> None:
        """Force an input's pin, or with None leave it to its wire or pull. A value takes a number."""
        part, own = look_up("channel", channel, ChainMap(self._inputs, self._outputs))
        self._boards[id(part)].drive(own, level)

    def close(self) -> None:
        self._resources.close()

    def _note(self, prefix: str, outputs: dict[int, Output], pin: int, level: int, ticks_us: int) -> None:
        if output := outputs.get(pin):
            self._on_output(prefix + output.name, level)
