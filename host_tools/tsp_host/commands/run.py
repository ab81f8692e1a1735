"""`tsp run`: be the master."""

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..description import Description
from ..description.plant import Plant, load_any
from ..errors import InputError, NoConnection
from ..master.controller import Controller, Logic
from ..master.first_acknowledgement import FirstAcknowledgement
from ..master.logic import explaining, load_logic
from ..master.opening import open_master
from ..service import DROP_CAUSES, STATES
from ..shell import as_operand
from ..watch import Log, Page
from ..watch.controls import Controls
from ..watch.log import format_for
from ..watch.page import USUAL_PORT
from .live_view import Notices, Terminal
from .options import add_capture, add_json, add_node_options, add_signature, whole_number
from .settings import parse_setting
from .unit import systemd_unit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_options(parser, plants=True)
    add = parser.add_argument
    add("--cycles", type=whole_number(1), metavar="N", help="stop after so many (default: run until Ctrl-C)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="set an output to 1 or 0")
    add("--connection", action="append", type=int, metavar="ID", help="leave the others to other masters")
    add(
        "--acknowledge",
        action="store_true",
        help="acknowledge each interlock once, unless a new demand comes first",
    )
    add("--board", choices=["virtual"], help="start a simulated board for each node")
    add_watch(parser)
    add("--log", metavar="FILE", help="record every change, as .csv, .jsonl or .vcd")
    add("--unit", action="store_true", help="only print a systemd unit for this command")
    add_signature(parser)
    add_capture(parser)
    add_json(parser)


def add_watch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--watch",
        nargs="?",
        const=USUAL_PORT,
        type=whole_number(0, 65535),
        metavar="PORT",
        help=f"serve a live page on loopback (default port {USUAL_PORT}; 0 takes a free one)",
    )


def run(args: argparse.Namespace) -> int:
    source = load_any(args.file)
    if args.board and args.links:
        raise InputError(
            "name either --board to start simulated boards or a --link to running ones, not both"
        )
    if args.log:
        format_for(Path(args.log))
    if args.unit:
        Plant.of(source).urls_by_node(args.links)  # a mistake is easier to find here than in a journal
        _settings(args, source)
        print(systemd_unit(source.name, ["run", *_arguments_of(args)]), end="")
        return 0
    with Controls(source) if args.board else contextlib.nullcontext() as controls:
        return serve(args, source, controls)


def serve(args: argparse.Namespace, source: Plant | Description, controls: Controls | None) -> int:
    """Be the master, of the simulated boards if there are `controls`. Only the watchers print meanwhile."""
    notices = Notices()

    def add_watchers(controller: Controller) -> None:
        log = Log(controller, args.log, notices.append) if args.log else None
        if args.watch is not None:
            page = Page(controller, args.watch, name=source.name, controls=controls, log=log)
            print(f"Watch it at {page.url}", file=sys.stderr if args.json else sys.stdout, flush=True)

    urls = controls.urls if controls else None
    with notices, open_for_run(args, source, urls, add_watchers, notices.append) as controller:
        parts = [controller.logic] if controller.logic else []
        if args.acknowledge:
            lapsed = "--acknowledge has lapsed at a new {}".format
            parts.append(FirstAcknowledgement(controller, lambda event: notices.append(lapsed(event))))
        return drive(controller, lambda _: [part(controller) for part in parts], args, notices, close=True)


def open_for_run(
    args: argparse.Namespace,
    plant: Plant | Description,
    urls: Mapping[str, str] | None = None,
    before_connecting: Callable[[Controller], object] = lambda controller: None,
    warn: Callable[[str], object] = lambda text: print(text, file=sys.stderr),
) -> Controller:
    """Open a node or a plant as the arguments say. A plant reports a silent node, and runs without it."""
    for option in "connection", "signature":
        if isinstance(plant, Plant) and getattr(args, option):
            raise InputError(f"--{option} is for a single node, not for a plant")
    urls = urls or Plant.of(plant).urls_by_node(args.links)
    settings, logic = _settings(args, plant), load_logic(Plant.of(plant))
    with contextlib.ExitStack() as on_failure:
        controller = open_master(plant, urls, args.state, args.capture, args.connection, args.signature)
        on_failure.enter_context(controller)
        before_connecting(controller)
        try:
            controller.connect()
        except NoConnection as error:
            if not isinstance(plant, Plant):
                raise
            warn(f"going on without {error}")
        for name, value in settings:
            controller[name] = value
        controller.logic = explaining(Plant.of(plant), logic) if logic else None
        on_failure.pop_all()
    return controller


def _settings(args: argparse.Namespace, source: Plant | Description) -> list[tuple[str, bool]]:
    if isinstance(source, Plant):
        outputs = source.outputs
    else:
        chosen = [c for c in source.connections if not args.connection or c.id in args.connection]
        outputs = [output.name for connection in chosen for output in connection.outputs]
    return [parse_setting(text, outputs) for text in args.set]


def drive(
    controller: Controller,
    logic: Logic | None,
    args: argparse.Namespace,
    notices: Notices | None = None,
    close: bool = False,
) -> int:
    """Cycle with a live view, then report. A connection that was lost at any time is a failure.

    With `close` the controller is closed first, so that no output stays on while a terminal stalls.
    """
    first, channels = controller.cycles, _channels(controller)
    terminal = Terminal(controller, args.json, Notices() if notices is None else notices)
    with terminal.notices, controller if close else terminal:
        with contextlib.suppress(KeyboardInterrupt):
            while args.cycles is None or controller.cycles - first < args.cycles:
                controller.cycle(logic)
                if args.json:  # now, since Ctrl-C sets the outputs safe and hides the inputs
                    channels = _channels(controller)
                if terminal.gone:
                    raise terminal.gone
        result = _result(controller, channels)
        result["cycles"] = controller.cycles - first
    losses = sum(connection["losses"] for connection in result["connections"])
    summary = f"{result['cycles']} cycles, {result['overruns']} overruns, {losses} connections lost"
    print(json.dumps(result, indent=2) if args.json else summary)
    return 0 if result["connected"] and not losses else 1


def _arguments_of(args: argparse.Namespace) -> Iterator[str]:
    """The same command line without --unit."""
    yield as_operand(args.file)
    given = {"link": args.links, "signature": args.signature and args.signature.hex()}
    for option, value in (vars(args) | given).items():
        if option not in ("file", "links", "unit", "run"):
            for each in value if isinstance(value, list) else [value]:
                if each is not None and each is not False:
                    yield f"--{option}" if each is True else f"--{option}={each}"


def _channels(controller: Controller) -> dict[str, Any]:
    return {
        "outputs": controller.outputs,
        "inputs": controller.inputs,
        "values": controller.values,
        "blocks": {name: block.state for name, block in controller.blocks.items()},
        "status": controller.status,
        "passivated": controller.passivated,
        "locked": controller.locked,
        "payloads": {id: (session.inputs or b"").hex() for id, session in controller.connections.items()},
    }


def _result(controller: Controller, channels: dict[str, Any]) -> dict[str, Any]:
    payloads = channels.pop("payloads")
    return {
        "connected": controller.connected,
        "overruns": controller.overruns,
        **channels,
        "events": [asdict(event) for event in controller.events],
        "connections": [
            {
                "id": id,
                "state": STATES[session.master.state],
                "trips": session.master.trips,
                "losses": session.losses,
                "drops": dict(zip(DROP_CAUSES, session.master.drops[2:], strict=True)),
                "inputs": payloads[id],
            }
            for id, session in controller.connections.items()
        ],
    }
