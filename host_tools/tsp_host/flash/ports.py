"""Which serial port leads to a board's console. When in doubt, none does."""

import os
from collections.abc import Callable, Collection

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from ..description import Description
from ..errors import LinkError
from ..links.ports.system import canonical_name
from ..links.usb_ports import any_runtime_vendors, data_ports, same_board
from ..links.waiting import poll

GRACE = 2  # seconds for a port that is between two resets


def fitting_ports(description: Description) -> list[str]:
    """Return the consoles with a USB vendor of the board, without the adapter that its link uses."""
    link = description.link
    taken = None if link.kind.on_console or not link.device else canonical_name(link.device)
    vendors = any_runtime_vendors(description)
    ports = [p for p in list_ports.comports() if p.vid in vendors and canonical_name(p.device) != taken]
    # Only a board with USB of its own can show a second port.
    has_usb = "usb" in description.board.facts.get("circuitpython", {}).get("links", ["usb"])
    # Without a location, the two ports of one board look like two boards with one serial number.
    data = data_ports(ports).values() if has_usb else ()
    return [port.device for port in ports if not (port.device in data and port.location)]


def is_present(device: str) -> bool:
    """Return whether a port of this name exists. One on the network is taken to."""
    listed = (port.device.lower() for port in list_ports.comports())
    return "://" in device or device.lower() in listed or (os.name != "nt" and os.path.exists(device))


def find_console(description: Description, within: float, others: Collection[str] = ()) -> str:
    """Return the one port that fits, waiting up to `within` seconds for it. Raises `LinkError`.

    `others` are ports that are known to be other boards'.
    """
    fitting = poll(lambda: [port for port in fitting_ports(description) if port not in others], within)
    if not fitting:
        blank = "hold BOOTSEL while plugging it in" if "uf2" in description.board.facts else "add --image"
        raise LinkError(
            f"found no {description.board.facts['title']} on USB, which flashing needs whatever the node's "
            "link. Connect its USB port, or name that with --port PORT. "
            f"If it has no MicroPython yet, {blank}"
        )
    if len(fitting) > 1:
        raise LinkError(f"several boards are plugged in ({', '.join(fitting)}); name one with --port PORT")
    return fitting[0]


def follow_console(device: str) -> Callable[[], str | None] | None:
    """Return a function that gives the present name of the USB board at `device`, or None while it is away.

    A board that is plugged in beside it now is never taken for it, even with the same serial number.
    Returns None for a port that is no USB device.
    """
    ports = list_ports.comports()
    known = next((p for p in ports if p.vid and canonical_name(p.device) == canonical_name(device)), None)
    if known is None:
        return None
    others = {_place(port) for port in ports} - {_place(known)}

    def present_name() -> str | None:
        ports = [port for port in list_ports.comports() if _place(port) not in others]
        # An ESP32-S3 becomes another product in the same socket when its runtime takes USB from the ROM.
        in_socket = (p for p in ports if p.location == _place(known) and p.vid == known.vid)
        changed = (port.device for port in in_socket if port.pid != known.pid)
        return same_board(known, False, ports) or next(changed, None)

    return present_name


def _place(port: ListPortInfo) -> str:
    return port.location or port.device
