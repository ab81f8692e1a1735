"""`tsp sim`: run the firmware on a virtual board until stopped."""

import argparse
import contextlib
import sys
import threading
from collections.abc import Sequence
from typing import NamedTuple

from ..description import Description, Value
from ..description.plant import Plant, load_any
from ..errors import InputError, TspError
from ..master.presets import state_folder
from ..shell import as_operand, command_line
from ..virtual.inputs import HeldPin, at_level, for_value
from ..virtual.simulation import Simulation, input_names, measured_values
from .options import add_node_options, add_runtime
from .settings import parse_number, parse_setting


class _HeldValue(NamedTuple):
    name: str
    level: float | None
    value: Value

    def __str__(self) -> str:
        state = "released" if self.level is None else f"held at {self.value.text(self.level)}"
        return f"{self.name}: {state}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_options(parser, plants=True)
    add_runtime(parser)
    add = parser.add_argument
    add("--board", choices=["virtual", "emulated-pico"], default="virtual", help="default: virtual")
    add("--blank", action="store_true", help="start the emulated Pico without files")
    add("--cpython", action="store_true", help="use CPython although MicroPython is installed")
    add("--set", action="append", default=[], metavar="NAME=LEVEL", help="hold an input's pin at 1 or 0")
    add(
        "--value",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="make an input read 1 or 0, however it is wired, or a measured value read a number",
    )
    add("--interactive", action="store_true", help="take further values as lines of NAME=VALUE while it runs")


def run(args: argparse.Namespace) -> int:
    loaded = load_any(args.file, args.runtime)
    with contextlib.suppress(KeyboardInterrupt):
        (simulate if args.board == "virtual" else _emulate)(args, loaded)
    return 0


def simulate(args: argparse.Namespace, loaded: Plant | Description) -> None:
    """Run the virtual boards, and print what their outputs do, until an interrupt."""
    if args.runtime == "circuitpython":
        raise InputError("CircuitPython has no port for a computer; add --board emulated-pico")
    if args.blank:
        raise InputError("--blank applies to --board emulated-pico only")
    settings = _settings(args, loaded)
    with Simulation(loaded, args.links, state_folder(args.state), not args.cpython) as boards:
        for held in settings:
            boards.drive(held.name, held.level)
        is_plant = isinstance(loaded, Plant)
        places = {name: f"{name}={url}" if is_plant else url for name, url in boards.urls.items()}
        print("ready", *places.values(), f"({loaded.name} under {boards.runtime})")
        moved = [n for n, url in boards.urls.items() if not is_plant or url != boards.plant.nodes[n].link.url]
        links = [word for name in moved for word in ("--link", places[name])]
        print("In another terminal:", command_line("tsp", "run", as_operand(args.file), *links))
        for held in settings:
            print(held)
        if getattr(args, "interactive", False):
            names, measured = input_names(loaded), measured_values(loaded)
            if names or not measured:
                print(f"Type NAME=1 or NAME=0 to change an input: {', '.join(names)}")
            if measured:
                print(f"Type NAME=NUMBER to change a value: {', '.join(measured)}")
            threading.Thread(target=_take_values, args=(boards, loaded), daemon=True).start()
        with_pin = isinstance(loaded, Description) and not loaded.downstream
        for change in boards.changes():
            inverted = f" (inverted: the value is {change.value:d})" * (change.value != change.level)
            print(f"{change.name}{f' (pin {change.pin})' * with_pin} = {change.level}{inverted}")


def _emulate(args: argparse.Namespace, loaded: Plant | Description) -> None:
    if isinstance(loaded, Plant) or loaded.downstream:
        raise InputError(f"--board {args.board} runs a single board, not a plant or a gateway")
    for option in "cpython", "interactive":
        if getattr(args, option, False):
            raise InputError(f"--{option} applies to the virtual board only")
    from ..virtual.emulator.bridge import serve  # an optional extra

    settings = _settings(args, loaded)
    for held in settings:
        print(held)
    serve(loaded, args.link, {held.name: held.level for held in settings}, args.blank)


def _settings(args: argparse.Namespace, loaded: Plant | Description) -> list[HeldPin | _HeldValue]:
    """What to hold. --set for one pin of a dual-channel input overrides the --value for both."""
    levels = dict(_parse(text, loaded, "--set") for text in args.set)
    values = dict(_parse(text, loaded, "--value") for text in getattr(args, "value", ()))
    if both := levels.keys() & values.keys():
        raise InputError(f"{min(both)} has both --set and --value; keep one")
    return list({held.name: held for pins in (values | levels).values() for held in pins}.values())


def _parse(text: str, loaded: Plant | Description, lead: str) -> tuple[str, Sequence[HeldPin | _HeldValue]]:
    """The name in a NAME=VALUE, and what it holds. Only --set gives a pin's level and not its value."""
    measured = measured_values(loaded)
    if number := parse_number(text, measured, lead):
        return number[0], [_HeldValue(*number, measured[number[0]])]
    name, bit = parse_setting(text, [*input_names(loaded), *measured], lead)
    return name, [at_level(loaded, name, bit)] if lead == "--set" else for_value(loaded, name, bit)


def _take_values(boards: Simulation, loaded: Plant | Description) -> None:
    # Unbuffered, because Python cannot exit while a thread waits in a buffered read.
    with contextlib.suppress(OSError, ValueError), open(0, "rb", buffering=0, closefd=False) as lines:
        for line in filter(bytes.strip, lines):
            try:
                _, settings = _parse(line.decode(errors="replace").strip(), loaded, "the line")
                for held in settings:
                    boards.drive(held.name, held.level)
                print("".join(f"{held}\n" for held in settings), end="")
            except TspError as error:
                print(error, file=sys.stderr)
