"""Addresses that change or come in pairs, and terminal servers that are busy."""

import contextlib
import errno
import os
import shutil
import socket
import subprocess
import sys
import threading
import time

import pytest
from serial import rfc2217

from can_rig import node_text
from can_rig import switch as can_switch
from desk_rig import desk as desk
from desk_rig import linux, pause
from link_bench import switch, until
from tsp_host import LinkError
from tsp_host.cli import main
from tsp_host.links import open_link, udp
from tsp_host.links.ports.system import why_not_opened
from tsp_host.links.udp import UdpLink
from tsp_host.links.waiting import select


@pytest.fixture
def listen(desk):
    def listen(host, port=0):
        node = desk.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        node.bind((host, port))
        node.settimeout(30)
        return node

    return listen


@linux
def test_answers_from_a_second_address_are_named_and_not_taken(listen):
    first = listen("127.0.0.2")
    port = first.getsockname()[1]
    with UdpLink("127.0.0.2", port) as link:
        link.send(b"request", 17)
        master = first.recvfrom(99)[1]
        listen("127.0.0.2").sendto(b"stranger", master)
        listen("127.0.0.3", port).sendto(b"answer", master)
        until(link.problem, lambda: link.receive() and pytest.fail("it was taken"))
        assert f"another address, 127.0.0.3; use --link udp://127.0.0.3:{port}" in link.problem()
        first.sendto(b"answer", master)
        until(lambda: link.receive() == b"answer", pause)
        assert link.problem() is None and master[0] == "127.0.0.1"


@linux
@pytest.mark.parametrize("later", [["127.0.0.3"], ["127.0.0.2", "127.0.0.3"]])
def test_a_name_is_followed_to_its_new_or_second_address(later, listen, monkeypatch):
    node, hosts = listen("127.0.0.3"), ["127.0.0.2"]
    port = node.getsockname()[1]
    monkeypatch.setattr(udp, "_SILENT_S", 0.02)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(socket.AF_INET, (h, port)) for h in hosts])
    with UdpLink("node.test", port) as link:
        hosts[:] = later
        until(lambda: select([node], [], [], 0.002)[0], lambda: link.send(b"request", 17))
        node.sendto(b"answer", node.recvfrom(99)[1])
        until(lambda: link.receive() == b"answer", pause)


def test_a_node_that_is_gone_does_not_keep_the_master_awake(listen):
    with listen("127.0.0.1") as node:
        address = node.getsockname()
    with UdpLink(*address) as link:
        until(link.problem, lambda: (link.send(b"a", 17), link.send(b"b", 17), link.receive()))
        link.receive()
        assert not select([link], [], [], 0.02)[0]


_NEW_LEASE = """
import os, socket, sys, time
from tsp_host.links.serial import SerialPort
from tsp_host.links.udp import UdpLink
from tsp_host.links.ports import port as host_port
NODE, host_port._UNACKNOWLEDGED_S = "192.0.2.50", 1
def ip(*commands):
    assert not any(os.system("ip " + command) for command in commands)
def lease(address):
    ip(f"address add {address} dev lo", f"route replace table local local {NODE} dev lo src {address}")
ip("link set lo up", f"address add {NODE} dev lo")
lease("192.0.2.10")
node = socket.socket(type=socket.SOCK_DGRAM if sys.argv[1] == "udp" else socket.SOCK_STREAM)
node.bind((NODE, 4000))
if sys.argv[1] == "udp":
    link = UdpLink(NODE, 4000)
    send, source = lambda: link.send(b"x", 1), lambda: node.recvfrom(9)[1]
else:
    node.listen()
    port, kept = SerialPort(f"socket://{NODE}:4000", 9600), node.accept()
    send, source = lambda: (port.write(b"x"), port.read()), lambda: node.accept()[1]
lease("192.0.2.11")
ip("address del 192.0.2.10/32 dev lo")
node.settimeout(0.05)
while True:
    send()
    try:
        sys.exit(print(source()[0]))
    except TimeoutError:
        pass
"""


