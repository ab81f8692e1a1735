"""An official runtime image on an emulated Pico, in lockstep: it is the clock of whoever talks to it."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from platformdirs import user_cache_path

from ...build import source_traceback
from ...build.images import images_in
from ...description import Description
from ...description.interface import Wifi
from ...description.link_kind import LinkKind
from ...description.runtimes import flash_word_cycles
from ...errors import InputError, TspError
from ...links import Link, with_layers
from ...links.kinds.can import Can
from ...links.kinds.udp import Udp
from ...links.serial import SerialLink
from ...shell import needs_extra
from ..board import Cable, SimulatedBoard
from ..devices import Devices
from ..signals import Signal
from .ethernet import EmulatedEthernet
from .fast_core import FastCore
from .ports import UartPort, UsbPort
from .sensors import EmulatedSensors

if TYPE_CHECKING:
    from .can import SlcanPort

try:
    from littlefs import LittleFS
    from rp2040py.boards import BoardSpec
    from rp2040py.device.base_device import BaseDevice, ResetCause
    from rp2040py.execute_batch import execute_batch
except ImportError:
    raise InputError(f"the emulated Pico {needs_extra('emulator')}") from None

IMAGES = {
    "micropython": ("TSP_PICO_UF2", "RPI_PICO-*.uf2", "micropython.org"),
    "circuitpython": (
        "TSP_CIRCUITPYTHON_UF2",
        "adafruit-circuitpython-raspberry_pi_pico-*.uf2",
        "circuitpython.org",
    ),
}
_LITTLEFS_AT = 0xA0000
_LITTLEFS = {"block_size": 4096, "block_count": 352, "prog_size": 256, "disk_version": 0x20000}
_LEVELS = {0: 0, 1: 1, 3: 1, 4: 0}  # driven low, driven high, pulled up, pulled down; the rest float


def find_images(runtime: str = "micropython", pattern: str | None = None) -> list[Path]:
    """The image that the runtime's variable names, or else all in the cache, oldest first.

    `pattern` is the name of another board's image than the Pico's. Raises InputError if there is none.
    """
    variable, picos, site = IMAGES[runtime]
    pattern = pattern or picos
    named, cache = os.environ.get(variable), user_cache_path("microtsp")
    found = [Path(named)] if named else images_in(cache, pattern)
    if not found or not found[-1].is_file():
        raise InputError(
            f"no {runtime} image for the Pico: put {pattern} from {site} in {cache}, or set {variable}"
        )
    return found


def find_image(runtime: str = "micropython") -> Path:
    """The newest of `find_images`."""
    return find_images(runtime)[-1]


def image_for(description: Description) -> Path:
    """The image to run a description on. Raises InputError if there is none, or its board is not emulated.

    A board with Ethernet gets its own image from the cache. It does without one unless it needs its driver.
    """
    facts, runtime = description.board.facts, description.runtime
    if facts.get("chip") != "rp2040":
        raise InputError(f"{description.path}: board: the emulated Pico needs a board with an RP2040")
    if isinstance(description.link.settings, Wifi):
        raise InputError(f"{description.path}: link: the emulated Pico has no radio; use the virtual board")
    if runtime == "micropython" and "ethernet" in facts and "image" in facts:
        try:
            return find_images(runtime, facts["image"])[-1]
        except InputError:
            if isinstance(description.link.kind, Udp) and not description.link.settings:
                raise
    return find_image(runtime)


def littlefs_image(files: Mapping[str, bytes], blocks: int = _LITTLEFS["block_count"]) -> bytes:
    """MicroPython's file system with these files in it, in blocks of 4 KiB."""
    file_system = LittleFS(**_LITTLEFS | {"block_count": blocks})
    for name, content in files.items():
        if "/" in name:
            file_system.makedirs(name.rpartition("/")[0], exist_ok=True)
        with file_system.open(name, "wb") as file:
            file.write(content)
    return bytes(file_system.context.buffer)


