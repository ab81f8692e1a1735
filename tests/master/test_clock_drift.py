"""Rule M2 at the pins: a node whose clock drifts is stopped, and one whose clock is sound never is."""

import random
from contextlib import closing

import pytest
from plant_parts.clocks import Crystal
from planted_defects import USUAL
from random_plant import Run

import can_rig
from tsp.end import TICKS_MASK
from tsp_host import Controller, NoConnection, Session, load, open_node
from tsp_host.cli import main
from tsp_host.links import Layer
from tsp_host.master.presets import HostPresets
from tsp_host.service import client_for
from tsp_host.virtual.lockstep import LockstepNode, VirtualClock
from tsp_host.virtual.lockstep_pair import LockstepPair
from tsp_node import service

CLOCK_REQUEST = bytes([0xFF, 0xFF, service.CLOCK])


def connection(id=1, more="", watchdog="400ms"):
    return (
        f'[[connection]]\nid = {id}\nwatchdog = "{watchdog}"\n{more}\n'
        f'outputs = [{{ name = "k{id}", pin = {10 + id} }}]\n'
    )


class Questions(Layer):
    """Notes when each question for a clock is sent."""

    def __init__(self, inner):
        super().__init__(inner)
        self.times = []

    def send(self, packet, connection):
        if packet.startswith(CLOCK_REQUEST):
            self.times.append(self.clock.now())
        super().send(packet, connection)


def all_on(io):
    for session in io.connections.values():
        session.set_output(0, True)


def causes(io, kind="loss"):
    return [event.cause for event in io.events if event.kind == kind]


def judges(io):
    """Whether readings are being compared. Without that, a test for false trips would show nothing."""
    nodes = [enquiry for watch in io.exchange._clocks.values() for enquiry, _ in watch._nodes]
    return all(enquiry.drift._oldest_us > 0 for enquiry in nodes)


@pytest.mark.parametrize(
    ("rate", "word", "more"),
    [
        (0.97, "slow", ""),
        (1.03, "fast", ""),
        (0.1, "slow", 'phase = "sync"'),
        (0.5, "slow", 'phase = "sync"\napplication = "echo"'),
    ],
)
def test_a_drifting_node_is_stopped_at_once_named_and_never_restarts(describe, rate, word, more):
    """Rule M2: the stop does not wait for the node's watchdog, which the drift has stretched."""
    board = LockstepNode(describe(connection(1, more) + connection(2)))
    crystal, silent = Crystal(board), []
    with open_node(board.description, board.link()) as io:
        io.on_silent(lambda session: silent.append(session.spec.id))
        io.run(all_on, seconds=3)
        assert board.level("k1") == board.level("k2") == 1
        crystal.run_at(rate)
        began, board.edges[:] = io.clock.now(), []
        io.run(all_on, seconds=2.5)
        crystal.run_at(1)
        crystal.restart()
        io.run(all_on, seconds=4)
        loss = next(event for event in io.events if event.kind == "loss")
        assert f"the clock of the node runs more than 2 % {word}" in loss.cause and set(silent) == {1, 2}
        assert all(loss.cause in cause for cause in causes(io, "stop")) and len(causes(io, "stop")) == 2
        assert [level for _, _, level in board.edges] == [0, 0]
        assert board.edges[-1][0] <= loss.time_us + 1000 <= began + 2_500_000
        assert not io.connected and io.connections[1].inputs is None
        with pytest.raises(NoConnection, match="the clock of the node"):
            io.connect()


@pytest.mark.parametrize("seed", range(2))
def test_nothing_else_is_taken_for_a_drift(describe, seed):
    """Rule M2: delay, jitter, loss, pauses, restarts and wraps, on a clock that is just within its limit."""
    chance = random.Random(seed)
    board = LockstepNode(describe(connection(watchdog="8s", more='cycle = "400ms"')))
    crystal = Crystal(board, start=TICKS_MASK - 5_000_000)
    crystal.run_at([0.981, 1.02][seed % 2])
    for wire in board.to_node, board.to_host:

        def put(data, wire=wire, put=wire.put):
            wire.delay_us = chance.choice([50, 50, 50, 20_000, 300_000])
            if chance.random() > 0.1:
                put(data)

        wire.put = put
    with open_node(board.description, board.link(), connect=False) as io:
        compared = 0
        for _ in range(30):
            io.run(all_on, seconds=chance.uniform(1, 6))
            compared += judges(io)
            if chance.random() < 0.5:
                io.clock.wait((), chance.randint(0, 3_000_000))
            elif chance.random() < 0.3:
                crystal.restart()
        assert compared > 10 and not io.connections[1].barred_for


