"""`tsp selftest`: try on a board what only the real chip can show, and give one verdict."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from ..description import Description, load
from ..errors import InputError
from ..selftest.bench import emulated_bench, open_console, real_bench
from ..selftest.loan import restore
from ..selftest.node import Pins, describe, pins_of
from ..selftest.results import markdown
from ..selftest.run import run_checks
from .options import add_json, whole_number
from .outputs import check_outputs, make_folders, publish
from .terminal import confirm

_EMULATED = "emulated-pico"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--board", required=True, help=f"a name from tsp boards, a board file, or {_EMULATED}")
    add("--port", help="the board's USB port, if it is not found")
    pins = ("OUTPUT", "WIRED", "OPEN")
    add("--pins", nargs=3, type=whole_number(0, 255), metavar=pins, help="in place of the usual ones")
    add("--running", metavar="FILE", help="the description on the board now, if it has a key")
    add("--yes", action="store_true", help="do not ask before replacing the program and switching the pin")
    add("--restore", action="store_true", help="only put back the program that a killed self-test left aside")
    add("--out", metavar="DIR", help="write selftest.md, for a bug report, and selftest.json there")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    emulated = args.board == _EMULATED
    if emulated and (args.port or args.running or args.restore):
        raise InputError(f"--port, --running and --restore are for a real board, not for {_EMULATED}")
    description = describe("pico" if emulated else args.board, args.pins and Pins(*args.pins))
    running = load(args.running) if args.running else description
    if args.restore:
        with open_console(description, args.port) as console:
            restore(console, running, _say)
        return 0
    paths = [Path(args.out, name) for name in ("selftest.md", "selftest.json")] if args.out else []
    make_folders(paths)
    check_outputs(paths, [])
    with ExitStack() as resources:
        if emulated:
            bench = resources.enter_context(emulated_bench(description))
        else:
            _ask(description, args.yes)  # before the port is opened, which resets some boards
            console = resources.enter_context(open_console(description, args.port))
            bench = resources.enter_context(real_bench(console, description, running, _say))
        report = run_checks(bench, _say)
        # Before the board is given back, so that a failure there does not lose it.
        for path, text in zip(paths, (markdown(report), report.json()), strict=False):
            path.write_text(text, encoding="utf-8")
            _say(f"wrote {path}")
        return publish(report, args.json)


def _ask(description: Description, yes: bool) -> None:
    pins = pins_of(description)
    _say(
        f"Join GPIO {pins.output} to GPIO {pins.wired} with a wire, and leave GPIO {pins.open} open.\n"
        "Disconnect all else but USB, a network cable too: nothing will hold the other pins safe.\n"
        f"The self-test replaces the board's program, switches GPIO {pins.output}, and hangs and resets "
        "the board.\nAfter a few minutes it puts the program back and starts it, with the wire in place."
    )
    if not yes:
        confirm("Is the board ready for that?")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
