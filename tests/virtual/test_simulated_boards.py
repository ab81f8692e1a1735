"""The three simulated boards behave alike from outside."""

import sys

import pytest

from tsp_host import load, open_node
from tsp_host.virtual.emulator import find_image
from tsp_host.virtual.lockstep_pair import LockstepPair
from tsp_host.virtual.targets import start_board

UART = 'board = "pico"\n[link]\ntype = "uart"\ntx = 0\nrx = 1\n'
WIRED = """
[[connection]]
id = 31
watchdog = "{}"
outputs = [{{ name = "k1", pin = 14 }}]
inputs = [{{ name = "closed", pin = 15 }}]
[sim]
wires = [["k1", "closed"]]
"""


def until(node, condition):
    deadline = node.clock.now() + 20_000_000
    while not condition():
        assert node.clock.now() < deadline
        node.cycle()


def described(folder, name, text):
    (folder / name).write_text(text)
    return load(folder / name)


@pytest.mark.parametrize(
    "kind", ["lockstep", "virtual", pytest.param("emulated-pico", marks=pytest.mark.emulator)]
)
def test_pins_edges_and_the_cable(kind, tmp_path):
    if kind == "emulated-pico":
        try:
            find_image()
        except Exception as missing:
            pytest.skip(str(missing))
    description = described(tmp_path, "n.toml", UART + WIRED.format("200ms" if kind == "virtual" else "20ms"))
    with start_board(description, kind) as board, board.link() as link, open_node(description, link) as node:
        board.drive("closed", 0)
        node["k1"] = True
        until(node, lambda: board.level("k1"))
        for _ in range(5):
            node.cycle()
        assert not node["closed"]  # a forced pin ignores its wire
        board.drive("closed", None)
        until(node, lambda: node["closed"])
        cut_at = board.clock.now()
        board.cut()
        until(node, lambda: not board.level("k1") and not node.connected)
        assert board.edges[-1][1:] == (14, 0) and cut_at < board.edges[-1][0] <= board.clock.now()
        board.cut(False)
        until(node, lambda: board.level("k1"))


@pytest.mark.parametrize("kind", ["lockstep", "virtual"])
def test_the_board_behind_a_gateway_can_be_cut_off(kind, tmp_path):
    if kind == "virtual" and sys.platform == "win32":
        pytest.skip("a virtual gateway needs a pseudo-terminal")
    described(tmp_path, "far.toml", UART + WIRED.format("200ms"))
    text = 'board = "pico"\n[downstream]\nnode = "far.toml"\ntx = 4\nrx = 5\n'
    gateway = described(tmp_path, "g.toml", text + '[[connection]]\nid = 30\nwatchdog = "400ms"\nroute = 31')
    with start_board(gateway, kind) as board, board.link() as link, open_node(gateway, link) as node:
        _, far = board.boards()
        node["k1"] = True
        until(node, lambda: far.level("k1"))
        far.cut()
        until(node, lambda: not far.level("k1"))
        assert node.connected


def test_a_cut_also_holds_for_a_master_that_came_by_the_url(tmp_path):
    description = described(tmp_path, "n.toml", '[link]\ntype = "udp"\n' + WIRED.format("200ms"))
    with start_board(description, "virtual") as board, open_node(description, board.url) as node:
        node["k1"] = True
        until(node, lambda: board.level("k1"))
        board.cut()
        until(node, lambda: not board.level("k1") and not node.connected)
        board.cut(False)
        until(node, lambda: board.level("k1"))


def test_cutting_one_node_off_a_pair_leaves_the_other(tmp_path):
    head = UART.replace("uart", "rs485") + "direction = 2\n" + WIRED.format("200ms")
    nodes = [described(tmp_path, f"{id}.toml", head.replace("31", id)) for id in ("31", "32")]
    pair = LockstepPair(nodes)
    pair.nodes[0].cut()
    with open_node(nodes[1], pair.link()) as node:
        assert node.connected


def test_an_error_in_a_lockstep_node_stops_it_with_safe_outputs(tmp_path):
    board = start_board(described(tmp_path, "n.toml", UART + WIRED.format("200ms")), "lockstep")
    node = open_node(board.description, board.link())
    node["k1"] = True
    until(node, lambda: board.level("k1"))
    board.firmware.step = lambda: 1 // 0
    with pytest.raises(ZeroDivisionError):
        board.clock.wait((), 1)
    assert (board.level("k1"), board.firmware, board.mismatches) == (0, None, [])
