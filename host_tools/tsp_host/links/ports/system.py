"""Why a port fails, in the user's words: what the system says, or what a terminal server's conduct means."""

import errno
import os
import sys
import time

from .rivals import holders

PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    PORT_ERRORS += (termios.error,)

_REMEMBERED_S = 5  # a server that takes each new connection and ends it stays named in between
BUSY = "its port may be busy with another client"  # most servers serve one at a time

_hang_ups: dict[str, tuple[float, str]] = {}


def canonical_name(device: str) -> str:
    """Return one name for all that a port has. On Windows, resolving it like a path would open the port."""
    if "://" in device:
        return device.partition("?")[0].rstrip("/").lower()
    return device.removeprefix("\\\\.\\").upper() if sys.platform == "win32" else os.path.realpath(device)


def why_not_opened(device: str, error: Exception) -> str:
    """Return the cause of an error from pyserial's `open`."""
    number = getattr(error, "errno", None)
    # Windows denies access to a port that is in use, and pyserial passes that on as text only.
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):
        names = holders(device)
        unseen = ", or another link of this one"
        if number == errno.EBUSY and sys.platform == "linux":
            unseen += "; ModemManager holds a new port for some seconds"
        return "another program has it" + (f": {names}" if names else unseen)
    if number == errno.EACCES and sys.platform == "linux":
        return f"{os.strerror(number)}; join the group that owns it, usually dialout, and log in again"
    if number:
        return os.strerror(number)
    if "://" in device and isinstance(cause := error.__context__, OSError):
        refused = isinstance(cause, ConnectionRefusedError)
        return (cause.strerror or str(cause)) + f"; no server listens there, or {BUSY}" * refused
    if "support RFC2217" in str(error):
        return f"the server does not answer in RFC 2217; {BUSY}, or it needs socket://"
    return str(error)


def note_hang_up(url: str, last_words: bytes) -> None:
    """The connection has ended without our doing. `last_words` are quoted if they are text."""
    text = " ".join(last_words.decode("latin-1").split())
    said = f", saying {text[-80:]!r}" if text and text.isascii() and text.isprintable() else ""
    _hang_ups[url] = time.monotonic(), f"{url} hung up{said}; {BUSY}, or the network failed"


def recent_hang_up(url: str) -> str | None:
    """Return a message if the server at this URL has just ended a connection."""
    when, message = _hang_ups.get(url, (0, None))
    return message if time.monotonic() - when < _REMEMBERED_S else None