class EmulatedPico(SimulatedBoard):
    """`files` go into the runtime's file system. With a description, its `[sim] wires` are connected."""

    observed_as = "emulated pin, emulated time"

    def __init__(
        self,
        image: Path,
        files: Mapping[str, bytes] | None = None,
        description: Description | None = None,
        devices: Mapping[str, Any] | None = None,
    ) -> None:
        self.description = description
        self._image = Path(image).name
        self.clock = self
        self._files = files or {}
        self.device = BaseDevice(board=BoardSpec(image=str(image)))
        self.mcu, self._simulator = self.device.mcu, self.device.simulator
        self.edges: list[tuple[float, int, int | None]] = []
        self.wires = list(description.wires) if description else []
        self.resets: list[float] = []
        self.usb = self.console = UsbPort(self)
        self.boot_limit_us = 2_000_000 + 100_000 * len(description.connections if description else ())
        if description and description.logic:
            self.boot_limit_us += 200_000 * len(description.logic.blocks)
        self.uarts = [UartPort(self, uart) for uart in self.mcu.uart]
        self._levels: dict[int, int | None] = {}
        self._forced: dict[int, float | None] = {}  # by `drive`
        self._outputs: set[int] = set()  # the pins that the chip has ever driven
        self._alarm = self.alarm(self.pause)
        self._listening = False
        self.execute: Callable[[Any], None] = lambda simulator: execute_batch(simulator, 1)
        self.core: FastCore | None = None
        with contextlib.suppress(InputError):  # without a C compiler, `timing` says what is missing
            FastCore(self, miss_cycles=flash_word_cycles(description) if description else None)
        for pin in range(30):
            self.mcu.gpio[pin].add_listener(lambda *_, pin=pin: self._observe(pin))
            self._observe(pin)
        for _, target in self.wires:  # a source that stays low must still win over a pull-up
            self._show_pad(target)
        self.devices: Devices = Devices(description, devices)
        self._sensors = EmulatedSensors(self, self.devices)
        self.mcu.watchdog.on_watchdog_trigger = lambda: self.reset(ResetCause.WATCHDOG)
        if description and description.runtime == "circuitpython":
            from .circuitpython import prepare

            prepare(self, files or {})
        elif files:
            file_system = littlefs_image(files)
            self.mcu.flash[_LITTLEFS_AT : _LITTLEFS_AT + len(file_system)] = file_system
        if isinstance(self._kind, Can):
            from .can import EmulatedCan  # an optional extra

            self.can = EmulatedCan(self, self._kind.spec.can)
        elif isinstance(self._kind, Udp):
            self.ethernet = EmulatedEthernet(self, self._kind.spec)
        self.mcu.core.pc = 0x10000000

    @property
    def _kind(self) -> LinkKind | None:
        """It follows `description`, which whoever flashes the board anew replaces."""
        return self.description.link.kind if self.description else None

    @property
    def timing(self) -> str:
        """What its times include, in words for a report."""
        if self.core and self.core.real_timing:
            return "with a model of the flash cache"
        return "WITHOUT the model of the flash cache, which needs a C compiler, so a real Pico is slower"

    @property
    def place(self) -> str:  # type: ignore[override]
        return f"an emulated Pico at 125 MHz running {self._image}, in emulated time {self.timing}"

    @property
    def us(self) -> float:
        return float(self._simulator.clock.nanos / 1000)

    def now(self) -> int:
        return int(self.us)

    def wait(self, links: Sequence[Link], us: int) -> None:
        """Run for `us`. If `links` are given, stop early when a packet reaches the host."""
        self._listening = bool(links)
        self._alarm.schedule(max(us, 1) * 1000)
        self._simulator.stopped = False
        while not self._simulator.stopped:
            self.execute(self._simulator)
        self._alarm.cancel()

    def run_until(self, condition: Callable[[], object], limit_us: int, step_us: int = 1000) -> None:
        end = self.us + limit_us
        while not condition():
            if self.us >= end:
                console = bytes(self.console.received[-1000:]).decode(errors="replace")
                raise TspError(
                    f"the emulated Pico did not get there in {limit_us} us; its console: "
                    + source_traceback(console, self._files)
                )
            self.wait((), step_us)

    def listens(self) -> bool:
        """Whether a node listens. That is when it starts the hardware watchdog."""
        return bool(self.mcu.watchdog.read_uint32(0) >> 30 & 1)

    def boot(self) -> None:
        """Run until the node listens."""
        self.run_until(self.listens, self.boot_limit_us)

    def alarm(self, callback: Callable[[], None]) -> Any:
        return self._simulator.clock.create_alarm(callback)

    def pause(self) -> None:
        self._simulator.stopped = True

    def arrived(self, data: bytes) -> None:
        if self._listening and 0 in data:
            self.pause()

    def port(self) -> "UsbPort | UartPort | SlcanPort | EmulatedEthernet":
        """Return the port that the description's link uses."""
        kind = self._kind
        if kind is None or kind.on_console:
            return self.usb
        if isinstance(kind, Can):
            return self.can.adapter
        if isinstance(kind, Udp):
            return self.ethernet
        if not kind.baud:
            raise InputError(f"the emulated Pico has no {kind.spec.type} link")
        uart = self.uarts[kind.spec.uart]
        uart.baud = kind.baud
        return uart

    def link(self) -> Link:
        node, kind, port = self.description, self._kind, self.port()
        if node and isinstance(kind, Can):
            from ...links.can import CanLink

            bare: Link = CanLink(self.can, [node])
        elif isinstance(port, EmulatedEthernet):
            bare = port.computer.open()
        else:
            bare = SerialLink(port, "the emulated Pico", port.baud if isinstance(port, UartPort) else None)
        link = Cable(bare, self)
        return with_layers(link, [node], kind.pair_baud, kind.pace_us(node)) if node and kind else link

    def level(self, channel: str | int) -> int | None:
        return self._levels[self.description.pin_of(channel) if self.description else int(channel)]

    def reset(self, cause: Any = ResetCause.POWER_ON) -> None:
        self.resets.append(self.us)
        self.usb.unplugged()
        self.console.unplugged()
        self.device.hard_reset(cause=cause)
        # The emulator leaves the watchdog running. Stop it twice: a write that forces a reset restarts it.
        self._stop_watchdog()
        self.alarm(self._stop_watchdog).schedule(0)
        for pin in range(30):
            self._observe(pin)

    def read_file(self, name: str) -> bytes:
        # Any version, since the board may have formatted it.
        file_system = LittleFS(mount=False, **_LITTLEFS | {"disk_version": 0})
        size = len(file_system.context.buffer)
        file_system.context.buffer[:] = bytes(self.mcu.flash[_LITTLEFS_AT : _LITTLEFS_AT + size])
        file_system.mount()
        with file_system.open(name, "rb") as file:
            return bytes(file.read())

    def _stop_watchdog(self) -> None:
        self.mcu.watchdog.write_uint32(0, 0)

    def _hold(self, signal: Signal) -> None:
        if isinstance(pin := signal.key, str):
            raise InputError(f"on the emulator {pin} is its application's alone; set it in the bus's device")
        if signal.value:
            self._sensors.hold(pin, signal.value, signal.amount or 0)
        else:
            self._forced[pin] = signal.amount
            self._show_pad(pin)

    def _show_pad(self, pin: int) -> None:
        """Feed a pin's input: from `drive`, else its wire, else its own output as on a real chip."""
        gpio, level = self.mcu.gpio[pin], self._forced.get(pin)
        if level is None:
            level = next((self._levels.get(source) for source, target in self.wires if target == pin), None)
        if level is None and gpio.output_enable:
            level = gpio.output_value
        gpio.release_input() if level is None else gpio.set_input_value(bool(level))

    def _observe(self, pin: int) -> None:
        if self.mcu.gpio[pin].output_enable or pin in self._outputs:
            self._outputs.add(pin)
            self._show_pad(pin)
        level = _LEVELS.get(int(self.mcu.gpio[pin].value))
        if self._levels.setdefault(pin, level) != level:
            self._levels[pin] = level
            self.edges.append((self.us, pin, level))
            for source, target in self.wires:
                if source == pin:
                    self._show_pad(target)