def test_a_node_of_an_earlier_release_is_asked_once_and_keeps_working(describe, monkeypatch):
    monkeypatch.setattr(service, "CLOCK", -1)  # it gives an unknown operation an empty reply
    board = LockstepNode(describe(connection()))
    Crystal(board).run_at(0.5)
    with open_node(board.description, link := Questions(board.link())) as io:
        io.run(all_on, seconds=5)
        assert (len(link.times), causes(io), board.level("k1")) == (1, [], 1)


def test_a_foreign_slave_is_never_asked(describe):
    board = LockstepNode(describe(connection()))
    signature = board.description.connections[0].signature
    with open_node(board.description, link := Questions(board.link()), signature=signature) as io:
        io.run(seconds=3)
        assert io.connected and not link.times


def test_many_connections_cost_one_question_a_second(describe):
    text = "".join(f'[[connection]]\nid = {id}\nwatchdog = "2s"\ncycle = "500ms"\n' for id in range(1, 201))
    board = LockstepNode(describe(text))
    with open_node(board.description, link := Questions(board.link())) as io:
        link.times.clear()
        io.run(seconds=4)
        assert len(link.times) in (3, 4) and judges(io)


def test_a_keyed_node_is_compared_while_another_host_asks_it_too(describe, tmp_path):
    assert main(["keygen", str(tmp_path / "node.key")]) == 0
    board = LockstepNode(describe('[link]\ntype = "usb"\nkey_file = "node.key"\n' + connection()))
    crystal = Crystal(board)
    with open_node(board.description, board.link()) as io:
        io.run(all_on, seconds=3)
        assert judges(io) and board.level("k1") == 1
        client_for(board.link(), [1]).ask(service.NODE, connection=1)  # makes the master's stamp stale
        crystal.run_at(0.9)
        io.run(all_on, seconds=2.5)
        assert board.level("k1") == 0 and "slow" in causes(io)[0]


def test_on_can_the_master_asks_and_leaves_the_service_route_to_others(describe):
    bus = can_rig.Bus()
    bus.steps = 1
    node = can_rig.CanNode(describe(can_rig.node_text(can_rig.switch(1))), bus)
    with open_node(node.description, link := bus.link(node.description)) as io:
        io.run(all_on, seconds=1.3)
        assert judges(io)
        sent, link.port.write = [], lambda *frame: sent.append(frame)
        other = bus.link(node.description)
        other.receive = lambda receive=other.receive: (link.receive(), receive())[1]
        assert client_for(other, [1]).identity()["name"] and not sent


def test_on_rs485_lost_questions_disturb_nobody_and_only_the_drifting_node_stops(describe):
    link = 'board = "pico"\n[link]\ntype = "rs485"\ntx = 0\nrx = 1\ndirection = 2\nbaud = 9600\n'
    times = 'cycle = "80ms"', "200ms"
    pair = LockstepPair(describe(link + connection(id, *times), f"n{id}.toml") for id in (1, 2))
    crystal, shared, write, lose = Crystal(pair.nodes[1]), pair.link(), pair.write, True
    pair.write = lambda data: None if lose and CLOCK_REQUEST in data else write(data)
    with closing(HostPresets()) as presets:
        nodes = [node.description for node in pair.nodes]
        with Controller([Session(n.name, n.connections[0], shared, presets) for n in nodes]) as io:
            io.connect()
            before = len(causes(io))
            io.run(all_on, seconds=4)
            assert len(causes(io)) == before
            lose = False
            crystal.run_at(0.8)
            io.run(all_on, seconds=4)
            assert [node.level(10 + id) for id, node in enumerate(pair.nodes, 1)] == [1, 0]
            assert len(causes(io)) == before + 1 and not pair.collisions


