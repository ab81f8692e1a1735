"""Runs pytest on a copy of the example folder, as a user would."""

import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from pytest_tsp import bench
from pytest_tsp.plant_target import open_plant_target

EXAMPLES = Path(__file__).parents[2] / "examples"
QUIET = [f"-pno:{name}" for name in ("hypothesispytest", "cacheprovider", "pytest_cov", "xdist")]
UNHURRIED = ('"100ms"', '"800ms"')  # for real time, with SLACK
SLACK = "--tsp-slack=20s"


class Suite:
    def __init__(self, pytester, monkeypatch):
        self.pytester, self._monkeypatch = pytester, monkeypatch
        self.boards = []
        shutil.copytree(EXAMPLES / "hil", pytester.path, dirs_exist_ok=True)

    def edit(self, name, *replacements):
        path = self.pytester.path / name
        text = path.read_text("utf-8")
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        path.write_text(text, "utf-8")

    def write(self, source):
        (self.pytester.path / "test_node.py").write_text("import pytest\n" + textwrap.dedent(source), "utf-8")

    def run(self, *options, **keywords):
        return self.pytester.runpytest_inprocess(*QUIET, *options, **keywords)

    def on(self, place, board="lockstep"):
        """Options for that board. As the "desk" it keeps its clock, but the plugin gets only its link."""

        def opened(plant, _, urls, resources):
            link, boards = open_plant_target(plant, board, {}, resources)
            self.boards += boards.values()
            return link, {} if place == "desk" else boards

        self._monkeypatch.setattr(bench, "open_plant_target", opened)
        return f"--tsp-board={'desk' if place == 'desk' else board}"

    def given(self, **values):
        """A plugin with a fixture for each value."""

        def fixture(name, value):
            return pytest.fixture(name=name)(lambda self: value)

        return type("Given", (), {name: fixture(name, value) for name, value in values.items()})()


class Sim:
    """`tsp sim` behind a port name that goes and comes back, as a board's does."""

    def __init__(self, folder):
        self._folder, self._process = folder, None
        self.port = folder / "ttyBOARD"
        self.option = f"--tsp-link=serial://{self.port}"

    def plug(self):
        command = [sys.executable, "-u", "-m", "tsp_host", "sim", str(self._folder / "node.toml")]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        url = self._process.stdout.readline().split()[1]
        self.port.symlink_to(url.removeprefix("serial://").partition("?")[0])

    def unplug(self):
        if self._process:
            self.port.unlink(missing_ok=True)
            self._process.send_signal(2)
            self._process.communicate()
            self._process = None


@pytest.fixture
def suite(pytester, monkeypatch):
    return Suite(pytester, monkeypatch)


@pytest.fixture
def sim(suite):
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    suite.edit("node.toml", UNHURRIED)
    sim = Sim(suite.pytester.path)
    yield sim
    sim.unplug()
