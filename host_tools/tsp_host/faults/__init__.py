"""Fault injection on any link, on any clock, repeatable by its seed.

faults = Injector(open_link(description), seed=1)
node = open_node(description, faults)
faults.add(BitErrors(ber=1e-3))
faults.add("delay,time=30ms,direction=to_master,after=1s")
with faults.during(Loss(direction="to_slave")):
    node.run(seconds=0.5)
"""

from ..links.base import Tampered
from .fault import Fault
from .history import TO_MASTER, TO_SLAVE, Packet
from .injector import Injector
from .kinds import (
    KINDS,
    BitErrors,
    BitFlip,
    Burst,
    CreepingDelay,
    Delay,
    Insertion,
    Loss,
    Masquerade,
    Reflection,
    Reordering,
    Repetition,
    Replay,
    Splice,
    Truncation,
    WrongAddress,
    parse_fault,
)

__all__ = [
    "KINDS",
    "TO_MASTER",
    "TO_SLAVE",
    "BitErrors",
    "BitFlip",
    "Burst",
    "CreepingDelay",
    "Delay",
    "Fault",
    "Injector",
    "Insertion",
    "Loss",
    "Masquerade",
    "Packet",
    "Reflection",
    "Reordering",
    "Repetition",
    "Replay",
    "Splice",
    "Tampered",
    "Truncation",
    "WrongAddress",
    "parse_fault",
]