def test_a_link_without_room_for_a_question_keeps_working_and_says_so(describe, caplog):
    link = 'board = "pico"\n[link]\ntype = "rs485"\ntx = 0\nrx = 1\ndirection = 2\nbaud = 9600\n'
    pair = LockstepPair([describe(link + connection(1, 'cycle = "25ms"', "52ms"))])
    with open_node(pair.nodes[0].description, pair.link()) as io:
        io.run(all_on, seconds=3)
        assert not causes(io) and caplog.text.count("a node's slow clock goes unnoticed") == 1


def test_a_gateway_stops_its_far_node_and_tells_the_master_why(describe, tmp_path, caplog):
    describe('[link]\ntype = "uart"\ntx = 20\nrx = 21\n' + connection(3), "far.toml")
    routed = '[[connection]]\nid = 2\nroute = 3\nwatchdog = "400ms"\n'
    describe(connection(1) + routed + '[downstream]\nnode = "far.toml"\ntx = 4\nrx = 5')
    gateway = LockstepNode(load(tmp_path / "node.toml"), VirtualClock())
    crystal = Crystal(far := gateway.downstream)
    with open_node(gateway.description, gateway.link()) as io:
        io.run(all_on, seconds=3)
        crystal.restart()
        io.run(all_on, seconds=6)
        assert far.level("k3") == 1 and "clock" not in str(causes(io))
        crystal.run_at(0.9)
        io.run(all_on, seconds=3.5)
        assert (gateway.level("k1"), far.level("k3")) == (1, 0)
        assert "the clock of the node behind the gateway runs more than 2 % slow" in causes(io)[-1]
    crystal.run_at(1)
    far.edges.clear()
    with open_node(gateway.description, gateway.link(), connect=False) as io:
        io.run(all_on, seconds=3)
        assert not far.edges and "restart the gateway" in causes(io)[-1] and not gateway.mismatches
    with open_node(gateway.description, gateway.link(), connections=[1]) as io:
        io.run(all_on, seconds=3)
        assert gateway.level("k1") == 1 and caplog.text.count("behind the gateway runs") == 1


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_in_a_random_plant_only_a_drift_bars_a_node_and_no_operator_restarts_it(seed, tmp_path):
    wishes = {"nodes": 2, "routed": seed == 1, "interlock": seed == 3, "estop": "one contact"}
    run = Run(seed, tmp_path, **USUAL | wishes)
    node = run.chance.choice(run.nodes)
    crystal = Crystal(run.chance.choice(node.path))
    assert not run.play(3).wrong and not any(session.barred_for for session in run.io.connections.values())

    def operate(seconds):
        end = run.clock.now() + seconds * 1_000_000
        while run.clock.now() < end:
            if node.interlock:
                run.io.acknowledge(node.number)
            all_on(run.io)
            run.io.cycle()

    crystal.run_at(0.7)
    operate(6)
    node.board.edges.clear()
    operate(1)
    assert not any(node.live(output.name) for output in node.spec.outputs) and not node.board.edges
    assert [s.spec for s in run.io.connections.values() if s.barred_for] == [node.spec]


@pytest.mark.emulator
def test_on_a_pico_questions_cost_a_2_ms_watchdog_nothing_and_a_slow_crystal_is_found(pico_image, describe):
    from tsp_host.virtual.emulator.heap import heap_in_use
    from tsp_host.virtual.targets import start_board

    link = 'board = "pico"\n[link]\ntype = "uart"\ntx = 0\nrx = 1\nbaud = 921600\n'
    description = describe(link + connection(1, 'cycle = "1ms"', "2ms"))
    pico = start_board(description, "emulated-pico")
    with open_node(description, pico.link()) as io:
        io.run(all_on, cycles=20)
        heap = heap_in_use(pico)
        io.run(all_on, seconds=2.2)
        assert judges(io) and not causes(io) and heap_in_use(pico) == heap
        since = pico.us
        pico.now = lambda: int(since + (pico.us - since) * 1.05)
        io.run(all_on, seconds=1)
        assert pico.level("k1") == 0 and "slow" in causes(io)[0]
