"""What the tests of links share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

import tsp_node
from tsp_host.build.config.node import link_config
from tsp_host.description import LinkSpec
from tsp_host.links import Layer, with_layers
from tsp_host.links.udp import UdpLink
from tsp_host.virtual.lockstep import LockstepNode
from tsp_host.virtual.process import find_micropython

KEY = bytes(range(32)).hex()
UDP = 'type = "udp"'
UART = 'type = "uart"\ntx = 0\nrx = 1'
RS485 = 'type = "rs485"\ntx = 0\nrx = 1\ndirection = 2'


def keyed(link, folder, key=KEY):
    """The same `[link]` table, authenticated."""
    name = f"{key[:8]}.key"
    (folder / name).write_text(key, encoding="utf-8")
    return f'{link}\nkey_file = "{name}"'


def switch(id, pin=14, watchdog="100ms", more=""):
    """A connection with the one output kID."""
    outputs = f'outputs = [{{ name = "k{id}", pin = {pin} }}]'
    return f'[[connection]]\nid = {id}\nwatchdog = "{watchdog}"\n{outputs}\n{more}\n'


def until(condition, step, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "the condition never came true"
        step()


class Tap(Layer):
    """Sits on the bare link, under every layer, and sees what is on the wire."""

    def __init__(self, inner):
        super().__init__(inner)
        self.sent, self.received = [], []
        self.injected = []  # for the host to receive
        self.passes_out = self.passes_in = lambda packet: True

    def send(self, packet, connection):
        self.sent.append((packet, connection))
        if self.passes_out(packet):
            self.inner.send(packet, connection)

    def receive(self):
        if self.injected:
            return self.injected.pop(0)
        while (packet := self.inner.receive()) is not None:
            self.received.append(packet)
            if self.passes_in(packet):
                return packet
        return None


def tapped(link):
    """Returns the link to use from now on, and its tap."""
    top = lowest = Layer(link)
    while isinstance(lowest.inner, Layer):
        lowest = lowest.inner
    lowest.inner = Tap(lowest.inner)
    return top, lowest.inner


def run_firmware(interpreter, script, folder, cases):
    """Runs `script` beside the firmware with `CASES` defined. Returns what it prints as JSON."""
    program = find_micropython() if interpreter == "micropython" else sys.executable
    if not program:
        pytest.skip("MicroPython is not installed")
    (folder / "cases.json").write_text(json.dumps(cases), encoding="utf-8")
    firmware = str(Path(tsp_node.__path__[0]).parent)
    start = f"import json, sys\nsys.path.insert(0, {firmware!r})\nCASES = json.load(open('cases.json'))\n"
    heap = ["-X", "heapsize=16m"] * (interpreter == "micropython")
    done = subprocess.run([program, *heap, "-c", start + script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


class UdpLockstepNode(LockstepNode):
    """The firmware's UDP link on a loopback socket, and still on the virtual clock."""

    def __init__(self, description):
        super().__init__(description)
        self.config["link"] = link_config(LinkSpec("udp", port=0))
        self.restart()
        self.socket = self.firmware.link.waitable

    def link(self):
        link = UdpLink(*self.socket.getsockname())
        link.clock, link.patience_us = self.clock, lambda: 100  # the clock cannot see a datagram arrive
        return with_layers(link, [self.description])


def run_all(masters, clock, us, until=lambda: False):
    """Independent masters in one thread: each does what is due every 500 us."""
    end = clock.now() + us
    while clock.now() < end and not until():
        for master in masters:
            for session in master.connections.values():
                if clock.now() >= session.next_exchange and session.output_phase():
                    session.next_exchange = clock.now() + session.spec.cycle_us
                master.exchange.serve(session)
            master.exchange.run_until(0)
        clock.wait((), 500)
