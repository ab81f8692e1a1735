"""Takes look-ups out of the functions marked `@hot` and `@viper`, so that their source can stay plain.

On a Pico, finding a global takes 1 us, an attribute 2 us, a builtin 7 us and a method of a class 8 us.

- `store_methods` has `__init__` keep each such method in the object, where it is found as an attribute is.
- `builtins_used` names the builtins that are worth a global of their own.
- `specialise` gives each object its own copy of each `@hot` method. What cannot change is looked up once, at
  the end of `__init__`, and handed to that copy as default arguments:

      def write(self, outputs):                  def write(outputs, self=self, _0=self._pins.write, _1=len):
          self.size = len(outputs)         ->        self.size = _1(outputs)
          return self._pins.write(outputs)           return _0(outputs)

  The class keeps the method as bytecode. That serves during `__init__`, and if a look-up fails at its end.
  Then the object takes its class's start values, and its hash table is filled anew, with the names that are
  still looked up first. MicroPython fills such a table to the brim, and finds the last names far more slowly.

An attribute *cannot change* if it is a method, or if only `__init__` assigns it, once, as `self.name`. One
that is handed to any call as a string can change, since that may be `setattr`. Types are not known, so beyond
the first dot this must hold for every attribute of that name. The methods of objects from elsewhere, such as
the runtime's, are taken not to change.
"""

import ast
import builtins
import copy
from collections import Counter
from collections.abc import Iterable

from .scope import bound
from .text import HOT, VIPER, arguments, marks, nodes_in, parsed

_KNOWN_TO_THE_COMPILER = ("range", "super", "int", "bool")
_INNER_SCOPES = ast.FunctionDef | ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp

# The self-check finds the copies in `__copies`, and so covers what they were handed.
RUNTIME = """\
__copies, __set, __delete = [], setattr, delattr
def __specialise(owner):
    makers, state, first = getattr(owner, "__plan", ((), (), ()))
    for name, make in makers:
        try:
            __copies.append(make(owner))
        except (AttributeError, NameError):
            continue
        __set(owner, name, __copies[-1])
    for name in state:
        __set(owner, name, getattr(owner, name))
    members = dict(owner.__dict__)
    for name in members:
        __delete(owner, name)
    for name in first + tuple(members):
        if name in members:
            __set(owner, name, members.pop(name))"""


def store_methods(statements: Iterable[ast.stmt]) -> None:
    """End each class's `__init__` with `self.method = self.method` for its marked methods."""
    for owner in statements:
        if isinstance(owner, ast.ClassDef) and (init := _methods(owner).get("__init__")):
            marked = [name for name, method in _methods(owner).items() if marks(method) & (HOT | VIPER)]
            if listed := ", ".join(f"self.{name}" for name in marked):
                init.body += parsed(f"{listed} = {listed}", init.body[-1])


def builtins_used(statements: Iterable[ast.stmt]) -> list[str]:
    """The built-in functions that marked code uses."""
    names = {name for function in _marked(statements) for name in _globals_of(function)}
    return sorted(name for name in names if name.islower() and hasattr(builtins, name))


def specialise(classes: dict[ast.ClassDef, str], code: list[ast.AST]) -> None:
    """Rewrite a program's classes, given with their global names. `code` is all that will run with them."""
    assignments, lineages = _Assignments(code), _lineages(classes)
    makers: dict[ast.FunctionDef, ast.FunctionDef] = {}  # by the method that each copies
    for owner, lineage in lineages.items():
        kin = {*lineage, *(other for other in lineages if owner in lineages[other])}
        changing, unfit = assignments.changing_in(kin), _held_early(kin)
        for name, method in _methods(owner).items():
            if _can_be_copied(method) and name not in unfit:
                makers[method] = _maker(method, changing, assignments)
                owner.body.append(makers[method])
                method.decorator_list = []
    store_methods(classes)
    of_others = {node.attr for node in _lookups(code) if ast.unparse(node.value) != "self"}
    marked = {owner: lineage for owner, lineage in lineages.items() if _marked(lineage)}
    for owner, lineage in marked.items():
        visible = {name: (home, m) for home in reversed(lineage) for name, m in _methods(home).items()}
        pairs = []
        for method in _callees_first({name: m for name, (_, m) in visible.items() if m in makers}):
            home = visible[method.name][0]
            prefix = "" if home is owner else f"{classes[home]}."
            pairs.append(f"({method.name!r}, {prefix}{makers[method].name}),")
        members = {name for home in lineage for name in bound(home.body)}
        state = (members - visible.keys()) & assignments.changing_in(lineage)
        members |= {target.attr for target in _assigned_to_self(lineage)}
        first = members & (of_others | {node.attr for node in _lookups(lineage)})
        plan = f"__plan = ({' '.join(pairs)}), {tuple(sorted(state))}, {tuple(sorted(first))}"
        owner.body += parsed(plan, owner)
        _specialise_when_built(lineage, classes)


