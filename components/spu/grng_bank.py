"""The GRNGs of one lane. Each gives one ε a cycle, by shifting its LFSR forward or backward."""

from typing import NamedTuple

from shiftbnn.components.geometry import Convolution
from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity, ceil_div
from shiftbnn.native.ops import Epsilon


def shifts_per_input(mapping: Mapping, layer: Convolution) -> int:
    """The cycles that the GRNGs take over the kernels that they serve side by side."""
    _, _, rows, columns = mapping.generator_blocks(layer)
    return ceil_div(layer.rows.kernel, rows) * ceil_div(layer.columns.kernel, columns)


def swap_cycles(mapping: Mapping, words: int) -> int:
    """To exchange LFSR states with NB. Assumption: a word for each PE goes each way in a cycle."""
    return ceil_div(words, mapping.pe_count)


class Sweep(NamedTuple):
    """How the GRNGs go through a tile's weights.

    A *row* is one output channel's weights and bias. The GRNGs serve a block of rows side by side: they
    shift past what the tile leaves out of those rows, and then draw the rest.
    """

    row_blocks: int
    skip_cycles: int  # for one block
    draw_cycles: int  # for one block, without the bias
    kernel_cycles: int  # of those, for the kernels that are drawn side by side


class GrngBank:
    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def sweep(self, task: ConvolutionTask) -> Sweep:
        tile = task.tile
        rows_at_once = self._mapping.rows_at_once(tile.layer, tile.stage)
        inputs_at_once = self._mapping.generator_blocks(tile.layer)[1]
        kernel_cycles = shifts_per_input(self._mapping, tile.layer)
        skips = [self._skipped_kernels(task, each) * kernel_cycles for each in range(inputs_at_once)]
        if _skips_bias(task):
            skips[0] += 1  # the bias belongs to the GRNG of the row's first weight
        return Sweep(
            row_blocks=tile.groups * ceil_div(tile.outputs, rows_at_once),
            skip_cycles=max(skips),
            draw_cycles=ceil_div(tile.inputs, inputs_at_once) * kernel_cycles,
            kernel_cycles=kernel_cycles,
        )

    def _skipped_kernels(self, task: ConvolutionTask, generator: int) -> int:
        """In one row, by one of the GRNGs that take turns along its inputs."""
        if not task.skips:
            return 0
        tile = task.tile
        generators = self._mapping.generator_blocks(tile.layer)[1]

        def owned_below(input_: int) -> int:
            return ceil_div(input_ - generator, generators)

        drawn = owned_below(tile.first_input + tile.inputs) - owned_below(tile.first_input)
        return owned_below(tile.layer.inputs) - drawn

    def activity(self, task: ConvolutionTask, draws: int) -> Activity:
        """Of giving `draws` ε. A baseline's BW and GC read them from NBin instead."""
        tile = task.tile
        swaps = Activity(epsilon_swaps=self._mapping.moves(tile).epsilon_swaps)
        if task.source is Epsilon.LOADED:
            return swaps._replace(nb_words=draws)
        if not task.generates_epsilon or (tile.stage == "GC" and not task.last):
            return swaps
        skipped_in_a_row = (tile.layer.inputs - tile.inputs) * tile.layer.kernel_area if task.skips else 0
        if _skips_bias(task):
            skipped_in_a_row += 1
        return swaps._replace(grng_shifts=draws + tile.groups * tile.outputs * skipped_in_a_row)


def _skips_bias(task: ConvolutionTask) -> bool:
    """A bias has its ε even where nobody uses it: in BW, or in a tile of other inputs."""
    passes_the_rows_end = task.bias or task.skips
    return task.generates_epsilon and task.tile.layer.bias and passes_the_rows_end and not task.uses_bias
