"""What the tests of one run share: the board, its link, its wires and the capture."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from tsp_host.capture import CaptureFile
from tsp_host.description import Description, Input, Output, format_time, parse_time
from tsp_host.description.plant import Plant
from tsp_host.description.table import show
from tsp_host.description.wires import parse_wire, with_wires
from tsp_host.errors import InputError, LinkError
from tsp_host.faults.fault import Time
from tsp_host.links import Link
from tsp_host.master.presets import HostPresets
from tsp_host.timing.probe import ProbeClient
from tsp_host.virtual.board import SimulatedBoard

from .pins import OutsidePins
from .plant_target import open_plant_target


@dataclass(frozen=True)
class Settings:
    """The plugin's options, from the command line or the ini file."""

    board: str | None  # None for the node that is already there
    link: str | None
    wires: Sequence[str]
    seed: int
    slack_us: int
    port_wait_us: int
    capture: Path | None
    state: Path | None
    links: Sequence[str] = ()  # for a plant, as NODE=URL


class Bench:
    """`boards` are the simulated boards by node, and none if the nodes were already running.

    `board` is the first of them or None, and `place` describes it. In a plant, `link` reaches every node.
    """

    def __init__(self, description: Description | Plant, settings: Settings, resources: ExitStack) -> None:
        self.settings = settings
        self.patience = max(settings.port_wait_us / 1e6, 1)  # seconds for the node to answer a question
        self.qualified = isinstance(description, Plant)
        plant = Plant.of(description)
        self._wires = _wires(plant, settings.wires, self.qualified)
        if settings.board:  # a simulated board gets the same wires
            nodes = {name: with_wires(node, self._wires[name].items()) for name, node in plant.nodes.items()}
            plant = replace(plant, nodes=nodes)
        self.plant = plant
        self.description = plant if self.qualified else plant.nodes[plant.name]
        self.connections = [connection for node in plant.nodes.values() for connection in node.connections]
        self.wires = self._wires[next(iter(plant.nodes))]
        self.presets = resources.enter_context(closing(HostPresets(settings.state)))
        capture = settings.capture and resources.enter_context(CaptureFile(settings.capture))
        self.link, self.boards = self._open(resources)
        self.board = next(iter(self.boards.values()), None)
        self.place = self.board.place if self.board else f"the node at {self.link.name}"
        self.capture = capture.sink_for(self.link) if capture else None
        self._pins = {
            id(b.description): OutsidePins(b) for node in self.boards.values() for b in node.boards()
        }
        self.pins = self.pins_of(next(iter(plant.nodes.values())))
        self.wait_until_closed()

    def wire_from(self, node: str, output: Output) -> Input | None:
        return self._wires[node].get(output)

    def pins_of(self, board: Description) -> OutsidePins | None:
        """The pins of a node, or of the board behind it, if they can be reached from outside."""
        return self._pins.get(id(board))

    def release(self) -> None:
        for pins in self._pins.values():
            pins.release()

    def wait_until_closed(self) -> None:
        """Wait until each node reports every connection closed. It may first have to finish a reset."""
        for node in self.plant.nodes.values():
            probes = [ProbeClient(self.link, connection, self.patience) for connection in node.connections]
            for probe in probes:
                probe.wait_until_closed()
            if not self.board:
                probes[0].stop()  # this loads the probe, which a node does only while no connection is open

    def _open(self, resources: ExitStack) -> tuple[Link, dict[str, SimulatedBoard]]:
        settings, plant = self.settings, self.plant
        own = {plant.name: settings.link} if settings.link else {}
        urls = plant.urls_by_node(settings.links) if self.qualified else own
        if urls and settings.board:
            raise InputError("name either a board to start or the link to a running node, not both")
        deadline = time.monotonic() + settings.port_wait_us / 1e6
        while True:
            try:
                return open_plant_target(plant, settings.board, urls, resources)
            except LinkError as error:
                if settings.board:
                    raise
                if time.monotonic() >= deadline:
                    waited = format_time(settings.port_wait_us)
                    raise LinkError(f"{error} (waited {waited}; see --tsp-port-wait)") from None
                time.sleep(0.1)


def _wires(plant: Plant, texts: Sequence[str], qualified: bool) -> dict[str, dict[Output, Input]]:
    """By node. In a plant, both ends of a wire are "node.channel" on the same node."""
    wires: dict[str, dict[Output, Input]] = {name: {} for name in plant.nodes}
    for text in texts:
        name, lead = plant.name, f"the wire {show(text)} must be OUTPUT=INPUT, and"
        if qualified:
            name = text.strip().partition(".")[0]
            plant.require_nodes([name])
            text = "=".join(end.strip().removeprefix(f"{name}.") for end in text.split("="))
        output, input = parse_wire(text, plant.nodes[name].own_connections, lead)
        wires[name][output] = input
    return wires


def microseconds(value: Time, what: str) -> int:
    """Return a time in microseconds. Raises `InputError`, whose message starts with `what`."""
    if isinstance(value, str):
        try:
            return parse_time(value)
        except ValueError as error:
            raise InputError(f"{what}: {show(value)} {error}") from None
    # A bare 20 is ambiguous: it may mean milliseconds.
    if value != 0 and not (isinstance(value, float) and 0 < value < 1e9):
        raise InputError(
            f'{what}: {show(value)} is not a time; give a text like "20ms", or seconds like 0.02'
        )
    return round(value * 1e6)
