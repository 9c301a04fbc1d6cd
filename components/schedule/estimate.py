"""A rough estimate of what each candidate tiling costs.

The estimate only ranks tilings. What a run reports comes from simulating the one that wins.
"""

import numpy as np

from shiftbnn.components.schedule.candidates import ONE, ZERO, Candidates, Grid
from shiftbnn.components.schedule.needs import Needs
from shiftbnn.components.schedule.tiling import Problem, Shaped, TiledOperand
from shiftbnn.components.spu.function_units import QUEUE_ENTRIES
from shiftbnn.components.spu.grng_bank import shifts_per_input, swap_cycles
from shiftbnn.components.spu.pe_tile import PIPELINE_CYCLES
from shiftbnn.components.terms import Stage, ceil_div

_RUN_OVERHEAD_BYTES = 64  # a strided run wastes about one burst
TILE_OVERHEAD_CYCLES = PIPELINE_CYCLES + 16  # its transfers also open rows and turn the bus
# Busy DRAM draws about as much power as the chip, so this weight about minimises energy × delay.
MEMORY_TIME_WEIGHT = 0.5
# A load into the PEs' stores takes about a tenth of the energy of an SPU's cycle, even where it is hidden.
_LOAD_WEIGHT = 0.1


def _steps(total: int, tile_size: Grid, at_once: int) -> Grid:
    """Over all tiles of a loop, when the PEs take `at_once` of its iterations in a step."""
    if at_once == 1:
        return ONE * total
    return total // tile_size * np.ceil(tile_size / at_once) + np.ceil(total % tile_size / at_once)


