"""`PinInputs` on an RP2040 or RP2350, read from one register at one moment."""

import micropython

from ..channels import PinInputs
from ..selfcheck.twins import twice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32, uint

    from ..config_types import InputConfig
    from ..contracts import Board


class GpioInputs(PinInputs):
    """For pins below 32. A damaged count gives no inputs, rather than a write beyond the answer."""

    fixed = ("_table",)

    def __init__(self, board: "Board", channels: "list[InputConfig]") -> None:
        super().__init__(board, channels)
        # The count twice, then for each bit its pin, plus 128 if it is inverted.
        self._table = bytes(twice(len(channels)) + [c["pin"] | c["invert"] << 7 for c in channels])

    @micropython.viper
    def read(self, inputs: ptr8) -> bool:
        table = ptr8(self._table)
        if table[0] != table[1]:
            return False
        levels = ptr32(uint(0xD0) << 24)[1]  # GPIO_IN. As a literal, its address would be an object
        byte = 0
        for bit in range(table[0]):
            if not bit & 7:
                byte = 0
            entry = table[2 + bit]
            byte |= (levels >> (entry & 31) & 1 ^ entry >> 7) << (bit & 7)
            inputs[bit >> 3] = byte
        return True
