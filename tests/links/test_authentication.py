"""The authenticated link: its HMAC, what it keeps out, and where the key goes."""

import hashlib
import hmac
import json
import random
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from link_bench import KEY, UART, keyed, run_firmware, switch, tapped
from tsp_host import InputError, NoConnection, VirtualNode, cli, open_node
from tsp_host.build.config.node import node_config
from tsp_host.description.keys import read_key
from tsp_host.links import with_layers
from tsp_host.links.authenticated import refusal, sign
from tsp_host.links.base import WITHHELD
from tsp_host.service import KeyRefused, NoReply, ServiceClient, message
from tsp_host.virtual.lockstep import LockstepNode
from tsp_node import service as wire
from tsp_node.authenticated import STALE, TO_HOST, TO_NODE, TRAILER

OTHER_KEY = "5a" * 32
CONNECTION = switch(17, more="output_bytes = 24\ninput_bytes = 24\nmax_corrupt = 0")
RFC_4231 = [  # cases 1 to 4 and 6; a key longer than a block is hashed first
    (b"\x0b" * 20, b"Hi There", "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"),
    (
        b"Jefe",
        b"what do ya want for nothing?",
        "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843",
    ),
    (b"\xaa" * 20, b"\xdd" * 50, "773ea91e36800e46854db8ebd09181a72959098b3ef8c122d9635514ced565fe"),
    (bytes(range(1, 26)), b"\xcd" * 50, "82558a389a443c0ea4cc819899f2083a85f0faa3e578f8077a2e3ff46729665b"),
    (
        hashlib.sha256(b"\xaa" * 131).digest(),
        b"Test Using Larger Than Block-Size Key - Hash Key First",
        "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54",
    ),
]
HMAC_SCRIPT = """
from binascii import hexlify, unhexlify
from tsp_node.%s import Hmac
digests = [Hmac(unhexlify(key)).digest(unhexlify(data) + b"beyond", len(data) // 2) for key, data in CASES]
print(json.dumps([hexlify(digest).decode() for digest in digests]))
"""


@pytest.fixture
def node(describe, tmp_path):
    return LockstepNode(describe(f"[link]\n{keyed(UART, tmp_path)}\n{CONNECTION}"))


def exchange(node, packets):
    """Put packets on the wire as they are. Returns the node's replies."""
    bare, replies = node.link().inner, []
    for packet in packets:
        bare.send(packet, 17)
        node.clock.wait((), 200)
        replies += iter(bare.receive, None)
    return replies


def switched_on(node, link):
    master = open_node(node.description, link)
    master["k17"] = True
    master.run(cycles=2)
    assert node.level("k17") == 1
    return master


@pytest.mark.parametrize(
    ("runtime", "module"),
    [("micropython", "hmac_viper"), ("micropython", "hmac_hashlib"), ("cpython", "hmac_hashlib")],
)
@pytest.mark.source_only
def test_the_hmac_matches_rfc_4231_and_python_at_every_length(runtime, module, tmp_path):
    rng = random.Random(1)
    cases = [(rng.randbytes(rng.choice([32, 64])), rng.randbytes(size)) for size in range(289)]
    cases = RFC_4231 + [(key, data, hmac.digest(key, data, "sha256").hex()) for key, data in cases]
    digests = run_firmware(runtime, HMAC_SCRIPT % module, tmp_path, [(k.hex(), d.hex()) for k, d, _ in cases])
    assert digests == [digest for _, _, digest in cases]


def test_the_format_is_the_documented_one(node):
    def seal(packet, stamp, direction):
        covered = packet + stamp + direction
        return covered + hmac.digest(bytes.fromhex(KEY), covered, "sha256")[:16]

    request = message(wire.NODE, 17, b"ab")
    (notice,) = exchange(node, [seal(request, bytes(12), b"\x10")])
    assert notice == seal(b"\xff\xff\xff\x00\x11" + notice[5:13] + bytes(4), bytes(12), b"\x11")
    stamp = notice[5:16] + b"\x01"
    (reply,) = exchange(node, [seal(request, stamp, b"\x10")])
    assert reply == seal(reply[:20], stamp, b"\x11") and reply[:7] == b"\xff\xff\x82\x00\x11ab"


@pytest.mark.parametrize("key", [None, OTHER_KEY])
def test_a_host_without_the_key_changes_nothing_and_is_told_why(node, describe, tmp_path, key):
    stranger = describe(f"[link]\n{keyed(UART, tmp_path, key) if key else UART}\n{CONNECTION}", "other.toml")
    link, edges = with_layers(node.link().inner, [stranger]), list(node.edges)
    with pytest.raises(NoConnection, match=r"authenticated, and this host has no key .* key_file"):
        open_node(stranger, link, timeout=0.2)
    for ask in ServiceClient(link).identity, ServiceClient(link).enter_maintenance:
        with pytest.raises(KeyRefused):
            ask()
    slave = node.firmware.slaves[17]
    assert (slave.state, slave.timeout, sum(slave.drops)) == (0, 0, 0)
    assert node.edges == edges and node.storage.slots == [b"", b""]