def _specialise_when_built(lineage: list[ast.ClassDef], names: dict[ast.ClassDef, str]) -> None:
    """End the `__init__` that builds the first class's objects with a call of `__specialise`."""
    home = next((owner for owner in lineage if "__init__" in _methods(owner)), lineage[0])
    if "__init__" not in _methods(home):
        home.body += parsed("def __init__(self): pass", home)
    init = _methods(home)["__init__"]
    # Only the outermost `__init__` leaves the object complete.
    last = parsed(f"if type(self).__init__ is {names[home]}.__init__: __specialise(self)", init.body[-1])
    if ast.dump(last[0]) != ast.dump(init.body[-1]):
        init.body += last


class _Assignments:
    """Which attributes a program can change once their object is built."""

    def __init__(self, trees: list[ast.AST]) -> None:
        self._by_class = {owner: _changed_by(owner) for owner in nodes_in(trees, ast.ClassDef)}
        own = _assigned_to_self(self._by_class)
        handed = [a.value for call in nodes_in(trees, ast.Call) for a in call.args if type(a) is ast.Constant]
        self._from_outside = {target.attr for target in _assigned(trees) - own}
        self._from_outside |= {name for name in handed if isinstance(name, str)}
        self.changing = self.changing_in(self._by_class)
        self.defined = {target.attr for target in own} | {n for c in self._by_class for n in bound(c.body)}

    def changing_in(self, classes: Iterable[ast.ClassDef]) -> set[str]:
        return self._from_outside.union(*(self._by_class[owner] for owner in classes))


def _lineages(classes: dict[ast.ClassDef, str]) -> dict[ast.ClassDef, list[ast.ClassDef]]:
    """Each class with those that it looks in, itself first. Leaves out those with a base from elsewhere."""
    lineages: dict[ast.ClassDef, list[ast.ClassDef]] = {}
    for owner in classes:
        parents = [other for other in lineages if classes[other] in map(ast.unparse, owner.bases)]
        if len(owner.bases) > 1 and parents:
            raise SyntaxError(f"cannot link {owner.name}: it has several base classes")
        if parents or not owner.bases:
            lineages[owner] = [owner, *(lineages[parents[0]] if parents else ())]
    return lineages


def _held_early(classes: set[ast.ClassDef]) -> set[str]:
    """The methods that an attribute replaces, or that are taken from the class before they are copied."""
    names = {target.attr for target in _assigned_to_self(classes)}
    for owner in classes:
        for name, method in _methods(owner).items():
            called = {call.func for call in nodes_in([method], ast.Call)}
            for node in ast.walk(method):
                match node:
                    case ast.Attribute(ast.Name("self")) if name == "__init__" and node not in called:
                        names.add(node.attr)
                    case ast.Attribute(ast.Call(ast.Name("super"))):
                        names.add(node.attr)
                    case ast.Attribute(ast.Name(base)) if base in map(ast.unparse, owner.bases):
                        names.add(node.attr)
    return names


def _maker(method: ast.FunctionDef, changing: set[str], assignments: _Assignments) -> ast.FunctionDef:
    """A function of `self` that returns the method's copy for that object."""
    duplicate = copy.deepcopy(method)
    hoister = _Hoister(duplicate, changing, assignments)
    duplicate.body = [hoister.visit(statement) for statement in duplicate.body]
    del duplicate.args.args[0]
    for path, name in {"self": "self", **hoister.names}.items():
        duplicate.args.args.append(ast.arg(name))
        duplicate.args.defaults.append(ast.parse(path, mode="eval").body)
    [maker] = parsed(f"def __make_{method.name}(self): return __copy", method)
    assert isinstance(maker, ast.FunctionDef)
    duplicate.name = "__copy"
    maker.body.insert(0, duplicate)
    return maker


