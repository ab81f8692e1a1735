"""What boards and hosts stored with release 0.1.0 still means the same."""

import json
import os
import sys
import tomllib
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import pytest

from tsp.preset import PresetCounter
from tsp_host.build.config.node import encode, node_config
from tsp_host.description import Input, Limit, Output, Value
from tsp_host.description.application_pins import ApplicationPins
from tsp_host.description.signature import HASHED_NAMES
from tsp_host.description.supervision import Interlock, Supervision
from tsp_host.master.presets import HostPresets
from tsp_host.virtual.lockstep import LockstepNode
from tsp_node.assemble import assemble
from tsp_node.config import read
from tsp_node.file_storage import FileStorage
from tsp_node.platforms.circuitpython.storage import LogStorage, SplitStorage
from tsp_node.platforms.maintenance_task import MaintenanceTask

NODES = tomllib.loads(Path(__file__).with_name("nodes.toml").read_text(encoding="utf-8"))
MARK = bytes.fromhex("5453500112345678a0cd20ec")
NEXT_MARK = bytes.fromhex("54535001123456b7ca90b7ea")
NEXT_PRESET = bytes.fromhex("12345679")


@pytest.fixture(params=NODES)
def node(request, describe, tmp_path, monkeypatch):
    """A description as it loads today, and what the release made of it."""
    monkeypatch.setenv("TSP_KEY", "0123456789abcdef" * 4)
    (tmp_path / "logic.py").write_text("class Press: ...\n")
    describe(NODES["valve"]["description"], "valve.toml")
    return describe(NODES[request.param]["description"], f"{request.param}.toml"), NODES[request.param]


def test_signatures_and_parameter_blocks_are_unchanged(node):
    description, released = node
    for key in "signature", "layout_signature", "parameters":
        assert [getattr(connection, key).hex() for connection in description.connections] == released[key]


def test_every_hashed_field_has_its_name_in_the_table():
    parts = Input, Output, Supervision, Interlock, Limit, Value, ApplicationPins
    names = {field.name for part in parts for field in fields(part)}
    assert names == set(HASHED_NAMES)


def without_new_keys(new, old):
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: without_new_keys(new[key], old[key]) for key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(without_new_keys, new, old))
    return new


def test_a_configuration_is_read_and_written_as_released(node, tmp_path):
    description, released = node
    stored = released["configuration"].encode()
    (tmp_path / "tsp_node.cfg").write_bytes(stored)
    old = read(str(tmp_path / "tsp_node.cfg"))
    new = json.loads(json.dumps(node_config(description)))
    assert encode(without_new_keys(new, old)) == stored


def test_the_host_resumes_from_its_preset_files(tmp_path):
    slots = [tmp_path / "tsp_preset.0", tmp_path / "tsp_preset.1"]
    for slot in slots:
        slot.write_bytes(MARK)
    presets = HostPresets(tmp_path)
    assert presets.fresh() == NEXT_PRESET
    presets.close()
    assert [slot.read_bytes() for slot in slots] == [NEXT_MARK] * 2


@pytest.mark.parametrize("slot", [0, 1])
def test_a_micropython_board_resumes_from_either_file(tmp_path, slot):
    (tmp_path / f"tsp_preset.{slot}").write_bytes(MARK)
    assert PresetCounter(FileStorage(str(tmp_path)), bytes).fresh() == NEXT_PRESET


@pytest.mark.parametrize(
    "storage, before, after",
    [
        (SplitStorage, MARK, NEXT_MARK),
        (LogStorage, MARK.ljust(2040, b"\xff") * 2, (MARK + NEXT_MARK).ljust(2040, b"\xff") * 2),
    ],
    ids=["esp32", "rp2040"],
)
def test_a_circuitpython_board_resumes_from_its_nvm(tmp_path, storage, before, after):
    nvm = bytearray(before.ljust(4096, b"\xff"))
    assert PresetCounter(storage(nvm, FileStorage(str(tmp_path))), bytes).fresh() == NEXT_PRESET
    assert nvm == after.ljust(4096, b"\xff")


@pytest.mark.parametrize("module", ["platforms.console_door", "platforms.circuitpython.door"])
@pytest.mark.skipif(sys.platform == "win32", reason="the task needs select.poll")
def test_a_configuration_with_the_old_name_of_the_maintenance_task_starts_it(describe, monkeypatch, module):
    monkeypatch.setitem(sys.modules, "supervisor", SimpleNamespace())  # CircuitPython's
    description = describe(NODES["valve"]["description"], "valve.toml")
    node = LockstepNode(description)
    with open(os.devnull) as console:
        monkeypatch.setattr(sys, "stdin", console)
        config = node.config | {"extras": [module]}
        assert isinstance(assemble(config, node.firmware.board).tasks[-1], MaintenanceTask)
