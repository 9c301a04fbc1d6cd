"""The function units, one beside each GRNG: a sampler, a derivative processing unit (DPU) and an updater."""

from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.spu.grng_bank import Sweep
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity, ceil_div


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

    def stall_cycles(self, task: ConvolutionTask, sweep: Sweep, write_back_cycles: int) -> int:
        """Where kernels are sampled whole into a store, the PEs wait for each row's first kernel.

        They wait for the later ones too, if they use them faster than they come.
        """
        tile = task.tile
        if not self._mapping.stores_kernels(tile.layer, tile.stage):
            return 0
        kernels = sweep.draw_cycles // sweep.kernel_cycles
        use_cycles = self._mapping.multiply_cycles(tile) // (sweep.row_blocks * kernels)
        wait = max(0, sweep.kernel_cycles - use_cycles)
        # The last block of each group also writes back, which hides some of its wait.
        writing_blocks = tile.groups if task.last else 0
        shorter_wait = max(0, wait - write_back_cycles // (tile.groups * kernels))
        waits = (sweep.row_blocks - writing_blocks) * wait + writing_blocks * shorter_wait
        return sweep.row_blocks * sweep.kernel_cycles + (kernels - 1) * waits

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


class Updater:
    """Adds up all lanes' Δμ and Δσ, and writes the new μ and σ: one weight a cycle, behind its DPU."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def end_cycle(self, task: ConvolutionTask, sweep: Sweep, summing_cycles: int, bias_turns: int) -> int:
        """When GC's last tile is done. The updaters take one run of gradients while the PEs sum the next."""
        summing = summing_cycles // sweep.row_blocks
        updating = sweep.skip_cycles + sweep.draw_cycles + (1 if bias_turns else 0)
        first_block = self._first_block_cycles(task, sweep, summing, bias_turns)
        paced_by_the_slower = first_block + (sweep.row_blocks - 1) * max(summing, updating)
        return max(paced_by_the_slower, sweep.row_blocks * updating)

    def _first_block_cycles(self, task: ConvolutionTask, sweep: Sweep, summing: int, bias_turns: int) -> int:
        """The latest, over a block's runs, of when a run is ready plus all the updating from there on."""
        run_cycles = self._run_cycles(task, sweep)
        runs = ceil_div(sweep.draw_cycles, run_cycles)
        ends = [bias_turns + sweep.draw_cycles + (1 if bias_turns else 0)]  # the bias is summed first
        for run in {1, min(2, runs), runs}:  # in between, both terms are linear
            ready = bias_turns + (summing - bias_turns) * run // runs
            ends.append(ready + min(sweep.draw_cycles, (runs - run + 1) * run_cycles))
        return max(ends)

    def _run_cycles(self, task: ConvolutionTask, sweep: Sweep) -> int:
        """To update the gradients that the PEs finish together."""
        tile = task.tile
        unrolling = self._mapping.unrolling(tile.layer, tile.stage)
        _, input_generators, tap_generators, _ = self._mapping.generator_blocks(tile.layer)
        # A GRNG takes its taps in raster order, so a kernel that lies across its PEs must be whole first.
        cycles_per_input = sweep.kernel_cycles if unrolling.taps > tap_generators else 1
        return ceil_div(min(unrolling.inputs, tile.inputs), input_generators) * cycles_per_input

    @staticmethod
    def activity(task: ConvolutionTask, weights: int) -> Activity:
        words = weights * _parameter_words(task)
        return Activity(wpb_words=words * (1 + task.gradient_sum_words), gradient_sums=words)
