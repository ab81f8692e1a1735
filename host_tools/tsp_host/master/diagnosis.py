"""Why a connection is not open, or was lost, in words."""

from tsp import record
from tsp.end import OPEN_TMO, SAFE_DATA, VALID_DATA
from tsp.frame import DUPLICATE

from ..description import Connection, format_time
from ..links.authenticated import KEY_REFUSED, KEY_UNUSED
from .session import Session

_OTHER_LENGTH = "the node found the open request too {}: its payload lengths differ from the description's"
_VERSION = "the node does not speak version 1 of TSP"
_REJECTIONS = {
    record.OPEN_IND_ABORT: "the node found the open request damaged, or meant for another ID",
    record.OPEN_IND_UNDERFLOW: _OTHER_LENGTH.format("short"),
    record.OPEN_IND_OVERFLOW: _OTHER_LENGTH.format("long"),
    record.CONFIG_NOT_SUPPORTED: "the node takes no parameters from its master; run tsp flash",
    record.CONFIG_DIFFER: "the node waits for parameters that this description does not have",
    record.PROTO_VERSION_NOT_SUPPORTED: _VERSION,
    0x09: _VERSION,
    record.ACCEPTED: "the node accepted, but its response does not match the request",
}


def rejected(session: Session) -> bool:
    """The node has answered the last attempt to open, and refused it."""
    master = session.master
    return master.state == OPEN_TMO and master.result not in (record.EMPTY, record.ACCEPTED)


def why_not_open(session: Session) -> str:
    """The node, the connection, the likely cause, and what to do about it."""
    return f"{session.node}, connection {session.spec.id}: {_reason(session)}"


def why_lost(session: Session) -> str:
    """The cause of a loss that has just happened."""
    master, spec = session.master, session.spec
    if session.barred_for:
        return session.barred_for
    if master.state == VALID_DATA:
        return "the node behind the gateway does not answer, or reports a fault"
    if master.state != OPEN_TMO:
        return "the program ended the connection"
    if session.drive.withdrawal.was_begun:
        return "its outputs were disabled, which a synchronous connection can tell its node only by ending"
    if master.quality and master.quality.trips > session.corrupt_trips:
        return _too_many_corrupt(spec)
    problem = session.link.problem()
    return _no_answer_in_time(spec) + (f" ({problem})" if problem else "")


def _too_many_corrupt(spec: Connection) -> str:
    return f"more than {spec.max_corrupt} frames were corrupt within {format_time(spec.corrupt_window_us)}"


def _no_answer_in_time(spec: Connection) -> str:
    limit = "response time" if spec.response_us else "watchdog"
    return f"no answer came within the {limit} of {format_time(spec.response_us or spec.watchdog_us)}"


def _reason(session: Session) -> str:
    master, spec, link = session.master, session.spec, session.link
    if problem := session.barred_for or session.store_problem:
        return problem
    if rejected(session) and master.result == record.CONFIG_MISMATCH:
        theirs = master.response.word(record.SIGNATURE).hex()
        return (
            f"the node has a different signature, {theirs} where {master.signature.hex()} was expected, so "
            "it was set up from another description. Run tsp flash with this one, or restart tsp sim; "
            f"for a slave that is not microtsp, pass --signature {theirs}"
        )
    if rejected(session) and master.result == record.CONFIG_CANNOT_HANDLE and spec.parameters:
        return (
            "the node refuses the parameters or the watchdog: more than filter and discrepancy times have "
            "changed since it was set up. Run tsp flash, or restart tsp sim"
        )
    if rejected(session) and master.result == record.CONFIG_CANNOT_HANDLE:
        return (
            f"the node refuses the watchdog of {format_time(spec.watchdog_us)}, or the parameters; shorten "
            "the watchdog, or raise max_watchdog and flash again"
        )
    if master.state == OPEN_TMO and master.result != record.EMPTY and not master.trips:
        return _REJECTIONS.get(
            master.result, f"the node refuses with the unknown result {master.result:#04x}"
        )
    if session.key_refused_after == session.answers:
        return KEY_REFUSED
    if problem := link.problem():
        return f"no answer: {problem}"
    if master.quality and master.quality.trips:
        return _too_many_corrupt(spec)
    if master.trips or master.state >= SAFE_DATA:
        return f"it opened, but then {_no_answer_in_time(spec)}"
    if session.answers:
        return "the node stopped answering in the middle of the opening"
    if dropped := sum(master.drops) - master.drops[DUPLICATE]:
        return (
            f"{dropped} packets arrived on {link.name} and none was a valid answer: noise from a wrong baud "
            "rate, a board at its prompt, or a node with other payload lengths"
        )
    put_off = ". A node whose blocks hold an output live puts off openings after 60, until its next stop"
    return (
        f"no answer on {link.name}. Check power and cable, that the node was flashed with this ID, format "
        f"and lengths, and that no other master holds the connection{put_off * bool(spec.logic)}"
    ) + (f". {KEY_UNUSED}" if link.authenticated else "")
