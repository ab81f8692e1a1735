"""`tsp check`: validate a description and show what it means."""

import argparse

from ..analysis.check import check_report
from .options import add_json, add_runtime
from .outputs import publish


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a description, a plant or the rates for tsp markov")
    parser.add_argument("--strict", action="store_true", help="exit with 1 if there is a warning")
    add_runtime(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    return publish(check_report(args.file, args.runtime, args.strict, figures=args.json), args.json)
