"""The master that a user's program drives.

In every cycle the program has one *turn*, in which it reads inputs and sets outputs. That is the call of its
logic or, in a plain loop, the time between two calls of `cycle`. No frame moves during a turn.

The connections run at their own rates, and their frames may be late or lost. The cycle need not care, since
each session has the kernel's hand-over. `begin_turn` shows the program every demand and loss since its last
turn, and `command` takes its outputs. A stop among them is kept until a request has carried it.

What is left is timing. A cycle never waits for more than one period, whatever a node does. A connection is
due in the last cycle that still starts within its own cycle time, and its answer is awaited before the
program can pause again. So its requests, and its answers, are at most that time plus one pause apart, in a
plant as when it is alone. The pause may be in the logic, in a listener or between two cycles.

No thread feeds a watchdog for a program that hangs. `background` cycles only while its lease is renewed.
"""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Self, TypeVar

from ..description.logic import Logic as Tables
from ..description.plant import Function
from ..errors import InputError, NoConnection, TspError
from .background import SUPERSEDED, Lease
from .diagnosis import rejected, why_not_open
from .events import Event, EventLog
from .exchange import Exchange
from .fault_names import FaultNames
from .feed import Feeds
from .process_image import ProcessImage, UnknownChannel
from .session import Session
from .shown_block import ShownBlock, ShownBlocks
from .switch_off import none_is, switch_off
from .tables import node_blocks, plant_blocks
from .turn import HostTurn, Stopped

__all__ = ["Controller", "Listener", "Logic", "UnknownChannel"]

Logic = Callable[["Controller"], object]
Listener = Callable[[Session], object]
EventListener = Callable[[Event], object]
_Argument = TypeVar("_Argument")


