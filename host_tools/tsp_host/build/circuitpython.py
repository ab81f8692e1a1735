"""The files of a node under CircuitPython or Blinka, in the order in which to write them."""

from typing import Any

from tsp_node.config import FILE
from tsp_node.config_types import ConnectionConfig, NodeConfig

from ..description import Description
from ..description.application_imports import application_files
from ..description.runtimes import pin_runs
from ..errors import InputError
from .config.node import all_modules, encode
from .ownership import APPLICATIONS, MARK
from .sources import source_files

_MICROPYTHON_ONLY = {"tsp.codec_viper", "tsp_node.links.console"}

_BOOT = """\
import supervisor
supervisor.status_bar.console = False
"""
_BOOT_WITH_USB = """\
# The drive stays hidden, so that no computer can stall or reload a running node.
# tsp flash, or Ctrl-C on the console, brings it back.
import storage, usb_cdc, usb_hid, usb_midi
storage.disable_usb_drive()
storage.remount("/", readonly=False)
usb_hid.disable()
usb_midi.disable()
usb_cdc.enable(console=True, data={data})
"""
_BOOT_STACK = """\
# The node's deepest calls overflow the default stack for Python. The setting counts from code.py on.
with open("/settings.toml", "a+") as settings:
    settings.seek(0)
    if "CIRCUITPY_PYSTACK_SIZE" not in settings.read():
        settings.write("\\nCIRCUITPY_PYSTACK_SIZE = 4096\\n")
"""
_CODE = """\
import sys
sys.path[:0] = {folders}
from tsp_node.platforms.circuitpython.launch import launch
launch({levels})
"""
_MAIN = """\
import os, signal, sys
# A killed node can leave its outputs on, so these wait until the outputs are safe.
signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGINT))
script = os.path.abspath(__file__)
sys.dont_write_bytecode = True
sys.path[:0] = [os.path.dirname(script) + folder for folder in {folders}]
from tsp_node.platforms.blinka import launch
launch(script, {levels}, {watchdog_ms})
"""


def runtime_files(description: Description, config: NodeConfig) -> dict[str, bytes]:
    """Return the files by their path on the board. Raises `InputError` if the board cannot run the node."""
    board, link = description.board, description.link.type
    if link not in board.facts["links"]:
        raise InputError(
            f"{description.path}: link.type: {board.name} has no {link} link under {description.runtime}; "
            f"use one of: {', '.join(board.facts['links'])}"
        )
    if description.runtime == "blinka":
        _refuse_safe_high(description)
        scripts, without = {"main.py": _MAIN}, _MICROPYTHON_ONLY
    else:
        config = _for_circuitpython(description.link.kind.for_board(description, config))
        boot = _BOOT + _BOOT_WITH_USB * ("usb" in board.facts["links"]) + _BOOT_STACK
        scripts, without = {"code.py": _CODE, "boot.py": boot}, _MICROPYTHON_ONLY | {"tsp.codec_cpython"}
    named = [*all_modules(config), "tsp_node.probe"]
    # Blocks load this only for a downstream node, and it would bring a whole master along.
    modules = source_files(named, without | {"tsp_node.logic.far"}.difference(named))
    files = {f"lib/{name}": source for name, source in modules.items()}
    applications = {
        f"{APPLICATIONS}/{name}": source.decode("utf-8-sig").encode()
        for name, source in application_files(description).items()
    }
    values = {
        # First on the path, so that no stray copy hides them.
        "folders": ["/lib", *[f"/{APPLICATIONS}"] * bool(applications)],
        "levels": config["safe_levels"],
        "data": description.link.kind.on_console,
        "watchdog_ms": config["hardware_watchdog_ms"],
    }
    for name, script in scripts.items():
        files[name] = f"{MARK}, which will replace this file.\n{script.format(**values)}".encode()
    return applications | files | {FILE: encode(config)}


def _for_circuitpython(config: NodeConfig) -> NodeConfig:
    def with_runs(group: Any) -> Any:
        guarded = group["state_machine"] is not None
        group = group | {"pin_runs": pin_runs(output["pin"] for output in group["outputs"] if guarded)}
        return group | {"followers": with_runs(group["followers"])} if "followers" in group else group

    connections: list[ConnectionConfig] = [with_runs(connection) for connection in config["connections"]]
    return config | {
        "connections": connections,
        "extras": [*config["extras"], "platforms.circuitpython.maintenance_task"],
    }


def _refuse_safe_high(description: Description) -> None:
    for output in (output for connection in description.connections for output in connection.outputs):
        if output.safe != output.invert:
            raise InputError(
                f"{description.path}: {output.name} is safe when its pin is high, but Blinka starts every "
                "output low, which would switch it on; invert it in hardware"
            )
