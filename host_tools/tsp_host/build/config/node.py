"""Turns a description into the configuration that the firmware reads."""

import json

from tsp_node.assemble import LAYERS
from tsp_node.config import seal
from tsp_node.config_types import ConnectionConfig, LinkConfig, NodeConfig, OutputConfig

from ...description import Connection, Description, LinkSpec, Output
from ...description.keys import read_key
from ...description.link_kind import link_kind
from .gateway import own_part, with_routes
from .logic import logic_modules, with_logic
from .supervision import supervised
from .values import with_values


def node_config(description: Description) -> NodeConfig:
    config = _own_config(own_part(description) if description.downstream else description)
    if description.downstream:
        with_routes(description, config, link_config(description.downstream.link))
    return with_logic(description, config)


def _own_config(description: Description) -> NodeConfig:
    facts = description.board.facts
    connections = [_connection(connection) for connection in description.connections]
    config: NodeConfig = {
        "name": description.name,
        "platform": facts["platforms"][description.runtime],
        "registers": facts.get("registers"),
        "hardware_watchdog_ms": description.hardware_watchdog_us // 1000,
        "safe_levels": [
            [output["pin"], output["safe_level"]] for c in connections for output in c["outputs"]
        ],
        "link": link_config(description.link),
        "connections": connections,
        "extras": [],
    }
    description.link.kind.configure(description, config)
    return with_values(description, supervised(description, with_link_options(description, config)))


def with_link_options(description: Description, config: NodeConfig) -> NodeConfig:
    """Add the link's key, if it has one, to `config` and return it. Raises `InputError` without the key."""
    link = description.link
    if link.key:
        config["key"] = read_key(link.key)
        config["extras"].insert(0, "authenticated")
        viper = description.runtime == "micropython"
        config["hmac_modules"] = ["hmac_viper"] if viper else ["hmac_hashlib", "links.collector"]
    return config


def link_config(link: LinkSpec) -> LinkConfig:
    return link.kind.link_config()


def encode(config: NodeConfig) -> bytes:
    return seal(json.dumps(config, separators=(",", ":"), ensure_ascii=False).encode())


def named_modules(config: NodeConfig) -> list[str]:
    """The modules of `tsp_node` that this configuration makes the firmware import by name."""
    modules = ["start", "assemble", f"platforms.{config['platform']}", f"links.{config['link']['module']}"]
    modules += filter(None, [config["link"].get("driver"), config["link"].get("console")])
    if "downstream" in config:
        modules.append("links.serial")
    modules += link_kind(config["link"]["type"]).other_modules
    modules += [f"platforms.{interface}" for interface in ("ethernet", "wifi") if interface in config]
    modules += [c["configurable"] for c in config["connections"] if "configurable" in c]
    modules += [*config.get("hmac_modules", []), *config.get("stand_ins", [])]
    modules += filter(None, [c["values"]["sensors"] for c in config["connections"] if "values" in c])
    return [*modules, *config["extras"], *(layer for c in config["connections"] for layer in c["layers"])]


def all_modules(config: NodeConfig) -> list[str]:
    """The same by their full names, with those of the kernel."""
    modules = [f"tsp_node.{name}" for name in named_modules(config)]
    return list(dict.fromkeys(modules + logic_modules(config)))


def _connection(connection: Connection) -> ConnectionConfig:
    return {
        "id": connection.id,
        "format": connection.format,
        "phased": connection.phased,
        "signature": connection.signature.hex(),
        "output_bytes": connection.output_bytes,
        "input_bytes": connection.input_bytes,
        "max_watchdog_us": connection.max_watchdog_us,
        "state_machine": connection.state_machine,
        "outputs": [_output(output) for output in connection.outputs],
        "inputs": [{"pin": i.pin, "pull": i.pull, "invert": int(i.invert)} for i in connection.inputs],
        "layers": _layers(connection),
        "application": connection.application,
        "max_corrupt": connection.max_corrupt,
        "corrupt_window_us": connection.corrupt_window_us,
    }


def _layers(connection: Connection) -> list[str]:
    """Which of the firmware's layers the connection needs. Their order is the firmware's."""
    supervision = connection.supervision
    needs = {
        "supervision.sampler": supervision.sample_us,
        "supervision.readback": any(output.readback_pin is not None for output in connection.commanded),
        "supervision.pulses": supervision.test_pulse_us,
        "logic.gated": connection.stops_blocks or connection.commanded != connection.outputs,
        "application": connection.application,
        "values": connection.values and connection.route is None,
        "corrupt_limit": connection.max_corrupt is not None,
        "supervision.monostable": supervision.monostable_pin is not None,
        "supervision.interlock": supervision.interlock,
        "supervision.button": supervision.interlock and supervision.interlock.button,
    }
    return [layer for layer in LAYERS if needs[layer]]


def _output(output: Output) -> OutputConfig:
    return {"pin": output.pin, "invert": int(output.invert), "safe_level": int(output.safe != output.invert)}
