"""A virtual board's end of a serial link or a CAN bus, on Linux and macOS."""

import os
from contextlib import ExitStack
from dataclasses import replace

from ..description import LinkSpec
from ..errors import LinkError
from .ports import open_port


def open_terminal(device: str | None, baud: int, resources: ExitStack) -> tuple[str, int]:
    """The given port, or a new pseudo-terminal. Returns its name and the board's non-blocking descriptor."""
    if device:
        descriptor = resources.enter_context(open_port(device, baud)).descriptor()
        if descriptor is None:
            raise LinkError(f"a virtual board cannot listen at {device}; name a device or socket://HOST:PORT")
        return device, descriptor
    import tty  # which Windows lacks

    board, host = os.openpty()
    resources.callback(os.close, board)
    resources.callback(os.close, host)  # held open, so that the board's end survives each master
    tty.setraw(host)
    os.set_blocking(board, False)
    return os.ttyname(host), board


def open_virtual_bus(spec: LinkSpec, url: str | None, resources: ExitStack) -> tuple[LinkSpec, int]:
    """Make a pseudo-terminal that python-can takes for an slcan adapter. If `url` names a bus, join that.

    Returns where a master reaches the board, and the board's descriptor.
    """
    device, descriptor = open_terminal(None, spec.baud, resources)
    own = spec.can.on_terminal(device)
    if not (url and url.partition("://")[2].partition("?")[0]):
        return replace(spec, can=own), descriptor
    from .can_adapter import Adapter  # an optional extra

    ends = [resources.enter_context(Adapter(bus)) for bus in (spec.can, own)]
    for source, target in ends, ends[::-1]:
        source.listeners = (target.write,)
    return spec, descriptor
