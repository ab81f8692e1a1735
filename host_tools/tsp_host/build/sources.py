"""The firmware's modules as source files.

CircuitPython's compiled format is its own, and its compiler is not on PyPI. A board therefore compiles at
every start, one module at a time since its heap is small, and is spared whatever only people read.
"""

import ast
from collections.abc import Collection, Iterable, Iterator

from .linker import source_path
from .linker.lookups import store_methods
from .linker.scope import PACKAGES
from .linker.text import nodes_in, numbered, stripped

_MARKERS = {"hot", "viper"}  # decorators that ask for machine code, and without it change nothing


def source_files(modules: Iterable[str], without: Collection[str]) -> dict[str, bytes]:
    """`modules` and all that they import, by path."""
    files: dict[str, bytes] = {}
    waiting, seen = list(modules), set(without)
    while waiting:
        module = waiting.pop()
        if module in seen or module.split(".")[0] not in PACKAGES:
            continue
        seen.add(module)
        if (path := source_path(module)).is_file():
            tree = ast.parse(path.read_text("utf-8"))
            store_methods(tree.body)
            for node in nodes_in([tree], ast.FunctionDef):
                node.decorator_list = [d for d in node.decorator_list if ast.unparse(d) not in _MARKERS]
            tree.body = stripped(tree)
            parts = [*module.split("."), *["__init__"] * (path.name == "__init__.py")]
            files["/".join(parts) + ".py"] = _at_their_lines(tree.body).encode()
            waiting += [module.rpartition(".")[0], *_imports(tree, parts)]
    return dict(sorted(files.items()))


def _imports(tree: ast.Module, parts: list[str]) -> Iterator[str]:
    """The modules that `tree` imports or loads, and the imported names, since those may be modules too."""
    for node in ast.walk(tree):
        match node:
            case ast.ImportFrom(module, names, level):
                origin = ".".join(filter(None, [*parts[:-level], module]))
                yield from (origin, *(f"{origin}.{alias.name}" for alias in names))
            case ast.Call(ast.Name("load"), [ast.Constant(str(name))]):
                yield f"tsp_node.{name}"


def _at_their_lines(statements: list[ast.stmt]) -> str:
    """Blank lines keep each statement at its line in the source, so that a traceback names that."""
    lines: list[str] = []
    for number, line in (line for statement in statements for line in numbered(statement)):
        lines += [*[""] * (number - 1 - len(lines)), line]
    return "\n".join(lines) + "\n"
