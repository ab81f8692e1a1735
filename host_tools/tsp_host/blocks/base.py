"""Joins a kernel's block to a controller: names become readings, and states become words."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from tsp_safety.turn import Reading

from ..description.block_types import TYPES, Argument, checked, flag
from ..description.table import show
from ..errors import InputError
from ..master.controller import Controller
from ..master.shown_block import RunningBlock


class Block(RunningBlock):
    """`state` says in words what the last call found. `name` is what displays and logs call the block."""

    def __init__(self, name: str | None = None, **arguments: Any) -> None:
        self.name = name
        self._type = TYPES[self.TYPE]
        self._arguments = checked(self._type, type(self).__name__, arguments)
        self._parts: list[Block] = []  # the blocks that it reads, and so calls
        self._functions: list[tuple[Reading, Callable[[], bool]]] = []  # buttons on a screen
        for argument in self._type.arguments:
            self._check(argument, self._arguments[argument.name])
        self._enable = Reading()
        self._controller: Controller | None = None

    @property
    def reads(self) -> dict[str, list[str]]:
        """By argument, the names of the inputs and blocks that it reads."""
        levels = (a for a in self._type.arguments if a.kind.startswith(("input", "button", "reset")))
        given = {
            a.name: self._arguments[a.name] if a.kind.endswith("s") else [self._arguments[a.name]]
            for a in levels
        }
        names = {key: [it.name if isinstance(it, Block) else it for it in given[key]] for key in given}
        return {key: [name for name in names[key] if isinstance(name, str)] for key in names}

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.state}>"

    def __bool__(self) -> bool:
        # Without this, `if stop:` would always be true.
        raise InputError(f"{type(self).__name__} is neither True nor False; call it with the controller")

    def _run(self, controller: Controller, enable: bool = True) -> bool:
        """Step the block in the controller's turn, after those that it reads. Returns whether it is live."""
        self._enable.live = flag("enable", enable)
        if controller is not self._controller or self._rule is None:
            self._bind(controller)
        for part in self._parts:
            part._run(controller)
        for reading, function in self._functions:
            reading.live = flag("the reset button", function())
        self._rule.run(controller.turn)
        return self._rule.live is True

    def _check(self, argument: Argument, value: Any) -> None:
        if argument.kind == "reset" and value is not argument.default:
            if getattr(value, "TYPE", None) != "reset":
                raise InputError(f'reset takes a block like Reset("panel.reset"), not {show(value)}')
            self._parts.append(value)
        elif argument.kind == "outputs" and value is not None:
            if not (isinstance(value, list | tuple) and all(type(name) in (str, int) for name in value)):
                raise InputError(f'outputs takes a list of names, like ["drive.k1"], not {show(value)}')
        elif argument.kind.startswith(("input", "button")) and value is not argument.default:
            for level in value if argument.kind.endswith("s") else [value]:
                self._check_level(argument, level)

    def _check_level(self, argument: Argument, level: object) -> None:
        if isinstance(level, Block):
            if self.TYPE == "reset":
                raise InputError(f"Reset takes the name of an input or a function, not {level!r}")
            if any(own.kind == "enable" for own in level._type.arguments):
                raise InputError(f"{level!r} needs an enable, so call it yourself and combine the results")
            self._parts.append(level)
        elif not (isinstance(level, str) or (callable(level) and self.TYPE == "reset")):
            raise InputError(f'a block takes the name of an input, like "panel.start", not {show(level)}')

    def _bind(self, controller: Controller) -> None:
        kind = type(self).__name__
        if not isinstance(controller, Controller):
            raise InputError(f"{kind} takes the controller as its first argument, not {show(controller)}")
        if self._controller is not None:
            raise InputError(f"this {kind} belongs to another controller; make new blocks for each")
        module, _, name = self._type.rule.partition(":")
        arguments = [self._bound(controller, a.kind, self._arguments[a.name]) for a in self._type.arguments]
        self._rule = getattr(import_module(f"tsp_safety.blocks.{module}"), name)(*arguments)
        self._controller = controller
        self.name = controller.add_block(self.name or self.TYPE, self)

    def _bound(self, controller: Controller, kind: str, value: Any) -> object:
        if kind in ("inputs", "buttons"):
            return [self._bound(controller, kind[:-1], level) for level in value]
        if kind == "outputs":
            return controller.turn.outputs(None if value is None else tuple(value))
        if kind == "enable":
            return self._enable
        if isinstance(value, Block):
            if value._controller is not controller:
                value._bind(controller)
            return value._rule
        if callable(value):
            self._functions = [(Reading(), value)]
            return self._functions[0][0]
        return controller.turn.input(value, kind == "button") if isinstance(value, str) else value
