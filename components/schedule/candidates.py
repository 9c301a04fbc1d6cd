"""The tile sizes that the tiler tries for a pass."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.geometry import Cut
from shiftbnn.components.schedule.tiling import Problem, Shaped
from shiftbnn.components.terms import ceil_div, round_up

# A number for every candidate. The three axes are its output channels, its input channels and its pixels.
Grid = NDArray[np.floating[Any]]


def tile_sizes(total: int, unit: int) -> list[int]:
    """Sizes that cut `total` into ever more even parts, in whole units while they are that large."""
    sizes, parts, size = {total}, 2, total
    while size > unit:
        size = min(total, round_up(ceil_div(total, parts), unit))
        sizes.add(size)
        parts += 1 + parts // 6
    while size > 1:
        size //= 2
        sizes.add(size)
    return sorted(sizes, reverse=True)


class AxisOption(NamedTuple):
    """One way to cut the rows or the columns."""

    size: int
    tiles: int
    most_inputs: int  # in one tile
    most_outputs: int
    all_inputs: int  # over all tiles, so that a halo counts each time it is fetched
    all_outputs: int
    steps: int  # this axis's factor in the first stage's multiply cycles


def _axis_options(
    problem: Problem, cuts_of: Callable[[int], tuple[Cut, ...]], stride: int, inputs: int, outputs: int
) -> list[AxisOption]:
    mapping, layer, stage = problem.hardware.mapping, problem.layer, problem.stages[0]
    patch = mapping.unrolling(layer, stage).pixels
    total, unit = (inputs, patch * stride) if stage == "BW" else (outputs, patch)
    # BW and GC share a pass only over whole maps, because they cut a map differently.
    stays_whole = layer.dense or len(problem.stages) > 1
    options = []
    for size in [total] if stays_whole else tile_sizes(total, unit):
        cuts = cuts_of(size)
        reads, writes = [cut.span.inputs for cut in cuts], [cut.span.outputs for cut in cuts]
        steps = {phases: mapping.axis_steps(layer, stage, phases) for phases in {cut.phases for cut in cuts}}
        all_steps = sum(steps[cut.phases] for cut in cuts)
        options.append(
            AxisOption(size, len(cuts), max(reads), max(writes), sum(reads), sum(writes), all_steps)
        )
    return options


def _pixel_options(problem: Problem) -> list[tuple[AxisOption, AxisOption]]:
    layer = problem.layer
    source, result = layer.source, layer.result
    rows = _axis_options(problem, problem.row_cuts, layer.rows.stride, source.height, result.height)
    columns = _axis_options(problem, problem.column_cuts, layer.columns.stride, source.width, result.width)
    # A float32 sum depends on its order, so GC's tiles must then follow each other in raster order.
    needs_raster_order = problem.bits == 32 and problem.stages == ("GC",)

    def is_worth_trying(row: AxisOption, column: AxisOption) -> bool:
        if column.tiles == 1 or row.size == 1:
            return True
        is_nearly_square = row.size <= 2 * column.size <= 6 * row.size
        return not needs_raster_order and (row.tiles == 1 or is_nearly_square)

    return [(row, column) for row in rows for column in columns if is_worth_trying(row, column)]


class Candidates:
    """Every combination of tile sizes, from the largest to the smallest along each axis of the grid."""

    def __init__(self, problem: Problem) -> None:
        layer, mapping = problem.layer, problem.hardware.mapping
        unrollings = [mapping.unrolling(layer, stage) for stage in problem.stages]
        # A tile takes several whole groups, or some outputs of one group.
        self.output_options = [(groups, layer.outputs) for groups in tile_sizes(layer.groups, 1)[:-1]]
        self.output_options += [
            (1, outputs) for outputs in tile_sizes(layer.outputs, max(each.outputs for each in unrollings))
        ]
        self.input_options = tile_sizes(layer.inputs, max(each.inputs for each in unrollings))
        self.pixel_options = _pixel_options(problem)
        self.shape = len(self.output_options), len(self.input_options), len(self.pixel_options)

        self.groups, self.outputs = np.array(self.output_options, float).T[:, :, None, None]
        self.inputs = np.array(self.input_options, float)[None, :, None]
        rows, columns = np.array(self.pixel_options, float).transpose(1, 2, 0)[:, :, None, None, :]
        self.rows = dict(zip(AxisOption._fields, rows, strict=True))
        self.columns = dict(zip(AxisOption._fields, columns, strict=True))

        self.group_turns = np.ceil(layer.groups / self.groups)
        self.turns: dict[str, Grid] = {
            "M": np.ceil(layer.outputs / self.outputs),
            "N": np.ceil(layer.inputs / self.inputs),
            "P": self.over_both_axes("tiles"),
            "L": np.ones((1, 1, 1)),
        }
        self.tiles = self.group_turns * self.turns["M"] * self.turns["N"] * self.turns["P"]
        self.block_words: dict[Shaped, Grid] = {
            "inputs": self.groups * self.inputs * self.over_both_axes("most_inputs"),
            "outputs": self.groups * self.outputs * self.over_both_axes("most_outputs"),
            "weights": self.groups * self.outputs * (self.inputs * layer.kernel_area + layer.bias),
        }
        # A tile of several groups holds all the inputs of each.
        self.legal = (self.groups == 1) | (self.turns["N"] == 1)

    def over_both_axes(self, field: str) -> Grid:
        """The product of one field of `AxisOption` for the rows and for the columns."""
        product: Grid = self.rows[field] * self.columns[field]
        return product