@linux
@pytest.mark.parametrize("kind", ["udp", "socket"])
def test_a_link_outlives_this_computers_address(kind, monkeypatch):
    """It runs in a network of its own, which has nothing but loopback."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin:/sbin")
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-rn", "ip", "link"], capture_output=True).returncode
    ):
        pytest.skip("needs ip and a network namespace")
    command = ["unshare", "-rn", sys.executable, "-c", _NEW_LEASE, kind]
    assert subprocess.check_output(command, text=True, timeout=60) == "192.0.2.11\n"


@pytest.fixture
def server(desk):
    """Starts one that treats each client in the given way, and then hangs up. Returns its address."""

    def start(treat):
        listener, done = desk.enter_context(socket.create_server(("127.0.0.1", 0))), threading.Event()

        def serve():
            while not done.is_set():
                if select([listener], [], [], 0.02)[0]:
                    with contextlib.suppress(OSError), listener.accept()[0] as client:
                        treat(client)

        (thread := threading.Thread(target=serve, daemon=True)).start()
        desk.callback(lambda: (done.set(), thread.join()))
        return f"127.0.0.1:{listener.getsockname()[1]}"

    return start


def turn_away(client):
    client.sendall(b"Port already in use\r\n")


@pytest.mark.parametrize(
    "url", ["socket://{}", "rfc2217://{}?timeout=0.5", "can://slcan/socket://{}?sleep_after_open=0"]
)
def test_a_busy_server_is_named_with_its_words(url, server, describe):
    description = describe(node_text(can_switch(17)) if url.startswith("can") else switch(17))
    try:
        with open_link(description, url.format(server(turn_away))) as link:  # a slow server lets it open
            until(link.problem, link.receive)
            problem = link.problem()
    except LinkError as error:
        problem = str(error)
    assert "hung up, saying 'Port already in use'; its port may be busy" in problem


def test_a_server_that_is_gone_before_the_negotiation_is_named_too(server, describe, monkeypatch):
    usual, failed = rfc2217.Serial._telnet_read_loop, threading.Event()

    def broken(self, data):
        failed.set()
        raise BrokenPipeError

    def late(self):
        failed.wait(10), time.sleep(0.05)
        usual(self)

    monkeypatch.setattr(rfc2217.Serial, "_internal_raw_write", broken)
    monkeypatch.setattr(rfc2217.Serial, "_telnet_read_loop", late)
    with pytest.raises(LinkError, match="hung up, saying 'Port already in use'"):
        open_link(describe(switch(17)), f"rfc2217://{server(turn_away)}")


@pytest.mark.parametrize("command", [["status"], ["flash", "--stop", "--timeout", "2"]])
@pytest.mark.parametrize(
    ("treat", "cause"),
    [
        (lambda client: client.recv(1), "hung up"),
        (lambda client: client.makefile("rb").read(), "sends nothing"),
    ],
)
def test_a_server_that_hangs_up_later_or_never_speaks_is_named(
    command, treat, cause, server, describe, capsys
):
    path = describe('board = "pico"\n' + switch(17)).path
    assert main([*command, str(path), "--link", f"socket://{server(treat)}"]) == 1
    errors = capsys.readouterr().err
    assert cause in errors and "busy with another client" in errors


def test_a_server_that_refuses_may_be_busy_too(describe):
    with socket.socket() as deaf, pytest.raises(LinkError, match="no server listens there, or its port"):
        deaf.bind(("127.0.0.1", 0))
        open_link(describe(switch(17)), f"socket://127.0.0.1:{deaf.getsockname()[1]}")


@linux
def test_a_port_that_an_unseen_program_holds_suggests_modemmanager(tmp_path):
    assert "ModemManager" in why_not_opened(str(tmp_path / "ttyACM0"), OSError(errno.EBUSY, "busy"))
