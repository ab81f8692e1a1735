"""Removes from a module what only people and type checkers read, and turns statements back into lines."""

import ast
from collections.abc import Iterable
from typing import TypeVar

_Node = TypeVar("_Node", bound=ast.AST)
HOT, VIPER = {"hot", "micropython.native"}, {"viper", "micropython.viper"}  # before and after linking
_VIPER_TYPES = ("int", "uint", "bool", "ptr8", "ptr32")


def stripped(module: ast.Module) -> list[ast.stmt]:
    """Its statements without docstrings, `if TYPE_CHECKING:` and the annotations that viper does not need."""
    body: list[ast.stmt] = []
    never = False
    for statement in module.body:
        match statement:
            case ast.If(ast.Name("TYPE_CHECKING")) if never:
                body += statement.orelse
                continue
            case ast.Assign([ast.Name("TYPE_CHECKING")], ast.Constant(False)):
                never = True
        body.append(statement)
    return list(filter(None, map(_Stripper().visit, body)))


class _Stripper(ast.NodeTransformer):
    def generic_visit(self, node: ast.AST) -> ast.AST:
        blocks = [name for name in ("body", "finalbody") if getattr(node, name, None)]
        super().generic_visit(node)
        for name in blocks:
            setattr(node, name, getattr(node, name) or [ast.copy_location(ast.Pass(), node)])
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        if node.value:
            return ast.copy_location(ast.Assign([node.target], node.value), node)
        node.annotation = ast.Constant(None)  # the statement stays, since it makes a name local
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        kept = _VIPER_TYPES if is_viper(node) else ()
        if not (node.returns and ast.unparse(node.returns) in kept):
            node.returns = None
        for argument in arguments(node):
            if not (argument.annotation and ast.unparse(argument.annotation) in kept):
                argument.annotation = None
        return self.generic_visit(node)


def nodes_in(trees: Iterable[ast.AST], kind: type[_Node]) -> list[_Node]:
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


def marks(function: ast.FunctionDef) -> set[str]:
    return {ast.unparse(mark) for mark in function.decorator_list}


def is_viper(function: ast.FunctionDef) -> bool:
    return bool(marks(function) & VIPER)


def arguments(function: ast.FunctionDef | ast.Lambda) -> list[ast.arg]:
    return [node for node in ast.iter_child_nodes(function.args) if isinstance(node, ast.arg)]


def parsed(source: str, place: ast.stmt) -> list[ast.stmt]:
    """Statements that a traceback places at `place`."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        ast.copy_location(node, place)
    return tree.body


def unparse(tree: ast.AST) -> str:
    """As `ast.unparse`, but `a, b = x, y` gets no parentheses: with them MicroPython allocates a tuple."""
    for node in ast.walk(tree):
        match node:
            case ast.Assign([ast.Tuple()], ast.Tuple([_, _, *_] as values)):
                node.value = ast.Name(", ".join(map(ast.unparse, values)))
    return ast.unparse(tree)


def numbered(statement: ast.stmt) -> list[tuple[int, str]]:
    """The lines of a statement, each with the number of the source line where its part began."""
    text = unparse(statement)
    origins = dict(zip(_starts(ast.parse(text)), _starts(ast.Module([statement], [])), strict=True))
    lines, origin = [], statement.lineno
    for number, line in enumerate(text.split("\n"), 1):
        origin = origins.get(number, origin)
        if line or number + 1 not in origins:  # not the blank line above a definition
            lines.append((origin, line))
    return lines


def _starts(tree: ast.Module) -> list[int]:
    parts = [node for node in ast.walk(tree) if isinstance(node, ast.stmt | ast.ExceptHandler)]
    return [node.lineno for part in parts for node in (*getattr(part, "decorator_list", ()), part)]
