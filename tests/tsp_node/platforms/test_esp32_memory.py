"""What the examples leave ESP-IDF on the official images, against what `tsp check` says."""

import re
from pathlib import Path

import pytest
import serial

from emulated_esp32 import emulated_esp32, images
from tsp_host import open_node
from tsp_host.build import board_files
from tsp_host.build.memory import code_sizes, data_bytes, shortage
from tsp_host.links import open_link
from tsp_host.service import client_for
from tsp_host.service.protections import missing_protections
from tsp_node import probe, service

ROOT = Path(__file__).parents[3]
BENCH = "examples/bench/bench.toml"
FITTING = ["tests/descriptions/cell.toml", BENCH, "examples/emergency-stop.toml"]
PINS = {2: 18, 3: 19, 4: 32, 5: 33, 6: 25, 9: 23, 10: 21, 11: 22, 13: 13, 14: 4, 16: 26, 25: 27, 26: 34}
LINK = '[link]\ntype = "uart"\ntx = 17\nrx = 16\nbaud = 921600\nkey_file = "node.key"\n'
# A connection that closes makes it print the heap in use, and the least that ESP-IDF has ever had free.
REPORTER = """\
import esp32, tsp_node
def report(slave, now, expire=tsp_node.Slave.expire):
    expire(slave, now)
    gc.collect()
    print("memory", gc.mem_alloc(), sum(heap[3] for heap in esp32.idf_heap_info(esp32.HEAP_DATA)), "end")
tsp_node.Slave.expire = report
main()
"""


@pytest.fixture
def on_esp32(describe, tmp_path):
    def on_esp32(example, more=""):
        (tmp_path / "node.key").write_text(bytes(range(32)).hex())
        text = (ROOT / example).read_text("utf-8").replace('"pico"', '"esp32"')
        text = re.sub(r"pin = (\d+)", lambda pin: f"pin = {PINS[int(pin[1])]}", text)
        return describe(re.sub(r"\[link\]\n(.+\n)+", LINK, text) + more)

    return on_esp32


@pytest.mark.emulator
@pytest.mark.parametrize("example", FITTING)
@pytest.mark.parametrize("image", images())
def test_with_a_key_it_keeps_its_checks_and_leaves_30_kb(image, example, on_esp32, tmp_path, record_property):
    description = on_esp32(example)
    if description.connections[0].values and "v1.25" in image.name:
        pytest.skip("this image has no driver for the pulse counters")
    files = board_files(description)
    files["main.py"] = files["main.py"].replace(b"\nmain()\n", b"\n" + REPORTER.encode())
    with emulated_esp32(image, tmp_path, files) as board, serial.Serial(board.console, timeout=0) as console:
        with open_link(description, board.url(board.uart)) as link:
            client = client_for(link, [description.connections[0].id], timeout=30)
            assert missing_protections(client) == []
        master = open_node(description, board.url(board.uart), timeout=30)
        with master.resources:
            master.run(cycles=5)
        heard = bytearray()
        board.wait_for(lambda: heard.extend(console.read(4096)) or b"end" in heard)
        used, left = map(int, re.search(rb"memory (\d+) (\d+)", heard).groups())
        with open_link(description, board.url(board.uart)) as link:
            client = client_for(link, [description.connections[0].id], timeout=30)
            assert client.ask(service.TIMING, bytes([probe.STOP])) in (b"esp32", bytes([service.NO_MEMORY]))
            assert client.counters() and not board.resets()
    estimate = code_sizes(description)[0] + data_bytes(description)
    record_property("heap, estimate, ESP-IDF", (used, estimate, left))
    assert left >= 30_000 and used < estimate < 1.25 * used


def test_a_node_that_would_starve_esp_idf_is_named(on_esp32):
    more = "".join(f'[[connection]]\nid = {id}\nwatchdog = "1s"\ninput_bytes = 1\n' for id in range(100, 112))
    assert "leaves ESP-IDF less than 30 kB" in shortage(on_esp32(BENCH, more))


@pytest.mark.parametrize("example", FITTING)
def test_the_check_lets_the_examples_pass(example, on_esp32):
    assert shortage(on_esp32(example)) is None
