"""`tsp check` says when a node will not fit its board, and a virtual node sizes its heap."""

import itertools
import re

import pytest

from tsp_host import VirtualNode, open_node
from tsp_host.build import board_files
from tsp_host.build.memory import code_bytes, connection_bytes, shortage
from tsp_host.cli import main

UART = '[link]\ntype = "uart"\ntx = 0\nrx = 1\n'
CAN = '[link]\ntype = "can"\ncrystal = 8_000_000\nsck = 18\nmosi = 19\nmiso = 16\ncs = 17\nint = 20\n'
GATEWAY = UART + '[downstream]\nnode = "far.toml"\ntx = 4\nrx = 5\n'
OUTPUT = 'outputs = [{ name = "k#", pin = $ }]\n'
FILTERED = 'inputs = [{ name = "a#", pin = $, filter = "3ms" }]\n'
LONG = 'format = "tsp2"\noutput_bytes = 238\ninput_bytes = 238\n'
FAN = "from tsp_node.application import Application\nclass Fan(Application): pass\n"
# The keys of a connection, in which # stands for its ID and each $ for a free pin. A link may come first.
FEATURES = {
    "plain": "",
    "application": LONG + 'application = "echo"',
    "max_corrupt": "max_corrupt = 1000",
    "output": OUTPUT,
    "filter": FILTERED,
    "long and sampled": FILTERED + LONG,
    "test pulses": 'inputs = [{ name = "a#", pin = $, test_pin = $ }]',
    "two contacts": 'inputs = [{ name = "a#", pin = $, second_pin = $, discrepancy = "1s" }]',
    "read-back": 'outputs = [{ name = "k#", pin = $, readback_pin = $ }]',
    "interlock": OUTPUT + 'interlock = { master = true, button = { name = "reset#", pin = $ } }',
    "monostable": OUTPUT + "monostable_pin = $",
    "parameters": FILTERED + 'parameters = "master"',
    "value": 'values = [{ name = "speed#", pulse_pin = $, per_hertz = 1 }]',
    "limit": 'values = [{ name = "speed#", pulse_pin = $, per_hertz = 1 }]\n'
    'inputs = [{ name = "slow#", value = "speed#", max = 50 }]',
    "comparison": 'values = [{ name = "s#", pulse_pin = $, per_hertz = 1, compare = "v#", tolerance = 1 },'
    '{ name = "v#", valid = [0, 9], max_age = "1s" }]\napplication = "fan:Fan"',
    "application pin": 'application = "fan:Fan"\napplication_pins = [{ name = "fan#", output = $ }]',
    "block": 'inputs = [{ name = "a#", pin = $ }]\noutputs = [{ name = "k#", pin = $, enable = "b#" }]\n'
    '[[block]]\nname = "b#"\ntype = "guard"\ninputs = "a#"\nreset_at_start = false\nreset_after_stop = false',
    "key": (UART + 'key_env = "TSP_TEST_KEY"\n', ""),
    "can": (CAN, LONG),
    "route": (GATEWAY, "route = 10#"),
    "long route": (GATEWAY, 'format = "tsp2"\nroute = 10#'),
}


@pytest.fixture
def many(describe):
    def many(count, head=f'board = "pico"\n{UART}', size=2):
        keys = f'watchdog = "5s"\napplication = "echo"\noutput_bytes = {size}\ninput_bytes = {size}\n'
        keys += 'format = "tsp2"\n' * (size > 21)
        return describe(head + "".join(f"[[connection]]\nid = {id + 1}\n{keys}" for id in range(count)))

    return many


def test_check_warns_only_of_a_node_that_does_not_fit(many, capsys):
    for count, warned in (20, False), (120, True):
        main(["check", str(many(count).path)])
        assert ("will not fit" in "".join(capsys.readouterr())) == warned


def repeated(keys, count, link=UART, id="#"):
    pins = itertools.chain([3, 7, 9, 11, 2, 6, 8, 10], range(12, 16))
    one = f'[[connection]]\nid = {id}\nwatchdog = "5s"\n{keys}\n'
    text = "".join(one.replace("#", str(number + 1)) for number in range(count))
    return f'board = "pico"\n{link}' + re.sub(r"\$", lambda _: str(next(pins)), text)


@pytest.mark.parametrize(("near", "far", "fits"), [(10, 10, True), (1000, 10, False), (10, 1000, False)])
def test_the_corrupt_frames_count_on_both_sides_of_a_gateway(describe, near, far, fits):
    describe(repeated(f"max_corrupt = {far}", 10, id="10#"), "far.toml")
    assert (shortage(describe(repeated(f"max_corrupt = {near}\nroute = 10#", 10, GATEWAY))) is None) == fits


