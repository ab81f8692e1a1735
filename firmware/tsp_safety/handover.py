"""What lies between the master of a connection and its user: a program, a gateway, or a node's blocks.

Answers go up through one `Sticky`, and commands go down through another. The hand-over ties the two together,
so that nothing restarts on a decision that was made without knowing of the stop.
"""

from tsp import hot
from tsp.end import COUNT_MASK

from . import Rule
from .layout import get, put
from .rules.edge import Edge
from .sticky import WAITING, Sticky

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tsp.contracts import Buffer

# Why a connection's outputs were taken from its user. The first three also make its inputs unknown.
KEPT = 0  # they were not
LOST = 1  # the connection was lost, or the one behind its gateway
FAULT = 2  # the node's application reports a fault
INTERRUPTED = 3  # the program failed, or was not there to decide
LOCKED = 4  # by the node's interlock
DISABLED = 5  # by the user

# How far the user has got with a loss
_SETTLED = 0
_OFFERED = 1  # a turn has begun in which the user can see it
_UNSEEN = 2


class Acknowledgement(Rule):
    """A bit that rises for one request. `bit` is None if the connection has none."""

    wanted = False

    def __init__(self, bit: "int | None") -> None:
        self.bit = bit
        self._edge = Edge()  # mirrors the node's own `Edge`, as far as this end knows it

    def cancel(self) -> None:
        """Forget the acknowledgement, and assume that the node waits to see the bit low again."""
        self.wanted = False
        self._edge.forget()

    def mark(self, outputs: bytearray) -> bytearray:
        """Set or clear the bit in the next request's payload, and return that."""
        if self.bit is not None:
            level = self.wanted and self._edge.ready()
            if self._edge.rises(level):
                self.wanted = False
            put(outputs, self.bit, level)
        return outputs


class Handover(Rule):
    """`asking_bit` is in the answer and `acknowledge_bit` in the request; either may be None."""

    loss = _SETTLED
    why_unknown = LOST  # the cause, whenever `inputs` are not valid
    changes = 0  # goes up with each change of the inputs, and wraps
    # The earliest time at which the stops that `inputs` holds can have been sampled, on the drive's clock
    waiting_since = 0
    shown_since = 0

    def __init__(
        self, inputs: Sticky, outputs: Sticky, asking_bit: "int | None", acknowledge_bit: "int | None"
    ) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self.acknowledgement = Acknowledgement(acknowledge_bit)
        self.asking_bit = asking_bit
        self.released_bit = None if asking_bit is None else asking_bit - 1
        self._no_inputs = bytes(len(inputs.newest))

    # From the connection

    @hot
    def answered(self, payload: "Buffer", ok: bool, sampled: int = 0) -> None:
        """The master has accepted an answer, whose safe inputs were sampled no earlier than `sampled`."""
        inputs = self.inputs
        if not ok and self.released_bit is not None and get(payload, self.released_bit):
            self.outputs.put(self.outputs.newest, False)  # Rule S5, for a node too old to lock by itself
        if ok != inputs.valid or inputs.newest != payload:
            if not inputs.holding & WAITING:
                self.waiting_since = sampled
            self._put(payload, ok, FAULT)

    def lost(self) -> None:
        """Rule S2: requests stay disabled until the user has had a turn with the loss and commanded anew."""
        self.hide_inputs(LOST)
        self.loss = _UNSEEN

    def hide_inputs(self, why: int) -> None:
        """Have the user read every input as unknown for a turn."""
        self._put(self._no_inputs, False, why)

    def _put(self, payload: "Buffer", valid: bool, why: int) -> None:
        if not valid:
            self.why_unknown = why
        if self.inputs.put(payload, valid) and not self.asking():
            self.acknowledgement.wanted = False  # Rule S3
        self.changes = self.changes + 1 & COUNT_MASK

    @hot
    def request(self, buffer: bytearray) -> "Buffer | None":
        """The next request's payload, which may be formed in `buffer`, or None if the outputs are disabled.

        The master repeats a request until it is answered or the connection is lost. Either way the node's
        pins go safe, so a stop has been delivered as soon as it is in a request.
        """
        outputs = self.outputs
        if outputs.valid and not (outputs.holding or self.loss) and self.acknowledgement.bit is None:
            return outputs.newest  # the usual case, which needs no copy
        outputs.advance()
        if outputs.read(buffer) and not self.loss:
            return self.acknowledgement.mark(buffer)
        self.acknowledgement.cancel()
        return None

    def closed(self) -> None:
        """Call while the connection is not open. It cannot open until the node's outputs are safe."""
        self.outputs.advance()
        self.acknowledgement.cancel()

    # From the user

    def advance(self) -> None:
        """The user's next turn begins."""
        if self.inputs.holding:
            self.inputs.advance()
            self.shown_since = self.waiting_since
            self.changes = self.changes + 1 & COUNT_MASK
        if self.loss == _UNSEEN:
            self.loss = _OFFERED

    def command(self, payload: "Buffer", enabled: bool) -> bool:
        """The user has decided on the outputs. Returns True if that holds a new stop."""
        if self.loss == _OFFERED:
            self.loss = _SETTLED
        return self.outputs.put(payload, enabled)

    def asking(self) -> bool:
        """Whether the node's interlock asks for a reset, and has done so ever since the user last looked."""
        return self.asking_bit is not None and self.inputs.live(self.asking_bit)

    def acknowledge(self) -> bool:
        """Rule S3: have a request acknowledge the interlock, if it is `asking`. Returns whether it is."""
        self.acknowledgement.wanted = self.asking()
        return self.acknowledgement.wanted