class Controller(ProcessImage):
    """Cycles any number of connections. With several nodes or `qualified`, a channel is `"node.channel"`.

    A plant's `functions` help the event log to find the cause of a stop, and its `tables` are blocks that
    run in every turn.

    Frames move only inside `cycle`, `run` and `connect`. These raise `TspError` while another thread is in
    one of them, and after `close`. Everything else may be used from any thread.
    """

    def __init__(
        self,
        sessions: Sequence[Session],
        qualified: bool = False,
        functions: Sequence[Function] = (),
        tables: Tables | None = None,
    ) -> None:
        several = len({session.node for session in sessions}) > 1
        self.qualified = several or qualified
        super().__init__(sessions, self.qualified)
        self.exchange = Exchange(sessions)
        self.exchange.on_sweep = self._call_listeners_if_idle
        self.clock = self.exchange.clock
        self.period_us = min(session.spec.cycle_us for session in sessions)
        self.cycles = self.overruns = 0
        self.closed = False
        self.logic: Logic | None = None  # used by each cycle that is not passed a logic
        self.resources = ExitStack()  # released by `close`
        # If the logic ran as soon as all had answered, a silent node would delay the others' outputs.
        self.mid_cycle = several and any(session.spec.response_us for session in sessions)
        self.blocks = ShownBlocks()  # a Python block is listed from its first call on
        self.held = False  # by a lease that has lapsed: the outputs are safe, whatever they are set to
        self._lease: Lease | None = None
        for block in plant_blocks(tables, self._turn, self._outputs) if tables else ():
            self.blocks.add(block.name, block)
        for remote in (block for session in sessions for block in node_blocks(session, several or qualified)):
            self.blocks.add(remote.name, remote)
        self._sessions = list(sessions)
        self._offered = False  # a turn has begun that the program has not had yet
        self._program: int | None = None  # the thread that has that turn
        self._explained: BaseException | None = None  # the last exception for which all was made safe
        self._overruled: set[Session] = set()  # `connect` has kept their outputs safe since the last turn
        self._program_us = 0  # spent in the logic and the listeners during this cycle
        self._switched_off = False  # by `close`
        self._cycling = threading.RLock()
        self._cycler: int | None = None  # the thread that holds that lock
        self._unannounced: deque[Event] = deque()
        self._faults = FaultNames(sessions)
        self._log = EventLog(self.clock, self.qualified, self._publish, functions, self.blocks, self._faults)
        self._faults.on_named = self._log.name_faults
        self.exchange.askers.append(self._faults.receive)
        self.feeds = Feeds(self.clock, self._log, self.blocks)
        self._on_silent: list[Listener] = []
        self._on_connect: list[Listener] = []
        self._on_event: list[EventListener] = []
        for session in sessions:
            session.on_change = self._log.note
            session.start(self.clock.now())
        self._period_ends = self._cycle_ended = self.clock.now()

    @property
    def events(self) -> list[Event]:
        """The last 1000 events, oldest first."""
        return list(self._log.events)

    @property
    def passivated(self) -> dict[str, str]:
        """Each passivated channel, with its fault in words."""
        return {
            f"{session.node}." * self.qualified + name: self._faults.words(session, name)
            for session in self._sessions
            for name, bit in session.spec.bits.status.items()
            if session.inputs is not None and not session.flag(bit)
        }

    @property
    def turn(self) -> HostTurn:
        """The record of the program's present turn. It is taken when it is first asked for."""
        if not self._turn.recorded:
            self._turn.take(self.clock.now())
        return self._turn

    @property
    def in_turn(self) -> bool:
        """The calling thread has the program's turn."""
        return self._program == threading.get_ident()

    def add_block(self, name: str, block: ShownBlock) -> str:
        """List a block in `blocks`. Returns its name there, which has a number if `name` was taken."""
        return self.blocks.add(name, block)

    def on_silent(self, listener: Listener) -> Listener:
        """Call `listener(connection)` at each loss, behind a gateway too. Works as a decorator."""
        self._on_silent.append(listener)
        return listener

    def on_connect(self, listener: Listener) -> Listener:
        """Call `listener(connection)` whenever a connection starts to deliver data."""
        self._on_connect.append(listener)
        return listener

    def on_event(self, listener: EventListener) -> EventListener:
        """Call `listener(event)` for each new event."""
        self._on_event.append(listener)
        return listener

    def cycle(self, logic: Logic | None = None) -> None:
        """Input phase, `logic(self)`, output phase; then serve the links until the period is over.

        If anything raises meanwhile, Ctrl-C included, every output is set to its safe value and the nodes
        are told before the exception passes on.
        """
        self._alone(lambda: self._cycle(logic or self.logic))

    def run(
        self, logic: Logic | None = None, cycles: int | None = None, seconds: float | None = None
    ) -> None:
        """Cycle for so many cycles or seconds, or else until `close` is called."""

        def run() -> None:
            end = None if seconds is None else self.clock.now() + seconds * 1e6
            for _ in itertools.count() if cycles is None else range(cycles):
                if self.closed or (end is not None and self.clock.now() >= end):
                    return
                self.cycle(logic or self.logic or blocks_only)

        # The file's blocks get their turn in the middle of the cycle, as a logic does.
        blocks_only = (lambda controller: None) if self._turn.network else None
        self._alone(run)

    def connect(self, timeout: float | None = None) -> None:
        """Cycle until every connection delivers data. Raises `NoConnection` with the reason.

        Meanwhile the outputs follow `self.logic`, or else are safe until the next cycle. A node behind a
        gateway is waited for too, but its absence raises nothing: `connected` tells.
        """
        sessions = self._sessions
        # By default, long enough for the node to give up an earlier connection or half an opening.
        usual = max(min(s.spec.max_watchdog_us, 10_000_000) + 2 * s.spec.open_timeout_us for s in sessions)
        deadline = self.clock.now() + (usual + 500_000 if timeout is None else int(timeout * 1e6))
        while not self.connected:
            missing = [session for session in sessions if not session.valid]
            refused = [session for session in sessions if rejected(session) or session.barred_for]
            if refused or self.clock.now() >= deadline:
                if not (missing or refused):
                    return
                raise NoConnection(why_not_open((refused or missing)[0]))
            self._alone(lambda: self._cycle(self.logic, attended=self.logic is not None))

    def background(self, logic: Logic | None = None, *, lease: str = "30s") -> Lease:
        """Connect, and then cycle on a thread for as long as the calling thread lives and renews the lease.

        When it does not, or a connection is lost, the outputs go safe and stay so. Only another call or a
        reset block in `logic` starts them again. Raises `TspError` while an earlier lease is good.
        """
        new = Lease(self, lease, logic or self.logic)
        if self._lease:
            if not self._lease.cause:
                raise TspError("this controller cycles in the background already; close that lease first")
            self._lease.end(SUPERSEDED)
        new.start()
        self._lease = new
        return new

    def stop(self, *outputs: str, cause: str) -> None:
        """Set these outputs, or else all and the raw payloads, safe, and have the events give `cause` for it.

        In the program's turn it is an assignment, and the last one counts. In a listener or another thread,
        it reaches the pins whatever the logic sets, and the master's blocks that watch them stop too.
        An output that follows the blocks of its own node is beyond any master.
        """
        problems = []
        stopped: list[Stopped] = [] if outputs else [None]
        for session in () if outputs else self._sessions:
            session.reset_outputs()
            stopped += [session.spec.id] * session.spec.has_raw_outputs
        for name in outputs or self._outputs:
            try:
                session, bit = self._find(name, self._outputs, "output", self._outputs)
                if bit in session.gates and session.gates[bit].follows:
                    self._turn.enforce([name])
                else:
                    self[name] = session.spec.outputs[bit].safe
                    stopped.append(name)
                self._log.named[name] = str(cause)
            except InputError as error:  # a misspelt name, or an output that follows its node's blocks
                problems.append(error)
        if self.in_turn:
            self._turn.own_stops += stopped
        if not self.in_turn:  # no `else`: another thread may just have taken the turn
            self._turn.enforce(stopped)
            self._log.stopped_for(str(cause))
        if problems and outputs:  # only now, so that a mistake keeps no other output on
            raise problems[0]

    def take_away(self, cause: str) -> None:
        """Set every output to its safe value and tell the nodes, as after an exception in the logic.

        To blocks that is a stop, and the event log gives `cause` for it. Call it on the cycling thread.
        """
        failure = switch_off(self.exchange, self._sessions, self.period_us, again=True)
        for session in self._sessions:
            session.reset_outputs()
        self._interrupt(cause)
        self._review()
        if isinstance(failure, KeyboardInterrupt | SystemExit):
            raise failure

    def close(self) -> None:
        """Tell the nodes to make their outputs safe now, not at the watchdog, and release the links.

        If another thread is cycling, its cycle ends first and its `run` returns.
        """
        try:  # Rule S7: two presses of Ctrl-C may each cut one attempt short
            try:
                self._close()
            finally:
                self._close()
        finally:
            self._close()

    def _close(self) -> None:
        for session in self._sessions:
            session.enabled = False
        self.closed = True
        with self._cycling:
            if self._switched_off:  # of two threads that close, whichever gets here first does it
                return
            for listeners in self._on_silent, self._on_connect, self._on_event:
                listeners.clear()
            self.exchange.on_sweep = lambda: None
            failure = switch_off(self.exchange, self._sessions, self.period_us)
            self._switched_off = True
            with self.resources:
                for session in self._sessions:
                    self._log.add(session, "close")
                self._log.closed()
                self.feeds.offer(self.cycles, self.overruns)
                if failure:
                    raise failure
                self.exchange.take_leave()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _alone(self, work: Callable[[], None]) -> None:
        """Do `work` as the one cycling thread. If it fails, nobody knows what the outputs should be."""
        inside = self._cycler == threading.get_ident()
        if self.closed and not inside:
            raise TspError("this controller is closed; open the node or plant again")
        if not inside and not self._cycling.acquire(blocking=False):
            raise TspError(
                "another thread is cycling this controller; only one may call cycle, run or connect"
            )
        try:
            try:
                self._cycler = threading.get_ident()
                work()
            except BaseException as error:
                self._fail(error)
                raise
        except BaseException as error:  # Ctrl-C may have come in the first lines of that handler
            self._fail(error)
            raise
        finally:
            if not inside:
                self._cycler = self._explained = None
                self._cycling.release()

    def _fail(self, error: BaseException) -> None:
        while error is not self._explained and not self._switched_off:  # Rule S7
            with suppress(KeyboardInterrupt):
                self._end_turn()
                self.take_away(f"the program raised {type(error).__name__}")
                self._explained = error

    def _cycle(self, logic: Logic | None, attended: bool = True) -> None:
        """A cycle is not `attended` if the program has no turn, neither in it nor after it."""
        self._program = None
        start, period = self._begin_period(), self.period_us
        # The next cycle starts by this time. The allowance keeps the clock's jitter from adding up.
        horizon = start + period - period // 16
        due, self._program_us = self._due_before(horizon), 0
        if attended and not logic:
            self._run_tables()
            self._end_turn()
        elif not attended:
            self._turn.end()  # blocks miss this cycle, but what the program has yet to see stays held
            self._log.advance()
        self._input_phase(due, start)
        if logic and not self.closed:
            self._turn.enforce(self._turn.own_stops)  # of a plain loop, whose turn this logic takes over
            self._begin_turn()
            self._run_tables()
            self._call(logic, self)
            self._end_turn()
            self.exchange.catch_up()  # the logic may have reacted to a watchdog that ran out under it
        if self.closed:
            return
        if self._program_us and self.clock.now() - start > period * 3 // 4:
            horizon += self._program_us  # the program has used up the time for the answers
            due = self._due_before(horizon)
        self._command(attended)
        self._output_phase(due, start, horizon)
        self._command(attended)  # a listener or another thread may have switched something off meanwhile
        if attended and not logic:
            self._begin_turn()
        self.cycles += 1
        self._cycle_ended = self.clock.now()

    def _due_before(self, horizon: int) -> list[Session]:
        return [session for session in self._sessions if session.next_exchange < horizon]

    def _begin_period(self) -> int:
        """Returns the time. Periods keep to their grid, and those that were missed are not made up."""
        now, period = self._note_pause(self._cycle_ended), self.period_us
        missed = max(0, now - self._period_ends) // period
        self.overruns += missed > 0 and self.cycles > 0
        self._period_ends += (missed + 1) * period
        return now

    def _note_pause(self, since: int) -> int:
        now = self.clock.now()
        if now - since > self.period_us:
            self._log.paused(now - since)
        return now

    def _input_phase(self, due: list[Session], start: int) -> None:
        sampling = [session for session in due if session.spec.response_us]
        for session in sampling:
            session.input_phase()
            self.exchange.serve(session)
        if self.mid_cycle:
            self.exchange.run_until(start + self.period_us // 2)
        else:
            self.exchange.run_until(start + self.period_us * 9 // 10, none_is("sampling", sampling))
        self._log.review_connections()  # the logic must find the work of `on_silent` done. The rest can wait
        self._call_listeners()

    def _begin_turn(self) -> None:
        """A turn that was offered and not used goes on, so a change of loop style loses nothing (Rule T2)."""
        if self._turn.recorded:  # by blocks between two cycles, or in a listener
            self._end_turn()
            self._command(attended=True)  # what they decided, before the next turn can overwrite it
        self._overruled.clear()
        self._turn.kept_cut.clear()
        self._program = threading.get_ident()
        if not self._offered:
            self._offered = True
            self._log.begin_turn()
            for session in self._sessions:
                session.begin_turn()

    def _run_tables(self) -> None:
        if self._turn.network and not self._turn.recorded:
            self._turn.take(self.clock.now())

    def _end_turn(self) -> None:
        self._offered, self._program = False, None
        self._turn.cut.update(filter(None, self._turn.own_stops))
        self._turn.own_stops.clear()
        self._turn.end()

    def _command(self, attended: bool) -> None:
        sessions = self._sessions
        for name in tuple(self._turn.kept_cut):
            self._turn.hold(name)
        if self.held:
            for session in sessions:
                session.command_held()
        elif not attended and (len(sessions) > 1 or sessions[0].losses):
            # Only a lone connection's first opening sends the outputs as set: no input has outdated them.
            if any(session.drives_outputs for session in sessions):
                self._interrupt("connect() was waiting, with no logic to follow")
            for session in sessions:
                session.command_safe()
            self._overruled.update(session for session in sessions if not session.set_safe)
        elif self._overruled and any(session.handover.inputs.holding for session in sessions):
            # These outputs may have been set before `connect`, and so before a demand that is still unseen.
            for session in sessions:
                session.command_safe() if session in self._overruled else session.command()
        else:
            for session in sessions:
                session.command()

    def _output_phase(self, due: list[Session], start: int, horizon: int) -> None:
        period = self.period_us
        for session in due:
            cycle = session.spec.cycle_us
            session.next_exchange = start + cycle if cycle >= 2 * period else 0
            session.send_outputs()
            self.exchange.serve(session)
        self._review()  # only now, so that finding a cause never delays a stop
        if self._faults:
            self.exchange.run_until(self._period_ends, none_is("busy", due))
            self._faults.ask(self.clock.now(), self._period_ends)
        self.exchange.run_until(self._period_ends)
        # A cycle that began late waits for its answers, or their timers would run through the next pause.
        self.exchange.run_until(horizon, none_is("busy", due))
        self._review()
        self._call_listeners()

    def _review(self) -> None:
        self._log.review()
        for name in filter(self.live, tuple(self._log.named)):  # set again, so the next stop is another one
            session, bit = self._outputs[name]
            if bit not in session.stopped:
                del self._log.named[name]
        self.feeds.offer(self.cycles, self.overruns)

    def _publish(self, event: Event) -> None:
        self._unannounced.append(event)
        self.feeds.announce(event)

    def _call_listeners_if_idle(self) -> None:
        """A slow listener must not keep an answer waiting. The end of each phase calls them in any case."""
        news = self.exchange.failures is None and (self._unannounced or self._log.has_connection_news)
        if news and not any(session.busy for session in self._sessions):
            self._log.review_connections()
            self._call_listeners()

    def _call_listeners(self) -> None:
        while self._unannounced:
            event = self._unannounced.popleft()
            for listener in {"loss": self._on_silent, "connect": self._on_connect}.get(event.kind, ())[:]:
                self._call(listener, self.connections[event.connection])
            for event_listener in self._on_event[:]:
                self._call(event_listener, event)

    def _call(self, function: Callable[[_Argument], object], argument: _Argument) -> None:
        """Run a piece of the user's program, and note how long it took."""
        began = self.clock.now()
        function(argument)
        self._program_us += self._note_pause(began) - began

    def _interrupt(self, cause: str) -> None:
        """The outputs are about to go safe behind the logic's back.

        To the logic that is a loss of every connection, so its latches drop and nothing restarts unseen.
        """
        self._log.blame(cause)
        for session in self._sessions:
            session.hide_inputs()
