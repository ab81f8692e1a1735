"""MicroPython on RP2040 and RP2350."""

import machine

from .. import load
from ..channels import PinInputs
from .machine_board import MachineBoard
from .rp2_code import code_checks
from .rp2_guard import GuardedOutputs
from .rp2_inputs import GpioInputs
from .rp2_leaky_pad import LeakyPad

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..config_types import ConnectionConfig, InputConfig, LinkConfig, NodeConfig
    from ..contracts import Outputs, Stream

_GUARD_HERTZ = 5_000_000
_USB_HERTZ = 48_000_000  # the chip runs from this clock while its PLL settles


class Rp2Board(MachineBoard):
    def __init__(self, config: "NodeConfig") -> None:
        super().__init__(config)
        self.registers = config["registers"]
        self.code_checks = code_checks
        groups = config["connections"] + [c["followers"] for c in config["connections"] if "followers" in c]
        self._guards = [c["state_machine"] for c in groups if c["state_machine"] is not None]

    def input(self, pin: int, pull: str) -> "Callable[[], int]":
        read = super().input(pin, pull)
        pads = self.registers.get("leaky_pads")
        return LeakyPad(read, pads, pin) if pads and pull != "up" else read

    def inputs(self, channels: "list[InputConfig]") -> PinInputs:
        leaky = "leaky_pads" in self.registers
        at_once = all(0 <= c["pin"] < 32 and (c["pull"] == "up" or not leaky) for c in channels)
        return (GpioInputs if channels and at_once else PinInputs)(self, channels)

    def set_frequency(self, *hertz: int) -> None:
        """During the change the guards count too fast, and never too slowly."""
        self._time_guards(min(machine.freq(), hertz[0], _USB_HERTZ))
        try:
            machine.freq(*hertz)
        finally:
            self._time_guards(machine.freq())

    def _time_guards(self, hertz: int) -> None:
        divider = max(256 * hertz // _GUARD_HERTZ, 256)
        for number in self._guards:  # SMn_CLKDIV, with eight bits of fraction
            machine.mem32[0x502000C8 + 0x100000 * (number >> 2) + 0x18 * (number & 3)] = divider << 8

    def outputs(self, connection: "ConnectionConfig") -> "Outputs":
        if connection["state_machine"] is None:
            return super().outputs(connection)
        return GuardedOutputs(self, connection["state_machine"], connection["outputs"])

    def stream(self, link: "LinkConfig") -> "Stream":
        return load(link["console"]).create() if "console" in link else super().stream(link)

    def recall(self) -> int:
        return machine.mem32[self.registers["scratch"]]

    def remember(self, value: int) -> None:
        machine.mem32[self.registers["scratch"]] = value


def create(config: "NodeConfig") -> "Rp2Board | None":
    board = Rp2Board(config)
    return board if board.may_start(config) else None
