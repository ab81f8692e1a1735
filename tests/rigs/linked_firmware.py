"""The linked firmware, as machine code under MicroPython, in the place of the source that a test imports."""

import functools
import platform
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from remote import Peer
from tsp_host.build import compile_module
from tsp_host.build.files import VIPER_ONLY
from tsp_host.build.linker import link, source_path
from tsp_host.virtual import lockstep
from tsp_host.virtual.lockstep import LockstepNode
from tsp_host.virtual.process import find_micropython

CORE = {
    "Codec": "tsp.codec_viper",
    "Master": "tsp.master",
    "Slave": "tsp.slave",
    "PresetCounter": "tsp.preset",
    "LinkQuality": "tsp.quality",
}
NEEDS_HARDWARE = ("platforms", "can_canio", "_machine", "wifi", "console", "rp2_", "thumb", "sabotage")
SERVER = """
import sys, remote, tsp_node, __main__

sys.modules['__main__'] = __main__

def boot(config, board, application_folder):
    sys.path.append(application_folder)
    node, check = sys.modules["tsp_node.start"].boot(config, board)
    step, sleep = node.step, board.sleep

    def steps():  # until it sleeps or asks something, which saves round trips
        values = peer.values
        while peer.values is values and not any(notice[0] is sleep for notice in peer.notices):
            step()

    node.step = steps
    return node, check

proxy_for = lambda value: "Method" if type(value).__name__ in ("bound_method", "closure") else "Proxy"
peer = remote.Peer(sys.stdin.buffer.readline, sys.stdout.write, proxy_for)
peer.serve()
"""
GETTERS = ("VirtualClock.now", ".input.<locals>.<lambda>", ".pad.<locals>.<lambda>", ".any", ".txdone")
NOTICES = ("LockstepNode.sleep", "LockstepNode.feed")


def _proxy_for(value):
    name = getattr(value, "__qualname__", "")
    return "Getter" if name.endswith(GETTERS) else "Notice" if name in NOTICES else "Proxy"


def _only_when_woken(settle):
    """A sleeping node runs again when bytes arrive or its time is up, as on a board. It saves round trips."""
    asleep = {}

    def lazily(node):
        firmware, until = asleep.get(node, (None, 0))
        sending = getattr(node, "driving", False)  # on RS-485, it watches for its last bit
        if firmware is node.firmware and not sending and node.clock.now() < min(until, node.to_node.next_at):
            return min(until, node.to_node.next_at)
        due = settle(node)
        asleep[node] = node.firmware, node._wake_at or 0
        return due

    return lazily


@functools.cache
def _compiled():
    folder = source_path("tsp_node").parents[1]
    paths = sorted(path.relative_to(folder).with_suffix("") for path in folder.glob("tsp_node/**/[a-z]*.py"))
    left_out = (*NEEDS_HARDWARE, "config_types")
    names = [".".join(path.parts) for path in paths if not any(word in str(path) for word in left_out)]
    return compile_module("tsp_node", link([*CORE.values(), *names], VIPER_ONLY, specialise=True), "x64")


@contextmanager
def linked_firmware(folder, modules):
    """Replaces the firmware's classes in `modules`, and the firmware of every `LockstepNode`."""
    if not find_micropython() or platform.machine() != "x86_64":
        pytest.skip("the linked build needs MicroPython's unix port on x86-64")
    (folder / "tsp_node.mpy").write_bytes(_compiled())
    command = [find_micropython(), "-X", "heapsize=64M", "-c", SERVER]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": -1}
    path = {"MICROPYPATH": f"{folder}:{Path(__file__).parent}"}
    with subprocess.Popen(command, env=path, **pipes) as process, pytest.MonkeyPatch.context() as patch:

        def write(line):
            process.stdin.write(line.encode())
            process.stdin.flush()

        peer = Peer(process.stdout.readline, write, _proxy_for)

        def counterpart(module, name):
            return peer.ask("eval", [f"__import__('sys').modules[{module!r}].{name}"], {})

        try:
            boot = counterpart("__main__", "boot")
            patch.setattr(
                lockstep,
                "boot",
                lambda config, board: boot(config, board, str(board.description.path.parent)),
            )
            patch.setattr(LockstepNode, "settle", _only_when_woken(LockstepNode.settle))
            for module in modules:
                for name in CORE.keys() & vars(module):
                    patch.setattr(module, name, counterpart(CORE[name], name))
            yield
        finally:
            process.kill()
