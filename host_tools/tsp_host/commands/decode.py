"""`tsp decode`: follow a capture and check every CRC."""

import argparse
import json
from pathlib import Path

from .. import capture
from ..capture.decoder import Decoder
from ..capture.entry import BAD, HEADER, UNCHECKED, VERDICTS, Tally
from ..capture.reading import read_capture
from ..description import LinkSpec
from ..description.can_identifiers import can_routes
from ..description.plant import Plant, load_any
from ..errors import InputError
from .options import add_json, whole_number

DISSECTOR = Path(capture.__file__).with_name("microtsp.lua")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    kinds = "from --capture, pcap or pcapng of UDP or CAN, or a CAN log; - is standard input"
    add("capture", nargs="?", metavar="CAPTURE", help=kinds)
    add("file", nargs="?", metavar="FILE", help="a description or a plant, for names and CAN identifiers")
    add(
        "--port",
        action="append",
        default=[],
        type=whole_number(1, 65535),
        metavar="N",
        help="take only this UDP port; may be repeated",
    )
    add("--problems", action="store_true", help="list only the packets that are bad or unchecked")
    add("--dissector", action="store_true", help="print the path of the Wireshark dissector")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.dissector:
        print(DISSECTOR)
        return 0
    if args.capture is None:
        raise InputError("name a capture to decode, or ask for --dissector")
    if args.capture == args.file == "-":
        raise InputError("standard input can be the capture or the description, but not both")
    nodes = [] if args.file is None else list(Plant.of(load_any(args.file)).nodes.values())
    routes = [route for node in nodes if node.link.kind.identifiers(node) for route in can_routes(node)]
    ports = args.port or {LinkSpec.port, *(node.link.port for node in nodes)}
    decoder = Decoder(connection for node in nodes for connection in node.connections)
    tally, damage = Tally(), None
    separator = ""
    if args.json:  # written as it goes, since a capture can be larger than the memory
        print('{"version": 1, "packets": [', end="")
    try:
        for entry in decoder.decode_all(read_capture(args.capture, ports, not args.port, routes)):
            tally.add(entry)
            if not args.problems or entry.crc in (BAD, UNCHECKED):
                if args.json:
                    print(f"{separator}\n{json.dumps(entry.as_json())}", end="")
                else:
                    print(entry.line() if separator else f"{HEADER}\n{entry.line()}")
                separator = ","
    except InputError as error:
        damage = error
    held = tally.every_crc_held and not damage
    if args.json:
        rest = {
            "counts": {verdict: tally.verdicts[verdict] for verdict in VERDICTS},
            "openings": tally.results,
            "every_crc_held": held,
            "error": damage and str(damage),
        }
        print("\n],", json.dumps(rest).removeprefix("{"))
    elif tally.verdicts:
        print("\n" * bool(separator) + tally.summary() + ". Every CRC held." * held)
    if damage:
        raise damage
    return int(not held)
