"""Takes a frame apart, and runs its CRC backwards.

A CRC starts from a preset and a sequence number, and neither is in the frame. It sees them as one word,
`preset ^ byteswap(sequence)`, and undoing the CRC byte by byte yields that word. So an onlooker who knows the
preset learns which sequence number a frame was made for, and one who does not can still compare neighbours.
"""

from functools import cache
from typing import NamedTuple

from tsp.frame import EVENT, HIGHEST_ID, LONGEST_PAYLOAD, OPEN_INDICATION, POLYNOMIALS, RESPONSE, header_of
from tsp_node.authenticated import TAG, TO_HOST, TO_NODE, TRAILER
from tsp_node.service import HEAD

from ..links.base import LONGEST_PACKET, SERVICE_PREFIX, connection_of
from ..links.wire import OPENING_MASTER_PRESET, OPENING_SEQUENCE, OPENING_SLAVE_PRESET, WORD, sealed


class Frame(NamedTuple):
    """The fields of a frame. `word` is the preset and the sequence number as its CRC saw them."""

    format: int
    id: int
    event: int
    ok: int
    bit: int
    payload: bytes
    word: int | None  # None if the two CRCs of TSP2 contradict each other

    @property
    def to_node(self) -> bool:
        return self.event != RESPONSE

    def sequence(self, preset: int) -> int | None:
        """Return the sequence number for which its CRCs hold under `preset`, or None if there is none."""
        if self.word is None:
            return None
        sequence = byteswap(self.word ^ preset)
        return sequence if sequence & 1 == self.bit else None

    def opening_step(self) -> int | None:
        """Return how many exchanges into an opening this frame would be, or None if it cannot be in one."""
        if self.event not in (OPEN_INDICATION, RESPONSE):
            return None
        sequence = self.sequence(OPENING_SLAVE_PRESET if self.to_node else OPENING_MASTER_PRESET)
        return None if sequence is None else sequence - OPENING_SEQUENCE & WORD


def format_of(frame: bytes) -> int | None:
    """Return 1 for TSP1 and 2 for TSP2, or None if the bytes cannot be a frame."""
    format = 1 if len(frame) > 1 and frame[1] & 6 else 2
    return format if len(frame) > 6 * format and connection_of(frame) else None


def event_of(frame: bytes) -> int:
    """Return the event in a frame's header, or 0 if it is too short."""
    return header_of(frame, len(frame)) & EVENT


def parse(packet: bytes) -> Frame | None:
    """Return the packet as a frame, or None if no connection could have such a length or header."""
    if not (format := format_of(packet)):
        return None
    id, event = connection_of(packet), event_of(packet)
    body, crcs = packet[: -4 * format], packet[-4 * format :]
    payload = body[2 * format :]
    if not event or id > HIGHEST_ID[format - 1] or len(payload) > LONGEST_PAYLOAD[format - 1]:
        return None
    if format == 2 and (packet[2] != event or packet[3] >> 4):  # reserved bits
        return None
    polynomials = POLYNOMIALS[format - 1]
    words = {_undo(body, crcs[at : at + 4], polynomials[at : at + 4]) for at in range(0, len(crcs), 4)}
    word = words.pop() if len(words) == 1 else None
    return Frame(format, id, event, packet[1] >> 3 & 1, packet[1] & 1, payload, word)


def is_sound_service_message(packet: bytes) -> bool:
    return packet[:2] == SERVICE_PREFIX and len(packet) >= HEAD + 4 and sealed(packet[:-4]) == packet


def holds_alone(packet: bytes) -> bool:
    """Return whether the packet's CRC can be verified without the packets before it, and holds.

    That is possible for a service message, a TSP2 frame and the first frame of an opening.
    """
    if frame := parse(packet):
        return frame.word is not None and (frame.format == 2 or frame.opening_step() == 0)
    return is_sound_service_message(packet)


def may_have_trailer(packet: bytes) -> bool:
    """Return whether it could end in an authenticated link's trailer, as packets from the network do."""
    return len(packet) >= TRAILER + 7 and packet[-TAG - 1] in (TO_NODE, TO_HOST)


def proves_itself(packet: bytes) -> bool:
    """Return whether the packet is certainly TSP, with or without a trailer."""
    if len(packet) > LONGEST_PACKET:
        return False
    return holds_alone(packet) or (may_have_trailer(packet) and holds_alone(packet[:-TRAILER]))


def byteswap(word: int) -> int:
    return int.from_bytes(word.to_bytes(4), "little")


def _undo(body: bytes, crc: bytes, polynomial: bytes) -> int:
    table, value = _backward_table(polynomial), int.from_bytes(crc)
    for byte in reversed(bytes(4) + body):
        value = (value & 0xFFFFFF) << 8 ^ table[value >> 24] ^ byte
    return value


@cache
def _backward_table(polynomial: bytes) -> list[int]:
    table = [top << 24 for top in range(256)]
    for _ in range(8):
        table = [(v ^ int.from_bytes(polynomial)) << 1 | 1 if v >> 31 else v << 1 for v in table]
    return table
