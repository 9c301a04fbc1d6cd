"""What each candidate tiling needs of the buffers, and a rough estimate of its cost.

The estimate only ranks tilings. What a run reports comes from simulating the one that wins.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.schedule.candidates import Candidates, Grid
from shiftbnn.components.schedule.tiling import (
    SUMMED_ARRAY,
    Holding,
    Problem,
    Shaped,
    Style,
    TiledOperand,
    Tiling,
)
from shiftbnn.components.spu.grng_bank import shifts_per_input, swap_cycles
from shiftbnn.components.spu.pe_tile import PIPELINE_CYCLES
from shiftbnn.components.terms import Stage, ceil_div
from shiftbnn.native.ops import wide_bytes

_ACCUMULATOR_BYTES = 6  # 48 bits, as in a DSP48
_RUN_OVERHEAD_BYTES = 64  # a strided run wastes about one burst
TILE_OVERHEAD_CYCLES = PIPELINE_CYCLES + 16  # its transfers also open rows and turn the bus
# Busy DRAM draws about as much power as the chip, so this weight about minimises energy × delay.
MEMORY_TIME_WEIGHT = 0.5
# A load into the PEs' stores takes about a tenth of the energy of an SPU's cycle, even where it is hidden.
_LOAD_WEIGHT = 0.1
_ZERO, _ONE = np.zeros((1, 1, 1)), np.ones((1, 1, 1))


def _steps(total: int, tile_size: Grid, at_once: int) -> Grid:
    """Over all tiles of a loop, when the PEs take `at_once` of its iterations in a step."""
    return total // tile_size * np.ceil(tile_size / at_once) + np.ceil(total % tile_size / at_once)


class Estimate:
    """Of all candidates in one style."""

    def __init__(self, problem: Problem, candidates: Candidates, style: Style) -> None:
        self._problem, self._candidates = problem, candidates
        self._order, self._single_buffers_results, self._saves_rows = style
        self._reduction = self._order[-1]
        self._moved = [each for each in problem.operands if not each.resident]
        self._stays = {
            loops: self._turns_in_buffer(loops) for loops in {each.loops for each in problem.operands}
        }
        self._slots = {each: self._slots_of(each) for each in self._moved}

    @property
    def is_legal(self) -> NDArray[np.bool_]:
        candidates = self._candidates
        legal = (candidates.groups == 1) | (
            candidates.turns["N"] == 1
        )  # several groups go with all their inputs
        if "GC" in self._problem.stages:
            # A weight is updated in its only stay, after all waves have added to its gradient.
            parameters = next(each for each in self._problem.operands if each.name == "parameters")
            legal = legal & (self._fetches(parameters) == 1)
        return np.asarray(legal & self._skips if self._saves_rows else legal)

    # ---- How operands are held ----

    def _turns_in_buffer(self, its_loops: str) -> Grid:
        """A block stays while only loops that it does not depend on turn."""
        turns, unchanged = _ONE, np.array(True)
        for loop in reversed(self._order):
            if loop in its_loops:
                unchanged = unchanged & (self._candidates.turns[loop] == 1)
            else:
                turns = turns * np.where(unchanged, self._candidates.turns[loop], 1)
        return turns

    def _fetches(self, operand: TiledOperand) -> Grid:
        """How often each of its blocks crosses the pins."""
        if operand.is_drawn_epsilon:
            return _ONE
        uses = _ONE
        for loop in self._order:
            if loop not in operand.loops:
                uses = uses * self._candidates.turns[loop]
        return uses / self._stays[operand.loops]

    def _is_single_buffered(self, operand: TiledOperand) -> bool:
        return self._single_buffers_results and self._reduction not in operand.loops

    def _slots_of(self, operand: TiledOperand) -> Grid:
        if operand.never_moves:
            return _ONE
        blocks, at_once = self._candidates.group_turns, _ONE
        for loop in operand.loops:
            blocks = blocks * (self._problem.waves if loop == "L" else self._candidates.turns[loop])
        if operand.per_lane and self._problem.waves > 1:
            # Where waves follow each other on the same weights, a block that stays waits beside the others'.
            at_once = np.where(self._stays[operand.loops] > 1, self._candidates.waves, 1)
        slots: Grid = np.minimum(blocks, at_once * (1 if self._is_single_buffered(operand) else 2))
        return slots

    @cached_property
    def _skips(self) -> NDArray[np.bool_]:
        """Whether the GRNGs must shift past the inputs that a tile leaves out of its rows.

        They need not if a tile has only one row for each of them and the next tile goes on with those rows.
        """
        problem, candidates = self._problem, self._candidates
        if not problem.generates_epsilon:
            return np.array(False)
        rows_at_once = problem.hardware.mapping.generator_blocks(problem.layer)[0]
        inputs_turn_first = self._order.index("M") < self._order.index("N")
        rows_go_on = (candidates.outputs <= rows_at_once) & (inputs_turn_first | (candidates.turns["M"] == 1))
        return np.asarray((candidates.turns["N"] > 1) & ~rows_go_on)

    # ---- Room ----

    def _held_bytes(self, buffers: tuple[str, ...]) -> Grid:
        total = _ZERO
        for operand in self._moved:
            if operand.buffer in buffers:
                copies = self._problem.lanes_side_by_side if operand.per_lane else operand.copies
                block_bytes = self._candidates.block_words[operand.shaped_like] * operand.word_bytes * copies
                total = total + block_bytes * self._slots[operand]
        return total

    @cached_property
    def wpb_bytes(self) -> Grid:
        return self._held_bytes(("wpb",))

    @cached_property
    def nb_bytes(self) -> Grid:
        """Of one SPU."""
        return self._held_bytes(("nbin", "nbout")) + self._partial_sum_bytes + self._saved_row_bytes

    @cached_property
    def _saved_row_bytes(self) -> Grid:
        """For each row that waits for its next inputs: where its GRNGs began, and how far they have got."""
        if not self._saves_rows:
            return _ZERO
        problem, candidates = self._problem, self._candidates
        loops_inside_n = self._order.partition("N")[2]
        rows = _ONE * problem.layer.outputs if "M" in loops_inside_n else candidates.outputs
        waves = _ONE * problem.waves if "L" in loops_inside_n else candidates.waves
        return rows * waves * (problem.lanes_side_by_side * 2 * problem.row_state_words * problem.bits // 8)

    @cached_property
    def _partial_sum_bytes(self) -> Grid:
        problem, candidates = self._problem, self._candidates
        layer, mapping = problem.layer, problem.hardware.mapping
        stage = problem.stages[0]
        # A sum leaves the PEs between its tiles, and under some mappings within a tile too.
        within_a_tile = 1 if mapping.spills_sums(layer, stage) else 0
        waves_held = np.where(candidates.turns[self._reduction] > 1, candidates.waves, within_a_tile)
        sums = self._sums_of_one_spu(stage) * waves_held
        if problem.stages == ("BW", "GC") and mapping.spills_sums(layer, "GC"):
            sums = sums + self._sums_of_one_spu("GC")
        return sums * (min(wide_bytes(problem.bits), _ACCUMULATOR_BYTES) * problem.lanes_side_by_side)

    def _sums_of_one_spu(self, stage: Stage) -> Grid:
        """A tile's results, or the largest part of them that an SPU of a team is dealt."""
        problem, candidates = self._problem, self._candidates
        sums = candidates.block_words[SUMMED_ARRAY[stage]]
        if problem.spus_per_lane == 1:
            return sums
        team, unrolling = problem.team(stage), problem.hardware.mapping.unrolling(problem.layer, stage)
        for size, parts, unit in (
            (candidates.groups, team.groups, 1),
            (candidates.outputs, team.outputs, unrolling.outputs),
            (candidates.inputs, team.inputs, unrolling.inputs),
        ):
            sums = sums * np.minimum(1, np.ceil(size / (parts * unit)) * unit / size)
        return np.ceil(sums)

    # ---- Time ----

    def _multiply_cycles(self, stage: Stage) -> Grid:
        problem, candidates = self._problem, self._candidates
        layer, mapping = problem.layer, problem.hardware.mapping
        unrolling, team = mapping.unrolling(layer, stage), problem.team(stage)
        pixel_steps: Grid | int
        if stage == problem.stages[0]:
            pixel_steps = candidates.over_both_axes("steps")
        else:
            pixel_steps = mapping.axis_steps(layer, stage, ((layer.result.height, layer.rows.kernel),))
            pixel_steps *= mapping.axis_steps(layer, stage, ((layer.result.width, layer.columns.kernel),))
        output_steps = self._output_steps(stage, unrolling.outputs)
        return (
            output_steps
            * pixel_steps
            * _steps(layer.inputs, candidates.inputs, unrolling.inputs * team.inputs)
        )

    def _output_steps(self, stage: Stage, at_once: int) -> Grid:
        """Of the busiest SPU, over all groups."""
        layer, candidates, team = self._problem.layer, self._candidates, self._problem.team(stage)
        group_steps = _steps(layer.groups, candidates.groups, team.groups)
        return group_steps * _steps(layer.outputs, candidates.outputs, at_once * team.outputs)

    def _load_cycles(self, stage: Stage) -> Grid:
        """In held mode, BW's weights enter the PEs' stores one a cycle, in every tile."""
        if stage != "BW" or not self._problem.hardware.mapping.holds(self._problem.layer, stage):
            return _ZERO
        return self._all_words("weights") * self._candidates.turns["P"]

    def _compute_cycles(self) -> Grid:
        """Of one wave."""
        problem, candidates = self._problem, self._candidates
        layer, mapping, pixel_turns = problem.layer, problem.hardware.mapping, candidates.turns["P"]
        rows_at_once, inputs_at_once, _, _ = mapping.generator_blocks(layer)
        inputs_at_once *= problem.team(problem.stages[-1]).inputs
        row_cycles = ceil_div(layer.inputs, inputs_at_once) * shifts_per_input(mapping, layer)
        # What the GRNGs take to pass all the layer's ε, and then to pass them again for each further N.
        drawing = self._output_steps(problem.stages[-1], rows_at_once) * row_cycles
        skipping = np.where(self._skips, drawing * (candidates.turns["N"] - 1), 0)
        cycles = _ZERO
        if self._saves_rows:
            cycles, skipping = skipping / candidates.turns["N"], _ZERO
            fetching = (
                layer.result.channels * swap_cycles(mapping, problem.row_state_words) * candidates.turns["N"]
            )
            cycles = cycles + fetching * (len(problem.stages) if "GC" in problem.stages else pixel_turns)
        for stage in problem.stages:
            loading = self._load_cycles(stage)
            multiplying = np.maximum(self._multiply_cycles(stage), loading) + _LOAD_WEIGHT * loading
            if stage == "GC":
                # The GRNGs run only in the tiles that finish a gradient, beside the PEs.
                waiting = np.maximum(0, drawing + skipping - multiplying / pixel_turns)
                if problem.may_save_rows and not self._saves_rows:
                    # Saved rows would also spare the wait in a short last tile, which that mean hides.
                    last_share = 1 - (candidates.turns["N"] - 1) * candidates.inputs / layer.inputs
                    last_waiting = np.where(self._skips, drawing - multiplying * last_share / pixel_turns, 0)
                    waiting = np.maximum(waiting, last_waiting)
                cycles = cycles + multiplying + waiting
            else:
                cycles = cycles + multiplying + skipping * pixel_turns
        return cycles

    def _all_words(self, array: Shaped) -> Grid:
        """Of one copy, over all its blocks."""
        layer = self._problem.layer
        if array == "weights":
            return _ONE * (layer.result.channels * layer.row_length)
        channels = layer.source.channels if array == "inputs" else layer.result.channels
        return channels * self._candidates.over_both_axes(f"all_{array}")

    def _run_words(self, array: Shaped) -> Grid:
        """How many words of a block lie side by side in memory."""
        layer, candidates = self._problem.layer, self._candidates
        if array == "weights":
            whole_rows = candidates.turns["N"] == 1
            return np.where(whole_rows, candidates.block_words[array], candidates.inputs * layer.kernel_area)
        per_group, shape = (
            (candidates.inputs, layer.source) if array == "inputs" else (candidates.outputs, layer.result)
        )
        channels, columns = candidates.groups * per_group, np.maximum(candidates.columns[f"most_{array}"], 1)
        run_words: Grid = np.where(channels == shape.channels, channels * columns, channels)
        return run_words

    def _memory_cycles(self) -> tuple[Grid, Grid]:
        """For the whole pass, and for the transfers that no computing hides."""
        total = exposed = _ZERO
        for operand in self._moved:
            array = operand.shaped_like
            bytes_per_word = operand.word_bytes + _RUN_OVERHEAD_BYTES / self._run_words(array)
            bytes_per_word = bytes_per_word * (operand.copies * (operand.reads + operand.writes))
            all_bytes = (
                self._all_words(array) * bytes_per_word * (self._problem.waves if operand.per_lane else 1)
            )
            total = total + all_bytes * self._fetches(operand)
            if self._is_single_buffered(operand):
                exposed = exposed + all_bytes
            else:
                exposed = exposed + self._candidates.block_words[array] * bytes_per_word
        rate = self._problem.hardware.expected_bytes_per_cycle
        return total / rate, exposed / rate

    @cached_property
    def cost(self) -> Grid:
        """In cycles: the pass's time, plus a share of the time for which it keeps the memory busy."""
        problem, tiles = self._problem, self._candidates.tiles
        compute, (memory, exposed) = self._compute_cycles() * problem.waves, self._memory_cycles()
        time = np.maximum(compute + exposed, memory + compute / tiles)
        mapping = problem.hardware.mapping
        for stage in problem.stages:
            time = time + tiles * (TILE_OVERHEAD_CYCLES + mapping.startup_cycles(problem.layer, stage))
        if problem.fused:
            time = time + problem.fused.cycles + tiles / self._candidates.turns["N"] * TILE_OVERHEAD_CYCLES
        if problem.swapped_words:
            swaps = tiles / np.where(self._candidates.waves > 1, 1, self._turns_in_buffer("L"))
            time = time + swaps * swap_cycles(mapping, problem.swapped_words * problem.lanes_side_by_side)
        cost: Grid = time + MEMORY_TIME_WEIGHT * memory
        return cost

    def tiling(self, place: tuple[int, int, int]) -> Tiling:
        """The candidate at that place of the grid."""
        candidates = self._candidates

        def at(grid: NDArray[Any]) -> Any:
            return grid.item() if grid.size == 1 else np.broadcast_to(grid, candidates.shape)[place]

        groups, outputs = candidates.sizes.outputs[place[0]]
        row, column, waves = candidates.sizes.pixels[place[2]]
        holdings = tuple(
            Holding(
                block_words=int(at(candidates.block_words[operand.shaped_like])),
                slots=int(at(self._slots.get(operand, _ZERO))),
                turns=int(at(self._stays[operand.loops])),
            )
            for operand in self._problem.operands
        )
        return Tiling(
            order=self._order,
            groups=groups,
            outputs=outputs,
            inputs=candidates.sizes.inputs[place[1]],
            rows=row.size,
            columns=column.size,
            waves=waves,
            skips=bool(at(self._skips)),
            saves_rows=self._saves_rows,
            holdings=holdings,
            summed_words=int(at(candidates.block_words[SUMMED_ARRAY[self._problem.stages[0]]])),
            partial_sum_bytes=int(at(self._partial_sum_bytes + self._saved_row_bytes)),
            nb_bytes=int(at(self.nb_bytes)),
            turns={loop: int(at(turns)) for loop, turns in candidates.turns.items()},
            tiles=int(at(candidates.tiles)),
            cost=float(at(self.cost)),
        )
