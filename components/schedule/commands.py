"""What the SPUs are told for one tile of a conv or FC layer: its task, and where its operands lie."""

from collections.abc import Mapping
from typing import NamedTuple

from shiftbnn.components.geometry import Cut
from shiftbnn.components.mappings.base import ConvTile
from shiftbnn.components.schedule.program import SramPlanner
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.tiling import Problem, Tiling
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Stage, write_back_fields
from shiftbnn.native.ops import Epsilon, Opcode, Operand, Stream, TileOp, wide_bytes
from shiftbnn.workloads.graph import LINEAR, Activation

_OPCODES = {"FW": Opcode.CONV_FW, "BW": Opcode.CONV_BW, "GC": Opcode.CONV_GC}


class Place(NamedTuple):
    """Where a tile lies in its layer. Channels count within a group."""

    groups: range
    outputs: range
    inputs: range
    rows: Cut
    columns: Cut
    first_row: int  # of weights: its first output channel, counted over all groups
    bias: bool  # whether its rows of weights end in their biases


class WriteBack(NamedTuple):
    """What happens to a whole sum after it is rounded."""

    activation: Activation  # FW applies it, and BW its slope
    adds: bool  # BW adds to the errors that are there already


class Commands:
    def __init__(
        self,
        round_: Round,
        problem: Problem,
        tiling: Tiling,
        write_back: WriteBack,
        sram: SramPlanner,
        *,
        enters: bool,
    ) -> None:
        self.functional, self.lanes = round_.functional, round_.tile_lanes
        self._round, self._layer, self._tiling, self._write_back = round_, problem.layer, tiling, write_back
        self._source, self._generates_epsilon = problem.source, problem.generates_epsilon
        self._generator_blocks = problem.hardware.mapping.generator_blocks(problem.layer)
        self._enters = enters
        self._tasks: dict[tuple[object, ...], ConvolutionTask] = {}
        self._partial_sums = None
        if tiling.turns[tiling.order[-1]] > 1:
            lane_bytes = tiling.summed_words * wide_bytes(problem.bits)
            self._partial_sums = Operand(sram.take(lane_bytes * round_.lanes)[0], lane_bytes)

    def task(self, stage: Stage, place: Place, first: bool, last: bool) -> ConvolutionTask:
        """`first` and `last` place the tile in its reduction. Few tasks differ, so they are made once."""
        groups, outputs, inputs, rows, columns, _, bias = place
        first_input = inputs.start % self._generator_blocks[1]
        channels = len(groups), len(outputs), len(inputs)
        key = stage, channels, rows.phases, columns.phases, first_input, bias, first, last
        task = self._tasks.get(key)
        if task is None:
            # GC goes over the errors, whichever way the pass cuts the map.
            row_phases, column_phases = (
                ((cut.span.outputs, cut.span.kernel),) if stage == "GC" else cut.phases
                for cut in (rows, columns)
            )
            activation, adds = self._write_back
            task = self._tasks[key] = ConvolutionTask(
                ConvTile(self._layer, stage, *channels, row_phases, column_phases, first_input),
                self._source,
                bias=bias,
                first=first,
                last=last,
                skips=self._tiling.skips,
                reads_per_result=(activation != LINEAR) + adds if stage == "BW" else 0,
            )
        return task

    def op(
        self, task: ConvolutionTask, place: Place, operands: Mapping[str, Operand], *, ends_pass: bool
    ) -> TileOp:
        """For the C core. Tiles must ask in their order, since the first to draw ε enters the layer."""
        layer, round_, stage = self._layer, self._round, task.tile.stage
        parameters, sums = operands["parameters"], operands.get("gradients")
        activation, adds = self._write_back
        # GC meets the weights only once their gradients are whole.
        draws = self._generates_epsilon and (task.last or stage != "GC")
        return TileOp(
            _OPCODES[stage],
            round_.lanes,
            place.rows.span,
            place.columns.span,
            groups=len(place.groups),
            outputs=len(place.outputs),
            inputs=len(place.inputs),
            bias=place.bias,
            first=task.first,
            last=task.last,
            **write_back_fields(activation),
            x=None if stage == "BW" else operands["x"],
            dy=operands.get("dy"),
            addend=operands["result"] if adds and stage == "BW" else None,
            mask=operands.get("x") if stage == "BW" else None,
            result=operands.get("result"),
            partial_sums=None if task.first and task.last else self._partial_sums,
            mu=Operand(parameters.offset),
            sigma=Operand(parameters.offset + parameters.lane_stride) if task.bayesian else None,
            source=self._source,
            epsilon=operands.get("epsilon"),
            stream=self._stream(place, leaves=ends_pass and self._source is Epsilon.FORWARD)
            if draws
            else None,
            gradient_sums=Operand(sums.offset) if sums else None,
            continues_sums=round_.index > 0,
            updates=round_.is_last,
            first_weight=place.first_row * layer.row_length + place.inputs.start * layer.kernel_area,
            weight_pitch=layer.row_length,
        )

    def _stream(self, place: Place, *, leaves: bool) -> Stream:
        layer, enters, self._enters = self._layer, self._enters, False
        return Stream(
            self._generator_blocks,
            layer.result.channels,
            layer.inputs,
            layer.bias,
            first_row=place.first_row,
            first_input=place.inputs.start,
            generators=self._round.layout.hardware.generators,
            states=0,
            positions=self._round.positions_offset,
            enters=enters,
            leaves=leaves,
        )
