"""Loads a plant's logic, and explains what goes wrong in it."""

import sys
import traceback
from importlib import util
from pathlib import Path

from ..description.plant import Plant
from ..errors import InputError, TspError
from .controller import Controller, Logic


def load_logic(plant: Plant) -> Logic | None:
    """The function that the plant names, or a new instance of the class. This runs the user's module."""
    if plant.logic is None:
        return None
    stem, name = plant.logic.split(":")
    file = _file(plant)
    spec = util.spec_from_file_location(f"tsp_logic_{stem}", file)  # so that it hides no installed module
    assert spec and spec.loader
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    sys.path.insert(0, str(file.parent))  # for the modules beside it
    try:
        spec.loader.exec_module(module)
        found = getattr(module, name, None)
        logic: Logic | None = found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(f"the logic cannot be loaded: {describe_failure(plant, error)}") from error
    finally:
        sys.path.remove(str(file.parent))
    if not callable(logic):
        raise InputError(f"{file}: needs `def {name}(plant)`, or a class {name} with `__call__(self, plant)`")
    return logic


def explaining(plant: Plant, logic: Logic) -> Logic:
    """Wrap the plant's `logic`, so that any error in it becomes a `TspError` with its file and line."""

    def explained(controller: Controller) -> None:
        try:
            logic(controller)
        except Exception as error:
            failure = describe_failure(plant, error)
            raise TspError(f"the logic failed, so all outputs were made safe: {failure}") from error

    return explained


def describe_failure(plant: Plant, error: Exception) -> str:
    """The error in one line, after the last line of the logic's file that it passed through."""
    file = _file(plant)
    lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == str(file)]
    return f"{file.name}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}"


def _file(plant: Plant) -> Path:
    return (plant.path.parent / f"{str(plant.logic).split(':')[0]}.py").resolve()
