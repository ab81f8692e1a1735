"""The nodes of a plant behind one link and on one clock, as the plugin has them. A node is a plant of one."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from tsp_host import Plant
from tsp_host.links import Link
from tsp_host.links.clock import Clock
from tsp_host.master.opening import ports
from tsp_host.virtual.board import SimulatedBoard
from tsp_host.virtual.lockstep import VirtualClock
from tsp_host.virtual.targets import start_board

_SLICE_US = 200  # how long an emulated board's answer may wait for the master


class JoinedLinks(Link):
    """Sends each packet on the link of its connection. A plant's connection IDs are all different."""

    shared = True

    def __init__(self, links: Mapping[int, Link], clock: Clock) -> None:
        self._by_id, self._links = links, list(dict.fromkeys(links.values()))
        self.name, self.clock = ", ".join(link.name for link in self._links), clock
        self.authenticated = any(link.authenticated for link in self._links)

    def send(self, packet: bytes, connection: int) -> None:
        if link := self._by_id.get(connection):  # an injected fault may invent an ID
            link.send(packet, connection)

    def receive(self) -> bytes | None:
        for _ in self._links:
            self._links.append(self._links.pop(0))  # in turn, so that none starves
            if (packet := self._links[-1].receive()) is not None:
                return packet
        return None

    def patience_us(self) -> int:
        return min(link.patience_us() for link in self._links)

    def wire_us(self, size: int) -> int:
        return max(link.wire_us(size) for link in self._links)

    def reserved_us(self, connection: int) -> int:
        return self._by_id[connection].reserved_us(connection)

    def problem(self) -> str | None:
        return "; ".join(filter(None, (link.problem() for link in self._links))) or None

    def close(self) -> None:
        """The links stay their opener's to close."""


class _SideBySide:
    """One clock for emulated boards, each of which has its own. They run in turn, a slice at a time."""

    def __init__(self, clocks: Sequence[Clock]) -> None:
        self._clocks, self._now = clocks, max(clock.now() for clock in clocks)
        self.wait((), 1)

    def now(self) -> int:
        return self._now

    def wait(self, links: Sequence[Link], us: int) -> None:
        self._now += max(1, min(us, _SLICE_US) if links else us)
        for clock in self._clocks:
            while (left := self._now - clock.now()) > 0:
                clock.wait((), left)


def open_plant_target(
    plant: Plant, board: str | None, urls: Mapping[str, str], resources: ExitStack
) -> tuple[Link, dict[str, SimulatedBoard]]:
    """Start a `board` for each node, or with None reach the nodes that are there. Returns them by node."""
    boards: dict[str, SimulatedBoard] = {}
    links: dict[str, Link] = {}
    with ExitStack() as opened:
        if board is None:
            for sharing, opener in ports(plant, urls):
                links |= dict.fromkeys((node.name for node in sharing), opened.enter_context(opener()))
        else:
            clock, enter = VirtualClock(), opened.enter_context
            boards = {name: enter(start_board(node, board, clock)) for name, node in plant.nodes.items()}
            links = {name: enter(started.link()) for name, started in boards.items()}
        resources.push(opened.pop_all())
    if len(links) == 1:
        return next(iter(links.values())), boards
    clocks = list(dict.fromkeys(link.clock for link in links.values()))
    by_id = {spec.id: links[name] for name, node in plant.nodes.items() for spec in node.connections}
    return JoinedLinks(by_id, _SideBySide(clocks) if len(clocks) > 1 else clocks[0]), boards
