"""A program written against an earlier release still finds what it imports."""

import json
import os
import subprocess
import sys
from importlib import import_module
from inspect import Parameter, Signature
from pathlib import Path

import pytest

from plant_files import K1
from stop_rig import PANEL, Rig
from tsp_host.flash.console import Console
from tsp_host.moved import MOVED, MOVED_NAMES

LINES = Path(__file__).with_name("api.txt").read_text(encoding="utf-8").splitlines()[1:]
API = {module: names.split() for module, names in (line.split(":") for line in LINES)}


def test_every_released_module_imports_and_has_its_names():
    modules = {path: import_module(path) for path in API}
    assert [
        f"{path}.{n}" for path, names in API.items() for n in names if not hasattr(modules[path], n)
    ] == []


def members(*folders):
    script, path = Path(__file__).with_name("members.py"), os.pathsep.join(map(str, folders))
    return json.loads(
        subprocess.check_output([sys.executable, script], env=os.environ | {"PYTHONPATH": path})
    )


def takes_every_call(new, old):
    """Tries the calls with the fewest and the most arguments, by position and by name."""
    signature = Signature(
        [Parameter(n, kind, default=None if has else Parameter.empty) for n, kind, has in new]
    )
    old = [p for p in old if p[1] not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)]
    for given in old, [p for p in old if not p[2]]:
        for last_by_position in Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD:
            by_position = [name for name, kind, _ in given if kind <= last_by_position or name == "self"]
            by_name = {name: name for name, _, _ in given if name not in by_position}
            try:
                bound = signature.bind(*by_position, **by_name).arguments
            except TypeError:
                return False
            if any(isinstance(value, str) and value != name for name, value in bound.items()):
                return False
    return True


@pytest.mark.parametrize("release_folder", ["0.2.0"], indirect=True)
def test_every_released_method_and_attribute_is_there_and_takes_its_arguments(release_folder):
    old, new = members(release_folder / "firmware", release_folder / "host_tools"), members()
    assert len(old) > 1000 and old != new
    assert [name for name in old if name not in new] == []
    assert [
        name for name in old if old[name] and new[name] and not takes_every_call(new[name], old[name])
    ] == []


@pytest.mark.parametrize("old", [old for old, new in MOVED.items() if new])
def test_an_old_path_gives_the_moved_module_itself(old):
    assert import_module(old) is import_module(MOVED[old])
    assert import_module(old).__spec__.name == MOVED[old]


def test_every_moved_name_is_served_and_no_other():
    for module, names in MOVED_NAMES.items():
        assert all(hasattr(import_module(module), name) for name in names)
        assert not hasattr(import_module(module), "no_such_name")


def test_old_paths_work_in_a_new_process():
    program = """
        from pytest_tsp.node import Node
        assert Node.witness is Node.observer
        from pytest_tsp.observer import Witness
        import pytest_tsp.witness
        import tsp_host
        assert tsp_host.controller.Controller is tsp_host.Controller
        import tsp_host.deploy.console
        from tsp_host import presets
        from tsp_host.description.table import LARGEST_FILE
        from tsp_host.commands.plant import simulate
        from tsp_host.circuitpython import ports
        tsp_host.deploy.console.Console, presets.HostPresets, ports.data_ports
        assert not hasattr(tsp_host, "no_such_module")
    """
    subprocess.run([sys.executable, "-c", program.replace("        ", "")], check=True)


def test_functions_that_only_old_programs_call_still_work(example):
    from tsp_host.commands.check_can import can_lines
    from tsp_host.deploy.transfer import ask

    assert list(can_lines(example("uart-sync"))) == []
    assert next(can_lines(example("can"))).startswith("controller mcp2515")
    console = Console("unused", 1)
    console.run = lambda code: b"[1, 2]"
    assert ask(console, "[1, 2]") == [1, 2]


@pytest.mark.parametrize(("press_ms", "starts"), [(20, False), (300, True)])
def test_a_block_of_the_users_own_works_with_the_released_parts(tmp_path, press_ms, starts):
    from tsp_host.blocks.reset import Reset, RestartInterlock

    from tsp_host.blocks.base import BlockInput

    rig, reset, began = Rig(tmp_path, n=[PANEL, K1]), Reset("n.start"), []
    stop, interlock = BlockInput("n.estop"), RestartInterlock(reset=reset, at_start=True, after_stop=True)

    def logic(io):
        io["n.k1"] = interlock.allows(io, stop.live(stop.read(io, missed=False)))
        began.append(reset.press_began_after(io))

    rig.logic = logic
    rig.then("n.estop", 1)
    last_cycle = rig.io.cycles - 1
    rig.pulse("n.start", 1, 0, press_ms), rig.run(1)
    assert rig.level("n.k1") == starts
    assert [cycle for cycle in began if cycle >= 0] == [pytest.approx(last_cycle, abs=1)] * starts
    rig.then("n.estop", 0, 1)
    assert not rig.level("n.k1") and interlock.asking
