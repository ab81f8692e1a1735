"""Rule M2 on the host: asks the nodes on one link for their clocks, and bars a node whose clock drifts.

A question leaves right after the last answer of a cycle, when the link has longest to rest. The nodes take
turns, so the cost is one short exchange a second for each node, however many connections it has.
"""

import logging
from collections import deque
from collections.abc import Iterable

from tsp.end import VALID_DATA
from tsp_node.clock_enquiry import PERIOD_US, ClockEnquiry
from tsp_node.service import CLOCK_SIZE, HEAD
from tsp_safety.drive import OUTPUT_PHASE
from tsp_safety.rules.drift import AGREES, DRIFT_PERCENT, SLOW

from ..description import Connection
from ..links import Link
from ..links.clock import SlowClock
from .session import Session

_NEVER = 1 << 62
_PATIENCE = 4  # cycles. A link that has not rested for so long gets the question anyway


class ClockWatch:
    """Call `answered` with a session that has just had a packet, once `due` has come."""

    def __init__(self, link: Link, sessions: Iterable[Session]) -> None:
        self._link, self._sessions = link, list(sessions)
        nodes: dict[str, list[Session]] = {}
        for session in self._sessions:
            if not session.foreign:
                nodes.setdefault(session.node, []).append(session)
        self._nodes = deque((ClockEnquiry(link.clock.now()), own) for own in nodes.values())
        self._warned: set[str] = set()
        self._has_room = _has_room(link, [session.spec for session in self._sessions])
        # An emulated board behind a port runs at whatever speed the computer allows.
        self.due = 0 if nodes and not isinstance(link.clock, SlowClock) else _NEVER

    def answered(self, session: Session, now: int) -> None:
        if session.master.state != VALID_DATA or session.drive.phase != OUTPUT_PHASE:
            return
        if self.due and not self._has_room:
            self.due = _NEVER
            self._warn(
                f"{self._link.name} has no time to spare, so a node's slow clock goes unnoticed; "
                "raise its rate, or lengthen the watchdogs"
            )
            return
        if self.due:  # the first period is left to the connections that are still opening
            rests = not any(other.busy for other in reversed(self._sessions))
            if not rests and now < self.due + _PATIENCE * session.spec.cycle_us:
                return
            self._ask_next()
        self.due = now + PERIOD_US // len(self._nodes)

    def take(self, packet: bytes) -> bool:
        """Returns whether a service message is a reply to one of these questions."""
        now = self._link.clock.now()
        for enquiry, sessions in self._nodes:
            if enquiry.take(packet, len(packet), now):
                if enquiry.drift.verdict != AGREES:
                    for session in sessions:
                        session.bar(_cause(enquiry.drift.verdict, "the node", "this computer", "program"))
                elif enquiry.far_verdict != AGREES:
                    cause = _cause(
                        enquiry.far_verdict, "the node behind the gateway", "the gateway", "gateway"
                    )
                    routed = [session for session in sessions if session.spec.route is not None]
                    for session in routed:
                        session.bar(cause)
                    if not routed:  # only the gateway's own blocks use that node, so no event tells
                        self._warn(f"{sessions[0].node}: {cause}")
                return True
        return False

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logging.getLogger(__name__).warning(f"warning: {text}")

    def _ask_next(self) -> None:
        enquiry, sessions = self._nodes[0]
        self._nodes.rotate(-1)
        masters = (session.master for session in sessions if session.master.state == VALID_DATA)
        master = enquiry.master if enquiry.is_current() else next(masters, None)
        if master and enquiry.ask(master, self._link.clock.now()):
            self._link.send(bytes(enquiry.message), master.codec.id)


def _has_room(link: Link, connections: list[Connection]) -> bool:
    """Whether every connection outlasts a cycle that has a question and its reply on the wire as well."""
    busy_us = link.wire_us(HEAD + 4) + link.wire_us(HEAD + CLOCK_SIZE + 4)
    for c in connections:
        busy_us += sum(map(link.wire_us, c.packet_sizes())) * (2 if c.response_us else 1)
    return all(
        busy_us < (c.cycle_us + c.response_us if c.response_us else c.watchdog_us) for c in connections
    )


def _cause(verdict: int, node: str, master: str, restarted: str) -> str:
    return (
        f"the clock of {node} runs more than {DRIFT_PERCENT} % {'slow' if verdict == SLOW else 'fast'} "
        f"against that of {master}; check the board with tsp selftest, then restart the {restarted}"
    )
