"""The blocks that descriptions state: a plant's, which the master runs, and a node's, which it is shown."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsp_node.network import Network
from tsp_safety.blocks import WAITING_FOR_RESET
from tsp_safety.rules.gate import Gate

from ..description.block_types import LIVE
from ..description.logic import BlockSpec, Logic
from ..errors import InputError
from .session import Session
from .shown_block import RunningBlock
from .turn import Channels, HostTurn

if TYPE_CHECKING:
    from .controller import Controller


class NodeBlock:
    """A block that runs on a node, as the node's last answer shows it. `prefix` begins that node's names."""

    def __init__(self, session: Session, index: int, prefix: str) -> None:
        assert session.spec.logic
        self._spec, self._session, self._index = session.spec.shown_blocks[index], session, index
        self.name, self.TYPE = prefix + self._spec.name, self._spec.type
        reads = session.spec.logic.reads(self._spec)
        self.reads = {argument: [prefix + name for name in names] for argument, names in reads.items()}

    def _number(self) -> int | None:
        inputs, at = self._session.inputs, self._session.spec.states_at + self._index // 2
        return None if inputs is None else inputs[at] >> 4 * (self._index % 2) & 15

    @property
    def state(self) -> str:
        number = self._number()
        return "no data from its node" if number is None else self._spec.kind.words(number)

    @property
    def asking(self) -> bool:
        return self._number() == WAITING_FOR_RESET

    @property
    def live(self) -> bool | None:
        return None if (self._number() or 0) < WAITING_FOR_RESET else self.state in LIVE


class PlantBlock(RunningBlock):
    """A block of a plant's file. The master runs it in every turn, and a call only gives its result."""

    def __init__(self, spec: BlockSpec, logic: Logic, rule: Any) -> None:
        self._rule = rule
        self.name, self.TYPE, self.reads = spec.name, spec.type, logic.reads(spec)

    def __call__(self, controller: "Controller") -> bool:
        if controller.in_turn:  # elsewhere it would be a turn that the program's own blocks miss
            controller.turn  # noqa: B018 - taking the turn's record runs the blocks
        return self._rule.live is True

    def __bool__(self) -> bool:
        raise InputError(f"the block {self.name} is neither True nor False; call it with the controller")


def node_blocks(session: Session, qualified: bool) -> list[NodeBlock]:
    """The blocks whose states are in this session's answers."""
    prefix = f"{session.node}." if qualified else ""
    return [NodeBlock(session, index, prefix) for index in range(len(session.spec.shown_blocks))]


def plant_blocks(logic: Logic, turn: HostTurn, outputs: Channels) -> list[PlantBlock]:
    """Have each turn run the plant's blocks, and put their gates before the outputs. Returns the blocks."""
    levels: dict[str, Any] = {name: turn.input(name) for name in logic.inputs}
    turn.network = Network(logic.tables(), levels, turn.outputs, import_module)
    turn.resets = [levels[spec.name] for spec in logic.shown if spec.type == "reset"]
    for spec in logic.gates:
        session, bit = outputs[spec.output]
        safe = int(session.spec.outputs[bit].safe)
        delays = [levels[name].braking for name in logic.delays(spec)]
        gate = Gate([levels[name] for name in spec.levels], bit, safe, spec.follows, spec.blink_us, *delays)
        turn.network.gates.append(gate)
        session.gates[bit] = gate
    return [PlantBlock(spec, logic, levels[spec.name]) for spec in logic.shown]
