"""Walks through the loops of a conv or FC pass, and says when each operand's blocks come and go."""

from collections.abc import Iterator, Sequence
from itertools import product
from operator import itemgetter

from shiftbnn.components.geometry import Convolution, pieces
from shiftbnn.components.schedule.arrays import FeatureMaps, Matrices
from shiftbnn.components.schedule.commands import Commands, Place
from shiftbnn.components.schedule.program import Area, Block, Extent, SramPlanner, Tile
from shiftbnn.components.schedule.tiling import Holding, Problem, TiledOperand, Tiling
from shiftbnn.native.ops import Epsilon, Operand


class _HeldOperand:
    """An operand's slots in its buffer, and the block that the walk has reached."""

    block: Block

    def __init__(
        self, problem: Problem, operand: TiledOperand, holding: Holding, array: FeatureMaps | Matrices
    ) -> None:
        self.operand, self._holding, self._array, self._layer = operand, holding, array, problem.layer
        self.stay = holding.turns
        self.is_drawn_epsilon = operand.is_drawn_epsilon
        self._held_copies = problem.lanes_side_by_side if operand.per_lane else operand.copies

    def take_slots(self, sram: SramPlanner) -> None:
        operand, slots = self.operand, self._holding.slots
        copy_bytes = self._holding.block_words * operand.word_bytes
        offset, slot_bytes = sram.take(copy_bytes * operand.copies, slots)
        self._area = Area(
            operand.buffer,
            operand.kind,
            reads=operand.reads,
            writes=operand.writes,
            offset=offset,
            slot_bytes=slot_bytes,
            held_bytes=copy_bytes * self._held_copies,
            slots=slots,
        )

    def open(self, place: Place) -> Block:
        self.block = self._area.open(_extent(self._layer, self.operand, self._array, place))
        return self.block

    def in_sram(self) -> Operand:
        return self._array.operand(self.block.offset, self.block.extent)


def _extent(layer: Convolution, operand: TiledOperand, array: FeatureMaps | Matrices, place: Place) -> Extent:
    """The part of an array that a tile uses."""
    groups, outputs, inputs, rows, columns, first_row, bias = place
    if isinstance(array, Matrices):
        area = layer.kernel_area
        return array.piece(
            first_row, len(groups) * len(outputs), inputs.start * area, len(inputs) * area + bias
        )
    if operand.shaped_like == "inputs":
        pixels = rows.first_input, rows.span.inputs, columns.first_input, columns.span.inputs
        return array.piece(*pixels, groups.start * layer.inputs + inputs.start, len(groups) * len(inputs))
    pixels = rows.first_output, rows.span.outputs, columns.first_output, columns.span.outputs
    return array.piece(*pixels, first_row, len(groups) * len(outputs))


class Walk:
    """`arrays` are those of the problem's operands, in the same order."""

    def __init__(
        self,
        problem: Problem,
        tiling: Tiling,
        arrays: Sequence[FeatureMaps | Matrices],
        commands: Commands,
        sram: SramPlanner,
    ) -> None:
        self._problem, self._tiling, self._commands = problem, tiling, commands
        self._operands = [
            _HeldOperand(problem, *each)
            for each in zip(problem.operands, tiling.holdings, arrays, strict=True)
        ]
        for operand in self._operands:
            operand.take_slots(sram)

    def _places(self) -> Iterator[tuple[Place, int]]:
        """Each tile's place in the layer, and its turn of the loop over pixels."""
        problem, tiling, layer = self._problem, self._tiling, self._problem.layer
        # The backward stages meet the weights in the reverse of the order in which FW drew them.
        direction = 1 if problem.stages == ("FW",) else -1
        loops: dict[str, Sequence[object]] = {
            "M": pieces(layer.outputs, tiling.outputs)[::direction],
            "N": pieces(layer.inputs, tiling.inputs)[::direction],
            "P": list(enumerate(product(problem.row_cuts(tiling.rows), problem.column_cuts(tiling.columns)))),
            "L": [0],
        }
        by_loop = itemgetter(*map(tiling.order.index, "MNP"))
        layer_outputs, layer_inputs = layer.outputs, layer.inputs
        for groups in pieces(layer.groups, tiling.groups)[::direction]:
            for turn in product(*(loops[loop] for loop in tiling.order)):
                outputs, inputs, (pixel_turn, (rows, columns)) = by_loop(turn)
                first_row = groups.start * layer_outputs + outputs.start
                bias = layer.bias and inputs.stop == layer_inputs
                yield Place(groups, outputs, inputs, rows, columns, first_row, bias), pixel_turn

    def tiles(self) -> Iterator[Tile]:
        problem, tiling, commands = self._problem, self._tiling, self._commands
        # For each stage: the operands that it uses, and the number of tiles that add up to one result.
        stages = [
            (
                stage,
                [held for held in self._operands if stage in held.operand.stages],
                tiling.turns["P" if stage == "GC" else tiling.order[-1]],
            )
            for stage in problem.stages
        ]
        source = problem.source
        for number, (place, pixel_turn) in enumerate(self._places()):
            for stage, used, sum_tiles in stages:
                opens, closes = [], []
                for held in used:
                    turn, users = number % held.stay, held.operand.stages
                    if held.is_drawn_epsilon and pixel_turn > turn:
                        continue  # this block was drawn for earlier pixels, and is in memory
                    if turn == 0 and stage == users[0]:
                        opens.append(held.open(place))
                    if turn == held.stay - 1 and stage == users[-1]:
                        closes.append(held.block)
                first, last = number % sum_tiles == 0, (number + 1) % sum_tiles == 0
                task, op = commands.task(stage, place, first, last), None
                if commands.functional:
                    operands = {
                        held.operand.name: held.in_sram()
                        for held in used
                        if not (held.is_drawn_epsilon and pixel_turn)
                    }
                    op = commands.op(task, place, operands, ends_pass=number + 1 == tiling.tiles)
                draws = last or stage != "GC"
                yield Tile(stage, opens, closes, task, commands.lanes, op, source if draws else Epsilon.NONE)
