"""The statements of several modules in one namespace, in the order in which importing would run them."""

import ast
import builtins
import contextlib
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import tsp
import tsp_node
import tsp_safety

from . import lookups
from .scope import PACKAGES, STRAIGHT, Meaning, Module, Resolver, Variable, bound
from .text import marks, nodes_in, numbered, parsed, stripped

_FOLDERS = {package.__name__: Path(package.__path__[0]) for package in (tsp, tsp_safety, tsp_node)}
_MARKERS = {"tsp": {"hot", "viper", "ptr8", "ptr32"}}  # by the module that defines them
_EMITTERS = {"micropython.native", "micropython.viper"}
_UNSUPPORTED = ast.Global | ast.NamedExpr | ast.Match | ast.AsyncFunctionDef
_LOST_ATTRIBUTES = ("__doc__", "__annotations__", "__module__", "__globals__", "__code__")
_ARITHMETIC = ast.Constant | ast.BinOp | ast.UnaryOp | ast.operator | ast.unaryop
PROBE = "tsp_node.probe"  # linked alone and loaded later. It replaces methods of the running node
# No firmware name starts with two underscores, so those are free for the linker's own use.
_PRELUDE = ("from sys import modules as __modules", "from collections import namedtuple as __record")


def source_path(module: str) -> Path:
    """The file of a module of the firmware. It need not exist."""
    package, *parts = module.split(".")
    path = _FOLDERS[package].joinpath(*parts)
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


