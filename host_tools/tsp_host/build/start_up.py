"""What a real MicroPython board needs beyond a virtual one: its start-up files, and some configuration."""

from tsp_node.config_types import NodeConfig

from ..description import Description
from ..description.link_kind import link_kind
from ..errors import InputError
from .ownership import APPLICATIONS, MARK

_HEAD = f"{MARK}, which will replace this file."
ESP32_ARCHS = ("xtensawin", "rv32imc")  # a build for any other CPU must not write to an ESP32's registers
_BOOT = """\
# A reset can leave the outputs on, so Ctrl-C must not get past this. The runtime
# turns it on again for the next script.
def make_safe():
    import micropython
    micropython.kbd_intr(-1)
    from machine import Pin
    for pin, level in {levels}:
        Pin(pin, Pin.OUT, value=level)
try:
    make_safe()
except KeyboardInterrupt:  # it came just before it was turned off
    make_safe()
del make_safe
"""
_NO_CTRL_C = [
    "# The master may be sending already, and a 3 is not Ctrl-C.",
    "import micropython",
    "micropython.kbd_intr(-1)",
]
_TIDY_HEAP = [
    "# Garbage would scatter the node over the heap, which then grows twice, at the network stack's cost.",
    "import gc",
    "gc.threshold(6000)",  # for the import; `start.boot` sets its own
    "# It must double once, or a node that just fits would collect all the time. A large read does that, and",
    "# its short result keeps the new half from being given back.",
    "import io",
    "anchor = io.BytesIO(bytes(64)).read(55_200)",
]


def for_board(description: Description, config: NodeConfig) -> NodeConfig:
    board, kind = description.board, config["link"]["type"]
    if not description.link.kind.is_on(board):
        raise InputError(
            f"{description.path}: link.type: {board.name} has no {kind} link; "
            f"use one of: {', '.join(board.facts['links'])}, or another board"
        )
    if "timer_group" in board.facts and board.facts["arch"] in ESP32_ARCHS:
        config = config | {"timer_group": board.facts["timer_group"]}
    if config["platform"] == "esp32_usb":
        config = config | {"console": board.facts["console"]}
    on_rp2 = config["platform"] == "rp2" and board.facts["arch"].startswith("arm")  # it reads registers
    if on_rp2 and config["link"]["module"] == "serial" and not link_kind(kind).on_console:
        config = {**config, "link": {**config["link"], "driver": "links.rp2_uart"}}
    if not link_kind(kind).on_console:
        config = config | {"extras": [*config["extras"], "platforms.maintenance_task"]}
    elif on_rp2:
        config = {**config, "link": {**config["link"], "console": "links.rp2_console"}}
    return description.link.kind.for_board(description, config)


def boot_py(config: NodeConfig) -> bytes:
    return f"{_HEAD}\n{_BOOT.format(levels=config['safe_levels'])}".encode()


def main_py(config: NodeConfig) -> bytes:
    folders = ["/lib"]  # first, so that no stray copy in the root takes its place
    if any(":" in (connection["application"] or "") for connection in config["connections"]):
        folders.append(f"/{APPLICATIONS}")
    lines = ["import sys", f"sys.path[:0] = {folders}", "from tsp_node.start import main", "main()"]
    on_console = link_kind(config["link"]["type"]).on_console
    on_esp32 = config.get("arch") in ESP32_ARCHS
    return "\n".join([_HEAD, *_NO_CTRL_C * on_console, *_TIDY_HEAP * on_esp32, *lines, ""]).encode()
