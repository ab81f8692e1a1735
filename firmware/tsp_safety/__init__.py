"""The safety kernel: every rule, written once, for host and board. No I/O, no clock, no allocation.

docs/rules.md states and numbers the rules. Each is cited here as "Rule S1", and again at its test.

    layout, sticky    where a channel lies in a payload, and the rule that safe is sticky
    handover, drive   what lies between a connection and its user, and the loop that drives a master
    withdrawal        how a master takes its outputs back
    turn              what the logic may know in one turn
    rules/            what is decided from that
    blocks/           the function blocks, which are made of those rules

A *channel* is one input or output. It is *live* while it is not at its safe value, and *passivated* while a
fault holds it safe. An input that goes safe is a *demand*. A level is True for live, False for safe and None
for unknown. A rule is never told the time of day, only the `gap_us` since its last step, so a clock that
wraps does not concern it. `@hot` only marks a function for compilation to machine code.
"""

from tsp import hot

# A latch that can switch something on holds one of these. They differ in eight bits, where True and False
# differ in one, and only YES permits anything. So no single flipped bit in memory opens a latch.
YES = 0x5A
NO = 0xA5

LONG_US = 700_000_000  # timers stop here: above every limit, and below where a board's integers allocate


class Rule:
    """A part of the kernel.

    Its class lists what changes, with the values at the start. Whatever `__init__` sets stays as it is, and
    a node keeps a second copy of that (`tsp_node.selfcheck.twins`).
    """


@hot
def older(age_us: int, gap_us: int) -> int:
    """What a timer shows `gap_us` later. One that a flipped bit has made negative has run out."""
    return age_us + gap_us if 0 <= age_us < LONG_US - gap_us else LONG_US
