"""`tsp reaction`: the worst-case time from a demand to safe outputs, computed and provoked."""

import argparse

from ..analysis.cycle_times import CycleTimes
from ..analysis.reaction_report import reaction_report
from ..description.plant import Plant, load_any
from .options import add_json, time_us, whole_number
from .outputs import check_outputs, publish
from .terminal import progress_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a plant, or a description, whose outputs then count as functions")
    add("--timing", action="append", default=[], metavar="JSON", help="from tsp timing --json; one per node")
    add("--function", metavar="NAME", help="only this one")
    add("--allowed", type=time_us, metavar="TIME", help="the time that the process allows, over the plant's")
    add("--compare", action="store_true", help="add other safety protocols, as analysed in 2012")
    add("--provoke", action="store_true", help="simulate the worst case, and search for a worse one")
    add("--trials", type=whole_number(0, 1_000_000), metavar="N", help="runs of the search (default: 200)")
    add("--seed", type=whole_number(0), metavar="N", help="of the search (default: 0)")
    add("--html", metavar="PATH", help="write a report with timelines")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    check_outputs([args.html], [args.file, *args.timing])
    plant = Plant.of(load_any(args.file))
    trials = 200 if args.trials is None and (args.provoke or args.seed is not None) else args.trials
    with progress_line() as progress:
        document = reaction_report(
            CycleTimes(plant, args.timing),
            function=args.function,
            allowed_us=None if args.allowed is None else max(args.allowed, 1),
            compare=args.compare,
            trials=trials,
            seed=args.seed or 0,
            progress=progress,
        )
    return publish(document, args.json, args.html)
