"""What the decoder says about each packet, and the totals of that."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..description.table import masked

OK = "ok"
DUPLICATE = "duplicate"  # a copy of the last sound frame
LATE = "late"  # sound, for a sequence number that has passed
BAD = "bad"
UNCHECKED = "unchecked"  # the capture holds too little to tell
NO_CRC = "none"  # a notice of the link
VERDICTS = (OK, DUPLICATE, LATE, BAD, UNCHECKED, NO_CRC)

HEADER = f"{'no.':>6} {'time/s':>11} {'way':3} {'id':>5} {'kind':7} {'crc':9} meaning"


@dataclass
class Entry:
    """One decoded packet. A later frame can still change the verdict in `crc`, by confirming this one."""

    number: int
    time_us: int
    to_node: bool | None
    data: bytes
    connection: int | None = None
    kind: str = "noise"
    crc: str = BAD
    meaning: str = ""
    doubt: str = ""  # why the frame could not be confirmed
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def confirm(self, note: str) -> None:
        self.crc, self.doubt = OK, ""
        self.notes.append(note)

    @property
    def text(self) -> str:
        return "; ".join(part for part in (self.meaning, self.doubt, *self.notes) if part)

    def line(self) -> str:
        """Return one line under `HEADER`, without control characters."""
        way = {True: "-->", False: "<--", None: "?"}[self.to_node]
        crc = self.crc.upper() if self.crc in (BAD, UNCHECKED) else self.crc
        text = masked(self.text)
        when = self.time_us / 1e6
        return f"{self.number:6} {when:11.6f} {way:3} {self.connection or '':5} {self.kind:7} {crc:9} {text}"

    def as_json(self) -> dict[str, Any]:
        direction = {True: "to_slave", False: "to_master", None: None}[self.to_node]
        head = {"number": self.number, "time_us": self.time_us, "direction": direction}
        head |= {"connection": self.connection, "kind": self.kind, "crc": self.crc}
        return head | {"text": self.text, "bytes": self.data.hex()} | self.details


class Tally:
    """Counts decoded packets by their `verdicts`, and openings by their `results`."""

    def __init__(self) -> None:
        self.verdicts: Counter[str] = Counter()
        self.results: Counter[str] = Counter()
        self._connections: set[int | None] = set()

    def add(self, entry: Entry) -> None:
        self.verdicts[entry.crc] += 1
        if entry.crc == OK and entry.kind != "service":
            self._connections.add(entry.connection)
        if response := entry.details.get("response"):
            self.results[response["result"]] += 1

    @property
    def every_crc_held(self) -> bool:
        return not (self.verdicts[BAD] or self.verdicts[UNCHECKED])

    def summary(self) -> str:
        words = {NO_CRC: "without a CRC"}
        verdicts = ", ".join(f"{self.verdicts[v]} {words.get(v, v)}" for v in VERDICTS if self.verdicts[v])
        results = ", ".join(f"{count} {result}" for result, count in self.results.items()) or "none"
        packets, connections = self.verdicts.total(), len(self._connections)
        return f"Connections: {connections}. Openings: {results}. {packets} packets: {verdicts}"
