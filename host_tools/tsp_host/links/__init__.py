"""The host's ways to carry packets. None of them is trusted."""

from collections.abc import Sequence

from ..description import Description
from ..description.keys import read_key
from ..errors import InputError
from .authenticated import AuthenticatedLink
from .base import Layer, Link
from .bus import Bus
from .paced import Paced
from .serial import SerialLink, SerialPort
from .udp import UdpLink

__all__ = ["Layer", "Link", "SerialLink", "SerialPort", "UdpLink", "open_link", "open_shared_link"]


def open_link(description: Description, url: str | None = None) -> Link:
    """The link to a node: the description's own, or the one at `url`."""
    return open_shared_link([description], url)


def open_shared_link(descriptions: Sequence[Description], url: str | None = None) -> Link:
    """One link to all the nodes on a bus, at the first one's port or at `url`. Each may have its own key."""
    first, *others = descriptions
    spec = first.link.at(url)
    for other in others:
        if not spec.kind.is_bus or spec.kind.clash(other.link.at(url)):
            raise InputError(f"{first.path} and {other.path} cannot share {spec.kind.sharing_rule}")
    kind = spec.kind
    return with_layers(kind.open(descriptions), descriptions, kind.pair_baud, kind.pace_us(first))


def with_layers(
    link: Link, descriptions: Sequence[Description], pair_baud: int | None = None, pace_us: int | None = None
) -> Link:
    """Put on a bare link what its nodes' descriptions ask for.

    `pair_baud` makes the nodes take turns, and `pace_us` paces the packets to one node.
    Closes `link` if a key cannot be read.
    """
    try:
        keys = [read_key(d.link.key) if d.link.key else None for d in descriptions]
    except BaseException:
        link.close()
        raise
    if pair_baud:
        link = Bus(link, descriptions, pair_baud)
    if any(keys):
        by_id = {c.id: key for d, key in zip(descriptions, keys, strict=True) for c in d.connections}
        link = AuthenticatedLink(link, by_id, keys[0] if len(set(keys)) == 1 else None)
    # Pacing is above the stamps, where a repeat is still a copy.
    return Paced(link, pace_us, descriptions[0].link.kind.window(descriptions[0])) if pace_us else link
