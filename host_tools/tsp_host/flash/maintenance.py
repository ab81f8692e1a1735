"""Finds out what is behind a console, and gets from there to the prompt without disturbing a connection.

A node is asked first, and Ctrl-C comes only if nothing answers, since it would drop a working node's outputs.
The questions are few: a program that never reads its console lets them pile up in the board's buffer, and
once that is full, USB delivers no Ctrl-C any more.
"""

import math
import re
import time
from collections.abc import Callable, Mapping
from enum import Enum, auto

from tsp_node import service as wire
from tsp_node.platforms.maintenance_request import ENTER, LIST_MISSING, NO, PREFIX, YES

from ..build.files import source_traceback
from ..description import Description
from ..errors import LinkError, TspError
from ..links import with_layers
from ..links.authenticated import refusal
from ..links.serial import SerialLink, framed, unframed
from ..links.waiting import poll
from ..service.client import KeyRefused, NoReply, ServiceClient, body_of, quiet_message
from .console import Console, Interrupted, printable
from .quiet import quieten

Say = Callable[[str], None]

_QUESTION = quiet_message(wire.NODE, wire.ANY)  # a prompt ignores it
# A master's frames may have left the prompt in the middle of a statement, or in paste mode.
_ECHO = re.compile(re.escape(PREFIX) + rb".\r\n(>>>|\.\.\.|===) ")
_CONTROL_BYTES = re.compile(rb"[\0-\x06\x0e-\x1a\x1c-\x1f]")  # those that no text for a terminal has
_PARKED = b"The node has stopped"  # from a CircuitPython node that could not start
# CircuitPython translates the words of a traceback, but not its shape.
_TRACEBACK = re.compile(r"(?ms)^[^\n]*: ?\n  \S.*?(?=\nMicroPython|\n>>>|\nThe node has|\Z)")
_NO_PROGRAM = re.compile(rb"invalid header|flash read err|waiting for download")  # says an ESP32's boot ROM
_QUESTIONS = 6  # twice as many still leave room in a Pico's buffer of 512 bytes
_ANSWER_S = 4  # for a node on real hardware, which may be starting
_IN_USE = (
    "the node has a connection open, or its blocks hold an output live, so it was left running; "
    "stop its master or press its stop button, then flash again"
)


class Silent(LinkError):
    """Neither MicroPython nor a node answers."""


class Found(Enum):
    """What answers on a console."""

    PROMPT = auto()
    LINK = auto()  # a node whose link is this port
    LOCKED = auto()  # the same, and it has a key
    CONSOLE = auto()  # a node whose link is elsewhere, and which answers on its console
    BUSY = auto()  # the same, and it refuses maintenance mode
    DOOR = CONSOLE  # its name in release 0.1.0


_NODES = (Found.LINK, Found.LOCKED, Found.CONSOLE)


def look(
    console: Console,
    wish: int,
    seconds: float,
    ctrl_c: bool = False,
    *,
    questions: float = math.inf,
    insist: bool = False,
) -> Found | None:
    """Return what answers on the console within `seconds`, or None. `wish` is the request's command byte.

    The one message that is sent suits a prompt and every kind of node. Its Ctrl-B leaves a raw REPL.
    It is sent at most `questions` times between two resets, each time after a Ctrl-C if `ctrl_c`.
    With `insist`, Ctrl-C is also sent without a pause, to catch a program in its first moments.
    """
    request = b"\r" + PREFIX + bytes([wish]) + b"\r\x02#" + framed(_QUESTION)
    end, sent_at, pause, asked = time.monotonic() + seconds, -math.inf, 1.0, 0
    heard = fresh = b""  # `fresh` is what has come since the last question
    console.read()
    while (now := time.monotonic()) < end:
        if now >= sent_at + pause:
            if asked < questions:
                fresh = b""
            console.write(b"\x03" * ctrl_c + request * (asked < questions))
            sent_at, pause, asked = now, min(1.5 * pause, 5), asked + 1  # a slow board must not drown
        elif insist:
            console.write(b"\x03")
        time.sleep(0.01)
        data = console.read()
        if data or not console.is_open:  # it may be starting, and listen only for a moment
            pause, asked = 0.5, asked * console.is_open
        if data:
            heard, fresh = heard[-1024:] + data, fresh[-1024:] + data
            # A timer may print into the echo. Ctrl-C itself brings a prompt, which is then proof enough.
            if _ECHO.search(heard) or (ctrl_c and b">>> " in heard):
                return Found.PROMPT
            if found := _recognise_node(heard, fresh, asked):
                return found
            if wish != ENTER and _PARKED in heard:
                break
    return None


def _recognise_node(heard: bytes, fresh: bytes, asked: int) -> Found | None:
    for packet in map(unframed, heard.split(b"\0")[1:-1]):
        if body_of(packet, _QUESTION) is not None:
            return Found.LINK
        if packet == refusal(wire.ANY):
            return Found.LOCKED
    # A node answers each question with one byte. The same byte may be part of a packet, or of binary data.
    answers = b"".join(_CONTROL_BYTES.findall(fresh)).decode()
    if b"\0" in heard[-300:] or not 0 < len(answers) <= asked or answers.strip(YES + NO):
        return None
    return Found.BUSY if NO in answers else Found.CONSOLE


def client_on(console: Console, found: Found, description: Description) -> ServiceClient:
    """Return a service client for a node whose link is this console."""
    link = SerialLink(console, console.device)
    keyed = with_layers(link, [description]) if found is Found.LOCKED else link
    return ServiceClient(keyed, timeout=console.timeout / 4)


def reach_prompt(console: Console, running: Description, say: Say) -> None:
    """Stop whatever the board runs, and enter a quiet raw REPL, within the console's timeout.

    A node is put into maintenance mode; `running` has its key. Any other program is interrupted, and its
    timers, threads and watchdog are stopped. Raises `TspError` if a node has a connection open, and `Silent`
    if no prompt comes.
    """
    end = time.monotonic() + console.timeout
    soft_reset, restarts = True, 0
    while time.monotonic() < end:
        found = _ask_then_interrupt(console, end, say)
        if was_node := found in _NODES:
            say("stopping the node")
        found = _stop_node(console, found, running, end)
        if found is not Found.PROMPT:
            break
        step = max(min(end - time.monotonic(), max(console.timeout / 6, 3)), 1)
        try:
            if was_node:  # it has just been reset, and has started nothing
                return console.take_prompt(False, step)
            return quieten(console, running, soft_reset, step)
        except Interrupted:
            restarts += 1
            soft_reset = restarts < 2  # boot.py itself may be what resets the board
            say("the board restarted or stopped answering; trying again")
    raise Silent(console.rival() or _why_no_prompt(console, restarts))


def _ask_then_interrupt(console: Console, end: float, say: Say) -> Found | None:
    def within(seconds: float) -> float:
        return min(seconds, end - time.monotonic())

    stage = console.timeout / 12
    patience = min(stage, _ANSWER_S) if console.is_usb else stage  # an emulated board is far slower
    patience = max(patience, min(1, console.timeout / 3))
    if found := look(console, ENTER, within(patience), questions=_QUESTIONS):
        return found
    if _NO_PROGRAM.search(console.heard[-200:]):  # not earlier: a sound chip may fail its first try to boot
        raise Silent(
            f"no MicroPython prompt on {console.device}: the chip is blank, or waits in its boot loader; "
            "reset it, or add --image"
        )
    say("no node answers; interrupting whatever runs")
    stopped_before, console.stopped_program = console.stopped_program, True
    if found := look(console, ENTER, within(stage), ctrl_c=True, questions=_QUESTIONS):
        return found
    # Only now without a pause, since that would have cut a program's own clean-up short.
    say("Ctrl-C has not stopped it; if the board has a reset button, press it now")
    found = look(console, ENTER, within(stage), ctrl_c=True, insist=True)
    if not found and console.alive:
        found = look(console, ENTER, within(math.inf), ctrl_c=True, insist=True)
    console.stopped_program = stopped_before or console.alive
    return found


def _stop_node(console: Console, found: Found | None, running: Description, end: float) -> Found | None:
    """Returns what answers once no node does."""
    was_running = console.stopped_program
    while found and found in _NODES and (left := end - time.monotonic()) > 0:
        if found is not Found.CONSOLE:
            _ask_for_maintenance(client_on(console, found, running), min(left, console.timeout / 2))
        console.stopped_program = True
        found = look(console, ENTER, end - time.monotonic())
    if found is Found.BUSY:
        console.stopped_program = was_running
        raise TspError(_IN_USE)
    return found


def _why_no_prompt(console: Console, restarts: int) -> str:
    erase = "erase its flash (--erase on an ESP32), which loses its files, and add --image"
    if restarts:
        return f"the board on {console.device} restarts each time that it reaches its prompt; {erase}"
    if not console.is_open:
        return f"{console.device} has gone and has not come back; plug the board in again"
    stubborn = "reset or replug the board while tsp flash waits"
    if console.alive:
        words = printable(console.heard.decode(errors="replace")).strip().rpartition("\n")[2][-60:]
        printed = f", and last printed {words!r}" * bool(words)
        return (
            f"no MicroPython prompt on {console.device}: its program does not stop at Ctrl-C{printed}; "
            f"{stubborn}, or {erase}"
        )
    return (
        f"no MicroPython prompt on {console.device}. Is this the board's USB port? A board without "
        f"MicroPython needs --image. If its program ignores Ctrl-C, {stubborn}"
    )


def _ask_for_maintenance(client: ServiceClient, seconds: float) -> None:
    """Any master on this port has gone, since the port could be opened, so its connections will time out."""
    try:
        if not poll(client.enter_maintenance, seconds, 0.5):
            raise TspError(_IN_USE)
    except KeyRefused:
        raise TspError(
            "the node on the board has a key, and this description has none or another; "
            "name the description that it was flashed from with --running FILE"
        ) from None
    except NoReply:
        pass  # the reset may have cut the reply off, which the next look shows


def await_node(console: Console, files: Mapping[str, bytes] | None = None) -> Found:
    """Wait until a node answers after a reset. Raises `TspError`, with the board's traceback if any.

    With the board's `files`, that traceback names the lines of the firmware's source.
    """
    console.heard = b""
    found = look(console, LIST_MISSING, console.timeout)
    if found and found in _NODES:
        return found
    text = printable(console.heard.decode(errors="replace"))
    why = "; it is at its prompt" if found else ", or its port did not return"
    if traceback := _TRACEBACK.search(text):
        why = f":\n{source_traceback(traceback[0], files) if files else traceback[0]}"
    raise TspError(f"the files are on the board, but the node did not start{why}")
