"""Follows an application's imports without running it, to find the files that must go onto the board."""

import ast
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InputError
from .board_modules import board_modules
from .model import Description

_FIRMWARE = ("tsp", "tsp_safety", "tsp_node")
_FROZEN_DRIVERS = ("apa106", "dht", "ds18x20", "neopixel", "onewire")  # a user may bring a better one
_CATCHES_A_MISSING_MODULE = re.compile(r"\b(ImportError|Exception|BaseException)\b")
_ASKS_WHERE_IT_RUNS = re.compile(r"\b(implementation|platform)\b")


def application_files(description: Description) -> dict[str, bytes]:
    """The user's own modules by their paths: each application's, and all that those import from beside it.

    Raises `InputError` if one does not compile, or imports what the board cannot give it.
    """
    sources = _Sources(description)
    for connection in description.connections:
        if connection.application and ":" in connection.application:
            sources.add(connection.application.split(":")[0] + ".py")
    return sources.files


def parsed(path: str, source: bytes) -> ast.Module:
    """Raises `InputError` if `source` is not Python in UTF-8."""
    try:
        return ast.parse(source.decode("utf-8-sig"), path)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"{path} does not compile: {error}") from None


class _Sources:
    def __init__(self, description: Description) -> None:
        self.files: dict[str, bytes] = {}
        self._description = description
        self._folder = description.path.parent
        self._on_board = board_modules(description)

    def add(self, path: str) -> None:
        if path in self.files:
            return
        try:
            self.files[path] = (self._folder / path).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {self._folder / path}: {error.strerror}") from None
        for problem in list(self._problems(parsed(path, self.files[path]), path)):
            raise InputError(problem)

    def _problems(self, node: ast.AST, path: str) -> Iterator[str]:
        """Add what `node` imports, and yield a message for each import that would stop the node."""
        match node:
            case ast.ImportFrom("tsp_node.application", [ast.alias("Application")]):
                pass
            case ast.Import(aliases):
                for alias in aliases:
                    yield from self._import(alias.name, f"{path}, line {node.lineno}")
            case ast.ImportFrom(module, aliases, level):
                origin = ".".join(filter(None, [*(Path(path).parts[:-level] if level else ()), module]))
                if level >= len(Path(path).parts):
                    yield f"{path}, line {node.lineno}: a relative import needs a package; leave out the dot"
                    return
                yield from self._import(origin, f"{path}, line {node.lineno}")
                for alias in aliases:  # each may be a module of a package
                    list(self._import(f"{origin}.{alias.name}", path))
            case ast.Try(body, handlers, orelse, finalbody):
                failing = self._in_all(body, path)
                fallback = self._in_all(handlers, path)
                kinds = " ".join(ast.unparse(h.type) if h.type else "Exception" for h in handlers)
                if failing:
                    yield from fallback if _CATCHES_A_MISSING_MODULE.search(kinds) else failing
                yield from self._in_all([*([] if failing else orelse), *finalbody], path)
            case ast.If(test, _, orelse) if re.search("TYPE_CHECKING|__name__", ast.unparse(test)):
                self._in_all(orelse, path)
            case ast.If(test, body, orelse) if _ASKS_WHERE_IT_RUNS.search(ast.unparse(test)):
                self._in_all([*body, *orelse], path)
            case _:
                inner = [n for n in ast.iter_child_nodes(node) if not isinstance(n, ast.expr)]
                yield from self._in_all(inner, path)

    def _in_all(self, nodes: Iterable[ast.AST], path: str) -> list[str]:
        return [problem for node in nodes for problem in self._problems(node, path)]

    def _import(self, module: str, place: str) -> Iterator[str]:
        parts, board = module.split("."), self._description.board.name
        if parts[0] in _FIRMWARE:
            if self._description.runtime == "micropython":  # which links the firmware into one module
                yield (
                    f"{place}: a board has no {module} to import in this way; "
                    "it offers only: from tsp_node.application import Application"
                )
            return
        own_driver = parts[0] in _FROZEN_DRIVERS and (self._folder / f"{parts[0]}.py").is_file()
        if parts[0] in (self._on_board or ()) and not own_driver:  # a test's own `machine` stays at home
            return
        for depth in range(1, len(parts) + 1):
            stem = "/".join(parts[:depth])
            found = [p for p in (f"{stem}/__init__.py", f"{stem}.py") if (self._folder / p).is_file()]
            if found:
                self.add(found[0])
            elif not any((self._folder / stem).glob("*.py")):
                if self._on_board is not None:
                    yield (
                        f"{place}: {board} has no module {module} under {self._description.runtime}; put "
                        f"{stem}.py beside {self._description.path.name}, and it goes onto the board too"
                    )
                return
