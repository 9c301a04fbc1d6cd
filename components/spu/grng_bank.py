"""The GRNGs of one lane. Each gives one ε a cycle, by shifting its LFSR forward or backward."""

from functools import lru_cache
from typing import NamedTuple

from shiftbnn.components.geometry import Convolution
from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity, ceil_div
from shiftbnn.native.ops import Epsilon

GRNG_STAGES = 3  # from the controller's step to the shift, in the RTL


def shifts_per_input(mapping: Mapping, layer: Convolution) -> int:
    """The cycles that the GRNGs take over the kernels that they serve side by side."""
    _, _, rows, columns = mapping.generator_blocks(layer)
    return ceil_div(layer.rows.kernel, rows) * ceil_div(layer.columns.kernel, columns)


def swap_cycles(mapping: Mapping, words: int) -> int:
    """To exchange LFSR states with NB. Assumption: a word for each PE goes each way in a cycle."""
    return ceil_div(words, mapping.pe_count)


class RowBlock(NamedTuple):
    """A *row* is one output channel's weights and bias. The GRNGs serve a block of rows, one each."""

    rows: int  # of one group, in this tile
    skip_cycles: int  # in which the GRNGs first shift past the weights that the tile leaves out
    ends_group: bool


class Sweep(NamedTuple):
    """How the GRNGs go through a tile's weights."""

    blocks: list[tuple[RowBlock, int]]  # in their order, each with how often it repeats
    inputs: int  # with those that the tile leaves out of its first block of kernels
    kernel_cycles: int  # for the kernels that are drawn side by side
    last_skip_cycles: int  # to the end of the last block's rows


class GrngBank:
    """A GRNG returns to a saved state at no cost, but goes ahead only by shifting."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def sweep(self, task: ConvolutionTask) -> Sweep:
        tile = task.tile
        inputs_at_once = self._mapping.generator_blocks(tile.layer)[1]
        kernel_cycles = shifts_per_input(self._mapping, tile.layer)
        before = after = 0
        if task.skips and task.generates_epsilon:
            kernels_through = ceil_div(tile.first_input + tile.inputs, inputs_at_once)
            before = tile.first_input // inputs_at_once * kernel_cycles
            after = (ceil_div(tile.layer.inputs, inputs_at_once) - kernels_through) * kernel_cycles
        if _skips_bias(task):
            after += 1
        if tile.stage != "FW":
            before, after = after, before
        inputs = tile.inputs + (tile.first_input % inputs_at_once if task.generates_epsilon else 0)
        (first, count), *others = self._blocks(task, before + after)
        blocks = [(first._replace(skip_cycles=before), 1), (first, count - 1), *others]
        return Sweep([each for each in blocks if each[1]], inputs, kernel_cycles, after)

    def _blocks(self, task: ConvolutionTask, skip_cycles: int) -> list[tuple[RowBlock, int]]:
        """Where GRNGs run, blocks are the layer's, so a tile or a group may begin in the middle of one."""
        tile = task.tile
        size, rows = self._mapping.generator_blocks(tile.layer)[0], tile.groups * tile.outputs
        if not task.generates_epsilon and tile.stage == "BW":
            size = tile.outputs  # no GRNG sets an order
        start = tile.first_row if tile.stage == "FW" else -tile.first_row - rows
        blocks: list[tuple[RowBlock, int]] = []
        for group_start in range(start, start + rows, tile.outputs):
            passed = group_start % size if task.generates_epsilon else 0
            for block, count in _blocks_of_group(tile.outputs, size, passed, skip_cycles):
                if blocks and blocks[-1][0] == block:
                    count += blocks.pop()[1]
                blocks.append((block, count))
        return blocks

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


@lru_cache(maxsize=256)
def _blocks_of_group(rows: int, size: int, passed: int, skip_cycles: int) -> list[tuple[RowBlock, int]]:
    """The group before this one has `passed` rows of the first block, and has done that block's skipping."""
    first = min(rows, size - passed)
    blocks = [(RowBlock(first, 0 if passed else skip_cycles, ends_group=first == rows), 1)]
    if first < rows:
        whole, last = divmod(rows - first - 1, size)
        blocks += [(RowBlock(size, skip_cycles, False), whole), (RowBlock(last + 1, skip_cycles, True), 1)]
    return [each for each in blocks if each[1]]


def _skips_bias(task: ConvolutionTask) -> bool:
    """A bias has its ε even where nobody uses it: in BW, or in a tile of other inputs."""
    passes_the_rows_end = task.bias or task.skips
    return task.generates_epsilon and task.tile.layer.bias and passes_the_rows_end and not task.uses_bias