def test_a_host_with_a_key_does_not_fall_back_to_an_open_node(node, describe):
    open_one = LockstepNode(describe(CONNECTION, "open.toml"))
    link = with_layers(open_one.link(), [node.description])
    with pytest.raises(NoConnection, match="flashed without a key"):
        open_node(node.description, link, timeout=0.2)
    with pytest.raises(NoReply, match="flashed without a key"):
        ServiceClient(link).identity()


def test_every_bit_and_the_direction_are_covered_at_the_node(node):
    link, tap = tapped(node.link())
    ServiceClient(link, 17).counters()
    tap.passes_out = lambda packet: False
    link.send(message(wire.MAINTENANCE, 17, b"ab"), 17)
    good = tap.sent[-1][0]
    packet, stamp = good[:-TRAILER], int.from_bytes(good[-TRAILER:-17], "big")
    assert sign(KEY, packet, stamp, TO_NODE) == good
    forged = [sign(KEY, packet, stamp, TO_HOST), good + b"\0", *altered(good)]
    assert set(exchange(node, forged)) <= {refusal(17)} and node.firmware.strays > len(forged)
    node.firmware.linger_us = 0
    exchange(node, [good])
    assert node.firmware is None


def test_every_bit_and_the_direction_are_covered_at_the_host(node):
    link, tap = tapped(node.link())
    ServiceClient(link, 17).counters()
    link.send(message(wire.NODE, 17, b"ab"), 17)
    node.clock.wait((), 200)
    good = tap.inner.receive()
    packet, stamp = good[:-TRAILER], int.from_bytes(good[-TRAILER:-17], "big")
    tap.injected += [
        sign(KEY, packet, stamp, TO_NODE),
        sign(OTHER_KEY, packet, stamp, TO_HOST),
        *altered(good),
    ]
    assert set(iter(link.receive, None)) == {WITHHELD}
    tap.injected += [good, good]
    assert list(iter(link.receive, None)) == [packet, WITHHELD]


def altered(packet):
    number = int.from_bytes(packet, "big")
    yield from ((number ^ 1 << bit).to_bytes(len(packet), "big") for bit in range(8 * len(packet)))
    yield from (packet[:size] for size in range(1, len(packet)))


@pytest.mark.parametrize("restart", [False, True])
def test_a_recording_opens_nothing_wears_nothing_and_starts_no_maintenance(node, restart):
    link, tap = tapped(node.link())
    switched_on(node, link)
    assert not ServiceClient(link).enter_maintenance()  # refused now, but it would not be later
    node.clock.wait((), 200_000)
    if restart:
        node.restart()
    edges, presets = list(node.edges), node.firmware.counter.left
    replies = exchange(node, [packet for packet, _ in tap.sent] * 3)
    assert {reply[2] for reply in replies} == {STALE}
    slave = node.firmware.slaves[17]
    assert (slave.state, sum(slave.drops), node.firmware.counter.left, node.edges) == (0, 0, presets, edges)


def test_recorded_answers_deceive_no_later_host(node):
    link, recording = tapped(node.link())
    ServiceClient(link).counters()
    link, tap = tapped(node.link())
    link.send(recording.sent[0][0][:-TRAILER], 0)
    tap.injected += recording.received
    assert list(iter(link.receive, None)) == [WITHHELD] * 2 and len(tap.sent) == 1


def test_strangers_and_recordings_cannot_trip_an_open_connection(node):
    link, tap = tapped(node.link())
    master = switched_on(node, link)
    for _ in range(10):
        request, answer = tap.sent[-1][0], tap.received[-1]
        for packet in request, request[:-TRAILER], request[:-1] + bytes([request[-1] ^ 1]), b"?":
            tap.inner.send(packet, 17)
        tap.injected += [answer, answer[:-TRAILER], refusal(17), b"?"]
        master.cycle()
    assert master.connected and master.connections[17].master.trips == node.firmware.slaves[17].trips == 0


def test_a_count_that_runs_out_starts_a_new_epoch(node):
    link, tap = tapped(node.link())
    master = switched_on(node, link)
    lane, epoch = link.inner._lanes[17][17 << 2 | 1], tap.sent[-1][0][-TRAILER:][:8]
    lane.sent = lane.answered = (lane.sent | 0xFFFFFFFF) - 3
    master.run(cycles=10)
    assert master.connections[17].master.trips == 0 and master.connected
    assert tap.sent[-1][0][-TRAILER:][:8] != epoch


def test_the_master_finds_a_restarted_node(node):
    master = switched_on(node, node.link())
    node.restart()
    master.run(seconds=2.5)
    assert node.level("k17") == 1 and master.connections[17].master.openings == 2


@pytest.mark.parametrize("key", [None, "", "abcd"])
def test_a_node_without_its_key_does_not_start(node, key):
    node.config["key"] = key
    with pytest.raises(ValueError, match="has no key"):
        node.restart()


