"""Prints the public functions, classes, methods and attributes behind the names in api.txt, as JSON.

Each has its parameters, or null. It describes whichever release `import` finds.
"""

import ast
import inspect
import json
import sys
from functools import cache
from importlib import import_module
from pathlib import Path


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith(("tsp", "pytest_tsp"))


def parameters(thing):
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [(p.name, p.kind, p.default is not p.empty) for p in found]


@cache
def classes_in(module):
    tree = ast.parse(Path(sys.modules[module].__file__).read_text("utf-8"))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def attributes(kind):
    yield from (*dir(kind), *getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "__members__", ()))
    for base in filter(is_ours, kind.__mro__):
        for node in ast.walk(classes_in(base.__module__).get(base.__name__, ast.Pass())):
            match node:
                case ast.Attribute(ast.Name("self"), name, ast.Store()):
                    yield name


def members():
    for line in Path(__file__).with_name("api.txt").read_text("utf-8").splitlines()[1:]:
        path, names = line.split(":")
        module = import_module(path)
        for name in names.split():
            thing = getattr(module, name, None)
            if is_ours(thing) and callable(thing) and path != "pytest_tsp.plugin":  # only pytest calls those
                yield f"{path}.{name}", parameters(thing)
                for member in attributes(thing) if isinstance(thing, type) else ():
                    if not member.startswith("_"):
                        yield f"{path}.{name}.{member}", parameters(getattr(thing, member, None))


if __name__ == "__main__":
    json.dump(dict(members()), sys.stdout)
