"""The part of a node's configuration that `tsp_node.gateway` reads."""

from dataclasses import replace

from tsp_node.config_types import LinkConfig, NodeConfig, RouteConfig

from ...description import Connection, Description, LinkSpec
from ...description.supervision import Supervision


def own_part(gateway: Description) -> Description:
    """The gateway as a plain node, without the pins that are on the board behind it."""
    connections = tuple(
        c if c.route is None else replace(c, outputs=(), inputs=(), supervision=Supervision(), logic=None)
        for c in gateway.connections
    )
    return replace(gateway, connections=connections, downstream=None)


def with_routes(gateway: Description, config: NodeConfig, link: LinkConfig) -> NodeConfig:
    """`config` is that of `own_part`, and `link` that of the link downstream."""
    downstream = gateway.downstream
    assert downstream
    routes = []
    for near, entry in zip(gateway.connections, config["connections"], strict=True):
        if near.route is not None:
            entry["signature"] = near.signature.hex()
            routes.append(_route(downstream.connection(near.route), downstream.link, near.id))
    for id, _, _ in gateway.logic.far if gateway.logic else ():
        if all(near.route != id for near in gateway.connections):
            routes.append(_route(downstream.connection(id), downstream.link, None))
    shortest = min(route["response_us"] or route["cycle_us"] for route in routes)
    poll_us = max(100, min(shortest // 8, 2000))
    config["downstream"] = {"link": link | {"downstream": True}, "routes": routes, "poll_us": poll_us}
    config["extras"].append("gateway")
    if any(near.route is not None and near.bits.status for near in gateway.connections):
        config["extras"].append("far_faults")
    return config


def _route(far: Connection, link: LinkSpec, upstream: int | None) -> RouteConfig:
    on_wire_us = (sum(far.packet_sizes()) + 6) * 10_000_000 // link.baud
    size = (far.bits.in_answer + 7) // 8 if far.supervision.sample_us else 0
    latching = (1 << len(far.inputs) + len(far.bits.status)) - 1 if size else 0
    safe_inputs = sum(input.safe << bit for bit, input in enumerate(far.inputs)) & latching
    return {
        "id": far.id,
        "format": far.format,
        "input_bytes": far.input_bytes,
        "max_corrupt": far.max_corrupt,
        "corrupt_window_us": far.corrupt_window_us,
        "watchdog_us": far.watchdog_us,
        "open_timeout_us": far.open_timeout_us,
        "cycle_us": far.cycle_us,
        "response_us": far.response_us,
        "latching": latching.to_bytes(size, "little").hex(),
        "safe_inputs": safe_inputs.to_bytes(size, "little").hex(),
        "input_safe": far.safe_inputs.hex(),
        "input_mask": far.bits.answer_mask.hex(),
        "output_mask": far.output_mask.hex(),
        "asking_bit": far.bits.asking,
        "acknowledge_bit": far.bits.acknowledge,
        "signature": far.signature.hex(),
        "configuration": far.parameters.hex(),
        "safe_outputs": far.safe_outputs.hex(),
        "repeat_us": max(far.repeat_us, on_wire_us * 3 // 2),
        "upstream": upstream,
    }
