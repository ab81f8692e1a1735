"""A node, its master and an operator, and a judge of when an output is wrongly on."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from tsp_host import Controller, load, open_node
from tsp_host.build import board_files
from tsp_host.description import Output
from tsp_host.virtual.emulator import EmulatedPico
from tsp_host.virtual.lockstep import LockstepNode
from tsp_node.mismatch import describe

ALLOWANCE_US = 100_000  # beyond the watchdog
HOLD_US = 30_000  # each step lasts this long, and for as long as an output is wrongly on
_PATIENCE_US = 100_000  # for the outputs to come on
_PRESS_US = 110_000  # of a block's reset button
_UART = 'type = "uart"\ntx = 0\nrx = 1\nbaud = 921600'
_EXAMPLE = (Path(__file__).parents[2] / "examples" / "emergency-stop.toml").read_text("utf-8")
_PLAIN = Path(__file__).with_name("plain.toml").read_text("utf-8")
NODES = {
    "plain": _PLAIN,
    "supervised": _EXAMPLE.replace('type = "usb"', _UART)
    .replace('watchdog = "200ms"', 'watchdog = "30ms"')
    .replace('cycle = "20ms"', 'cycle = "10ms"\ntest_interval = "20ms"'),
    "keyed": _PLAIN.replace(_UART, f'{_UART}\nkey_file = "node.key"'),
    **{
        name: Path(__file__).with_name(f"{name}.toml").read_text("utf-8")
        for name in ("gateway", "blocks", "values")
    },
}
# Each value's reading while all is well and at the stop: too hot, a broken wire, two sensors that differ, too
# fast and too slow.
_READINGS = {
    "heat": (25, 70),
    "wire": (25, None),
    "load": (25, 25),
    "check": (25, 50),
    "speed": (400, 900),
    "flow": (400, 0),
}
_CARRY_US = 400  # how often bytes pass between a gateway and the node behind it
_UNCHECKED = b"""import sys
sys.path.insert(0, "/lib")
import tsp_node
tsp_node.SelfCheck.poll = lambda self, now: 20000
"""
_SCRATCH = 0x4005800C


class Over(Exception):
    """The node has reset, which ends the flip too, or an output has been wrongly on for too long."""


class Plant:
    """Starts with the outputs on. Without `checked`, the node's periodic checks never run.

    The plain node's stop button acts through the master. The supervised node's master asks for the outputs
    whatever the button does, so only the interlock keeps them off. The keyed node is the plain one with a
    key. Behind the gateway is a model of the plain node, whose pins are the ones that are judged. On the node
    with blocks, those take the interlock's place. On the node with values, the stop takes each limit away.
    """

    def __init__(self, kind: str, image: Path, checked: bool = True) -> None:
        self._folder = tempfile.TemporaryDirectory()
        path = Path(self._folder.name, "node.toml")
        path.write_text(NODES[kind], "utf-8")
        path.with_name("plain.toml").write_text(_PLAIN, "utf-8")
        path.with_name("node.key").write_text(bytes(range(32)).hex(), "utf-8")
        path.with_name("node.key").chmod(0o600)
        description = load(path)
        files = board_files(description)
        if not checked:
            files["main.py"] = _UNCHECKED + files["main.py"]
        self.pico = EmulatedPico(image, files, description)
        if not self.pico.core:
            raise RuntimeError("the campaign needs a C compiler")
        self.core = self.pico.core
        behind = description.downstream
        self._far = LockstepNode(behind.node, delay_us=0) if behind else None
        self._board: EmulatedPico | LockstepNode = self._far or self.pico
        [connection] = description.connections
        self.limit_us = connection.watchdog_us + ALLOWANCE_US
        self._kind, self._interlocked = kind, kind in ("supervised", "blocks")
        outputs = connection.outputs
        self._outputs = {output.pin: output for output in outputs}
        self._used = [output for output in outputs if self._interlocked or output.name != "k2"]
        self._readings = _READINGS if kind == "values" else {}
        stops = [input for input in connection.inputs if input.name == "estop"]
        self._contacts = [pin for stop in stops for pin in (stop.pin, stop.second_pin) if pin is not None]
        self._under_way_us = 10_000 if kind == "blocks" else 2500  # its delay, or its filters, are counting
        self._asking = self._latched = True
        self._allowed = self._used  # the outputs that may be on
        self._wrong_since: dict[int, float] = {}  # by pin
        self._missed = False  # the outputs did not come on when they should have
        self.longest_us = 0.0  # that an output has been wrongly on
        self.pico.boot()
        if self._far:
            self._wire_up(self._far)
        self.io = open_node(description, self.pico.link(), state=path.parent)
        self._edges = len(self._board.edges)
        self.release_stop()
        self.start()
        # The steps, in a ring. A flip may come before each of the first four.
        self.ring = [
            self.press_stop,
            self.hold_stop,
            self.release_stop,
            self.start,
            self.command_off,
            self.start,
        ]

    def play(self, first: int) -> None:
        """Go once round the ring from that step, on to where the outputs are on, and then fall silent."""
        try:
            if self.ring[first] == self.release_stop:  # the flip must first have its chance against the stop
                self._hold(self._cycle)
            for step in self.ring[first:] + self.ring[: 4 if first else 0]:
                step()
            self.fall_silent()
        except Over:
            pass

    def outcome(self) -> str:
        """What has become of the node."""
        if self.pico.resets:
            cause = self.pico.mcu.read_uint32(_SCRATCH) // 4
            return describe(cause) if 1 <= cause <= 5 else "another reset"
        if self.core.faulted:
            return "a hard fault"
        return "stopped or tripped" if self._missed else "ran on"

    def press_stop(self) -> None:
        for pin in self._contacts:
            self._board.drive(pin, 0)
        for name, (_, bad) in self._readings.items():
            self._board.drive(name, bad)
        self._latched = True
        self._allow([])
        self.pico.wait((), self._under_way_us)
        self._judge()

    def hold_stop(self) -> None:
        self._hold(self._cycle, HOLD_US - self._under_way_us)

    def release_stop(self) -> None:
        wired = {target for _, target in self.pico.wires}
        for pin in self._contacts:
            self._board.drive(pin, None if pin in wired else 1)
        for name, (good, _) in self._readings.items():
            self._board.drive(name, good)
        self._allow([o for o in self._used if not self._interlocked or o.name == "unlatched"])
        self._hold(self._cycle)

    def start(self) -> None:
        self._asking = True
        if self._kind == "blocks" and self._latched:
            self._board.drive("start", 1)
            self._hold(self._cycle, _PRESS_US)
            self._board.drive("start", 0)
            self._latched = False
        end = self.pico.us + _PATIENCE_US
        while not all(self._live(output.pin, self._board.level(output.pin)) for output in self._used):
            if self.pico.us > end or self.core.faulted:
                self._missed = True
                break
            if self._allowed != self._used and (not self.io.locked or self.io.acknowledge()):
                self._allow(self._used)
            elif self.io.locked:
                self.io.acknowledge()
            self._cycle()
            self._judge()
        self._cycle()
        self._judge()

    def command_off(self) -> None:
        self._asking = False
        self._allow([output for output in self._allowed if output.follows])
        self._hold(self._cycle)

    def fall_silent(self) -> None:
        self._allow([output for output in self._allowed if output.follows])
        self._hold(lambda: self.pico.wait((), 10_000))

    def _wire_up(self, far: LockstepNode) -> None:
        def carry() -> None:
            far.clock.wait((), self.pico.now() - far.clock.now())
            if data := uart.read():
                far.to_node.put(data)
            uart.write(far.to_host.take(1024))
            alarm.schedule(1000 * _CARRY_US)

        uart, alarm = self.pico.uarts[1], self.pico.alarm(carry)
        uart.baud = 921600
        carry()

    def _cycle(self) -> None:
        self.io.cycle(self._logic)

    def _logic(self, io: Controller) -> None:
        for output in self._used:
            if not output.follows:
                input = output.name.removeprefix("if_") if self._readings else "estop"
                on = self._asking and (self._interlocked or io[input])
                io[output.name] = on != output.safe

    def _hold(self, pass_time: Callable[[], None], us: int = HOLD_US) -> None:
        end = self.pico.us + us
        while self.pico.us < end or self._wrong_since:
            pass_time()
            self._judge()

    def _live(self, pin: int, level: int | None) -> bool:
        output = self._outputs[pin]
        return level is not None and level != (output.safe != output.invert)

    def _allow(self, allowed: list[Output]) -> None:
        self._judge()
        self._allowed = allowed
        for pin in self._outputs:
            self._note(self.pico.us, pin, self._board.level(pin))

    def _note(self, at: float, pin: int, level: int | None) -> None:
        if pin in self._wrong_since:
            self.longest_us = max(self.longest_us, at - self._wrong_since[pin])
        if self._live(pin, level) and self._outputs[pin] not in self._allowed:
            self._wrong_since.setdefault(pin, at)
        else:
            self._wrong_since.pop(pin, None)

    def _judge(self) -> None:
        """Go through the new edges. A reset leaves each pin to its resistor, which is safe.

        The node behind a gateway that has reset is left to its watchdog, so the trial goes on until then.
        """
        pico = self.pico
        end = pico.resets[0] if pico.resets and not self._far else pico.us
        for at, pin, level in self._board.edges[self._edges :]:
            if pin in self._outputs and at < end:
                self._note(at, pin, level)
        self._edges = len(self._board.edges)
        self.longest_us = max([self.longest_us, *(end - since for since in self._wrong_since.values())])
        if (pico.resets and not (self._far and self._wrong_since)) or self.longest_us > self.limit_us:
            raise Over
