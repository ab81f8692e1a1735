"""The host's end of one connection. It adds a link, a clock and threads to the kernel's `Drive`.

The controller tells a session when the program's turn begins, what the program has commanded, and when a
phase is due. `serve` then sends that phase as soon as the last request has been answered.

Only the cycling thread may call methods that take a time. Any thread may read the properties, which change
nothing, set `outputs`, and call `set_output` and `acknowledge`.
"""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from tsp.end import LONGEST_US, SAFE_DATA, VALID_DATA
from tsp.frame import BAD_SEQUENCE, DUPLICATE, RESPONSE
from tsp_safety.drive import INPUT_PHASE, OPENING, OPENING_REPEAT_US
from tsp_safety.handover import INTERRUPTED
from tsp_safety.layout import get, put
from tsp_safety.rules.gate import Gate
from tsp_safety.turn import Record

from ..description import Connection
from ..errors import InputError, TspError
from ..links import Link
from .drive_for import drive_for
from .presets import PresetPending, PresetsInCycle

if TYPE_CHECKING:
    from tsp.contracts import Presets


class _Payload(bytearray):
    """Notices that it is set, even to what it held."""

    was_set = False

    def __setitem__(self, at: Any, value: Any) -> None:
        super().__setitem__(at, value)
        self.was_set = True


