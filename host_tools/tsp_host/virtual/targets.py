"""One way to reach a node, whether it is on the desk, virtual or emulated."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from ..description import Description
from ..errors import InputError
from ..links import Link, open_link
from .board import SimulatedBoard
from .lockstep import LockstepNode, VirtualClock
from .process import VirtualNode

BOARDS = ("virtual", "lockstep", "emulated-pico")


@dataclass(frozen=True)
class Target:
    link: Link
    place: str  # in words, for reports
    board: SimulatedBoard | None
    emulated: bool = False  # the board's pins and ports can be watched on the node's own time scale
    another_link: Callable[[], Link] | None = None  # opens one more, where the link has several masters


def open_target(description: Description, board: str | None, url: str | None, resources: ExitStack) -> Target:
    """Start one of `BOARDS`, or with None reach the node that is already there."""
    if board is None:
        link = resources.enter_context(open_link(description, url))
        return Target(
            link, f"the node at {link.name}", None, another_link=lambda: open_link(description, url)
        )
    if url is not None:
        raise InputError("name either a board to start or the link to a running node, not both")
    simulated = resources.enter_context(start_board(description, board))
    link = resources.enter_context(simulated.link())
    another_link = None if board == "lockstep" else simulated.link
    return Target(link, simulated.place, simulated, board == "emulated-pico", another_link)


def start_board(description: Description, board: str, clock: VirtualClock | None = None) -> SimulatedBoard:
    """Start one of `BOARDS`, and return once its node listens. Lockstep nodes may share a `clock`."""
    if board == "virtual":
        return VirtualNode(description, description.link.kind.virtual_url)
    if board == "lockstep":
        return LockstepNode(description, clock)
    from ..build import board_files
    from .emulator import EmulatedPico, image_for  # an optional extra

    pico = EmulatedPico(image_for(description), board_files(description), description)
    pico.port()  # sets the UART's speed
    pico.boot()
    return pico
