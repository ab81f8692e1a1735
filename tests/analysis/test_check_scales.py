"""The work of `tsp check` grows in proportion to the connections. It is counted in calls, not timed."""

import itertools
import sys

import pytest

from tsp_host.analysis.check import check_report
from tsp_host.analysis.frame_error import frame_error
from tsp_host.cli import main

UART = '[link]\ntype = "uart"\ntx = 4000\nrx = 4001\n'
GATEWAY = '[downstream]\nnode = "far.toml"\ntx = 4002\nrx = 4003\n'
FILTERED = 'inputs = [{ name = "in#", pin = #, filter = "3ms" }]'


def connections(count, keys, id="#"):
    one = f'[[connection]]\nid = {id}\nwatchdog = "5s"\n{keys}\n'
    return "".join(one.replace("#", str(100 + number)) for number in range(count))


def calls_to_check(path):
    calls = itertools.count()
    sys.setprofile(lambda frame, event, argument: next(calls))
    try:
        check_report(path).text()
    finally:
        sys.setprofile(None)
    return next(calls)


@pytest.mark.parametrize(("head", "keys"), [("", ""), ("", FILTERED), (GATEWAY, "route = 1#")])
def test_four_times_the_connections_take_four_times_the_work(tmp_path, head, keys):
    calls = {}
    for count in 1, 25, 100:  # the first fills the caches
        (tmp_path / "far.toml").write_text(UART + connections(count, FILTERED, id="1#"))
        (tmp_path / "node.toml").write_text(head + connections(count, keys))
        calls[count] = calls_to_check(tmp_path / "node.toml")
    assert calls[100] <= 4.02 * calls[25]


def test_the_text_is_whole_without_the_residual_error_of_each_payload_length(tmp_path, capsys):
    path = tmp_path / "node.toml"
    path.write_text(connections(3, 'application = "echo"\noutput_bytes = #\ninput_bytes = #'))
    frame_error.cache_clear()
    assert main(["check", str(path)]) == 0
    assert frame_error.cache_info().misses == 0
    assert capsys.readouterr().out == check_report(path).text() + "\n"
    assert frame_error.cache_info().misses == 3
