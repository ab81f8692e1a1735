"""Nodes on the model of the W5500: on the emulated Pico, or under CPython, which is far quicker."""

import heapq
import itertools

from tsp_host.build import board_files
from tsp_host.build.config.node import node_config
from tsp_host.description.board import FOLDER
from tsp_host.links import with_layers
from tsp_host.virtual.emulator.network import Network
from tsp_host.virtual.emulator.w5500 import W5500Model
from tsp_host.virtual.lockstep import LockstepNode

UDP = '[link]\ntype = "udp"\nhost = "192.0.2.50"\n'
EVB_PICO = f'board = "w5500-evb-pico"\n{UDP}'
MODULE = f'board = "pico"\n{UDP}controller = "w5500"\nsck = 18\nmosi = 19\nmiso = 16\ncs = 17\n'
WIRED = """[[connection]]
id = 17
watchdog = "20ms"
output_bytes = 8
input_bytes = 8
outputs = [{ name = "k1", pin = 14 }]
inputs = [{ name = "k1_closed", pin = 2 }]
[sim]
wires = [["k1", "k1_closed"]]
"""


def on_lwip(folder):
    """The head of a description whose board uses MicroPython's own driver, as release 0.1.0 did."""
    lines = (FOLDER / "w5500-evb-pico.toml").read_text("utf-8").splitlines()
    lines = ['ethernet = { driver = "WIZNET5K" }' if x.startswith("ethernet") else x for x in lines]
    (folder / "lwip.toml").write_text("\n".join(lines), "utf-8")
    return f'board = "lwip.toml"\n{UDP}'


def switches(count, watchdog):
    """Connections 1, 2 ... with the outputs k1, k2 ..., which only the interpreter guards."""
    return "".join(
        f'[[connection]]\nid = {n}\nwatchdog = "{watchdog}"\nguard = "software"\n'
        f'outputs = [{{ name = "k{n}", pin = {n - 1} }}]\n'
        for n in range(1, count + 1)
    )


def booted(description):
    """An emulated Pico on the image that `--board emulated-pico` would choose."""
    from tsp_host.virtual.emulator import EmulatedPico, image_for

    pico = EmulatedPico(image_for(description), board_files(description), description)
    pico.boot()
    return pico


class Alarm:
    def __init__(self, clock, callback):
        self._clock, self.callback, self.ticket = clock, callback, None

    def schedule(self, nanoseconds):
        self.ticket = next(self._clock.tickets)
        heapq.heappush(self._clock.due, (self._clock.us + nanoseconds / 1000, self.ticket, self))

    def cancel(self):
        self.ticket = None


class AlarmClock:
    """What the models need of the emulator. The node's work takes time on it."""

    def __init__(self):
        self.us, self.nodes, self.due, self.tickets = 0.0, [], [], itertools.count()
        self._heard, self._end = False, 0

    def now(self):
        return int(self.us)

    def alarm(self, callback):
        return Alarm(self, callback)

    def arrived(self, data):
        self._heard = True

    def spend(self, us):
        end = self.us + us
        while self.due and self.due[0][0] <= end:
            self.us, ticket, alarm = heapq.heappop(self.due)
            if ticket == alarm.ticket:
                alarm.callback()
        self.us = end

    def idle(self, us):
        self.spend(max(0, min(us, self._end - self.us, *(at - self.us for at, *_ in self.due[:1]))))

    def wait(self, links, us):
        self._heard, self._end = False, self.us + max(us, 1)
        while self.us < self._end and not (links and self._heard):
            self.nodes[0].firmware.step()
            self.spend(50)


class Board(LockstepNode):
    """The firmware under CPython, with the model on its SPI. A byte takes a microsecond."""

    def __init__(self, description, plugged_in=True):
        clock, link = AlarmClock(), description.link
        self.ethernet = Network(clock, link.host, link.port, link.netmask)
        self.computer = self.ethernet.add_computer()
        self.chip = W5500Model(clock, self.ethernet.from_node)
        self.ethernet.to_node = self.chip.deliver
        self.plugged_in, self.transfers = plugged_in, 0
        self._link_config = link.kind.for_board(description, node_config(description))["link"]
        super().__init__(description, clock)

    def restart(self):
        self.config["link"] = wiring = self._link_config
        chip_pins = {wiring["cs"]: self._select, wiring.get("reset"): self._reset}
        self.output = lambda pin, level: chip_pins.get(pin) or self.pins.output(pin, level)
        self.input = lambda pin, pull: self._idle if pin == wiring.get("int") else self.pins.input(pin, pull)
        self.ticks_us = lambda: self.clock.spend(2) or self.clock.now()
        super().restart()

    def link(self, computer=None):
        pace_us = self.description.link.kind.pace_us(self.description)
        return with_layers((computer or self.computer).open(), [self.description], pace_us=pace_us)

    def sleep(self, waitable, us):
        if not self.chip.interrupting:
            self.clock.idle(us)

    def unique_id(self):
        return bytes.fromhex("e6614103e7452d2f")

    def spi(self, link):
        return self

    def write(self, outgoing):
        self.write_readinto(outgoing, bytearray(len(outgoing)))

    def write_readinto(self, outgoing, incoming):
        for i, byte in enumerate(bytes(outgoing)):
            incoming[i] = self.chip.exchange(byte) if self.plugged_in else 0xFF
            self.clock.spend(1)

    def _select(self, level):
        self.transfers += level
        self.chip.select(level)

    def _reset(self, level):
        self.chip.hold_in_reset(not level)

    def _idle(self):
        return not self.chip.interrupting
