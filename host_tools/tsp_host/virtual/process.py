"""The firmware as a child process in real time, under MicroPython where that is installed."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import tsp
import tsp_node
import tsp_safety
from tsp_node.config import FILE
from tsp_node.config_types import LinkConfig, NodeConfig

from ..build.config.node import encode, node_config
from ..build.config.values import with_stand_ins
from ..build.memory import data_bytes
from ..description import Description, LinkSpec, load
from ..description.application_imports import application_files
from ..errors import InputError, NoConnection, TspError
from ..links import Link, open_link
from ..links.clock import REAL_CLOCK
from ..links.terminal import open_terminal
from .board import SimulatedBoard
from .devices import Devices
from .signals import Signal

_LEAST_HEAP = 4 << 20
_KEPT_EDGES = 250_000  # the latest, since a node may run for weeks
_START = """
import sys
from tsp.codec import VIPER
from tsp_node.start import main
print("runtime", "MicroPython" if sys.implementation.name == "micropython" else "CPython",
      "%d.%d" % tuple(sys.implementation.version)[:2], "with the", "viper" if VIPER else "portable", "CRC")
main()
"""


def find_micropython() -> str | None:
    """Return the path of MicroPython's unix port, or None if it is not installed."""
    return shutil.which("micropython", path=sysconfig.get_path("scripts")) or shutil.which("micropython")


