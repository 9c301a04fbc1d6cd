"""Walks over the tiles of a conv or FC pass, keeping track of the block that each operand has on chip."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from shiftbnn.components.geometry import Cut, pieces
from shiftbnn.components.mappings.base import ConvTile
from shiftbnn.components.schedule.arrays import FeatureMaps, Matrices
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.convolution import ConvolutionPass
from shiftbnn.components.schedule.program import Area, Block, Extent, Pass, SramPlanner, Tile
from shiftbnn.components.schedule.tiler import Role, Tiling, TooSmall
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Stage
from shiftbnn.native.ops import Epsilon, Opcode, Operand, Stream, TileOp, wide_bytes
from shiftbnn.workloads.graph import LINEAR

_OPCODES = {"FW": Opcode.CONV_FW, "BW": Opcode.CONV_BW, "GC": Opcode.CONV_GC}


class _Place(NamedTuple):
    """Where a tile lies in its layer. Channels count within a group."""

    groups: range
    outputs: range
    inputs: range
    rows: Cut
    columns: Cut
    bias: bool


@dataclass(slots=True)
class _Resident:
    role: Role
    home: FeatureMaps | Matrices
    area: Area
    stays: bool  # on chip through the whole of the loop that it lacks
    block: Block | None = None


def plan_pass(plan: ConvolutionPass, *, enters: bool = True) -> Pass:
    """`enters` marks the layer's first pass in this direction."""
    if isinstance(plan.tiling, TooSmall):
        raise BufferTooSmall(plan.problem.hardware, plan.layer.name, plan.stages[0], *plan.tiling)
    planner = plan.round.sram_planner()
    walk = _Walk(plan, plan.tiling, planner)
    return Pass(walk.tiles(enters), planner.end)


