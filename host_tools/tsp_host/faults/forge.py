"""Forges frames from their bytes alone, with no description at hand."""

from tsp.frame import OPEN_INDICATION

from ..capture.frames import event_of, parse
from ..links.base import connection_of
from ..links.wire import Frame


def begins_opening(frame: bytes) -> bool:
    """Return whether this is the intact first frame of an opening."""
    parsed = parse(frame) if event_of(frame) == OPEN_INDICATION else None
    return parsed is not None and parsed.opening_step() == 0


def resealed(frame: bytes, format: int, payload: bytes, preset: bytes) -> bytes:
    """The same header on another payload, as a sender with another preset would seal it."""
    id, ok, sequence = connection_of(frame), frame[1] >> 3 & 1, frame[1] & 1
    return bytes(Frame(format, id, event_of(frame), ok, sequence, int.from_bytes(preset), payload))


def readdressed(frame: bytes, format: int, id: int) -> bytes:
    """The frame with another ID and CRCs to match. They are linear, so that takes no preset."""
    value, zeros = int.from_bytes(frame), bytes(len(frame) - 6 * format)
    for each in connection_of(frame), id:
        value ^= int.from_bytes(Frame(format, each, event=0, ok=0, sequence=0, preset=0, payload=zeros))
    return value.to_bytes(len(frame))
