"""Rule S4: how a master takes its outputs back, without ever sending a value that nobody commanded.

An asynchronous request says "disabled" with its ok bit. On a synchronous connection that bit names the phase.
The master then sends safe values instead, if that is enough. But they lock no interlock and stop no
application. If the node has either, the master makes the channels safe in one last output phase and then
sends only input phases, so that the node's watchdog runs out. An input phase repeats the last outputs, so two
in a row with every bit inverted cannot be mistaken, and tell the node to make its application safe at once.
A node of an earlier release ignores them, as the protocol demands, and waits for its watchdog.
So: an output phase makes it `_needed`, a disabling `begun`; a last phase may be `_owed`, then two `unsent`.
"""

from tsp import hot
from tsp.codec import copy

from . import Rule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tsp.contracts import Buffer

BY_OK_BIT = 0  # on an asynchronous connection
BY_VALUES = 1  # safe values are sent
BY_WATCHDOG = 2  # the output phases stop
BY_INVERSION = 3  # they stop, and two input phases are inverted

_INVERSIONS = 2


class Withdrawal(Rule):
    """The master's side. `safe` is a payload, and `has_safe_value` marks the bits of it that mean "safe"."""

    begun = False  # no more outputs are sent until the connection has opened again
    was_begun = False  # when the connection last closed
    unsent = 0  # input phases that are to go out at once
    _needed = False  # an output phase has been sent, and has yet to be taken back
    _owed = False  # `_in_force` has changed, and no output phase has been formed with it

    def __init__(self, style: int, safe: bytes, has_safe_value: bytes) -> None:
        self.style = style
        self._in_force = bytearray(safe)
        self._inverted = bytearray(safe)
        self._safe = safe
        self._has_safe_value = has_safe_value

    def write(self, outputs: "Buffer") -> None:
        """An output phase is about to be formed."""
        self._needed = self._owed = True
        copy(self._in_force, 0, outputs, 0, len(outputs))

    def begin(self) -> int:
        """Make the channels safe in `payload`, for a disabled request. Returns its ok bit."""
        if self._needed:
            for i in range(len(self._has_safe_value)):
                live = (self._in_force[i] ^ self._safe[i]) & self._has_safe_value[i]
                self._owed = self._owed or live != 0
                self._in_force[i] ^= live
            self.begun = True
        return 1 if self._owed else 0

    def payload(self) -> bytearray:
        """What an input phase or a disabled request carries."""
        if self.style != BY_INVERSION or self._needed or not self.begun:
            return self._in_force
        for i in range(len(self._in_force)):
            self._inverted[i] = self._in_force[i] ^ 0xFF
        return self._inverted

    def formed(self, ok: int) -> None:
        """A request has been formed. Only now is a step done, so that Ctrl-C cannot skip one (Rule S7)."""
        self._owed = self._owed and not ok
        if self.begun and self._needed and not self._owed:
            self.unsent = _INVERSIONS if self.style == BY_INVERSION else 0
            self._needed = False
        elif self.unsent:
            self.unsent -= 1

    def forget(self) -> None:
        """The connection has closed."""
        self.was_begun = self.begun
        self._needed = self._owed = self.begun = False
        self.unsent = 0
        copy(self._in_force, 0, self._safe, 0, len(self._safe))


class WithdrawalWatch(Rule):
    """The node's side, for a synchronous connection whose requests have `size` bytes."""

    _inversions = 0

    def __init__(self, size: int) -> None:
        self._in_force = bytearray(size)

    @hot
    def written(self, outputs: "Buffer") -> None:
        """An output phase has arrived."""
        copy(self._in_force, 0, outputs, 0, len(outputs))

    @hot
    def withdrawn(self, request: "Buffer") -> bool:
        """Call it with the payload of every accepted request. True once, when the outputs are taken back."""
        for i in range(len(request)):
            if request[i] ^ self._in_force[i] != 0xFF:
                self._inversions = 0
                return False
        if self._inversions <= _INVERSIONS:
            self._inversions += 1
        return self._inversions == _INVERSIONS