class Session:
    """One connection to `node`. `signature` replaces that of `spec`, for a slave that is not microtsp.

    `outputs` and `inputs` are the whole payloads, for connections whose data is not in channels.
    """

    def __init__(
        self, node: str, spec: Connection, link: Link, presets: "Presets", signature: bytes | None = None
    ) -> None:
        self.node, self.spec, self.link = node, spec, link
        self.foreign = signature is not None
        self._presets = PresetsInCycle(presets, link.clock)
        on_wire = sum(map(link.wire_us, spec.packet_sizes()))
        self.drive = drive_for(spec, self._presets, max(spec.repeat_us, on_wire * 3 // 2), signature)
        self.master, self.handover = self.drive.master, self.drive.handover
        self.acknowledgement = self.handover.acknowledgement
        self.enabled = True  # False holds the node's outputs safe
        self.gates: dict[int, Gate] = {}  # by bit: what the blocks of a plant's file decide
        self.stopped: set[int | None] = set()  # bits that the next command has safe; None disables it
        self.answers = 0
        self.corrupt_trips = 0  # the logged losses that were for too many corrupt frames
        self.key_refused_after: int | None = None  # the count of answers when the node last refused the key
        self.store_problem: str | None = None  # why the last attempt to open got no preset
        self.barred_for: str | None = None  # why the connection delivers nothing any more
        self.next_exchange = 0
        self.due = 0  # when `serve` has something to do next
        self.on_change: Callable[[Session], None] = lambda session: None  # a new answer, command or loss
        self._lock = threading.RLock()  # for what other threads may change
        self._safe = spec.safe_outputs
        self._outputs: bytearray = _Payload(self._safe)
        # Rule S4: while `outputs` is still this, nobody has commanded its raw bytes, and it is not sent.
        self._uncommanded = self._safe if spec.has_unsafe_bytes and spec.response_us else None
        self._inputs: bytes | None = None  # replaced whole, so that other threads need no lock to read it
        self._changes = self._valid_until = self._lost_time = 0
        self._seen = link.clock.now()

    # What the program reads and sets, from any thread

    @property
    def outputs(self) -> bytearray:
        """The request's payload. Change it in place, or assign as many bytes."""
        return self._outputs

    @outputs.setter
    def outputs(self, payload: bytes | bytearray | memoryview) -> None:
        if not isinstance(payload, bytes | bytearray | memoryview) or len(bytes(payload)) != len(self._safe):
            raise self._wrong_payload()
        with self._lock:
            self._outputs = payload if isinstance(payload, bytearray) else _Payload(payload)
            self._uncommanded = None

    @property
    def valid(self) -> bool:
        """The connection is open and its watchdog has not run out, as of this moment."""
        return self.link.clock.now() < self._valid_until and self.master.state == VALID_DATA

    @property
    def connected(self) -> bool:
        """It is `valid`, and so is the connection behind its gateway, if there is one."""
        return self.valid and self.drive.delivering

    @property
    def losses(self) -> int:
        """How often the connection was lost, or the one behind its gateway."""
        return self.drive.losses

    @property
    def inputs(self) -> bytes | None:
        """The answer's payload. None unless it is fresh and the node reports no fault."""
        return self._inputs if self.valid else None

    def flag(self, bit: int | None) -> bool:
        """A bit of `inputs`, which is False without them. A `bit` of None counts as set."""
        inputs = self.inputs
        return inputs is not None and (bit is None or get(inputs, bit) == 1)

    @property
    def asking(self) -> bool:
        """Whether the node's interlock requests a reset."""
        bit = self.spec.bits.asking
        return bit is not None and self.flag(bit)

    def set_output(self, bit: int, value: bool) -> None:
        """Change one bit of `outputs`, without undoing what another thread does to the bits beside it."""
        with self._lock:
            # Rule S4: a channel that stays safe is no reason to send the raw bytes beside it.
            if not value == get(self._outputs, bit) == get(self._safe, bit):
                put(self._outputs, bit, value)
                self._uncommanded = None

    def reset_outputs(self) -> None:
        """Set every output to its safe value. Bytes that have none are withheld until they are set again."""
        with self._lock:
            if self.spec.has_unsafe_bytes:
                payload = bytearray(self.handover.outputs.newest)
                for bit, output in enumerate(self.spec.outputs):
                    put(payload, bit, output.safe)
                self._uncommanded = bytes(payload)
            self._outputs[:] = self._uncommanded or self._safe
            if isinstance(self._outputs, _Payload):
                self._outputs.was_set = False

    def acknowledge(self) -> bool:
        """Acknowledge the interlock with a coming request. Returns False, and does not, unless it asks."""
        with self._lock:
            return self.valid and self.handover.acknowledge()

    # Its part in the cycle

    @property
    def sampling(self) -> bool:
        """Whether the connection's input phase is under way."""
        return self.drive.wants_inputs or (self.drive.phase == INPUT_PHASE and self.master.waiting)

    @property
    def busy(self) -> bool:
        """A data request is unanswered, or waits to be sent."""
        drive, master = self.drive, self.master
        return (
            drive.wants_outputs
            or drive.withdrawal.unsent > 0
            or (master.waiting and master.state >= SAFE_DATA)
        )

    @property
    def drives_outputs(self) -> bool:
        """The last command holds something on at the node."""
        command = self.handover.outputs
        return self.drive.phase != OPENING and command.valid and command.newest != self._safe

    @property
    def lapsing(self) -> bool:
        """Output phases are left out until the node's watchdog has run out."""
        return self.drive.withdrawal.begun

    @property
    def set_safe(self) -> bool:
        """Every output is set to its safe value."""
        return self._outputs == self._safe

    def new_record(self) -> Record:
        return Record(self.spec.safe_inputs, self._safe)

    def fill(self, record: Record, now: int) -> None:
        """Take the connection's record for a turn at `now`."""
        record.take(self.drive, now - self._lost_time, now < self._valid_until)

    def start(self, now: int) -> None:
        """Begin to open. Waits for the preset store, and raises `TspError` if that cannot be written."""
        with self._presets.waiting():
            self.master.activate(self._ticks(now))
        self.due = now

    def input_phase(self) -> None:
        """Have a synchronous connection ask for its inputs."""
        self.drive.ask_inputs()

    def keep_inputs(self) -> None:
        """Let the last answer stand for an input phase. For a program that has no controller."""
        self.drive.phase = INPUT_PHASE

    def begin_turn(self) -> None:
        """The program is about to have a turn. What it had for the whole last one is no longer held."""
        if self.handover.inputs.holding or self.handover.loss:
            with self._lock:
                self.drive.begin_turn()
                self._publish()

    def command(self) -> None:
        """Take `outputs` and `enabled` as the program's decision. A stop in it will reach the pin."""
        outputs, last = self._outputs, self.handover.outputs
        if self._uncommanded:
            with self._lock:  # or `reset_outputs`, half done on another thread, would look like a command
                if outputs != self._uncommanded or getattr(outputs, "was_set", False):
                    self._uncommanded = None
        enabled = self.enabled == 1 and not self._uncommanded  # a text like "off" is truthy, but not 1
        if (self.gates or self.stopped) and len(outputs) == len(self._safe):
            outputs = bytearray(outputs)
            for gate in self.gates.values():
                gate.apply(outputs)
            while self.stopped:
                if (bit := self.stopped.pop()) is None:
                    enabled = False
                else:
                    put(outputs, bit, self.spec.outputs[bit].safe)
        if outputs != last.newest or enabled != last.valid or self.handover.loss:
            self._command(bytes(outputs), enabled)

    def command_safe(self) -> None:
        """Keep the outputs safe, whatever they are set to. An interlock locks unless they are set safe."""
        self._close_gates()
        if self.set_safe:
            self.command()
        else:
            self.command_held(self.spec.safe_by_values and not self.spec.route)

    def command_held(self, by_values: bool = True) -> None:
        """Keep the outputs safe without a look at what they are set to, which another thread may change."""
        if self.spec.has_unsafe_bytes:  # Rule S4: `reset_outputs` must still find the last command
            self.command_off()
        else:
            self._command(self._safe, self.enabled == 1 and by_values)

    def command_off(self) -> None:
        """Disable the outputs, as `enabled = False` does."""
        self._command(bytes(self.handover.outputs.newest), False)
        self._close_gates()

    def _close_gates(self) -> None:
        for gate in self.gates.values():
            gate.close()

    def send_outputs(self) -> None:
        """Have the command sent as soon as no request is outstanding."""
        self.drive.send_outputs()

    def output_phase(self) -> bool:
        """End a turn outside any cycle, as `tsp timing` does. Returns False if no request can be sent now."""
        self.begin_turn()
        self._uncommanded = None
        self.command()
        drive, master = self.drive, self.master
        sampled = drive.phase == INPUT_PHASE or not master.response_us
        drive.wants_outputs = master.state >= SAFE_DATA and not master.waiting and sampled
        return drive.wants_outputs

    def hide_inputs(self) -> None:
        """Have the program read all inputs as safe for one turn, as after a loss."""
        with self._lock:
            if self.handover.inputs.valid:
                self.handover.hide_inputs(INTERRUPTED)
                self._publish()

    def bar(self, cause: str) -> None:
        """Lose the connection for as long as this session lasts, and have its outputs disabled at once."""
        if not self.barred_for:
            self.barred_for, self.due = cause, 0
            with self._lock:
                self.drive.bar()
                self._publish()

    # The link's side

    def receive(self, packet: bytes, now: int) -> None:
        """Take a packet from the link. Call `serve` afterwards if that has become `due`."""
        drive, master, self.due = self.drive, self.master, now
        try:
            with self._lock:
                if not drive.receive(packet, len(packet), self._ticks(now)):
                    return
        except TspError as error:
            self._postpone_opening(error, now)
            return
        except BaseException:
            self._finish_answer(packet)
            raise
        self.answers += 1
        if master.state == VALID_DATA:
            self._valid_until = now + master.timeout
            if self.handover.changes != self._changes:
                self._publish()
            if not (drive.wants_outputs or drive.wants_inputs or drive.withdrawal.unsent):
                self.due = self._valid_until

    def serve(self, now: int) -> int:
        """Handle the deadline and send what is due. Returns when to be called next."""
        drive, master, ticks = self.drive, self.master, self._ticks(now)
        try:
            with self._lock:
                send = drive.serve(ticks)
        except TspError as error:
            return self._postpone_opening(error, now)
        if master.state >= SAFE_DATA:
            self._valid_until = now + master.timeout - (ticks - master.started)
        else:
            self._valid_until = self.next_exchange = 0
            if self.handover.changes != self._changes:
                self._publish()
        if send:
            self.store_problem = None
            self.link.send(bytes(master.codec.frame), self.spec.id)
        self.due = now + drive.wait_us
        return self.due

    def _command(self, outputs: bytes, enabled: bool) -> None:
        if len(outputs) != len(self._safe):
            raise self._wrong_payload()
        self.handover.command(outputs, enabled)
        self.on_change(self)

    def _wrong_payload(self) -> InputError:
        return _WrongPayload(f"the outputs of connection {self.spec.id} must be {len(self._safe)} bytes long")

    def _publish(self) -> None:
        inputs = bytearray(self.spec.input_bytes)
        self._inputs = bytes(inputs) if self.handover.inputs.read(inputs) else None
        self._changes = self.handover.changes
        self.on_change(self)

    def _finish_answer(self, packet: bytes) -> None:
        """Ctrl-C may have come between checking an answer and taking it. No stop may wait for that one."""
        master = self.master
        if master.state >= SAFE_DATA and len(packet) > 1 and not (packet[1] ^ master.codec.frame[1]) & 1:
            verdict = master.codec.check(packet, len(packet), RESPONSE)
            master.waiting &= verdict not in (0, 1, DUPLICATE, BAD_SEQUENCE)

    def _postpone_opening(self, error: TspError, now: int) -> int:
        """The master got no preset, and rests. Returns when it tries again."""
        if isinstance(error, PresetPending):
            self.master.postpone(self._ticks(now), OPENING_REPEAT_US)
        else:
            self.store_problem = str(error)
        self.due = now + self.master.timeout
        return self.due

    def _ticks(self, now: int) -> int:
        """The protocol's time. It wraps, so a long stall is shortened, but still expires every timer."""
        if now - self._seen > LONGEST_US:
            self._lost_time += now - self._seen - LONGEST_US
        self._seen = now
        return now - self._lost_time


class _WrongPayload(InputError, ValueError):
    """The outputs have the wrong length."""
