"""A link's secrets: its key and its Wi-Fi password. A description names their place, never the secret."""

import os
import re
import secrets
from dataclasses import dataclass
from pathlib import Path

from tsp_node.authenticated import KEY

from ..errors import InputError
from .table import Table

KEYS = ("key_file", "key_env")
_FORMAT = "microtsp-key-1:"


@dataclass(frozen=True)
class KeySource:
    file: Path | None = None
    variable: str | None = None

    def __str__(self) -> str:
        return str(self.file or f"the environment variable {self.variable}")


class Key(str):
    """Hexadecimal digits that stay out of tracebacks, and of any container that is printed."""

    def __repr__(self) -> str:
        return "<key>"


def read_key_source(table: Table) -> KeySource | None:
    for name, value in table.values.items():  # not `table.error`, which would print the value
        if name == "key" or re.search(r"[0-9a-fA-F]{64}", str(value)):
            raise InputError(
                f"{table.path}: link: a key does not belong in a description; make one with tsp keygen "
                'node.key, and write key_file = "node.key"'
            )
        if name == "password":
            raise InputError(
                f"{table.path}: link: a password does not belong in a description; put it in a file, and "
                'write password_file = "wifi.password"'
            )
    return read_source(table, "key")


def read_source(table: Table, secret: str) -> KeySource | None:
    """Return the place that the keys `SECRET_file` or `SECRET_env` name, if any. Raises `InputError`."""
    file_key, variable_key = f"{secret}_file", f"{secret}_env"
    file, variable = table.text(file_key, None, longest=1024), table.text(variable_key, None)
    if file and variable:
        raise table.error(variable_key, f"cannot be used with {file_key}; remove one")
    if variable and not re.fullmatch(r"[A-Za-z_]\w*", variable, re.ASCII):
        example = f"TSP_{secret.upper()}"
        raise table.error(variable_key, f'must be the name of an environment variable, like "{example}"')
    if file:
        try:
            return KeySource(file=table.path.parent.absolute() / Path(file).expanduser())
        except RuntimeError:
            raise table.error(file_key, "names a home folder that does not exist") from None
    return KeySource(variable=variable) if variable else None


def write_new_key(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists, and nodes may depend on it; name a new file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(_FORMAT + secrets.token_hex(KEY) + "\n")


def read_key(source: KeySource) -> Key:
    # Without its zeros and byte order mark, the UTF-16 that PowerShell writes is ASCII.
    text = _content(source).decode("ascii", "ignore").replace("\0", "").strip().removeprefix(_FORMAT)
    if text.startswith(_FORMAT[:-2]):
        raise InputError(f"the key in {source} is of a newer format; upgrade microtsp")
    if not re.fullmatch(f"[0-9a-fA-F]{{{2 * KEY}}}", text):
        raise InputError(f"{source} holds no key, which is {2 * KEY} hexadecimal digits; see tsp keygen")
    return Key(text)


def read_password(source: KeySource) -> Key:
    """Return a Wi-Fi password. Raises `InputError` if there is none, and never shows it."""
    try:
        content = _content(source)
    except InputError:
        raise InputError(f"the Wi-Fi password cannot be read from {source}; put it there") from None
    encoding = "utf-16" if content.startswith(b"\xff\xfe") else "utf-8-sig"  # PowerShell writes the first
    text = "\n".join(filter(str.strip, content.decode(encoding, "replace").splitlines()))
    if not re.fullmatch("[ -~]{8,63}|[0-9a-fA-F]{64}", text):
        raise InputError(f"{source} holds no Wi-Fi password, which is 8 to 63 ASCII characters")
    return Key(text)


def _content(source: KeySource) -> bytes:
    if source.file is None:
        if text := os.environ.get(source.variable or ""):
            return text.encode(errors="replace")
        raise InputError(f"the link is authenticated, but {source} is not set; set it to the node's key")
    try:
        with source.file.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(
            f"the link is authenticated, but its key cannot be read from {source}: {error.strerror}. Put the "
            "node's key there, or make a new one with tsp keygen and flash the node"
        ) from None
