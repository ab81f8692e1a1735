"""Tells what is on this computer's serial ports, without stopping or restarting anything.

A port is opened only if its USB descriptors name a runtime and no other program has it, since opening a
bridge chip can reset the board behind it. What is sent holds no Ctrl-C and no end of a line.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from tsp_node.platforms.maintenance_request import PREFIX, YES

from ..errors import LinkError, TspError
from ..links.ports.rivals import holders
from ..links.serial import SerialLink, SerialPort
from ..links.usb_ports import data_ports
from .client import KeyRefused, NoReply, ServiceClient, quiet_message

_ADAFRUIT, _RASPBERRY_PI, _MICROPYTHON_ON_RP2 = 0x239A, 0x2E8A, 0x0005
_GREETING = PREFIX + b"?"  # a comment at a prompt, and a question to a node whose link is elsewhere
_ECHO_S, _REPLY_S = 0.5, 2


@dataclass(frozen=True)
class Attached:
    """One serial port. None stands for what is not known, and `remark` says why."""

    port: str
    usb_id: str | None = None
    product: str | None = None
    serial_number: str | None = None
    runtime: str | None = None
    node: str | None = None
    remark: str = ""


class _QuietClient(ServiceClient):
    def _request(self, operation: int, connection: int, body: bytes) -> bytes:
        return quiet_message(operation, connection, body)


def inventory(ask: bool = True) -> list[Attached]:
    """Return every serial port that the system lists. Without `ask`, none is opened."""
    ports = sorted(list_ports.comports())
    pairs = data_ports(ports)
    with ThreadPoolExecutor() as pool:
        return list(pool.map(lambda port: _examine(port, pairs, ask), ports))


def ask_port(device: str, baud: int) -> Attached:
    """Open a port that the user has named, whatever it is, and ask for a node."""
    listed = next((port for port in list_ports.comports() if port.device == device), None)
    entry = _described(listed) if listed else Attached(device)
    return _in_use(entry) or _ask(entry, baud)


def _examine(port: ListPortInfo, pairs: dict[str, str], ask: bool) -> Attached:
    entry = _described(port)
    is_data = port.device in pairs.values()
    if (is_data or port.device in pairs) and port.vid == _ADAFRUIT:  # only Linux shows the interface's name
        entry = replace(entry, runtime=entry.runtime or "circuitpython")
    if busy := port.vid is not None and _in_use(entry):
        return busy
    if entry.runtime == "circuitpython" and not is_data:  # any key would take it to its prompt
        return replace(entry, remark="console")
    return _ask(entry) if ask and entry.runtime else replace(entry, remark="not opened")


def _described(port: ListPortInfo) -> Attached:
    text = f"{port.manufacturer} {port.product} {port.interface} {port.description}".lower()
    runtime = next((name for name in ("circuitpython", "micropython") if name in text), None)
    if (port.vid, port.pid) == (_RASPBERRY_PI, _MICROPYTHON_ON_RP2):  # Windows shows no such text
        runtime = "micropython"
    usb_id = None if port.vid is None else f"{port.vid:04x}:{port.pid or 0:04x}"
    product = port.product or (None if port.description == "n/a" else port.description)
    return Attached(port.device, usb_id, product, port.serial_number, runtime)


def _in_use(entry: Attached) -> Attached | None:
    """A program that takes no lock would lose its bytes to us."""
    names = holders(entry.port)
    return replace(entry, remark=f"another program has it: {names}") if names else None


def _ask(entry: Attached, baud: int = 115200) -> Attached:
    try:
        port = SerialPort(entry.port, baud)
    except LinkError as error:
        return replace(entry, remark=str(error).removeprefix(f"cannot open {entry.port}: "))
    with port:
        if remark := _greet(port):
            return replace(entry, remark=remark)
        try:
            identity = _QuietClient(SerialLink(port, entry.port), timeout=_REPLY_S).identity()
        except KeyRefused:
            return replace(entry, remark="a node that answers only with its key")
        except NoReply:
            return replace(entry, remark=port.problem or port.rival() or "no node answers")
        except TspError as error:
            return replace(entry, remark=str(error))
    return replace(entry, node=identity.get("name"), runtime=identity.get("runtime", entry.runtime))


def _greet(port: SerialPort) -> str | None:
    """Return what answers on a console. A node whose link is this port stays silent."""
    port.write(_GREETING)
    heard, end = b"", time.monotonic() + _ECHO_S
    while time.monotonic() < end:
        time.sleep(0.01)
        heard = (heard + port.read())[-4096:]
        if _GREETING in heard:
            port.write(b"\b" * len(_GREETING))
            return "at its prompt"
        if heard.endswith(YES.encode()) and b"\0" not in heard:  # or it may be part of an old packet
            return "a node whose link is not this port"
    return None
