"""How candidate tilings hold their operands in one loop order, and what that needs of the buffers."""

from functools import cached_property
from operator import mod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.schedule.candidates import ONE, ZERO, Candidates, Grid
from shiftbnn.components.schedule.tiling import SUMMED_ARRAY, Holding, Problem, Style, TiledOperand, Tiling
from shiftbnn.components.terms import Stage
from shiftbnn.native.ops import wide_bytes

_ACCUMULATOR_BYTES = 6  # 48 bits, as in a DSP48


class Needs:
    def __init__(self, problem: Problem, candidates: Candidates, style: Style) -> None:
        self._problem, self._candidates, self.style = problem, candidates, style
        self._order, self._reduction = style.order, style.order[-1]
        self._stays = {
            loops: self.turns_in_buffer(loops) for loops in {each.loops for each in problem.operands}
        }
        self._slots = {each: self._slots_of(each) for each in problem.operands if not each.resident}

    def fit(self, nb_bytes: int) -> NDArray[np.bool_]:
        """Which candidates are legal, and fit the WPB and this much of NB."""
        problem, candidates = self._problem, self._candidates
        fits = np.ones(candidates.shape, bool)
        fits &= (self.wpb_bytes <= problem.hardware.wpb_bytes) & (self.nb_bytes <= nb_bytes)
        if problem.layer.groups > 1:  # several groups go with all their inputs
            fits &= (candidates.groups == 1) | (candidates.turns["N"] == 1)
        if "GC" in problem.stages and problem.waves > 1:
            # A weight is updated in its only stay, after all waves have added to its gradient.
            fits &= self.fetches(next(each for each in problem.operands if each.name == "parameters")) == 1
        if self.style.saves_rows:
            fits &= self.skips
        return fits

    # ---- How operands are held ----

    def turns_in_buffer(self, its_loops: str) -> Grid:
        """A block stays while only loops that it does not depend on turn."""
        turns, unchanged = ONE, np.array(True)
        for loop in reversed(self._order):
            if loop in its_loops:
                unchanged = unchanged & (self._candidates.turns[loop] == 1)
            else:
                turns = turns * np.where(unchanged, self._candidates.turns[loop], 1)
        return turns

    def fetches(self, operand: TiledOperand) -> Grid:
        """How often each of its blocks crosses the pins."""
        if operand.is_drawn_epsilon:
            return ONE
        uses = ONE
        for loop in self._order:
            if loop not in operand.loops:
                uses = uses * self._candidates.turns[loop]
        return uses / self._stays[operand.loops]

    def is_single_buffered(self, operand: TiledOperand) -> bool:
        return self.style.single_buffers_results and self._reduction not in operand.loops

    def _slots_of(self, operand: TiledOperand) -> Grid:
        if operand.never_moves:
            return ONE
        blocks, at_once = self._candidates.group_turns, ONE
        for loop in operand.loops:
            blocks = blocks * (self._problem.waves if loop == "L" else self._candidates.turns[loop])
        if operand.per_lane and self._problem.waves > 1:
            # Where waves follow each other on the same weights, a block that stays waits beside the others'.
            at_once = np.where(self._stays[operand.loops] > 1, self._candidates.waves, 1)
        slots: Grid = np.minimum(blocks, at_once * (1 if self.is_single_buffered(operand) else 2))
        return slots

    @cached_property
    def skips(self) -> NDArray[np.bool_]:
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
        total = ZERO
        for operand in self._slots:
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
        if not self.style.saves_rows:
            return ZERO
        problem, candidates = self._problem, self._candidates
        loops_inside_n = self._order.partition("N")[2]
        rows = ONE * problem.layer.outputs if "M" in loops_inside_n else candidates.outputs
        waves = ONE * problem.waves if "L" in loops_inside_n else candidates.waves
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

    def tiling(self, place: tuple[int, int, int], cost: float) -> Tiling:
        """The candidate at that place of the grid."""
        candidates = self._candidates

        def at(grid: NDArray[Any]) -> Any:
            return grid.item() if grid.size == 1 else grid.item(*map(mod, place, grid.shape))

        groups, outputs = candidates.sizes.outputs[place[0]]
        row, column, waves = candidates.sizes.pixels[place[2]]
        holdings = tuple(
            Holding(
                block_words=int(at(candidates.block_words[operand.shaped_like])),
                slots=int(at(self._slots.get(operand, ZERO))),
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
            skips=bool(at(self.skips)),
            saves_rows=self.style.saves_rows,
            holdings=holdings,
            summed_words=int(at(candidates.block_words[SUMMED_ARRAY[self._problem.stages[0]]])),
            partial_sum_bytes=int(at(self._partial_sum_bytes + self._saved_row_bytes)),
            turns={loop: int(at(turns)) for loop, turns in candidates.turns.items()},
            tiles=int(at(candidates.tiles)),
            cost=cost,
        )