class _Hoister(ast.NodeTransformer):
    """Replaces what cannot change in one method by names, which it keeps in `names`."""

    def __init__(self, method: ast.FunctionDef, changing: set[str], assignments: _Assignments) -> None:
        self.names: dict[str, str] = {}
        self._changing, self._assignments = changing, assignments
        self._globals = _globals_of(method)
        self._called = {call.func for call in nodes_in([method], ast.Call)}
        self._optional = {ast.unparse(value) for node in ast.walk(method) for value in _tested(node)}

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._named(node) if node.id in self._globals else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return self._named(node) if self._is_constant(node) else self.generic_visit(node)

    def _is_constant(self, node: ast.expr) -> bool:
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Load()):
                return name not in self._changing
            case ast.Attribute(owner, name, ast.Load()) if ast.unparse(owner) not in self._optional:
                known = name in self._assignments.defined or node in self._called
                return known and name not in self._assignments.changing and self._is_constant(owner)
        return False

    def _named(self, node: ast.expr) -> ast.Name:
        name = self.names.setdefault(ast.unparse(node), f"__{len(self.names)}")
        return ast.copy_location(ast.Name(name, ast.Load()), node)


def _can_be_copied(method: ast.FunctionDef) -> bool:
    """Whether it is `@hot`, has plain arguments and one scope, and leaves `self` alone."""
    inner = [node for statement in method.body for node in ast.walk(statement)]
    return (
        len(method.decorator_list) == 1
        and bool(marks(method) & HOT)
        and arguments(method) == method.args.args
        and [argument.arg for argument in method.args.args[:1]] == ["self"]
        and all(isinstance(default, ast.Constant) for default in method.args.defaults)
        and not any(isinstance(node, _INNER_SCOPES) or getattr(node, "id", "") == "super" for node in inner)
        and "self" not in bound(method.body)
    )


def _changed_by(owner: ast.ClassDef) -> set[str]:
    """The attributes that a class assigns more than once or outside `__init__`, and its properties."""
    init = _methods(owner).get("__init__")
    body = init.body if init else []
    first = _assigned(body) - _assigned(nodes_in(body, ast.FunctionDef))  # a function inside it runs later
    targets = _assigned_to_self([owner])
    count = Counter(target.attr for target in targets)
    changed = {target.attr for target in targets if target not in first or count[target.attr] > 1}
    return changed | {name for name, method in _methods(owner).items() if marks(method) - HOT - VIPER}


def _callees_first(methods: dict[str, ast.FunctionDef]) -> list[ast.FunctionDef]:
    ordered: list[ast.FunctionDef] = []

    def add(name: str) -> None:
        if method := methods.pop(name, None):
            for node in ast.walk(method):
                add(getattr(node, "attr", ""))
            ordered.append(method)

    for name in list(methods):
        add(name)
    return ordered


def _tested(node: ast.AST) -> list[ast.expr]:
    """The values whose truth or identity this node asks for. Such a value may be None."""
    match node:
        case ast.If(test) | ast.IfExp(test) | ast.While(test) | ast.UnaryOp(ast.Not(), test):
            return [test]
        case ast.Compare(left, [ast.Is() | ast.IsNot()]):
            return [left]
        case ast.BoolOp(_, values):
            return values
    return []


def _marked(trees: Iterable[ast.AST]) -> list[ast.FunctionDef]:
    return [function for function in nodes_in(trees, ast.FunctionDef) if marks(function) & (HOT | VIPER)]


def _lookups(trees: Iterable[ast.AST]) -> list[ast.Attribute]:
    """The attributes in the bodies of marked functions."""
    return [node for function in _marked(trees) for node in nodes_in(function.body, ast.Attribute)]


def _globals_of(function: ast.FunctionDef) -> set[str]:
    local = {*(argument.arg for argument in arguments(function)), *bound(function.body)}
    return {name.id for name in nodes_in(function.body, ast.Name)} - local - set(_KNOWN_TO_THE_COMPILER)


def _assigned(trees: Iterable[ast.AST]) -> set[ast.Attribute]:
    return {node for node in nodes_in(trees, ast.Attribute) if not isinstance(node.ctx, ast.Load)}


def _assigned_to_self(classes: Iterable[ast.ClassDef]) -> set[ast.Attribute]:
    return {target for target in _assigned(classes) if ast.unparse(target.value) == "self"}


def _methods(owner: ast.ClassDef) -> dict[str, ast.FunctionDef]:
    return {member.name: member for member in owner.body if isinstance(member, ast.FunctionDef)}
