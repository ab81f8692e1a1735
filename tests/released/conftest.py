"""The releases come out of the git history."""

import io
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASES = {"0.1.0": "89a0763", "0.2.0": "f55d22d"}


@pytest.fixture(scope="session", params=RELEASES)
def release_folder(request, tmp_path_factory):
    command = ["git", "archive", RELEASES[request.param], "firmware", "host_tools", "boards"]
    try:
        archive = subprocess.run(
            command, cwd=Path(__file__).parents[2], capture_output=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and release {request.param} in its history")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder
