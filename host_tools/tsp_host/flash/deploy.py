"""The whole of `tsp flash`: build, stop the node, write the files, restart, and check what answers.

The chip, the runtime and the free space are checked first. After an unexpected reset it starts again, up to
three times.
"""

from collections.abc import Mapping
from pathlib import Path

from ..build import board_files
from ..description import Description
from ..description.board_advice import hazards
from ..errors import InputError, LinkError, TspError
from ..links import open_link
from ..links.kinds.serial import Serial
from ..service import NoReply, ServiceClient, client_for
from ..service.channel_report import channel_report
from ..service.protections import missing_lines, missing_on_console, missing_protections
from . import circuitpython
from .console import Console, Interrupted
from .image import boot_drive, install
from .maintenance import Found, Say, await_node, client_on, reach_prompt
from .ports import GRACE, find_console, fitting_ports
from .quiet import MUTE_PRINT
from .recovery import Changes, recovering
from .runtime import check_runtime
from .transfer import Progress, synchronise

_ATTEMPTS = 3
_POE = (
    "never connect USB and an Ethernet cable that carries power (PoE) to this board at once; "
    "it has no isolation, so that can damage it or the computer"
)


def flash_node(
    description: Description,
    *,
    port: str | None = None,
    link: str | None = None,
    image: str | None = None,
    erase: bool = False,
    drive: Path | None = None,
    running: Description | None = None,
    stop: bool = False,
    timeout: float = 180,
    say: Say = print,
    progress: Progress = lambda name, sent, size: None,
) -> None:
    """Put a node on a board, and return once it answers as its description says.

    `port` is the board's console and `link` the URL of the node, where they are not found by themselves.
    `image` is a runtime to install first, or "" for the one in the cache. `erase` also deletes all
    that is on an ESP32. `drive` is where the board's drive is mounted. `running` is the description on the
    board now, if its key differs. With `stop`, the node is only stopped and left at its prompt. `timeout` is
    in seconds for each step. `say` is told the steps, and `progress` each file's name, its bytes sent and its
    size.

    Raises `InputError` if the description does not suit a board, `LinkError` if no board answers, and
    `TspError` if the board is another one, is full or in use, or its node does not start. The board's old
    program has then been restarted, or the message's last line says how to bring it back.
    """
    if erase and stop:
        raise InputError("--stop changes nothing on the board, so it cannot go with --erase")
    if description.board.facts.get("usb_excludes_poe"):
        say(f"warning: {_POE}")
    if not stop and (unsafe := hazards(description)):
        raise InputError("\n".join(unsafe))
    image = (image or "") if erase else image
    circuitpython.refuse_what_it_cannot_do(description, image is not None)
    running = running or description
    files = board_files(description)
    if description.link.kind.loopback and not stop:
        host = description.link.host
        raise InputError(f"{description.path}: link.host: no master can reach a board at {host}; change it")
    port, url = _port_and_url(description, port, link)
    # A board in its boot loader has no console, so those that are here now are other boards'.
    others = fitting_ports(description) if not stop and boot_drive(description, drive) else []
    fresh = not stop and install(description, running, image, port, drive, timeout, say, progress, erase)
    within = timeout if fresh else GRACE
    if fresh:
        say("waiting for the new runtime")
    console = Console(port or find_console(description, within, others if fresh else ()), timeout)
    with console, recovering(console, say) as changes:
        console.open(within)
        say(f"{description.name}: {description.board.facts['title']} on {console.device}")
        if stop:
            reach_prompt(console, running, say)
            console.write(b"\x02")  # out of the raw REPL
            return say("the board is at its prompt; a reset starts the node")
        _deploy(console, description, running, files, drive, say, progress, changes)
        say("restarting")
        found = await_node(console, files)
        client = None if found is Found.CONSOLE else client_on(console, found, description)
        missing = missing_protections(client) if client else missing_on_console(console.heard)
        for line in missing_lines(missing):
            say(line)
        if client:
            return _confirm(client, description, console.device, say)
        console.close()  # the link may be the same port
        _confirm_elsewhere(description, url, timeout, say)


def _port_and_url(
    description: Description, port: str | None, url: str | None
) -> tuple[str | None, str | None]:
    """The console, and the node's link where that is another. A serial URL alone names the console."""
    link = description.link.at(url)
    is_console = link.kind.on_console or (url and isinstance(link.kind, Serial))
    if port or description.runtime == "circuitpython" or not is_console:
        return port, url
    return link.device, None


def _deploy(
    console: Console,
    description: Description,
    running: Description,
    files: Mapping[str, bytes],
    drive: Path | None,
    say: Say,
    progress: Progress,
    changes: Changes,
) -> None:
    """Each attempt checks the board anew, since it has been reset or replugged in between."""
    for left in reversed(range(_ATTEMPTS)):
        reach_prompt(console, running, say)
        try:
            console.run_unchecked(MUTE_PRINT, console.timeout)  # a slow timer may not have been heard yet
            say(check_runtime(console, description, files))
            if description.runtime == "circuitpython":
                circuitpython.write_files(console, files, drive, say, progress, changes)
                console.restart()
            else:
                synchronise(console, files, say, progress, changes=changes)
                console.restart(f"{_forget_starts(description)}\nmachine.reset()")
            changes.replaced = True  # also if the board had the files already
            return
        except Interrupted as error:
            if not left:
                raise TspError(f"{error}, {_ATTEMPTS} times; check its cable and its supply") from None
            say(f"{error}; trying again")


def _forget_starts(description: Description) -> str:
    """Clears what the firmware's `remember` keeps, so that no earlier state holds the new node back."""
    registers = description.board.facts.get("registers")
    return f"machine.mem32[{int(registers['scratch'])}] = 0" if registers else "machine.RTC().memory(b'')"


def _confirm(client: ServiceClient, description: Description, place: str, say: Say) -> None:
    if not channel_report(client, description, list(client.connections())).matches_description:
        raise TspError(f"the node that answers on {place} is not the one in {description.path}")
    say(f"{description.name} runs and answers on {place}")


def _confirm_elsewhere(description: Description, url: str | None, timeout: float, say: Say) -> None:
    """A board on the desk is often not on its link yet, so silence there fails only a link that was named."""
    say(f"{description.name} runs and answers on its console")
    if description.board.facts.get("usb_excludes_poe") and description.link.kind.ip_address and not url:
        return say("unplug USB before you plug in a cable with PoE; then try tsp status")
    ids = [connection.id for connection in description.connections]
    try:
        with open_link(description, url) as link:
            _confirm(client_for(link, ids, timeout / 4 if url else 5), description, link.name, say)
    except (LinkError, NoReply):
        if url:
            raise
        say(f"its {description.link.type} link was not reached from here; once it is wired, try tsp status")
