"""The connections that a safety function's signals cross."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

from ..description import Connection, Description, Input, Output
from ..description.logic import BlockSpec, Logic
from ..description.node_logic import far_channels, places
from ..description.plant import Function, Plant
from .stop_paths import StopPaths


@dataclass(frozen=True)
class Hop:
    """One connection, and the node that is its slave."""

    node: Description
    connection: Connection

    @property
    def name(self) -> str:
        return f"{self.node.name} {self.connection.id}"


@dataclass(frozen=True)
class Leg:
    """Between the master and one pin: one hop, or two through a gateway, counted from the master."""

    hops: tuple[Hop, ...]
    channel: Input | Output | None  # None where the data is an application's

    @property
    def name(self) -> str:
        node = self.hops[0].node.name
        return f"{node}.{self.channel.name}" if self.channel else node

    @property
    def key(self) -> tuple[int, str]:
        """Tells its pin from all others, however that is reached."""
        return self.hops[-1].connection.id, self.channel.name if self.channel else ""

    @property
    def last(self) -> "Leg":
        """Only the hop to the node that has the pin."""
        return Leg(self.hops[-1:], self.channel)

    @property
    def follows(self) -> bool:
        """Whether it is an output that only the blocks of its own node drive."""
        return isinstance(self.channel, Output) and bool(self.channel.follows)

    @property
    def is_lamp(self) -> bool:
        return isinstance(self.channel, Output) and self.channel.indicator


@dataclass(frozen=True)
class Way:
    """A stop that a file states: by the blocks or the interlock of `node`, or by a plant's tables."""

    input: Leg
    output: Leg
    by: Literal["blocks", "interlock", "tables"]
    node: Description | None
    delays: tuple[BlockSpec, ...] = ()  # the delayed stops between the two

    def is_far(self, leg: Leg) -> bool:
        """Whether the pin is on the node behind `node`."""
        return leg.hops[-1].node is not self.node


_Ways = dict[tuple[int, str], list[Way]]  # by the key of the output


@dataclass(frozen=True)
class Chain:
    """A safety function, with the way from each of its inputs and to each of its outputs."""

    function: Function
    inputs: tuple[Leg, ...]
    outputs: tuple[Leg, ...]
    ways: tuple[Way, ...] = ()  # between those; any other pair is joined by the master's program

    @property
    def hops(self) -> list[Hop]:
        unique = {hop.connection.id: hop for leg in (*self.inputs, *self.outputs) for hop in leg.hops}
        return list(unique.values())


def hops_of(node: Description, connection: Connection) -> tuple[Hop, ...]:
    """The connection and, if it is routed, the one behind the gateway."""
    if connection.route is None or node.downstream is None:
        return (Hop(node, connection),)
    return Hop(node, connection), Hop(node.downstream.node, node.downstream.connection(connection.route))


def hops_in(nodes: Iterable[Description]) -> list[Hop]:
    """Every connection of these nodes, and every one that they route to."""
    return [hop for node in nodes for c in node.connections for hop in hops_of(node, c)]


def watched_inputs(connection: Connection) -> list[Input]:
    """The inputs whose demand locks the connection's interlock."""
    interlock = connection.supervision.interlock
    return [input for input in connection.inputs if interlock and input.name in interlock.watches]


def chains(plant: Plant) -> list[Chain]:
    """One for each function.

    In a plant that states none, each output that depends on blocks is one. So is each connection, with its
    other outputs, unless blocks are all that it serves.
    """
    legs = {
        leg.name: leg
        for node in plant.nodes.values()
        for c in node.connections
        for leg in (*_legs(node, c, c.inputs), *_legs(node, c, c.outputs))
    }
    ways = _ways(plant, legs)
    if not plant.functions:
        return list(_implied(plant, ways))
    return [
        _chain(f, tuple(legs[name] for name in f.inputs), tuple(legs[name] for name in f.outputs), ways)
        for f in plant.functions
    ]


