"""The one way in which the host tools open a serial port: a device, or one of pyserial's URLs.

`open_port` is for our own use. `lend` is for a library that opens the port itself, as mpremote and python-can
do. Either way the port is locked until it is closed, does not reset an ESP32, and fails with a `LinkError`
that names the cause.

On a pseudo-terminal, and against root, the lock stops only programs that respect locks. On macOS, another
reader is noticed only once bytes go missing.
"""

from .port import HostPort, is_pseudo_terminal, open_port
from .protocol_lent import lend
from .system import PORT_ERRORS

__all__ = ["PORT_ERRORS", "HostPort", "is_pseudo_terminal", "lend", "open_port"]
