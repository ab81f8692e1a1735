"""A master that goes one frame at a time, knows which state the slave must be in, and checks each answer."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from statistics import median
from typing import Any

from ..description import Connection, format_time
from ..links import wire
from ..links.wire import Fragments, Frame, Request, Response
from .outcome import Blocked, Doubt, Mute, Skip, Violation, require
from .tap import Tap
from .target import Target

CLOSED, IND_FRAG, REJECT_FRAG, RESP_FRAG = "CLOSED", "OPEN_IND_FRAG", "OPEN_REJECT_FRAG", "OPEN_RESP_FRAG"
SAFE_DATA, VALID_DATA = OPEN_STATES = "SAFE_DATA", "VALID_DATA"
OPENING_STATES = IND_FRAG, REJECT_FRAG, RESP_FRAG
STATES = CLOSED, *OPENING_STATES, *OPEN_STATES
UNKNOWN = "an unknown state"

_LONGEST_WATCHDOG_US = 500_000  # each test waits for one to run out
_MOST_FRAGMENTS = 1000


def surely_after(us: int) -> int:
    """Return a time by which a timer of `us` has run out, even if the slave's clock is 2 % slow."""
    return us + us // 50 + 100


class ScriptedMaster:
    """Tests one connection. `fresh` gives presets. A wrong answer raises `Violation`, and silence `Doubt`."""

    def __init__(self, target: Target, spec: Connection, fresh: Callable[[], bytes]) -> None:
        self.target, self.spec, self._fresh = target, spec, fresh
        self.neighbours: list[ScriptedMaster] = []
        self.tap = Tap(target.link, spec.id, {c.id for c in target.description.connections})
        self.now = self.tap.now
        self.configuration = (target.configuration or b"") if target.foreign else spec.parameters
        self.signature = int.from_bytes(target.signature or spec.signature)
        if target.configuration:
            self.signature = wire.signature_of(target.configuration)
        # How long a request and its answer occupy the link. On a pair, so does a request that gets none.
        self.turn_us = sum(map(target.link.wire_us, spec.packet_sizes()))
        if target.link.shared:
            self.turn_us = max(self.turn_us, target.description.link.kind.slot_us(spec))
        self.watchdog_us = min(spec.max_watchdog_us, max(_LONGEST_WATCHDOG_US, 16 * self.turn_us))
        self.repeats_answers = False  # the slave has been seen to answer duplicates
        self.heard = False  # the slave has answered in this attempt
        self.state = CLOSED
        self.last_request = b""
        # The slave's timer started between these two moments.
        self.asked_at = self.answered_at = self._closed_at = self.now()
        self.timer_us = 0
        self.met = False  # the slave has answered in any attempt
        self._turnarounds: deque[int] = deque(maxlen=15)
        self._corrupt_at: list[int] = []

    def start_attempt(self) -> None:
        """Wait until the slave is closed, and start a new transcript."""
        self.settle()
        self.tap.start_transcript()
        self.heard = False

    # Openings

    def request(self, **changes: Any) -> Request:
        """Return an open request that the slave must accept, with `changes` made to its fields."""
        units, preset = self.watchdog_us // wire.WATCHDOG_UNIT_US, int.from_bytes(self._fresh())
        return replace(Request(units, preset, self.signature, self.spec.id, self.configuration), **changes)

    def bad_request(self, **changes: Any) -> Request:
        """Return an open request of at least two fragments that every slave must reject."""
        filler = bytes(max(0, self.spec.output_bytes + 1 - wire.REQUEST_SIZE))
        return self.request(version=2, signature=self.signature ^ 1, **{"configuration": filler, **changes})

    @property
    def fragments_left(self) -> int:
        return len(self._unsent)

    def begin(self, request: Request, fragments: Fragments | None = None) -> None:
        """Wait until the slave is closed, and prepare to send the request with `step`."""
        self.sent_request = request
        self._unsent = deque(fragments or request.fragments(self.spec.output_bytes))
        if len(self._unsent) > _MOST_FRAGMENTS + len(self.configuration) and not self.target.thorough:
            raise Skip(f"it takes {len(self._unsent)} frames of this length; --thorough sends them")
        self.settle()
        self._record = b""
        self._sequence = wire.OPENING_SEQUENCE
        self._presets = wire.OPENING_SLAVE_PRESET, wire.OPENING_MASTER_PRESET

    def finish(self) -> Response:
        """Go through the rest of the opening, and return the slave's response."""
        self.step()
        while self.state in OPENING_STATES:
            self.step()
        return self.response

    def open(self, request: Request, fragments: Fragments | None = None) -> Response:
        """Go through a whole opening, and return the slave's response."""
        self.begin(request, fragments)
        return self.finish()

    def accepted(self, **changes: Any) -> Response:
        """Open the connection and return the response. Raises `Violation` if the slave rejects it."""
        response = self.open(self.request(**changes))
        require(response.result == "ACCEPTED", self._why_rejected(response))
        return response

    def reach(self, state: str, **changes: Any) -> bool:
        """Lead the slave there. False if the payloads are so long that it is never in that state."""
        if state in (REJECT_FRAG, RESP_FRAG) and self.spec.input_bytes >= wire.RESPONSE_SIZE:
            return False
        if changes or self.state not in OPEN_STATES or STATES.index(state) < STATES.index(self.state):
            good = state in (RESP_FRAG, *OPEN_STATES)
            self.begin(self.request(**changes) if good else self.bad_request(**changes))
        try:
            while self.state != state:
                self.step()
                if self.state == CLOSED:
                    raise Violation(self._why_rejected(self.response))
                require(self.state not in OPEN_STATES or state in OPEN_STATES, "it accepted a bad request")
        except Mute:
            raise
        except Violation as error:
            raise Blocked(f"could not lead the slave to {state}: {error}") from error
        return True

    def go_on(self) -> None:
        """Check that the slave is where it was: it takes the next data, or the rest of the opening."""
        if self.state in OPEN_STATES:
            self.step()
        elif self.state != UNKNOWN:
            intact = self.finish().echoed_preset == self.sent_request.preset
            require(intact, f"the request did not arrive as it was sent: it got {self.response.result}")

    # Single frames

    def first_frame(self, request: Request) -> Frame:
        """Return the frame that starts an opening with this request."""
        spec = self.spec
        ok, payload = request.fragments(spec.output_bytes)[0]
        return Frame(
            spec.format, spec.id, wire.OPEN, ok, wire.OPENING_SEQUENCE, wire.OPENING_SLAVE_PRESET, payload
        )

    def expected(self, outputs: bytes | None = None, ok: int = 1) -> Frame:
        """The frame that the slave is waiting for. Unless given, the outputs are the safe ones."""
        spec, event = self.spec, wire.DATA if self.state in OPEN_STATES else wire.OPEN
        if event == wire.DATA:
            payload = outputs or spec.safe_outputs
        else:
            ok, payload = self._unsent[0] if self._unsent else (0, b"\xff" * spec.output_bytes)
        return Frame(spec.format, spec.id, event, ok, self._sequence & wire.WORD, self._presets[0], payload)

    def step(self, outputs: bytes | None = None, ok: int = 1) -> bytes:
        """Send the expected frame and return the answer's payload."""
        frame = self.expected(outputs, ok)
        answer = self._exchange(frame)
        self._sequence += 1
        if self.state in OPEN_STATES:
            self.state = VALID_DATA
        else:
            self._follow_opening(frame, answer)
        self._closed_at = self.answered_at + (0 if self.state == CLOSED else surely_after(self.timer_us))
        return answer.payload

    def duplicate(self, packet: bytes | None = None, complaint: str = "") -> None:
        """Send the last request again, and require that the slave repeats its last answer."""
        last = self.tap.last_answer

        def same(answer: bytes) -> bool:
            require(answer == last, complaint or f"in {self.state} a duplicate got another answer")
            return True

        repeat_us, until = self._repeat_us(), self.now() + min(self.timer_us, 1_000_000)
        if not self.tap.ask(packet or self.last_request, "duplicate", same, repeat_us, until):
            raise Doubt(f"in {self.state} a duplicate of the last accepted frame got no answer")

    def refuse(self, what: str, frame: Frame | bytes) -> None:
        """Send a frame that the slave must drop, and require that it does not answer."""
        complaint = f"in {self.state} it answered {what}"
        may_close = self.send_corrupt(bytes(frame), what)
        self.tap.expect_silence(self.now() + self.quiet_us(), complaint)
        if may_close:
            self.state = UNKNOWN
        elif self.repeats_answers and self.state == VALID_DATA:
            self.duplicate(complaint=complaint)  # however slow the slave is, a wrong answer would come first

    def send_corrupt(self, packet: bytes, what: str) -> bool:
        """True if the description's limit on corrupt frames now entitles the slave to close."""
        self.tap.send(packet, what)
        if self.spec.max_corrupt is None or self.state not in OPEN_STATES:
            return False
        since = self.now() - surely_after(self.spec.corrupt_window_us) - self.watchdog_us
        self._corrupt_at = [at for at in self._corrupt_at if at > since] + [self.now()]
        return len(self._corrupt_at) > self.spec.max_corrupt

    # Time

    def quiet_us(self) -> int:
        """Return how long to listen before concluding that no answer comes."""
        usual = int(median(self._turnarounds)) if self._turnarounds else 100_000
        wanted = max(3 * usual, min(self.watchdog_us // 20, 10_000))
        return self.turn_us + (min(wanted, self.timer_us // 3) if self.state in OPEN_STATES else wanted)

    def wait_until(self, moment: int) -> None:
        """Wait until that time. Raises `Violation` if the slave sends a frame meanwhile."""
        self.tap.expect_silence(moment, f"in {self.state} it sent a frame that answers no request")

    def expect_closed(self, what: str, *frames: Frame | bytes) -> None:
        """The slave must have reset by now, so it answers none of these."""
        for frame in frames:
            self.tap.send(bytes(frame), what)
            quiet = self.quiet_us() + min(self.watchdog_us // 4, 50_000)
            self.tap.expect_silence(self.now() + quiet, f"it answered {what}")
        self.state, self._closed_at = CLOSED, self.now()

    def lose_track(self) -> None:
        """Note that the slave's state is unknown, so that `settle` waits out its longest timer."""
        if not self.met:
            return
        longest = max(wire.OPEN_TIMEOUT_UNIT_US, self.watchdog_us, min(self.timer_us, 10_000_000))
        self.state, self._closed_at = UNKNOWN, self.now() + surely_after(longest)

    def settle(self) -> None:
        """Wait until the slave's timer has closed it."""
        while self.now() < self._closed_at:
            self.tap.receive(self._closed_at)
        self.state = CLOSED

    def _repeat_us(self) -> int:
        return max(self.spec.repeat_us, self.turn_us * 3 // 2, 0 if self.state in OPEN_STATES else 50_000)

    def _patience_us(self) -> int:
        if self.state in OPEN_STATES:
            return min(self.timer_us, 1_000_000) + 2 * self.turn_us
        if self.met:  # less than the open timeout, whose expiry would look like the reset that was due
            return wire.OPEN_TIMEOUT_UNIT_US // 2 + 2 * self.turn_us
        # It may still be in an earlier master's connection or opening.
        return max(min(self.spec.max_watchdog_us, 10_000_000), wire.OPEN_TIMEOUT_UNIT_US) + 1_000_000

    def _exchange(self, frame: Frame) -> Frame:
        blank = bytes(self.spec.input_bytes)
        model = replace(frame, event=wire.RESPONSE, preset=self._presets[1], payload=blank)
        problems = ["got no answer"]

        def good(packet: bytes) -> bool:
            if flaw := model.flaw_of(packet):
                problems.append(f"got an answer that {flaw}")
            return not flaw

        packet, start = bytes(frame), self.now()
        note = f"{'open' if frame.event == wire.OPEN else 'data'}, ok {frame.ok}, in {self.state}"
        if not self.tap.ask(packet, note, good, self._repeat_us(), start + self._patience_us()):
            if self.state in OPEN_STATES and start + self.turn_us - self.asked_at >= self.timer_us:
                raise Blocked(
                    f"this computer or link is too slow for a watchdog of {format_time(self.timer_us)}; "
                    "raise max_watchdog for the test"
                ) from Doubt()
            problem = f"in {self.state} a correct frame {problems[-1]}"
            if self.heard:
                raise Doubt(problem)
            cause = self.target.link.problem() or ("only noise arrives" if self.tap.noise else None)
            raise Mute(f"{problem} on {self.target.link.name}" + (f": {cause}" if cause else ""))
        self.heard = self.met = True
        self.last_request, self.asked_at, self.answered_at = packet, start, self.now()
        self._turnarounds.append(self.answered_at - start)
        return model.filled_from(self.tap.last_answer)

    def _follow_opening(self, frame: Frame, answer: Frame) -> None:
        request = self.sent_request
        self.timer_us = (request.open_timeout or 256) * wire.OPEN_TIMEOUT_UNIT_US
        if self._unsent:
            self._unsent.popleft()
        if self._unsent:
            acknowledged = not answer.ok and set(answer.payload) == {1}
            require(acknowledged, "a fragment must be acknowledged with ok = 0 and a payload of all 01")
            self.state = IND_FRAG
            return
        self._record = record = self._record + answer.payload
        complete = len(record) >= wire.RESPONSE_SIZE
        require(answer.ok == complete, f"ok is {answer.ok} after {len(record)} of the response's 20 bytes")
        accepted = wire.RESULTS.get(record[0]) == "ACCEPTED"
        if not complete:
            self.state = RESP_FRAG if accepted else REJECT_FRAG
            return
        self.response = response = Response.parse(record)
        require(record.startswith(wire.sealed(record[:16])), "the response's open CRC is wrong")
        require(set(record[wire.RESPONSE_SIZE :]) <= {255}, "the response is not padded with FF")
        require(response.version >= 1, "the response names version 0")
        require(response.id == frame.id, f"the response names the ID {response.id}")
        self.state = SAFE_DATA if accepted else CLOSED
        if accepted:
            self._sequence, self._presets = request.preset, (response.preset, request.preset)
            self.timer_us = (request.watchdog or 1 << 24) * wire.WATCHDOG_UNIT_US

    def _why_rejected(self, response: Response) -> str:
        problem = f"a correct request got {response.result}"
        if response.result in ("CONFIG_MISMATCH", "CONFIG_DIFFER") and response.signature != self.signature:
            return f"{problem}; for a slave that is not microtsp, pass --signature {response.signature:08x}"
        return problem
