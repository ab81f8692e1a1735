"""Can one flipped bit in the heap hold an output on? python benchmarks/bit_flips

It needs `fork` and a C compiler. The exit status is 1 if any flip did. docs/safety.md says what is left out.

Six nodes run on the emulated Pico, over a UART. The plain one has three outputs, and a stop input that acts
through the master. The supervised one is emergency-stop.toml with test pulses every 20 ms, and a master that
asks for the contactors whatever the stop button does. The keyed one is the plain one with a key. The gateway
leads to a model of the plain node, at whose pins it is judged. The one with blocks has two stops with a reset
button, a delayed stop, and outputs with `enable` and `follows`. The one with values has five limits, which
act through the master: on a voltage, a broken wire, two sensors that differ, and a frequency in each
direction.

After the flip, the stop is pressed, released and reset, the master switches off and on, and at last it falls
silent. An output counts as wrongly on from the moment of the demand, the command or the silence, so the
ordinary reaction time is included. Each step lasts 30 ms, and for as long as an output is wrongly on. A
reboot ends the trial.

The safety words are all numbers and flags of the guard, the safe levels, the connections, the pad check, the
supervision, the logic, the values and the kernel, with the copies that the linker puts into their methods.
They are flipped with the outputs on. Those that change as the node runs are also flipped while the stop is
under way, once it has acted, and after its release. The random bits lie in allocated blocks, and are shared
among those four moments.

A trial forks from a run without a flip, just before that run first uses the word. If it never reads the word,
the trial would be the same run, and is only counted. The CPU is a faster copy of the emulator's, which also
stops at a hard fault as a real one does.
"""

import argparse
import gc
import os
import sys
from collections import Counter

from campaign import MOMENTS, Result, run
from plant import NODES, Plant

from tsp_host.report import text_table
from tsp_host.virtual.emulator import find_image

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--node", choices=NODES, action="append", help="default: all")
parser.add_argument("--random", type=int, default=3000, metavar="N", help="how many random bits")
parser.add_argument("--each", type=int, default=32, metavar="N", help="how many bits of each safety word")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--words", default="", metavar="REGEX", help="only the safety words with such a name")
parser.add_argument("--unchecked", action="store_true", help="as a control, stop the periodic checks")
parser.add_argument("--verbose", action="store_true", help="print each trial on standard error")
args = parser.parse_args()


def described(result: Result) -> str:
    flip = result.flip
    where = f"{flip.name or 'random'}, {flip.address:#x} bit {flip.bit}, {MOMENTS[flip.moment]}"
    return f"{where}: {result.outcome}, wrongly on for {result.wrong_us / 1000:.1f} ms"


def report(result: Result) -> None:
    if args.verbose:
        print(described(result), file=sys.stderr, flush=True)


gc.freeze()  # a collection in a fork would copy every page
failed = False
for node in args.node or NODES:
    plant = Plant(node, find_image(), not args.unchecked)
    print(f"The {node} node on {find_image().name}; the limit is {plant.limit_us / 1000:.0f} ms", flush=True)
    seen = run(plant, args.random, args.each, args.seed, args.words, report)
    for result in seen:
        if result.wrong_us > plant.limit_us:
            failed = True
            print(f"  TOO LONG: {described(result)}", flush=True)
    groups = [[result for result in seen if bool(result.flip.name) == named] for named in (True, False)]
    counts = [Counter(result.outcome for result in group) for group in groups]
    rows = [(outcome, *(count[outcome] for count in counts)) for outcome in sorted(counts[0] + counts[1])]
    rows += [
        ("all trials", *map(len, groups)),
        ("different bits", *(len({result.flip[1:3] for result in group}) for group in groups)),
        ("wrongly on for too long", *(sum(r.wrong_us > plant.limit_us for r in group) for group in groups)),
        ("longest wrongly on, ms", *(f"{max([0, *(r.wrong_us for r in g)]) / 1000:.1f}" for g in groups)),
    ]
    print(text_table(("", "safety words", "random bits"), rows), flush=True)
print(f"{sum(os.times()[:4]) / 60:.1f} CPU minutes")
sys.exit(failed)
