"""What the SPUs are told for one tile of a conv or FC layer: its task, and where its operands lie."""

from collections.abc import Mapping
from typing import NamedTuple

from shiftbnn.components.geometry import Cut
from shiftbnn.components.mappings.base import ConvTile
from shiftbnn.components.schedule.arrays import Wave
from shiftbnn.components.schedule.program import SramPlanner
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.tiling import Problem, Tiling
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Stage, write_back_fields
from shiftbnn.native.ops import (
    LFSR_BYTES,
    POSITION_BYTES,
    Epsilon,
    Opcode,
    Operand,
    Stream,
    TileOp,
    wide_bytes,
)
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
    pixel_turn: int  # of the loop P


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
        """`enters` marks the layer's first pass in this direction."""
        self._round, self._layer, self._tiling, self._write_back = round_, problem.layer, tiling, write_back
        self._source, self._generates_epsilon = problem.source, problem.generates_epsilon
        self._generator_blocks = problem.hardware.mapping.generator_blocks(problem.layer)
        self._entered_waves = set() if enters else {wave.number for wave in round_.waves}
        self._swapped_words, self._wave_in_grngs = problem.swapped_words, -1
        self._row_state_words = problem.row_state_words if tiling.saves_rows else 0
        self._first_stage = problem.stages[0]
        self._wide_words = wide_bytes(problem.bits) * 8 // problem.bits
        self._tasks: dict[tuple[object, ...], ConvolutionTask] = {}
        self._partial_sums = []  # for each of the waves that follow each other on the same weights
        if tiling.turns[tiling.order[-1]] > 1:
            lane_bytes = tiling.summed_words * wide_bytes(problem.bits)
            first, wave_bytes = sram.take(lane_bytes * round_.layout.wave_lanes, tiling.waves)
            self._partial_sums = [
                Operand(first + each * wave_bytes, lane_bytes) for each in range(tiling.waves)
            ]

    def swapped_words(self, place: Place, wave: Wave) -> int:
        """Gives the GRNGs to this wave and these rows, and returns what that moves for each lane."""
        had_them, self._wave_in_grngs = self._wave_in_grngs == wave.number, wave.number
        return (0 if had_them else self._swapped_words) + len(place.outputs) * self._row_state_words

    def _skips(self, stage: Stage, place: Place) -> bool:
        if not self._tiling.saves_rows:
            return self._tiling.skips
        has_first_inputs = (
            place.inputs.start == 0 if stage == "FW" else place.inputs.stop == self._layer.inputs
        )
        # GC draws only in its last pixels.
        return stage == self._first_stage and has_first_inputs and (stage == "GC" or place.pixel_turn == 0)

    def _continues_sums(self, wave: Wave) -> bool:
        return self._round.index > 0 or wave.number > 0

    def _updates(self, wave: Wave) -> bool:
        return wave is self._round.waves[-1] and self._round.is_last

    def task(self, stage: Stage, place: Place, wave: Wave, *, first: bool, last: bool) -> ConvolutionTask:
        """`first` and `last` place the tile in its reduction. Few tasks differ, so they are made once."""
        groups, outputs, inputs, rows, columns, first_row, bias, _ = place
        skips, (block_rows, block_inputs, _, _) = self._skips(stage, place), self._generator_blocks
        corner = inputs.start if skips else inputs.start % block_inputs, first_row % block_rows
        channels, learns = (len(groups), len(outputs), len(inputs)), last and stage == "GC"
        continues, updates = learns and self._continues_sums(wave), not learns or self._updates(wave)
        key = (
            stage,
            channels,
            rows.phases,
            columns.phases,
            corner,
            bias,
            first,
            last,
            skips,
            continues,
            updates,
        )
        task = self._tasks.get(key)
        if task is None:
            # GC goes over the errors, whichever way the pass cuts the map.
            row_phases, column_phases = (
                ((cut.span.outputs, cut.span.kernel),) if stage == "GC" else cut.phases
                for cut in (rows, columns)
            )
            activation, adds = self._write_back
            task = self._tasks[key] = ConvolutionTask(
                ConvTile(self._layer, stage, *channels, row_phases, column_phases, *corner),
                self._source,
                bias=bias,
                first=first,
                last=last,
                skips=skips,
                reads_per_result=(activation != LINEAR) + adds if stage == "BW" else 0,
                gradient_sum_words=(continues + (not updates)) * self._wide_words,
                saves_rows=self._tiling.saves_rows,
                updates=updates,
            )
        return task

    def op(self, task: ConvolutionTask, place: Place, wave: Wave, operands: Mapping[str, Operand]) -> TileOp:
        """For the C core. Tiles must ask in their order, since the first to draw ε enters the layer."""
        layer, stage = self._layer, task.tile.stage
        parameters, sums = operands["parameters"], operands.get("gradients")
        activation, adds = self._write_back
        # GC meets the weights only once their gradients are whole.
        draws = self._generates_epsilon and (task.last or stage != "GC")
        return TileOp(
            _OPCODES[stage],
            wave.lanes.count,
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
            addend=operands.get("result") if adds and stage == "BW" else None,
            mask=operands.get("x") if stage == "BW" else None,
            result=operands.get("result"),
            partial_sums=None
            if task.first and task.last
            else self._partial_sums[wave.number % self._tiling.waves],
            mu=Operand(parameters.offset),
            sigma=Operand(parameters.offset + parameters.lane_stride) if task.bayesian else None,
            source=self._source,
            epsilon=operands.get("epsilon"),
            stream=self._stream(place, wave) if draws else None,
            gradient_sums=Operand(sums.offset) if sums else None,
            continues_sums=self._continues_sums(wave),
            updates=self._updates(wave),
            first_weight=place.first_row * layer.row_length + place.inputs.start * layer.kernel_area,
            weight_pitch=layer.row_length,
        )

    def _stream(self, place: Place, wave: Wave) -> Stream:
        layer, generators = self._layer, self._round.layout.hardware.generators
        enters = wave.number not in self._entered_waves
        self._entered_waves.add(wave.number)
        ends_layer = (
            place.first_row + len(place.groups) * len(place.outputs) == layer.result.channels
            and place.inputs.stop == layer.inputs
            and place.pixel_turn == self._tiling.turns["P"] - 1
        )
        return Stream(
            self._generator_blocks,
            layer.result.channels,
            layer.inputs,
            layer.bias,
            first_row=place.first_row,
            first_input=place.inputs.start,
            generators=generators,
            states=wave.first_lane * generators * LFSR_BYTES,
            positions=self._round.positions_offset + wave.first_lane * generators * POSITION_BYTES,
            enters=enters,
            leaves=ends_layer and self._source is Epsilon.FORWARD,
        )
