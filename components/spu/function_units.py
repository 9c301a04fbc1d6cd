"""The function units, one beside each GRNG: a sampler, a derivative processing unit (DPU) and an updater."""

from typing import NamedTuple

from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.spu.grng_bank import RowBlock, Sweep
from shiftbnn.components.spu.overlap import Updates
from shiftbnn.components.spu.pe_tile import PeTile
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity, ceil_div

# The RTL's queue of whole gradients: its size, and the cycles from a run's last step until the updaters can
# begin it, and from their step until its entry is free.
QUEUE_ENTRIES, _QUEUEING_CYCLES, _FREEING_CYCLES = 64, 10, 6


def _parameter_words(task: ConvolutionTask) -> int:
    """Of one weight: μ and σ, or a plain network's one value."""
    return 2 if task.bayesian else 1


class Sampler:
    """Makes w = μ + ε·σ, one weight a cycle. Nothing holds a weight, so each use samples it again."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def draws(self, task: ConvolutionTask, bias_turns: int) -> int:
        """The weights that the PEs ask for in FW or BW."""
        return self._mapping.weight_draws(task.tile) + task.tile.groups * task.tile.outputs * bias_turns

    @staticmethod
    def activity(task: ConvolutionTask, draws: int) -> Activity:
        return Activity(samples=draws if task.bayesian else 0, wpb_words=draws * _parameter_words(task))


class Dpu:
    """Turns a weight's gradient into Δμ and Δσ, with the prior's share. That takes the weight and its ε."""

    @staticmethod
    def draws(task: ConvolutionTask) -> int:
        """In GC, each weight is sampled once, when its gradient is whole."""
        return task.weights if task.last else 0

    @staticmethod
    def activity(weights: int) -> Activity:
        return Activity(updates=weights)


class _Run(NamedTuple):
    """Gradients that the updaters can begin only when all are whole."""

    cycles: int  # to update
    entries: int  # of the queue


class Updater:
    """Adds up all lanes' Δμ and Δσ, and writes the new μ and σ: one weight a cycle, behind its DPU."""

    def __init__(self, mapping: Mapping, pe_tile: PeTile) -> None:
        self._mapping, self._pe_tile = mapping, pe_tile

    def end_cycle(self, task: ConvolutionTask, sweep: Sweep) -> int:
        """When the updaters take the last gradient of GC's last tile. They work behind the PEs."""
        tile = Updates.joined(self._block(task, sweep, block).times(count) for block, count in sweep.blocks)
        return max(tile.updating, tile.latest + _QUEUEING_CYCLES)

    def _block(self, task: ConvolutionTask, sweep: Sweep, block: RowBlock) -> Updates:
        tile, pe_tile = task.tile, self._pe_tile
        row_cycles = pe_tile.summing_cycles(task, 1, sweep.inputs)
        # In held mode, only the last chunk of pixels finishes any gradient.
        pixels = self._mapping.pixel_chunks(tile)[-1]
        finishing = row_cycles * pixels // tile.pixels
        bias_cycles = pe_tile.bias_turns(task) * pixels // tile.pixels

        run = self._run(task, sweep)
        input_generators = self._mapping.generator_blocks(tile.layer)[1]
        whole_runs, rest = divmod(ceil_div(sweep.inputs, input_generators) * sweep.kernel_cycles, run.cycles)
        runs = whole_runs + (1 if rest else 0)
        summing = (finishing - bias_cycles) // runs
        stretches = [Updates.run(bias_cycles, 1)] if task.bias else []
        stretches += [Updates.run(summing, run.cycles).times(whole_runs)] if whole_runs else []
        stretches += [Updates.run(summing, rest)] if rest else []
        row_turns = ceil_div(block.rows, self._mapping.unrolling(tile.layer, "GC").outputs)

        # While the GRNGs skip, the PEs go on until the queue is full.
        earlier_chunks, queued_runs, stall = row_cycles - finishing, QUEUE_ENTRIES // run.entries, 0
        if runs * row_turns > queued_runs:
            first_entry_free = _QUEUEING_CYCLES + 2 * run.cycles + block.skip_cycles + _FREEING_CYCLES
            stall = max(0, first_entry_free - earlier_chunks - (queued_runs + 1) * summing)
        updates = Updates.joined(stretches).times(row_turns)
        return updates.after(summing=earlier_chunks + stall, skipping=block.skip_cycles)

    def _run(self, task: ConvolutionTask, sweep: Sweep) -> _Run:
        layer = task.tile.layer
        unrolling = self._mapping.unrolling(layer, "GC")
        _, input_generators, tap_generators, _ = self._mapping.generator_blocks(layer)
        if unrolling.taps <= tap_generators:
            return _Run(ceil_div(unrolling.inputs, input_generators), entries=1)
        # A GRNG takes its taps in raster order, so a kernel that lies across its PEs must be whole first.
        parts = ceil_div(layer.rows.kernel, unrolling.taps) * ceil_div(layer.columns.kernel, unrolling.taps)
        return _Run(sweep.kernel_cycles, entries=parts)

    @staticmethod
    def activity(task: ConvolutionTask, weights: int) -> Activity:
        words = weights * _parameter_words(task)
        writes = words if task.updates else 0
        return Activity(wpb_words=writes + words * task.gradient_sum_words, gradient_sums=words)