def test_the_corrupt_frames_that_a_connection_remembers_count(describe):
    assert shortage(describe(repeated("max_corrupt = 10", 30))) is None
    assert "will not fit" in shortage(describe(repeated("max_corrupt = 1000", 30)))


def test_a_single_connection_with_a_large_application_is_warned_of(describe, tmp_path):
    (tmp_path / "big.py").write_text(f"TABLE = b'{'x' * 150_000}'\nclass Big: pass\n")
    assert "will not fit" in shortage(describe(repeated('application = "big:Big"', 1)))


def test_supervision_takes_room_from_the_connections_under_circuitpython(describe):
    link = f'runtime = "circuitpython"\n{UART}'
    estop = '[[connection]]\nid = 99\nwatchdog = "5s"\n' + FILTERED + FEATURES["interlock"]
    estop = estop.replace("$", "2", 1).replace("$", "3", 1).replace("$", "4")
    assert shortage(describe(repeated("", 17, link))) is None
    assert "will not fit" in shortage(describe(repeated("", 15, link) + estop))


def test_a_node_whose_key_is_missing_is_still_judged(describe):
    link = UART + 'key_file = "missing.key"\n'
    assert shortage(describe(repeated("", 1, link))) is None
    assert "will not fit" in shortage(describe(repeated("", 120, link)))


def test_a_node_that_cannot_be_built_is_still_judged(describe, tmp_path):
    (tmp_path / "own.py").write_text("import tsp\nclass Own: pass\n")
    assert "will not fit" in shortage(describe(repeated('application = "own:Own"', 120)))


@pytest.mark.emulator
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_takes_no_more_than_is_estimated(describe, tmp_path, monkeypatch, pico_image, feature):
    from tsp_host.virtual.emulator import EmulatedPico
    from tsp_host.virtual.emulator.heap import heap_in_use

    monkeypatch.setenv("TSP_TEST_KEY", bytes(range(32)).hex())
    link, keys = FEATURES[feature] if isinstance(FEATURES[feature], tuple) else (UART, FEATURES[feature])
    (tmp_path / "fan.py").write_text(FAN)
    used = {}
    for count in 1, 3, 4:
        (tmp_path / "far.toml").write_text(repeated(LONG * ("long" in feature), count, id="10#"))
        description = describe(repeated(keys, count, link))
        pico = EmulatedPico(pico_image, board_files(description), description)
        pico.boot()
        used[count] = heap_in_use(pico)
    estimate = connection_bytes(description, description.connections[0])
    # The collector takes any word for a pointer, so now and then a boot keeps some kilobytes of garbage.
    each = min((used[count] - used[1]) // (count - 1) for count in (3, 4))
    print(f"{feature}: {each} bytes for each connection, estimated {estimate}")
    assert estimate * 0.6 < each <= estimate
    assert all(used[count] <= count * estimate + code_bytes(description) for count in used)


def test_a_virtual_node_serves_two_hundred_connections(many):
    description = many(200, '[link]\ntype = "udp"\n')
    with (
        VirtualNode(description, "udp://127.0.0.1:0") as board,
        open_node(description, board.url, connections=[1, 200], timeout=60) as master,
    ):
        assert master.connected


def starts(image, description):
    from tsp_host.virtual.emulator import EmulatedPico

    pico = EmulatedPico(image, board_files(description), description)
    pico.boot()
    with open_node(description, pico.link(), connections=[1]) as master:
        return master.connected


def most_that_fit(many, **options):
    return int(re.search(r"enough for about (\d+)", shortage(many(300, **options)))[1])


@pytest.mark.emulator
@pytest.mark.parametrize("size", [2, 238])
def test_the_largest_node_without_a_warning_runs(many, pico_image, size):
    description = many(most_that_fit(many, size=size) - 1, size=size)
    assert shortage(description) is None
    assert starts(pico_image, description)


@pytest.mark.emulator
def test_the_same_under_circuitpython(many, circuitpython_image):
    head = f'board = "pico"\nruntime = "circuitpython"\n{UART}'
    assert starts(circuitpython_image, many(most_that_fit(many, head=head) - 1, head))


def test_blocks_without_a_downstream_node_fit_under_circuitpython(example):
    patient = 'board = "pico"', 'board = "pico"\nruntime = "circuitpython"\nblock_watchdog = "40ms"'
    assert shortage(example("cell", patient)) is None