class _Walk:
    def __init__(self, plan: ConvolutionPass, tiling: Tiling, planner: SramPlanner) -> None:
        self._plan, self._tiling, self._shape = plan, tiling, plan.shape
        self._mapping, self._source = plan.problem.hardware.mapping, plan.problem.source
        self._tasks: dict[tuple[object, ...], ConvolutionTask] = {}
        self._blocks = self._mapping.generator_blocks(plan.shape)
        self._reads_per_error = (plan.input_clip != LINEAR) + plan.accumulates
        shape, cuts = plan.shape, plan.problem.cuts
        # The backward stages meet the weights in the reverse of the order in which FW drew them.
        direction = 1 if plan.stages == ("FW",) else -1
        self._groups = pieces(shape.groups, tiling.groups)[::direction]
        self._outputs = pieces(shape.outputs, tiling.outputs)[::direction]
        self._inputs = pieces(shape.inputs, tiling.inputs)[::direction]
        self._rows = rows = cuts(shape.rows, shape.source.height, shape.result.height, tiling.rows)
        self._columns = columns = cuts(shape.columns, shape.source.width, shape.result.width, tiling.columns)
        self._counts = {"M": len(self._outputs), "N": len(self._inputs), "P": len(rows) * len(columns)}

        most_inputs = max(cut.span.inputs for cut in rows) * max(cut.span.inputs for cut in columns)
        most_outputs = max(cut.span.outputs for cut in rows) * max(cut.span.outputs for cut in columns)
        words = {
            "M": tiling.groups * tiling.inputs * most_inputs,
            "N": tiling.groups * tiling.outputs * most_outputs,
            "P": tiling.groups * tiling.outputs * (tiling.inputs * shape.kernel_area + shape.bias),
        }
        self._residents = [self._house(role, words[role.lacks], planner) for role in plan.homes]
        self._partial_sums = None
        if self._counts[tiling.order[-1]] > 1:
            lane_bytes = words[tiling.order[-1]] * wide_bytes(plan.problem.bits)
            self._partial_sums = Operand(planner.take(lane_bytes * plan.round.lanes)[0], lane_bytes)

    def _house(self, role: Role, words: int, planner: SramPlanner) -> _Resident:
        outer, _, inner = self._tiling.order.partition(role.lacks)
        one_block = len(self._groups) == 1 and all(self._counts[loop] == 1 for loop in outer + inner)
        single = one_block or (self._tiling.lean and not inner)
        slots, copy_bytes = 1 if single else 2, words * role.word_bytes
        offset, slot_bytes = planner.take(copy_bytes * role.copies, slots)
        held_bytes = copy_bytes * role.held_copies
        area = Area(role.buffer, role.kind, role.reads, role.writes, offset, slot_bytes, held_bytes, slots)
        return _Resident(role, self._plan.homes[role], area, all(self._counts[loop] == 1 for loop in inner))

    def tiles(self, enters: bool) -> Iterator[Tile]:
        order, counts, stages = self._tiling.order, self._counts, self._plan.stages
        lanes = self._plan.round.tile_lanes
        remaining = len(self._groups) * counts["M"] * counts["N"] * counts["P"]
        for groups, *turns in product(range(len(self._groups)), *(range(counts[loop]) for loop in order)):
            turn = dict(zip(order, turns, strict=True))
            place = self._place(self._groups[groups], turn)
            remaining -= 1
            for stage in stages:
                reduction = "P" if stage == "GC" else order[-1]
                first, last = turn[reduction] == 0, turn[reduction] == counts[reduction] - 1
                opens, closes, present = self._move_blocks(stage, place, turn)
                # GC meets the weights only once their gradients are whole.
                draws = last or stage != "GC"
                op = None
                if self._plan.round.functional:
                    op = self._op(stage, place, present, first, last)
                    if draws and self._source in (Epsilon.FORWARD, Epsilon.BACKWARD):
                        op.stream = self._stream(place, enters, stage == "FW" and not remaining)
                        enters = False
                task = self._task(stage, place, first, last)
                yield Tile(stage, opens, closes, task, lanes, op, self._source if draws else Epsilon.NONE)

    def _place(self, groups: range, turn: dict[str, int]) -> _Place:
        row, column = divmod(turn["P"], len(self._columns))
        inputs = self._inputs[turn["N"]]
        bias = self._shape.bias and inputs.stop == self._shape.inputs
        return _Place(groups, self._outputs[turn["M"]], inputs, self._rows[row], self._columns[column], bias)

    def _first_row(self, place: _Place) -> int:
        return place.groups.start * self._shape.outputs + place.outputs.start

    def _move_blocks(
        self, stage: Stage, place: _Place, turn: dict[str, int]
    ) -> tuple[list[Block], list[Block], list[_Resident]]:
        opens, closes, present = [], [], []
        for resident in self._residents:
            role = resident.role
            at = turn[role.lacks]
            replayed = at > 0 and role.once
            if stage not in role.stages or (replayed and not resident.stays):
                continue
            if stage == role.stages[0] and (at == 0 or not resident.stays):
                resident.block = resident.area.open(self._extent(resident, place))
                opens.append(resident.block)
            assert resident.block is not None
            if stage == role.stages[-1] and (at == self._counts[role.lacks] - 1 or not resident.stays):
                closes.append(resident.block)
            if not replayed:
                present.append(resident)
        return opens, closes, present

    def _extent(self, resident: _Resident, place: _Place) -> Extent:
        shape, home = self._shape, resident.home
        groups, outputs, inputs, rows, columns, bias = place
        if resident.role.lacks == "M":
            assert isinstance(home, FeatureMaps)
            window = rows.first_input, rows.span.inputs, columns.first_input, columns.span.inputs
            return home.piece(*window, groups.start * shape.inputs + inputs.start, len(groups) * len(inputs))
        channels = self._first_row(place), len(groups) * len(outputs)
        if isinstance(home, Matrices):
            return home.piece(
                *channels, inputs.start * shape.kernel_area, len(inputs) * shape.kernel_area + bias
            )
        window = rows.first_output, rows.span.outputs, columns.first_output, columns.span.outputs
        return home.piece(*window, *channels)

    def _task(self, stage: Stage, place: _Place, first: bool, last: bool) -> ConvolutionTask:
        rows, columns = place.rows.phases, place.columns.phases
        if stage == "GC":
            rows, columns = (((cut.span.outputs, cut.span.kernel),) for cut in (place.rows, place.columns))
        first_input = place.inputs.start % self._blocks[1]
        bounds = len(place.groups), len(place.outputs), len(place.inputs), rows, columns, first_input
        key = (stage, bounds, place.bias, first, last)
        if key not in self._tasks:
            self._tasks[key] = ConvolutionTask(
                ConvTile(self._shape, stage, *bounds),
                self._source,
                bias=place.bias,
                first=first,
                last=last,
                skips=self._tiling.skips,
                reads_per_result=self._reads_per_error if stage == "BW" else 0,
            )
        return self._tasks[key]

    def _op(self, stage: Stage, place: _Place, present: list[_Resident], first: bool, last: bool) -> TileOp:
        plan, shape = self._plan, self._shape
        operands = {r.role.name: r.home.operand(r.block.offset, r.block.extent) for r in present if r.block}
        parameters = operands["parameters"]
        sums = operands.get("gradients")
        clip = plan.layer.activation if stage == "FW" else plan.input_clip
        return TileOp(
            _OPCODES[stage],
            plan.round.lanes,
            place.rows.span,
            place.columns.span,
            len(place.groups),
            len(place.outputs),
            len(place.inputs),
            place.bias,
            first,
            last,
            *clip,
            x=None if stage == "BW" else operands["x"],
            dy=operands.get("dy"),
            addend=operands["result"] if plan.accumulates and stage == "BW" else None,
            mask=operands.get("x") if stage == "BW" else None,
            result=operands.get("result"),
            partial_sums=None if first and last else self._partial_sums,
            mu=Operand(parameters.offset),
            sigma=None
            if self._source is Epsilon.NONE
            else Operand(parameters.offset + parameters.lane_stride),
            source=self._source,
            epsilon=operands.get("epsilon"),
            gradient_sums=Operand(sums.offset) if sums else None,
            continues_sums=plan.round.index > 0,
            updates=plan.round.is_last,
            first_weight=self._first_row(place) * shape.row_length + place.inputs.start * shape.kernel_area,
            weight_pitch=shape.row_length,
        )

    def _stream(self, place: _Place, enters: bool, leaves: bool) -> Stream:
        shape, round_ = self._shape, self._plan.round
        return Stream(
            self._blocks,
            shape.result.channels,
            shape.inputs,
            shape.bias,
            first_row=self._first_row(place),
            first_input=place.inputs.start,
            generators=round_.layout.hardware.generators,
            states=0,
            positions=round_.positions_offset,
            enters=enters,
            leaves=leaves,
        )