class Program:
    """Takes what `link` takes, and raises what it raises."""

    def __init__(self, modules: Sequence[str], substitutes: Mapping[str, str], alone: bool = False) -> None:
        self._exported, self._substitutes, self._alone = modules, substitutes, alone
        self._modules: dict[str, Module] = {}
        self._foreign: dict[str, Variable] = {}  # `import x` always gives the same object, so one will do
        self._statements: list[tuple[Module, ast.stmt, list[Variable]]] = []  # each with what it binds
        for name in modules:
            self._include(name)
        self._drop_unused()

    def _drop_unused(self) -> None:
        """Leave out the classes and functions that nothing names, where defining them does nothing else."""
        count = 0
        while count != (count := len(self._statements)):
            owners = {node: statement for _, statement, _ in self._statements for node in ast.walk(statement)}
            self._statements = [
                (module, statement, variables)
                for module, statement, variables in self._statements
                if not _only_defines(statement)
                or any(owners.get(use, statement) is not statement for use in variables[0].uses)
            ]

    def lines(self, specialise: bool = False) -> list[tuple[str, int, str]]:
        """Name the variables, and return the program's lines, each after its file and line number."""
        free = {name for module in self._modules.values() for name in module.free}
        taken: set[str] = set()
        placed = []
        for module, statement, variables in self._statements:
            for variable in variables:
                wanted, avoided = variable.name, free | taken | variable.hidden_by
                choices = itertools.chain([wanted], (f"{wanted}_{n}" for n in itertools.count(2)))
                variable.name = next(n for n in choices if n not in avoided and not self._loaded_later(n))
                taken.add(variable.name)
                for use in variable.uses:
                    use.id = variable.name
            placed += [(module, part) for part in _binding(statement, variables, taken)]
        statements = [statement for _, statement in placed]
        prelude = list(_PRELUDE)
        prelude += [f"{name} = {name}" for name in lookups.builtins_used(statements) if name in free]
        if specialise:
            prelude += lookups.RUNTIME.splitlines()
            classes = {s: names[0].name for _, s, names in self._statements if isinstance(s, ast.ClassDef)}
            lookups.specialise(classes, [*statements, ast.parse(source_path(PROBE).read_text("utf-8"))])
        else:
            lookups.store_methods(statements)
        return [("<linker>", 1, line) for line in prelude] + [
            (module.path.relative_to(_FOLDERS["tsp"].parent).as_posix(), *line)
            for module, statement in placed
            for line in numbered(statement)
        ]

    def _loaded_later(self, name: str) -> bool:
        """Importing such a module would overwrite a global of its name in the linked `tsp_node`."""
        return self._exists(f"tsp_node.{name}") and f"tsp_node.{name}" not in self._modules

    def _exists(self, name: str) -> bool:
        # Modules are in lower case, and some file systems would take `Node` for `node`.
        return name in self._substitutes or (name.islower() and source_path(name).is_file())

    def _include(self, name: str) -> Module:
        if "." in name:
            self._include(name.rpartition(".")[0])
        if name in self._modules:
            return self._modules[name]
        module = self._modules[name] = Module(name, source_path(name))
        source = self._substitutes[name] if name in self._substitutes else module.path.read_text("utf-8")
        body = _checked(module, ast.parse(source, module.path))
        linked = name in self._exported or not self._alone
        for statement in body:
            for target in bound([statement]):
                if target in module.ahead or (target.startswith("__") and target != "__all__"):
                    module.refuse(statement, f"{target} is bound twice, or starts with two underscores")
                module.ahead[target] = Variable(target, linked)
        public = [n for n in bound(s for s in body if isinstance(s, STRAIGHT)) if not n.startswith("_")]
        for statement in body:
            match statement:
                case ast.Import(aliases) | ast.ImportFrom(_, aliases):
                    for alias in aliases:
                        self._import(module, statement, alias, linked)
                case ast.Assign([ast.Name("__all__")], ast.Tuple(names) | ast.List(names)):
                    public = [ast.literal_eval(member) for member in names]
                case _:
                    self._add(module, statement, linked)
        for free, use in module.free.items():
            if self._exists(f"{name}.{free}"):
                module.refuse(use, f"{free} is used without being imported")
        if name in self._exported:
            self._export(module, [n for n in public if n != "TYPE_CHECKING"])
        return module

    def _add(self, module: Module, statement: ast.stmt, linked: bool) -> None:
        names = list(bound([statement]))
        if names and _MARKERS.get(module.name, set()).issuperset(names):
            for name in names:
                self._bind(module, statement, name, name)
        elif (number := _constant(module, statement)) is not None:
            self._bind(module, statement, names[0], number)
        else:
            variables = [module.ahead[name] for name in names]
            if linked:
                self._statements.append((module, Resolver(module).visit(statement), variables))
            for variable in variables:
                self._bind(module, statement, variable.name, variable)

    def _bind(self, module: Module, statement: ast.stmt, name: str, meaning: Meaning) -> None:
        variable = module.ahead.pop(name)
        early = [use for use in variable.uses if isinstance(use.ctx, ast.Load)]
        if early and (meaning is not variable or hasattr(builtins, name)):
            module.refuse(early[0], f"{name} is used above its definition")
        submodule = f"{module.name}.{name}"
        if self._exists(submodule) and meaning is not self._modules.get(submodule):
            module.refuse(statement, f"importing {submodule} would replace {name}")
        module.names[name] = meaning

    def _import(
        self, module: Module, statement: ast.Import | ast.ImportFrom, alias: ast.alias, linked: bool
    ) -> None:
        [name] = bound([alias])
        origin = _origin(module, statement) if isinstance(statement, ast.ImportFrom) else None
        meaning: Meaning = module.ahead[name]
        if alias.name == "*" or "." in alias.name or alias.name in PACKAGES or origin in ("", "__future__"):
            module.refuse(statement, "write `from module import name`, or `import module` for the runtime's")
        elif origin and origin.partition(".")[0] in PACKAGES:
            meaning = self._member(module, statement, origin, alias.name)
        elif (origin, alias.name) == ("micropython", "const"):
            meaning = "const"
        elif origin is None and alias.name in self._foreign:
            meaning = self._foreign[alias.name]
        elif linked:
            [single] = parsed(f"from {origin} " * bool(origin) + f"import {alias.name}", statement)
            self._statements.append((module, single, [module.ahead[name]]))
            if origin is None:
                self._foreign[alias.name] = module.ahead[name]
        if isinstance(meaning, str) and meaning != name:
            module.refuse(statement, f"the compiler knows {meaning} only by that name")
        self._bind(module, statement, name, meaning)

    def _member(self, module: Module, statement: ast.stmt, origin: str, name: str) -> Meaning:
        if self._exists(origin) and name in (names := self._include(origin).names):
            return names[name]
        if not self._exists(f"{origin}.{name}"):
            module.refuse(statement, f"{origin} has no {name}, or is still being imported")
        return self._include(f"{origin}.{name}")

    def _export(self, module: Module, names: list[str]) -> None:
        names = [name for name in names if not isinstance(module.names.get(name), str)]
        record = f"__modules[{module.name!r}] = __record('module', {tuple(names)})({', '.join(names)})"
        match statement := ast.parse(record).body[0]:
            case ast.Assign(_, ast.Call() as call):
                call.args = [Resolver(module).visit(argument) for argument in call.args]
        self._statements.append((module, statement, []))


