import io
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tsp_host import InputError, load

EXAMPLES = Path(__file__).parents[1] / "examples"
RELEASES = {"0.1.0": "89a0763", "0.2.0": "f55d22d"}
DESCRIPTIONS = Path(__file__).with_name("descriptions")  # examples as released, whose bytes tests rely on

# A shell's background job ignores Ctrl-C. The programs that the tests interrupt must not inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def private_state(tmp_path, monkeypatch):
    monkeypatch.setenv("TSP_STATE", str(tmp_path / "state"))


@pytest.fixture
def describe(tmp_path):
    """Write a description and load it."""

    def describe(text, name="node.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load(tmp_path / name)

    return describe


@pytest.fixture
def example(describe):
    """An example, from `DESCRIPTIONS` if it is there, with each old text replaced by its new one."""

    def example(name, *replacements):
        folder = DESCRIPTIONS if (DESCRIPTIONS / f"{name}.toml").exists() else EXAMPLES
        text = (folder / f"{name}.toml").read_text(encoding="utf-8")
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        return describe(text, f"{name}.toml")

    return example


def _image_fixture(runtime):
    """A test runs on every image of the runtime in the cache. `-k 1.28` picks one, as its variable does."""
    try:
        from tsp_host.virtual.emulator.pico import IMAGES, find_images

        images = [pytest.param(image, id=image.stem.rpartition("-")[2]) for image in find_images(runtime)]
    except InputError as error:
        images = [pytest.param(None, id="missing", marks=pytest.mark.skip(reason=str(error)))]

    @pytest.fixture(scope="session", params=images)
    def image(request):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(IMAGES[runtime][0], str(request.param))  # for the commands that look it up
            yield request.param

    return image


pico_image = _image_fixture("micropython")
circuitpython_image = _image_fixture("circuitpython")


@pytest.fixture
def w5500_image(monkeypatch):
    """The W5500-EVB-Pico's newest image in the cache, whatever the variable names for the Pico."""
    monkeypatch.delenv("TSP_PICO_UF2", raising=False)
    try:
        from tsp_host.virtual.emulator.pico import find_images

        image = find_images(pattern="W5500_EVB_PICO-*.uf2")[-1]
    except InputError as error:
        pytest.skip(str(error))
    monkeypatch.setenv("TSP_PICO_UF2", str(image))  # for a test that moves the home folder afterwards
    return image


# A test in these files runs twice, on the source and on the linked build under MicroPython.
# Two markers make exceptions; pyproject.toml explains them.
BEHAVIOUR = {
    *(f"test_core_{name}" for name in ("slave", "master", "judging", "timers", "quality", "preset")),
    *(f"test_supervision_{name}" for name in ("inputs", "outputs", "parameters")),
    *("test_authentication", "test_rs485", "test_gateway"),
}


def pytest_generate_tests(metafunc):
    marks = {mark.name for mark in metafunc.definition.iter_markers()}
    if metafunc.module.__name__ in BEHAVIOUR and not marks & {"source_only", "emulator"}:
        linked = pytest.param("linked", marks=[pytest.mark.emulator] * ("slow_when_linked" in marks))
        metafunc.parametrize("firmware_build", ["source", linked], indirect=True)


@pytest.fixture(autouse=True)
def firmware_build(request, tmp_path_factory):
    if getattr(request, "param", "source") == "source":
        yield
        return
    from linked_firmware import linked_firmware

    with linked_firmware(tmp_path_factory.getbasetemp(), [request.module, sys.modules.get("core_rig", sys)]):
        yield


@pytest.fixture(scope="session", params=RELEASES)
def release_folder(request, tmp_path_factory):
    """The source of an earlier release, out of the git history."""
    command = ["git", "archive", RELEASES[request.param], "firmware", "host_tools", "boards"]
    try:
        archive = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and release {request.param} in its history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder
