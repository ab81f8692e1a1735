"""The RP2's USB console on the emulated Pico: whole packets are read at once, and no date is early."""

import random
from dataclasses import replace

import pytest

from tsp_host import open_node
from tsp_host.build import board_files

pytestmark = pytest.mark.emulator

WATCHDOG_US = 32_000
GAPS_US = 1, 30, 60, 100, 150, 220, 400
NODE = """board = "pico"
[link]
type = "usb"
[[connection]]
id = 1
watchdog = "32ms"
cycle = "5ms"
output_bytes = 8
input_bytes = 8
outputs = [{ name = "k1", pin = 14 }]
[[connection]]
id = 2
format = "tsp2"
watchdog = "100ms"
application = "echo"
output_bytes = 150
input_bytes = 150
"""


@pytest.fixture
def pico(pico_image, describe):
    from tsp_host.virtual.emulator import EmulatedPico

    description = describe(NODE)
    pico = EmulatedPico(pico_image, board_files(description), description)
    pico.boot()
    return pico


def late_us(pico, cut, gap_us):
    """The last request comes in two USB packets, `gap_us` apart. How long after its watchdog does k1 fall?"""
    first = replace(pico.description.connections[0], repeat_us=WATCHDOG_US)
    node = open_node(replace(pico.description, connections=(first,)), pico.link())
    node["k1"] = True
    node.run(cycles=2)
    pico.wait((), 2000)
    write, held = pico.usb.write, []
    pico.usb.write = held.append
    [session] = node.connections.values()
    node.exchange.run_until(pico.now() + 100, lambda: False)  # takes the last answer
    session.output_phase()
    node.exchange.serve(session)
    pico.usb.write = write
    [request] = held
    for piece in request[:cut], request[cut:]:
        pico.wait((), gap_us)
        write(piece)
    pico.wait((), WATCHDOG_US + 3000)
    at, _, level = [edge for edge in pico.edges if edge[1] == 14][-1]
    assert level == 0
    node.close()
    return at - pico.usb.last_byte_in - WATCHDOG_US


def test_a_request_is_dated_by_its_last_usb_packet(pico):
    assert 0 <= sorted(late_us(pico, 0, gap_us) for gap_us in (1, 300, 700))[1] <= 150
    assert max(late_us(pico, -1, gap_us) for gap_us in GAPS_US) <= 150


def test_a_packet_that_comes_while_the_runtime_takes_the_first_is_dated_only_a_little_early(pico, request):
    if "v1.28.0" in request.node.name:
        request.applymarker(pytest.mark.xfail(reason="it can be about 340 us early, and the aim is 300"))
    assert min(late_us(pico, -1, gap_us) for gap_us in GAPS_US) >= -300


def test_frames_longer_than_a_usb_packet_arrive_whole(pico):
    with open_node(pico.description, pico.link(), connections=[2]) as node:
        for seed in range(3):
            node.connections[2].outputs[:] = payload = random.Random(seed).randbytes(150)
            node.run(cycles=2)
            assert node.connections[2].inputs == payload


def test_a_computer_that_stops_reading_does_not_stall_the_node(pico):
    """The endpoint is made to keep its packet, as it does on a real bus. The emulator's host never would."""
    node = open_node(pico.description, pico.link(), connections=[2])
    node.cycle()
    usb, request = pico.mcu.usb_ctrl, bytes(node.connections[2].master.codec.frame)
    updated, fed = usb.dpram_updated, []
    usb.dpram_updated = lambda offset, value: None if offset == 0x90 else updated(offset, value)
    write = pico.mcu.watchdog.write_uint32
    pico.mcu.watchdog.write_uint32 = lambda offset, value: (fed.append(pico.us), write(offset, value))
    for _ in range(8):  # each copy is answered again
        node.connections[2].link.send(request, 2)
        pico.wait((), 12_000)
    assert len(fed) >= 4 and pico.us - fed[-1] < 30_000
