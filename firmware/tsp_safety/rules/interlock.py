"""The restart interlock: what was stopped stays stopped until a reset. A block has one, and so may a node."""

from tsp import hot

from .. import NO, YES, Rule
from .edge import Edge
from .reset import Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .channel import Channel


class Interlock(Rule):
    """Rule C6: it locks at a stop, and only a reset that it has asked for releases it.

    Without `at_start` it begins released, and without `after_stop` a stop does not lock it.
    """

    released = NO
    asking = False

    def __init__(self, at_start: bool = True, after_stop: bool = True) -> None:
        self.released = NO if at_start else YES
        self.request = Request()
        self._after_stop = after_stop

    @hot
    def stop(self) -> None:
        if self._after_stop:
            self.released = NO
        self.ask(False, 0)

    @hot
    def ask(self, asking: bool, gap_us: int) -> None:
        self.asking = asking
        self.request.ask(asking, gap_us)

    def release(self) -> bool:
        """A reset has come. Returns whether it was asked for, and so has released the lock."""
        if not self.asking:
            return False
        self.released = YES
        self.ask(False, 0)
        return True


class ConnectionInterlock(Interlock):
    """The interlock of a node's connection, which has `channels` and watches some of them.

    It asks when the master is there, nothing that it watches stands in the way, and there is something to
    release: the lock, or a mended channel. A watched output stands in the way until its read-back is safe.
    """

    connected = False  # valid requests arrive, and the application reports no fault
    offered = False  # the last answer asked for an acknowledgement
    _overtaken = False  # it has stopped asking since then, however briefly

    def __init__(self, channels: "list[Channel]", watched: "list[Channel]") -> None:
        super().__init__()
        self.edge = Edge()
        self._channels = channels
        self._watched = watched

    @hot
    def judge(self) -> None:
        """Lock or ask, as the channels are now."""
        possible = self.connected
        for channel in self._watched:
            if channel.demanding or channel.sound != YES:
                self.released = NO
                possible = possible and channel.mended and not channel.demanding
        needed = self.released != YES
        for channel in self._watched:
            if needed and channel.energized:
                possible = False
        for channel in self._channels:
            if channel.sound != YES and channel.mended:
                needed = True
        self.ask(possible and needed, 0)

    def disconnect(self) -> None:
        """The master has gone or has disabled the outputs, or the application has a fault (Rule S5)."""
        self.connected = False
        self.edge.forget()
        self.stop()

    def ask(self, asking: bool, gap_us: int) -> None:
        Interlock.ask(self, asking, gap_us)
        if self.offered and not asking:
            self._overtaken = True

    @hot
    def offer(self) -> bool:
        """The asking bit of the next answer. It is low once after each break, for the master to see."""
        self.offered = self.asking and not self._overtaken
        self._overtaken = False
        return self.offered

    def answers_offer(self) -> bool:
        """Rule S3: whether an acknowledgement that arrives now is newer than every demand."""
        return self.offered and not self._overtaken

    def release(self) -> bool:
        self.judge()  # so that a release never rests on the stored `asking` alone
        if not Interlock.release(self):
            return False
        for channel in self._channels:
            channel.reintegrate()
        self.judge()
        return True