@pytest.mark.source_only
def test_a_runtime_without_sha256_does_not_start(node, monkeypatch):
    monkeypatch.setitem(sys.modules, "hashlib", None)
    with pytest.raises(RuntimeError, match="needs SHA-256"):
        node.restart()


@pytest.mark.source_only
def test_a_hashlib_with_only_new_serves_as_on_circuitpython(node, monkeypatch):
    monkeypatch.setitem(sys.modules, "hashlib", SimpleNamespace(new=hashlib.new))
    node.restart()
    switched_on(node, node.link())


@pytest.mark.source_only
def test_keygen_makes_a_private_file_and_never_overwrites(describe, tmp_path, capsys):
    files = [tmp_path / "a.key", tmp_path / "b.key"]
    assert [cli.main(["keygen", str(file)]) for file in files] == [0, 0]
    keys = [
        read_key(describe(f'[link]\n{UART}\nkey_file = "{f.name}"\n{CONNECTION}').link.key) for f in files
    ]
    assert cli.main(["keygen", str(files[0])]) == cli.main(["keygen", str(tmp_path / "no" / "c.key")]) == 2
    assert files[0].read_text() == f"microtsp-key-1:{keys[0]}\n" and keys[0] != keys[1]
    assert keys[0] not in "".join(capsys.readouterr())
    assert sys.platform == "win32" or stat.S_IMODE(files[0].stat().st_mode) == 0o600


@pytest.mark.source_only
def test_a_key_from_the_environment_or_from_powershell(describe, tmp_path, monkeypatch):
    source = describe(f'[link]\n{UART}\nkey_env = "LINE_KEY"\n{CONNECTION}').link.key
    with pytest.raises(InputError, match="LINE_KEY is not set"):
        read_key(source)
    monkeypatch.setenv("LINE_KEY", f"microtsp-key-1:{KEY}")
    (tmp_path / "k").write_text(KEY + "\r\n", encoding="utf-16")
    assert (
        read_key(source)
        == read_key(describe(f'[link]\n{UART}\nkey_file = "k"\n{CONNECTION}').link.key)
        == KEY
    )


@pytest.mark.parametrize(
    ("line", "content", "complaint"),
    [
        (f'key = "{KEY}"', "", "does not belong in a description"),
        (f'key_file = "{KEY}"', "", "does not belong in a description"),
        (f'secret = "{KEY}"', "", "does not belong in a description"),
        ('key_file = "k"\nkey_env = "K"', KEY, "remove one"),
        ('key_env = "$K"', "", "name of an environment variable"),
        ('keyfile = "k"', KEY, 'did you mean "key_file"'),
        ('key_file = "absent"', "", "cannot be read from .*absent"),
        ('key_file = "k"', KEY[:-1], "holds no key"),
        ('key_file = "k"', "", "holds no key"),
        ('key_file = "k"', f"microtsp-key-2:{KEY}", "newer format"),
    ],
)
@pytest.mark.source_only
def test_a_bad_key_is_explained_and_not_shown(describe, tmp_path, line, content, complaint):
    (tmp_path / "k").write_text(content)
    with pytest.raises(InputError, match=complaint) as error:
        LockstepNode(describe(f"[link]\n{UART}\n{line}\n{CONNECTION}"))
    assert KEY[:16] not in str(error.value)


@pytest.mark.source_only
def test_the_key_is_in_no_report_repr_or_argument(describe, tmp_path, capsys):
    description = describe(f"[link]\n{keyed(UART, tmp_path)}\n{switch(17, watchdog='5s')}")
    assert cli.main(["check", "--json", str(description.path)]) == 0
    checked = capsys.readouterr().out
    assert Path(json.loads(checked)["key_source"]).name == "00010203.key"
    with VirtualNode(description) as node:
        for command in ["status"], ["status", "--json"], ["run", "--cycles", "2"]:
            assert cli.main([*command, str(description.path), "--link", node.url]) == 0
        shown = [node._process.args, node.output, description, node_config(description)]
    assert cli.main(["check", str(description.path)]) == 0
    shown += [vars(LockstepNode(description).link()), checked, capsys.readouterr()]
    assert "authenticated with the key in" in repr(shown) and KEY[:16] not in repr(shown)


@pytest.mark.source_only
def test_a_build_has_the_key_in_one_private_file(describe, tmp_path, capsys):
    description = describe(f'board = "pico"\n[link]\n{keyed(UART, tmp_path)}\n{CONNECTION}')
    command = ["build", str(description.path), "--out", str(tmp_path / "out")]
    assert cli.main(command) == 0
    (holder,) = (file for file in (tmp_path / "out").rglob("*.*") if KEY.encode() in file.read_bytes())
    assert sys.platform == "win32" or stat.S_IMODE(holder.stat().st_mode) == 0o600
    description.link.key.file.unlink()
    assert cli.main(command) == 2 and holder.exists()
    assert KEY not in "".join(capsys.readouterr())