class VirtualNode(SimulatedBoard):
    """A running node. `url` is where a master reaches it.

    It listens on loopback or a new pseudo-terminal, unless `link` names a place. Port 0 picks a free one.
    `prepare` may drive its inputs before it boots, and is called for a board behind it too.
    """

    clock = REAL_CLOCK
    observed_as = "virtual pin, this computer's clock"
    description: Description
    downstream: VirtualNode | None

    def __init__(
        self,
        description: Description | str | os.PathLike[str],
        link: str | None = None,
        state: str | os.PathLike[str] | None = None,
        micropython: bool = True,
        on_pin: Callable[[int, int, int], object] = lambda pin, level, ticks_us: None,
        devices: Mapping[str, Any] | None = None,
        prepare: Callable[[VirtualNode], object] = lambda board: None,
    ) -> None:
        self.description = description if isinstance(description, Description) else load(description)
        self.devices: Devices = Devices(self.description, devices)
        self.runtime = ""
        self.levels: dict[int, int] = {}
        self.edges = []
        self.output: list[str] = []  # the last lines of whatever else the firmware printed
        self.on_pin = on_pin
        self._changed = threading.Condition()
        self._replies = 0
        self._ended = False
        self._prepare, self._first_orders = prepare, list[str]()
        prepare(self)
        blinka = self.description.runtime == "blinka"
        if blinka and not find_spec("adafruit_blinka"):
            raise InputError("this runtime needs Blinka: pip install adafruit-blinka")
        with ExitStack() as self._resources:
            folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="microtsp-")))
            spec, link_config = self._listen(link)
            self.url = spec.url
            self._state = _writable(Path(state or folder))
            config: NodeConfig = {
                **with_stand_ins(self.description, node_config(self.description), not blinka),
                "platform": "blinka_virtual" if blinka else "virtual",
                "wires": [list(wire) for wire in self.description.wires],
                "state": _plainly_named(self._state, folder),
                "link": link_config,
                "orders": self._first_orders,
            }
            config["extras"].insert(0, "platforms.virtual")  # its cable, beneath any other layer
            self.downstream = self._start_downstream(config, micropython)
            self._launch(folder, config, find_micropython() if micropython and not blinka else None)
            self.runtime += " and Blinka" * blinka
            self.place = f"a virtual node on this computer, under {self.runtime}"
            self._resources = self._resources.pop_all()

    @property
    def running(self) -> bool:
        return not self._ended

    def link(self) -> Link:
        return open_link(self.description, self.url)

    def level(self, channel: str | int) -> int:
        return self.levels[self.description.pin_of(channel)]

    def cut(self, broken: bool = True) -> None:
        super().cut(broken)
        self._order(f"cut {broken:d}")

    def wait_for(self, condition: Callable[[], object], timeout: float | None = 60) -> None:
        """Block until a condition holds. Raises `TspError` after `timeout` seconds, or if the node stops."""
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._ended, timeout)
        if not condition():
            what = "stopped" if self._ended else "kept us waiting"
            raise TspError("\n".join([f"the virtual node {what}", *self.output]))

    def close(self) -> None:
        self._resources.close()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, NoConnection) and self._ended:
            error.add_note("\n".join(["The virtual node had stopped:", *self.output]))
        self.close()

    def _hold(self, signal: Signal) -> None:
        order = f"supply {signal.key.encode().hex()}" if isinstance(signal.key, str) else f"hold {signal.key}"
        self._order(order if signal.amount is None else f"{order} {signal.amount}")

    def _order(self, line: str) -> None:
        if not (replies := self._replies):  # it has not booted yet
            self._first_orders.append(line)
            return
        self._tell(line)
        self.wait_for(lambda: self._replies > replies)

    def _tell(self, line: str) -> None:
        with self._changed:  # the reader's thread writes too
            print(line, file=self._process.stdin, flush=True)

    def _transfer(self, bus: str, verb: str, address: str, data: str = "") -> None:
        """Answer for a device. What its model raises stops the node, and is reported as its last words."""
        try:
            reply = self.devices.ask(bytes.fromhex(bus).decode(), verb, int(address), bytes.fromhex(data))
            self._tell("silence" if reply is None else f"reply {reply.hex()}")
        except Exception:
            self.output += traceback.format_exc().splitlines()
            self._process.kill()

    def _listen(self, url: str | None) -> tuple[LinkSpec, LinkConfig]:
        spec = replace(self.description.link, host="127.0.0.1", device=None).at(url)
        if sys.platform == "win32" and not spec.kind.virtual_url:  # it has no pseudo-terminals
            if spec.device:
                raise InputError(
                    "on Windows a virtual node listens on UDP only; use --link udp://127.0.0.1:PORT"
                )
            spec = replace(spec, type="udp", port=0)
        return spec.kind.listen(self.description, url, self._resources)

    def _start_downstream(self, config: NodeConfig, micropython: bool) -> VirtualNode | None:
        """The node behind a gateway. The terminal is the gateway's, so that node can go and come back."""
        if not (behind := self.description.downstream):
            return None
        if sys.platform == "win32":
            raise InputError("a virtual gateway needs a pseudo-terminal, which Windows does not have")
        device, descriptor = open_terminal(None, behind.link.baud, self._resources)
        config["downstream"]["link"]["descriptor"] = descriptor
        node = VirtualNode(
            behind.node, f"serial://{device}", self._state / "downstream", micropython, prepare=self._prepare
        )
        return self._resources.enter_context(node)

    def _launch(self, folder: Path, config: NodeConfig, micropython: str | None) -> None:
        # Copied, so that the host's other packages do not hide MicroPython's own.
        for package in tsp, tsp_safety, tsp_node:
            source = Path(package.__path__[0])
            shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))
        for name, content in (application_files(self.description) | {FILE: encode(config)}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        heap = _LEAST_HEAP + 8 * data_bytes(self.description)  # 64-bit objects, and room for garbage
        interpreter = [micropython, "-X", f"heapsize={heap}"] if micropython else [sys.executable, "-u"]
        links = [part["link"] for part in (config, config.get("downstream")) if part]
        self._process = subprocess.Popen(
            [*interpreter, "-c", _START],
            cwd=folder,
            env=os.environ | {"MICROPYPATH": ".frozen", "PYTHONIOENCODING": "utf-8"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[link["descriptor"] for link in links if "descriptor" in link],
            start_new_session=True,  # Ctrl-C is for the parent, which then stops the node
            encoding="utf-8",
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self._resources.callback(self._stop)
        self.wait_for(lambda: self._replies > len(self._first_orders))  # the last one is "ready"

    def _read(self) -> None:
        for line in self._process.stdout or ():
            with self._changed:
                match line.split():
                    case ["pin", pin, level, ticks] if (pin + level + ticks).isdecimal():
                        self.levels[int(pin)] = int(level)
                        self.edges.append((self.clock.now(), int(pin), int(level)))
                        if len(self.edges) > 2 * _KEPT_EDGES:
                            del self.edges[:_KEPT_EDGES]
                        self.on_pin(int(pin), int(level), int(ticks))
                    case ["bus", bus, "read" | "write" | "scan" | "select" | "exchange" as verb, *rest]:
                        self._transfer(bus, verb, *rest)
                    case ["ready" | "done"]:
                        self._replies += 1
                    case ["runtime", *words] if not self.runtime:
                        self.runtime = " ".join(words)
                    case _:
                        self.output = [*self.output[-49:], line.rstrip()]
                self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _stop(self) -> None:
        with self._process as process:
            try:
                assert process.stdin
                process.stdin.close()
                process.wait(3)
            except (OSError, subprocess.TimeoutExpired):
                process.kill()
            self._reader.join()


def _writable(state: Path) -> Path:
    try:
        state.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=state).close()
    except OSError as error:
        raise TspError(
            f"cannot keep the preset counter in {state}: {error.strerror}; name another folder with --state"
        ) from None
    return state.resolve()


def _plainly_named(state: Path, working_folder: Path) -> str:
    """MicroPython's JSON cannot carry every name that a folder can have, so the node gets a link to it."""
    if str(state).isascii() or sys.platform == "win32":
        return str(state)
    (working_folder / "state").symlink_to(state)
    return "state"
