"""`tsp timing`: measure watchdog, turnaround and cycle on the target."""

import argparse
import sys
from pathlib import Path

from ..description import load
from ..timing import reports
from ..timing.measure import MOST_CYCLES
from ..timing.run import TimingRun
from ..virtual.targets import BOARDS
from .options import add_capture, add_json, add_node_options, time_us, whole_number
from .outputs import check_outputs, make_folders, publish
from .terminal import confirm, progress_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_options(parser)
    add = parser.add_argument
    add("--board", choices=BOARDS, help="start this board and measure it, in place of the one at the link")
    add("--connection", type=int, metavar="ID", help="measure only this one")
    add("--wire", metavar="OUTPUT=INPUT", help="time the pin edge; the output is switched on for each trial")
    add("--watchdogs", type=_times, metavar="LIST", help="like 5ms,50ms; the description's is always timed")
    add("--trials", type=whole_number(1, 100_000), metavar="N", help="falls for each watchdog")
    add("--cycles", type=whole_number(3, MOST_CYCLES), metavar="N", help="for turnaround and for each hold")
    add("--limit", type=time_us, metavar="TIME", help="how long after the watchdog the outputs may fall")
    add("--yes", action="store_true", help="do not ask before switching a real output")
    add("--out", metavar="DIR", help="write timing.json, timing.csv and timing.html there")
    add("--csv", metavar="PATH", help="write every sample")
    add("--html", metavar="PATH", help="write a report with plots")
    add_capture(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    timing_run = TimingRun(
        load(args.file),
        board=args.board,
        link=args.link,
        connection=args.connection,
        wire=args.wire,
        watchdogs_us=args.watchdogs,
        trials=args.trials,
        cycles=args.cycles,
        limit_us=args.limit,
        state=args.state,
        capture=args.capture,
    )
    paths = {kind: Path(args.out, f"timing.{kind}") for kind in ("json", "csv", "html") if args.out}
    paths |= {kind: Path(path) for kind in ("csv", "html") if (path := getattr(args, kind))}
    make_folders(paths.values())
    check_outputs([*paths.values(), args.capture], [args.file])
    if timing_run.wired and not args.board and not args.yes:
        confirm(f"This switches {timing_run.wired[0].name} on and off many times. Is that safe?")
    with progress_line() as progress:
        timing = timing_run.measure(progress)
    document = reports.timing_report(timing)
    if "json" in paths:
        paths["json"].write_text(document.json(), encoding="utf-8")
    if "csv" in paths:
        reports.write_csv(paths["csv"], timing)
    status = publish(document, args.json, paths.get("html"))
    if paths:
        print("wrote", ", ".join(map(str, paths.values())), file=sys.stderr)
    return status


def _times(text: str) -> list[int]:
    return [time_us(part) for part in text.split(",")]