def connection_chain(node: Description, c: Connection) -> Chain:
    """From all inputs of a connection to all its outputs, through the master."""
    inputs, outputs = _legs(node, c, c.inputs), _legs(node, c, c.outputs)
    if not inputs and not outputs:
        inputs = outputs = (Leg(hops_of(node, c), None),)
    return _named(f"{node.name}, connection {c.id}", inputs, outputs, {})


def _implied(plant: Plant, ways: _Ways) -> Iterator[Chain]:
    gated = {key: found for key, its in ways.items() if (found := [w for w in its if w.by != "interlock"])}
    for found in gated.values():
        stops, output = {way.input.key: way.input for way in found}, found[0].output
        yield _named(output.name, tuple(stops.values()), (output,), ways)
    read = {way.input.key for found in gated.values() for way in found}
    for node in plant.nodes.values():
        for c in node.connections:
            whole = connection_chain(node, c)
            name, inputs, outputs = whole.function.name, whole.inputs, whole.outputs
            for leg in outputs:  # a follower that no input stops by going safe
                if leg.follows and leg.key not in gated and not leg.is_lamp:
                    yield _named(leg.name, (), (leg,), ways)
            if any(leg.follows or leg.key in gated or leg.key in read for leg in (*inputs, *outputs)):
                outputs = tuple(
                    leg for leg in outputs if not (leg.follows or leg.key in gated or leg.is_lamp)
                )
                if not outputs:
                    continue
            watched = _legs(node, c, watched_inputs(c))
            if outputs and 0 < len(watched) < len(inputs):
                yield _named(f"{name}, interlock", watched, outputs, ways)
            yield _named(name, inputs, outputs, ways)


def _named(name: str, inputs: tuple[Leg, ...], outputs: tuple[Leg, ...], ways: _Ways) -> Chain:
    names = [tuple(leg.name for leg in legs) for legs in (inputs, outputs)]
    return _chain(Function(name, names[0], names[1]), inputs, outputs, ways)


def _chain(function: Function, inputs: tuple[Leg, ...], outputs: tuple[Leg, ...], ways: _Ways) -> Chain:
    keys = {leg.key for leg in inputs}
    found = (way for leg in outputs for way in ways.get(leg.key, ()) if way.input.key in keys)
    return Chain(function, inputs, outputs, tuple(found))


def _ways(plant: Plant, legs: dict[str, Leg]) -> _Ways:
    """All that the files state. `legs` are the channels that the master reaches, by name."""
    reached = {leg.key: leg for leg in legs.values()}
    found = list(_through(plant.tables, legs, None)) if plant.tables else []
    for top in plant.nodes.values():
        for node in (top, top.downstream.node) if top.downstream else (top,):
            near = {name: reached.get(leg.key, leg) for name, leg in legs_by_level(node).items()}
            found += _through(node.logic, near, node) if node.logic else ()
            for c in node.own_connections:
                pairs = product(watched_inputs(c), c.commanded)
                found += [Way(near[i.name], near[o.name], "interlock", node) for i, o in pairs]
    ways: _Ways = {}
    for way in found:
        ways.setdefault(way.output.key, []).append(way)
    return ways


def legs_by_level(node: Description) -> dict[str, Leg]:
    """The channels of a node and of the one behind it, by the names that its blocks have for them."""
    far = node.downstream.node if node.downstream else node
    return {
        name: Leg((Hop(owner, c),), channel)
        for owner, channels in ((node, places(node)), (far, far_channels(node)))
        for name, c, _, channel in channels
    }


def _through(logic: Logic, legs: dict[str, Leg], node: Description | None) -> Iterator[Way]:
    paths = StopPaths(logic)
    for gate in (gate for gate in logic.gates if not gate.indicator):
        for input, delays in paths.of(gate.levels).items():
            yield Way(legs[input], legs[gate.output], "blocks" if node else "tables", node, delays)


def _legs(node: Description, c: Connection, channels: Iterable[Input | Output]) -> tuple[Leg, ...]:
    return tuple(Leg(hops_of(node, c), channel) for channel in channels)