def _only_defines(statement: ast.stmt) -> bool:
    match statement:
        case ast.FunctionDef():
            plain = all(isinstance(default, ast.Constant) for default in statement.args.defaults)
            return plain and not statement.args.kw_defaults and marks(statement) <= _EMITTERS
        case ast.ClassDef(body=body, bases=bases, keywords=[], decorator_list=[]):
            values = [member for member in body if not _only_defines(member)]
            plain = all(isinstance(getattr(v, "value", None), ast.Constant | ast.UnaryOp) for v in values)
            return plain and not nodes_in(values, ast.Call) and all(isinstance(b, ast.Name) for b in bases)
    return False


def _checked(module: Module, tree: ast.Module) -> list[ast.stmt]:
    """The statements that run, if they are in the subset as far as that shows without knowing scopes."""
    for node in ast.walk(tree):
        if isinstance(node, _UNSUPPORTED) or getattr(node, "attr", "") in _LOST_ATTRIBUTES:
            module.refuse(node, f"this is outside the subset: {ast.unparse(node).splitlines()[0]}")
        annotation = getattr(node, "annotation", None) or getattr(node, "returns", None)
        if annotation and nodes_in([annotation], ast.Call):
            module.refuse(annotation, "annotations are removed, so they may call nothing")
    body = stripped(tree)
    for statement in body:
        if not isinstance(statement, STRAIGHT | ast.Import | ast.ImportFrom):
            module.refuse(statement, "a module may hold only imports, definitions and plain assignments")
    return body


def _origin(module: Module, statement: ast.ImportFrom) -> str:
    """The absolute name of the module after `from`. Empty if the dots lead out of the firmware."""
    package = (module.name.split(".") + [""] * (module.path.name == "__init__.py"))[: -statement.level]
    return ".".join(filter(None, [*package, statement.module])) if package or not statement.level else ""


def _constant(module: Module, statement: ast.stmt) -> int | None:
    """The value of `NAME = ...` or `NAME = const(...)`, if that is arithmetic on integer constants."""
    match statement:
        case ast.Assign([ast.Name(name)], value) if name.isupper():
            match value:
                case ast.Call(ast.Name("const"), [inner], []) if module.names.get("const") == "const":
                    value = inner
            known = {name: number for name, number in module.names.items() if isinstance(number, int)}
            if all(isinstance(node, _ARITHMETIC | ast.Name | ast.Load) for node in ast.walk(value)):
                with contextlib.suppress(Exception):  # it names a variable, or fails as it will on the board
                    number = eval(ast.unparse(value), {"__builtins__": {}}, known)
                    return number if isinstance(number, int) else None
    return None


def _binding(statement: ast.stmt, variables: list[Variable], taken: set[str]) -> list[ast.stmt]:
    """The statement, made to bind its variables' new names. A definition keeps its own `__name__`."""
    before = after = ""
    match statement, variables:
        case ast.Import([alias]) | ast.ImportFrom(_, [alias]), [Variable(new)] if new != alias.name:
            alias.asname = new
        case ast.FunctionDef(old) | ast.ClassDef(old), [Variable(new)] if new != old:
            before = f"__saved = {old}" * (old in taken)
            after = f"{new} = {old}; " + (f"{old} = __saved" if before else f"del {old}")
    return [*parsed(before, statement), statement, *parsed(after, statement)]
