"""The files that go on a board: the modules its configuration needs, compiled, and that configuration."""

import functools
import json
import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import mpy_cross

from tsp_node.config import FILE
from tsp_node.config_types import NodeConfig

from ..description import Description
from ..description.application_imports import application_files
from ..errors import InputError
from .circuitpython import runtime_files
from .code_table import with_code_table
from .config.node import all_modules, encode, node_config
from .linker import link, linked_lines, source_path
from .linker.program import PROBE
from .ownership import APPLICATIONS
from .start_up import ESP32_ARCHS, boot_py, for_board, main_py

VIPER_ONLY = {"tsp.codec": "from .codec_viper import Codec, copy, crc1\nVIPER = True"}
WITH_THUMB = VIPER_ONLY | {
    "tsp.crc_viper": "from .crc_thumb import run_crcs",
    "tsp_node.sha256_viper": "from .sha256_thumb import compress",
    "tsp_safety.layout": "from tsp_node.layout_viper import get, put",
}


def board_files(description: Description, config: NodeConfig | None = None) -> dict[str, bytes]:
    """The files by their paths on the board, in the order in which to write them.

    `config` replaces the description's own configuration. Raises InputError if the board cannot run the
    description, or an application does not compile.
    """
    config = config or node_config(description)
    if description.runtime != "micropython":
        return runtime_files(description, config)
    arch = description.board.facts.get("arch")
    if arch is None:
        raise InputError(
            f'{description.path}: board: nothing can be built for it; name one, like board = "pico"'
        )
    config = for_board(description, config) | {"arch": arch}
    files = {"boot.py": boot_py(config)}
    firmware = compile_module("tsp_node", firmware_source(config), arch)
    files["lib/tsp_node/__init__.mpy"] = with_code_table(firmware) if arch in ESP32_ARCHS else firmware
    files["lib/tsp_node/probe.mpy"] = compile_module("probe", probe_source(), arch)
    if applications := application_files(description):
        stand_in = source_path("tsp_node.application_machine").read_text("utf-8")
        files["lib/tsp_node/application_machine.mpy"] = compile_module("machine", stand_in, arch)
    for name, source in applications.items():
        text = source.decode("utf-8-sig")
        files[f"{APPLICATIONS}/{name.removesuffix('.py')}.mpy"] = compile_module(name, text, arch)
    return files | {"main.py": main_py(config), FILE: encode(config)}


def firmware_source(config: NodeConfig) -> str:
    """The modules that this configuration needs, linked into one."""
    return link(all_modules(config), _substitutes(config), specialise=_is_arm(config))


def probe_source() -> str:
    """The timing probe, which a linked firmware loads when it is asked to."""
    return link([PROBE], VIPER_ONLY, alone=True)


def source_traceback(text: str, files: Mapping[str, bytes]) -> str:
    """`text`, with each line of the linked firmware that a traceback names replaced by its source's.

    `files` are those that the board runs, from `board_files`. Everything else in `text` stays as it is.
    """

    @functools.cache
    def lines(name: str) -> list[tuple[str, int, str]]:
        if name == "probe":
            return linked_lines([PROBE], VIPER_ONLY, alone=True)
        try:
            config = json.loads(files[FILE].partition(b"\n")[2])
            return linked_lines(all_modules(config), _substitutes(config), specialise=_is_arm(config))
        except (KeyError, ValueError, OSError):  # without a sound configuration, the modules are unknown
            return []

    def place(found: re.Match[str]) -> str:
        for file, number, _ in lines(found[1])[int(found[2]) - 1 :][:1]:
            return f'File "{file}", line {number}'
        return found[0]

    return re.sub(r'File "(tsp_node|probe)", line ([1-9]\d{0,8})', place, text)


def _is_arm(config: NodeConfig) -> bool:
    """Whether the board is an RP2. An ESP32 lacks the memory to specialise, and its self-check the reach."""
    return config.get("arch", "").startswith(("armv6m", "armv7"))


def _substitutes(config: NodeConfig) -> dict[str, str]:
    """The fastest code that the board's CPU runs, and no check of the code that is made for another CPU."""
    if _is_arm(config):
        return WITH_THUMB
    foreign = ["rp2"] if config.get("arch") in ESP32_ARCHS else ["rp2", "esp32"]
    return VIPER_ONLY | {f"tsp_node.platforms.{chip}_code": "code_checks = list" for chip in foreign}


@functools.cache
def compile_module(name: str, source: str, arch: str) -> bytes:
    """The `.mpy` file of `source` for a CPU, called `name` in tracebacks. Raises InputError if it fails."""
    with tempfile.TemporaryDirectory() as folder:
        file, compiled = Path(folder, "source.py"), Path(folder, "source.mpy")
        file.write_text(source, "utf-8")
        arguments = [f"-march={arch}", "-s", name, "-o", str(compiled), str(file)]
        process = mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        complaint = process.communicate()[0].decode(errors="replace")
        if process.returncode:
            raise InputError(f"{name} does not compile: {complaint.replace(str(file), name).strip()}")
        return compiled.read_bytes()
