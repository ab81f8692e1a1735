"""A board's console. The port may vanish at each reset and return under another name."""

import contextlib
import json
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any

from mpremote.transport import TransportError, TransportExecError
from serial import SerialTimeoutException

from ..errors import LinkError, TspError
from ..links.ports.system import PORT_ERRORS, recent_hang_up
from ..links.serial import Port
from ..links.waiting import poll
from .ports import follow_console
from .raw_repl import RawRepl

_LOST: tuple[type[Exception], ...] = (*PORT_ERRORS, TransportError, struct.error)
_NOT_OPENED: tuple[type[Exception], ...] = (LinkError, *_LOST)
_DAMAGED = "its file system is damaged; save your files, then erase its flash"
_ERRORS = {  # by number, since CircuitPython translates the words
    5: _DAMAGED,
    19: "it has no file system",
    28: "its file system is full",
    30: "its file system is read-only",
    84: _DAMAGED,
}
_BLOCKED_S = 1  # a board that takes no bytes for so long is not reading its console


class Interrupted(LinkError):
    """The board was reset or unplugged in the middle of a command, or something else printed into it."""


class Console(Port):
    """A board's console. `timeout` is how many seconds a command may take; `heard` is its latest output."""

    def __init__(self, device: str, timeout: float) -> None:
        self.device, self.timeout = device, timeout
        self.heard = b""
        self.alive = False  # something has come from the port, or it has gone away as in a reset
        self.in_raw_repl = False
        self.stopped_program = False  # a program or a node was running, and may have been stopped from here
        self._repl: RawRepl | None = None
        self._follow: Callable[[], str | None] | None = None
        self._refusal = ""

    @property
    def is_open(self) -> bool:
        return self._repl is not None

    @property
    def is_usb(self) -> bool:
        """Whether this is a USB device, and so no emulator's terminal and no port on the network."""
        return self._follow is not None

    def open(self, within: float) -> None:
        """Open the port, trying for `within` seconds. Raises `LinkError`."""
        if not poll(self._reopen, within, 0.1):
            raise LinkError(self._refusal)

    def read(self) -> bytes:
        data = b""
        try:
            if repl := self._reopen():
                data = repl.read()
        except _LOST:
            self._lose()
        self.alive |= bool(data)
        self.heard = (self.heard + data)[-4096:]
        return data

    def write(self, data: bytes) -> None:
        """Send bytes, or drop them if the board takes none."""
        try:
            if repl := self._reopen():
                _limit_writes(repl, _BLOCKED_S)
                try:
                    repl.port.write(data)
                except SerialTimeoutException:
                    repl.port.reset_output_buffer()
        except _LOST:
            self._lose()

    def rival(self) -> str | None:
        """Return a message if another program seems to have the port, or its server has hung up."""
        return self._repl.port.problem() if self._repl else recent_hang_up(self.device)

    def take_prompt(self, soft_reset: bool, seconds: float | None = None) -> None:
        """Enter the raw REPL, within `seconds` or else `timeout`. Raises `Interrupted`."""
        with self._command() as repl:
            repl.enter(soft_reset, seconds or self.timeout)
        self.in_raw_repl = True

    def run(self, code: str) -> bytes:
        """Run code in the raw REPL and return its output. Raises `TspError`, such as `Interrupted`."""
        with self._command() as repl:
            return repl.run(code, self.timeout)

    def ask(self, expression: str) -> Any:
        """Return the value of an expression on the board, which must fit JSON. Raises `TspError`."""
        try:
            return json.loads(self.run(f"import json, sys\nsys.stdout.write(json.dumps({expression}))"))
        except ValueError:
            raise Interrupted("the board's answer is garbled, as if a program still prints") from None

    def run_unchecked(self, code: str, seconds: float) -> None:
        """Run a few lines while the board may be printing, and ignore their errors. Raises `Interrupted`."""
        with self._command() as repl:
            repl.start("", seconds, first=code)

    def overhear(self, seconds: float) -> bytes:
        """Return what a board in its raw REPL prints unasked within `seconds`. Raises `Interrupted`."""
        with self._command() as repl:
            return repl.overhear(seconds)

    def restart(self, code: str = "machine.reset()") -> None:
        """Run code that ends in a reset, once the board has had time to acknowledge it.

        Under CircuitPython, `machine` stands for `microcontroller`.
        """
        imports = "import time\ntry: import machine\nexcept ImportError: import microcontroller as machine"
        with self._command() as repl:
            repl.start(f"{imports}\ntime.sleep(0.02)\n{code}", self.timeout)
        self.in_raw_repl = False

    def close(self) -> None:
        repl, self._repl, self.in_raw_repl = self._repl, None, False
        if repl:
            repl.port.close()

    @contextlib.contextmanager
    def _command(self) -> Iterator[RawRepl]:
        rival = None
        try:
            if self._repl:
                _limit_writes(self._repl, min(self.timeout, 30))
                yield self._repl
                return
        except TransportExecError as error:
            reason = printable(error.error_output.strip().rpartition("\n")[2])
            if number := re.match(r"OSError: (?:\[Errno )?(\d+)", reason):
                reason = _ERRORS.get(int(number[1]), reason)
            raise TspError(f"the board failed: {reason}") from None
        except _LOST:
            rival = self.rival()
            self._lose()
        raise Interrupted(rival or f"the board on {self.device} restarted or stopped answering")

    def _lose(self) -> None:
        self.alive = True
        self.close()  # at once: a handle left open makes the system give the board another name

    def _reopen(self) -> RawRepl | None:
        if self._repl:
            return self._repl
        device = self._follow() if self._follow else self.device
        self._refusal = f"the board that was on {self.device} has gone"
        if device:  # its old name may be another board's by now
            try:
                self._repl, self.device = RawRepl(device), device
                self._follow = self._follow or follow_console(device)
            except _NOT_OPENED as error:
                self._refusal = str(error)
        return self._repl


def _limit_writes(repl: RawRepl, seconds: float) -> None:
    if repl.port.write_timeout != seconds:  # pyserial sets the port up anew at each change
        repl.port.write_timeout = seconds


def printable(text: str) -> str:
    """A board's text, with nothing that a terminal would act on."""
    return "".join(c for c in text if c.isprintable() or c == "\n")
