"""Reads TOML so that every error names the file, the key and how to correct it."""

import difflib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from ..errors import InputError
from .reading import invisible_character, read_toml, source_path
from .units import parse_time

T = TypeVar("T")

REQUIRED: Any = object()
# A path, "-" for standard input, or a table that has been read already, since a pipe can be read only once.
Source: TypeAlias = "str | os.PathLike[str] | Table"


def read_table(path: Source) -> "Table":
    """Return the top level of a TOML file. Raises `InputError` if it is unreadable, too large or invalid."""
    if isinstance(path, Table):
        return path
    path = source_path(path)
    return Table(read_toml(path), path)


def masked(value: object) -> str:
    """Return the value as text, with a ? in place of each control character."""
    return "".join(c if c.isprintable() else "?" for c in str(value))


def show(value: object) -> str:
    """Return a user's value for a message: quoted, at most 80 characters, and without control characters."""
    text = masked(json.dumps(value, default=str, ensure_ascii=False))
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest known one, or the list of them."""
    known = list(known)
    close = difflib.get_close_matches(word[:80].lower(), known, 1)
    return f'did you mean "{close[0]}"?' if close else f"use one of: {', '.join(known[:30]) or '(none)'}"


def look_up(what: str, name: str, known: Mapping[str, T]) -> T:
    """Return what a user's `name` stands for. Raises `InputError` if there is no such `what`."""
    if name not in known:
        raise InputError(f"there is no {what} {show(name)}; {suggest(str(name), known)}")
    return known[name]


class Table:
    """One table of a file.

    Each getter checks its key's type and range, and raises `InputError` if they are wrong. For an absent key
    it returns `default` unchecked, or raises if none is given.
    """

    def __init__(self, values: Mapping[str, Any], path: Path, place: str = "") -> None:
        self.values = values
        self.path = path
        self.place = place

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, problem: str) -> InputError:
        """Return the error to raise about `key`."""
        nested = isinstance(self.values.get(key), dict | list)
        value = f" = {show(self.values[key])}" if key in self and not nested else ""
        if value and (odd := invisible_character(str(self.values[key]))):
            problem += f"; it has {odd} in it"
        return InputError(f"{self.path}: {self.place}{show(key)[1:-1]}{value}: {problem}")

    def allow(self, *keys: str) -> None:
        """Raise `InputError` if the table has any key but these."""
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"unknown key; {suggest(key, keys)}")

    def refuse(self, keys: Iterable[str], problem: str) -> None:
        """Raise `InputError` if the table has one of these keys."""
        for key in filter(self.__contains__, keys):
            raise self.error(key, problem)

    def has(self, key: str, *dependents: str) -> bool:
        """Return whether it has `key`. Raises `InputError` if it has only keys that depend on that one."""
        if key not in self:
            self.refuse(dependents, f"has no effect alone; add {key}")
        return key in self

    def look_up(self, key: str, name: str, known: Mapping[str, T], what: str) -> T:
        """Return what a `name` under `key` stands for. Raises `InputError` if it is not `what` it must be."""
        if name not in known:
            raise self.error(key, f"{show(name)} is not {what}; {suggest(name, known)}")
        return known[name]

    def get(self, key: str, kind: type | tuple[type, ...], wanted: str, default: Any = REQUIRED) -> Any:
        """Return a value of the type `kind`. `wanted` describes it for the error message."""
        if key not in self:
            if default is REQUIRED:
                raise self.error(key, f"is missing; add it as {wanted}")
            return default
        value = self.values[key]
        if type(value) not in (kind if isinstance(kind, tuple) else (kind,)):
            raise self.error(key, f"must be {wanted}")
        return value

    def list_of(self, key: str, kind: type, wanted: str, default: Any = ()) -> Any:
        """Return a list whose items are all of the type `kind`."""
        items = self.get(key, list, wanted, default)
        if key in self and any(type(item) is not kind for item in items):
            raise self.error(key, f"must be {wanted}")
        return items

    def integer(self, key: str, low: int, high: int, default: T = REQUIRED) -> int | T:
        value: int = self.get(key, int, f"a whole number from {low} to {high}, without quotes", default)
        if key in self and not low <= value <= high:
            raise self.error(key, f"is out of range; use {low} to {high}")
        return value

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.get(key, (bool, int), "true or false, without quotes", default)
        if value not in (0, 1):
            raise self.error(key, "must be true or false")
        return bool(value)

    def text(self, key: str, default: T = REQUIRED, longest: int = 255) -> str | T:
        value: str = self.get(key, str, "text in quotes", default)
        if key not in self:
            return value
        if not 0 < len(value.strip().encode()) <= longest or not value.isprintable():
            raise self.error(key, f"must be 1 to {longest} bytes of printable text")
        return value.strip()

    def name(self) -> str:
        """Return the `name` of a channel or a value."""
        name: str = self.text("name", longest=64)
        if "=" in name:
            raise self.error("name", "must not contain =, which --set NAME=VALUE needs")
        return name

    def choice(self, key: str, options: Iterable[str], default: T = REQUIRED) -> str | T:
        if key not in self and default is not REQUIRED:
            return default
        options = list(options)
        value: str = self.get(key, str, "one of " + ", ".join(map(show, options)), default)
        if (value := value.strip().lower()) not in options:
            raise self.error(key, f"is not known; {suggest(value, options)}")
        return value

    def time(self, key: str, low_us: int, high_us: int, default: T = REQUIRED) -> int | T:
        """Return a time like "20ms" in microseconds."""
        value: T = self.get(key, (str, int, float), 'a time, like "20ms"', default)
        if key not in self:
            return value
        try:
            return parse_time(str(value), low_us, high_us)
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def flag_or_time(self, key: str, low_us: int, high_us: int, usual_us: int) -> int:
        """Return a time that may also be written as true, for the usual one, or as false, for none."""
        value = self.values.get(key, False)
        return usual_us * value if isinstance(value, bool) else self.time(key, low_us, high_us)

    def table(self, key: str) -> "Table":
        return Table(self.get(key, dict, f"a table, [{key}]", {}), self.path, f"{self.place}{key}.")

    def tables(self, key: str, wanted: str = "") -> "list[Table]":
        items = self.list_of(key, dict, wanted or f"written with double brackets, [[{key}]]")
        return [Table(item, self.path, f"{self.place}{key}[{n}].") for n, item in enumerate(items, 1)]

    def require_version(self, newest: int) -> None:
        """Raise `InputError` if the file's `version` is above `newest`."""
        if self.integer("version", 1, 1 << 31, 1) > newest:
            raise self.error(
                "version", f"is newer than the {newest} that this release reads; upgrade microtsp"
            )