class Estimate:
    """Making one works out all that does not depend on the order of the loops."""

    def __init__(self, problem: Problem, candidates: Candidates) -> None:
        self._problem, self._candidates = problem, candidates
        self._pe_cycles = {stage: self._busy_cycles(stage) for stage in problem.stages}
        self._drawing_cycles = self._cycles_to_draw_all()
        self._transfers = {each: self._bytes_of(each) for each in problem.operands if not each.resident}

    @property
    def least_pe_cycles(self) -> float:
        return sum(float(cycles.min()) for cycles in self._pe_cycles.values()) * self._problem.waves

    def cost(self, needs: Needs) -> Grid:
        """In cycles: the pass's time, plus a share of the time for which it keeps the memory busy."""
        problem, candidates, mapping = self._problem, self._candidates, self._problem.hardware.mapping
        tiles, compute = candidates.tiles, self._compute_cycles(needs) * problem.waves
        memory, exposed = self._memory_cycles(needs)
        time = np.maximum(compute + exposed, memory + compute / tiles)
        for stage in problem.stages:
            time += tiles * (TILE_OVERHEAD_CYCLES + mapping.startup_cycles(problem.layer, stage))
        if problem.fused:
            time += problem.fused.cycles + tiles / candidates.turns["N"] * TILE_OVERHEAD_CYCLES
        if problem.swapped_words:
            swaps = tiles / np.where(candidates.waves > 1, 1, needs.turns_in_buffer("L"))
            time += swaps * swap_cycles(mapping, problem.swapped_words * problem.lanes_side_by_side)
        cost: Grid = time + MEMORY_TIME_WEIGHT * memory
        return cost

    # ---- The SPUs, for one wave ----

    def _compute_cycles(self, needs: Needs) -> Grid:
        input_turns, pixel_turns = self._candidates.turns["N"], self._candidates.turns["P"]
        # GRNGs that skip pass all the layer's ε again for each further turn of N.
        cycles, skipping = ZERO, np.where(needs.skips, self._drawing_cycles * (input_turns - 1), 0)
        if needs.style.saves_rows:
            cycles, skipping = skipping / input_turns + self._row_fetching_cycles(), ZERO
        for stage, multiplying in self._pe_cycles.items():
            waiting = self._waiting_in_gc(needs, skipping) if stage == "GC" else skipping * pixel_turns
            cycles = cycles + multiplying + waiting
        return cycles

    def _waiting_in_gc(self, needs: Needs, skipping: Grid) -> Grid:
        """The GRNGs run only in the tiles that finish a gradient, beside the PEs."""
        problem, candidates = self._problem, self._candidates
        finishing = self._pe_cycles["GC"] / candidates.turns["P"]
        waiting: Grid = np.maximum(0, self._drawing_cycles + skipping - finishing)
        if needs.style.saves_rows or not problem.generates_epsilon:
            return waiting
        if problem.may_save_rows:
            # Saved rows would also spare the wait in a short last tile, which that mean hides.
            last_share = 1 - (candidates.turns["N"] - 1) * candidates.inputs / problem.layer.inputs
            last_waiting = np.where(needs.skips, self._drawing_cycles - finishing * last_share, 0)
            waiting = np.maximum(waiting, last_waiting)
        waiting = np.maximum(waiting, skipping - finishing * self._queued_share())
        return waiting

    def _queued_share(self) -> Grid:
        """Of a tile's row of gradients, what the queue lets the PEs sum while the GRNGs skip."""
        layer, mapping = self._problem.layer, self._problem.hardware.mapping
        if mapping.holds(layer, "GC"):
            return ONE  # they also go on with the next rows' earlier pixels
        unrolling = mapping.unrolling(layer, "GC")
        inputs, taps = unrolling.inputs, unrolling.taps
        kernel_entries = ceil_div(layer.rows.kernel, taps) * ceil_div(layer.columns.kernel, taps)
        share: Grid = np.minimum(
            1, QUEUE_ENTRIES / (np.ceil(self._candidates.inputs / inputs) * kernel_entries)
        )
        return share

    def _row_fetching_cycles(self) -> Grid:
        """With saved rows, each tile that draws ε first fetches its rows' LFSR states."""
        problem, turns = self._problem, self._candidates.turns
        all_rows = problem.layer.result.channels * swap_cycles(
            problem.hardware.mapping, problem.row_state_words
        )
        return all_rows * turns["N"] * (len(problem.stages) if "GC" in problem.stages else turns["P"])

    def _cycles_to_draw_all(self) -> Grid:
        layer, mapping, stage = self._problem.layer, self._problem.hardware.mapping, self._problem.stages[-1]
        rows_at_once, inputs_at_once, _, _ = mapping.generator_blocks(layer)
        input_steps = ceil_div(layer.inputs, inputs_at_once * self._problem.team(stage).inputs)
        return self._output_steps(stage, rows_at_once) * (input_steps * shifts_per_input(mapping, layer))

    def _busy_cycles(self, stage: Stage) -> Grid:
        multiplying = self._multiply_cycles(stage)
        if stage != "BW" or not self._problem.hardware.mapping.holds(self._problem.layer, stage):
            return multiplying
        # In held mode, BW's weights enter the PEs' stores one a cycle, in every tile.
        loading = self._all_words("weights") * self._candidates.turns["P"]
        cycles: Grid = np.maximum(multiplying, loading) + _LOAD_WEIGHT * loading
        return cycles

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

    # ---- The memory ----

    def _memory_cycles(self, needs: Needs) -> tuple[Grid, Grid]:
        """For the whole pass, and for the transfers that no computing hides."""
        total = exposed = ZERO
        for operand, (all_bytes, block_bytes) in self._transfers.items():
            total = total + all_bytes * needs.fetches(operand)
            exposed = exposed + (all_bytes if needs.is_single_buffered(operand) else block_bytes)
        rate = self._problem.hardware.expected_bytes_per_cycle
        return total / rate, exposed / rate

    def _bytes_of(self, operand: TiledOperand) -> tuple[Grid, Grid]:
        """What moving all its blocks once takes of the pins, and what one block takes."""
        array, waves = operand.shaped_like, self._problem.waves if operand.per_lane else 1
        bytes_per_word = operand.word_bytes + _RUN_OVERHEAD_BYTES / self._run_words(array)
        bytes_per_word = bytes_per_word * (operand.copies * (operand.reads + operand.writes))
        block_bytes = self._candidates.block_words[array] * bytes_per_word
        return self._all_words(array) * bytes_per_word * waves, block_bytes

    def _all_words(self, array: Shaped) -> Grid:
        """Of one copy, over all its blocks."""
        layer = self._problem.layer
        if array == "weights":
            return ONE * (layer.result.channels * layer.row_length)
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
