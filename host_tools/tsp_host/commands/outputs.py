"""Where a command's reports go."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..document import Document
from ..errors import InputError

Name = str | os.PathLike[str] | None
_SOURCES = (".toml", ".py", ".key")


def check_outputs(outputs: Sequence[Name], inputs: Sequence[Name]) -> None:
    """Call it before the work starts, so that neither a run nor an input is lost. Raises `InputError`."""
    paths = [Path(name) for name in outputs if name is not None]
    for path in paths:
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            raise InputError(f"cannot write {path}; name a file in a folder that exists")
        read = (Path(name) for name in inputs if name is not None and os.path.exists(name))
        if os.path.exists(path) and (
            path.resolve().suffix.lower() in _SOURCES or any(map(path.samefile, read))
        ):
            raise InputError(f"a report would overwrite {path}; name another file")
        if [*map(os.path.realpath, paths)].count(os.path.realpath(path)) > 1:
            raise InputError(f"{path} is named for two reports; give each its own file")
        try:
            if path.is_file():
                path.open("ab").close()
            elif not path.exists():
                tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def make_folders(paths: Iterable[Path]) -> None:
    """Make the folders that these reports go into. Raises `InputError`."""
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def publish(document: Document, as_json: bool, html: Name = None) -> int:
    """Print the document, and write its page if a path is given. Returns the exit status."""
    if html:
        document.write_html(Path(html))
    print(document.json() if as_json else document.text())
    return int(document.failed)
