"""Builds a node from its configuration."""

from binascii import unhexlify

from tsp.codec import Codec
from tsp.selftest import codec_is_sound
from tsp.slave import Slave

from . import load
from .channels import Channels, PinInputs
from .node import Node
from .service import GUARD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .config_types import ConnectionConfig, NodeConfig
    from .contracts import Board, Outputs

# What a connection can have, from its pins outward. Each module's `attach` may wrap `slave.process`, so a
# request passes them from the last to the first, and its answer from the first to the last.
LAYERS = (
    "supervision.sampler",  # filters and compares the inputs, and keeps each demand until an answer has it
    "supervision.readback",  # lets an output go live only beside an open contactor
    "supervision.pulses",  # tests the inputs' wiring
    "logic.gated",  # lets an output go live only while its blocks allow it
    "application",
    "values",  # adds the numbers that the sampler has measured
    "corrupt_limit",
    "supervision.monostable",  # pulses for each request that has passed the interlock
    "supervision.interlock",  # lets no request pass while it is locked
    "supervision.button",  # resets the interlock
)
_RENAMED = {  # modules that a configuration stored by release 0.1.0 names
    "platforms.console_door": "platforms.maintenance_task",
    "platforms.circuitpython.door": "platforms.circuitpython.maintenance_task",
}


def assemble(config: "NodeConfig", board: "Board") -> Node:
    """A node that is ready to run, with safe outputs. Raises RuntimeError if the CRC self-test fails."""
    connections = config["connections"]
    outputs = [board.outputs(connection) for connection in connections]
    for format in {connection["format"] for connection in connections}:
        if not codec_is_sound(format):
            raise RuntimeError("the CRC self-test failed")
    node = Node(board, config["name"])
    for connection, pins in zip(connections, outputs):
        _add_slave(node, connection, pins)
    node.link = load("links." + config["link"]["module"]).create(config["link"], node)
    for module in config["extras"]:
        load(_RENAMED.get(module, module)).attach(node, config)
    return node


def _add_slave(node: Node, connection: "ConnectionConfig", outputs: "Outputs") -> None:
    board, channels = node.board, connection["inputs"]
    inputs = board.inputs(channels) if hasattr(board, "inputs") else PinInputs(board, channels)
    for channel, sense in zip(channels, inputs.senses):
        node.senses[channel["pin"]] = sense
    slave = Slave(
        Codec(connection["format"], connection["id"], connection["input_bytes"], connection["output_bytes"]),
        node,
        Channels(outputs, inputs),
        connection["input_bytes"],
        unhexlify(connection["signature"]),
        connection["max_watchdog_us"],
        connection["phased"],
        load(connection["configurable"]).create(node, connection) if "configurable" in connection else None,
    )
    node.add(slave)
    if outputs.guarded:
        node.senses[GUARD + connection["outputs"][0]["pin"]] = outputs.expired  # type: ignore[attr-defined]
    elif connection["outputs"]:
        node.unguarded.append(slave)
    for layer in LAYERS:
        if layer in connection["layers"]:
            load(layer).attach(node, slave, connection)
