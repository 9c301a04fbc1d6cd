"""The tile sizes that the tiler tries for a pass."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.geometry import Convolution, Direction, length_along, typical_pieces, window_cut
from shiftbnn.components.schedule.tiling import Problem, Shaped
from shiftbnn.components.spu.team import dealt_rows
from shiftbnn.components.terms import ceil_div, round_up
from shiftbnn.workloads.graph import Axis

# A number for every candidate. The three axes are its output channels, its input channels and its pixels.
Grid = NDArray[np.floating[Any]]
ZERO: Grid = np.zeros((1, 1, 1))
ONE: Grid = np.ones((1, 1, 1))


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
    most_fused: int  # outputs of the fused layer
    all_inputs: int  # over all tiles, so that a halo counts each time it is fetched
    all_outputs: int
    all_fused: int
    steps: int  # this axis's factor in the first stage's multiply cycles


class Sizes(NamedTuple):
    """Each list goes from the largest to the smallest."""

    outputs: Sequence[tuple[int, int]]  # groups, and outputs of each
    inputs: Sequence[int]
    pixels: Sequence[tuple[AxisOption, AxisOption, int]]  # rows, columns, and waves on the same weights

    def only(self, output: int, input_: int, pixel: int) -> "Sizes":
        return Sizes((self.outputs[output],), (self.inputs[input_],), (self.pixels[pixel],))


def candidates_for(problem: Problem) -> "Candidates":
    return _candidates_for(problem._replace(operands=(), nb_bytes=0))


@lru_cache(maxsize=64)
def _candidates_for(problem: Problem) -> "Candidates":
    return Candidates(problem.layer, _sizes_to_try(problem), problem.waves)


def _sizes_to_try(problem: Problem) -> Sizes:
    layer, mapping = problem.layer, problem.hardware.mapping
    at_once = [(mapping.unrolling(layer, stage), problem.team(stage)) for stage in problem.stages]
    output_unit = max(unrolling.outputs * team.outputs for unrolling, team in at_once)
    input_unit = max(unrolling.inputs * team.inputs for unrolling, team in at_once)
    # A tile takes several whole groups, or some outputs of one group.
    outputs = [(groups, layer.outputs) for groups in tile_sizes(layer.groups, at_once[0][1].groups)[:-1]]
    outputs += [(1, size) for size in tile_sizes(layer.outputs, output_unit)]
    return Sizes(outputs, tile_sizes(layer.inputs, input_unit), _pixel_options(problem))


def _pixel_options(problem: Problem) -> list[tuple[AxisOption, AxisOption, int]]:
    rows = _axis_options(problem, "rows")
    columns = rows if _is_symmetric(problem) else _axis_options(problem, "columns")
    # A float32 sum depends on its order, so GC's tiles must then follow each other in raster order.
    needs_raster_order = problem.bits == 32 and problem.stages == ("GC",)

    def is_worth_trying(row: AxisOption, column: AxisOption) -> bool:
        if column.tiles == 1 or row.size == 1:
            return True
        is_nearly_square = row.size <= 2 * column.size <= 6 * row.size
        return not needs_raster_order and (row.tiles == 1 or is_nearly_square)

    # Waves share a tile's weights only with whole maps. Otherwise more pixels reuse them just as well.
    whole_maps = [(rows[0], columns[0], waves) for waves in tile_sizes(problem.waves, 1)[:-1]]
    return whole_maps + [
        (row, column, 1) for row in rows for column in columns if is_worth_trying(row, column)
    ]


def _is_symmetric(problem: Problem) -> bool:
    layer, fused = problem.layer, problem.fused
    return (
        (layer.rows, layer.source.height) == (layer.columns, layer.source.width)
        and (fused is None or fused.rows == fused.columns)
        and _spus_along(problem, "rows") == 1
    )


def _axis_options(problem: Problem, direction: Direction) -> list[AxisOption]:
    layer, stage, length = problem.layer, problem.stages[0], problem.length(direction)
    # BW and GC share a pass only over whole maps, because they cut a map differently.
    if layer.dense or len(problem.stages) > 1:
        sizes = [length]
    else:
        unit = problem.hardware.mapping.unrolling(layer, stage).pixels * _spus_along(problem, direction)
        if problem.cuts_inputs:
            unit *= getattr(layer, direction).stride
        if problem.fused:
            unit = math.lcm(unit, getattr(problem.fused, direction).stride)
        sizes = tile_sizes(length, unit)
    return [option for size in sizes if (option := _axis_option(problem, direction, size))]


def _spus_along(problem: Problem, direction: Direction) -> int:
    return problem.team(problem.stages[0]).rows if direction == "rows" else 1


def _axis_option(problem: Problem, direction: Direction, size: int) -> AxisOption | None:
    """None if a window of the fused layer would lie across two tiles."""
    mapping, layer, stage = problem.hardware.mapping, problem.layer, problem.stages[0]
    axis: Axis = getattr(layer, direction)
    window: Axis = getattr(problem.fused, direction) if problem.fused else Axis()
    margin = sum(each.reach + each.stride + each.before + each.after for each in (axis, window))
    length = problem.length(direction)
    pixels, counts = zip(*typical_pieces(length, size, margin, axis.stride * window.stride), strict=True)

    def over_all_tiles(numbers: Iterable[int]) -> int:
        return sum(map(mul, numbers, counts))

    fused = [0]
    if problem.fused:
        windows = length_along(problem.fused.result, direction)
        fused = [window_cut(window, length, windows, each).span.outputs for each in pixels]
        if over_all_tiles(fused) < windows:
            return None
    cuts = [problem.cut(direction, each) for each in pixels]
    inputs, outputs = [cut.span.inputs for cut in cuts], [cut.span.outputs for cut in cuts]
    spus, patch = _spus_along(problem, direction), mapping.unrolling(layer, stage).pixels
    steps = {
        phases: mapping.axis_steps(layer, stage, dealt_rows(phases, spus, patch)[0])
        for phases in {cut.phases for cut in cuts}
    }
    return AxisOption(
        size=size,
        tiles=sum(counts),
        most_inputs=max(inputs),
        most_outputs=max(outputs),
        most_fused=max(fused),
        all_inputs=over_all_tiles(inputs),
        all_outputs=over_all_tiles(outputs),
        all_fused=over_all_tiles(fused),
        steps=over_all_tiles(steps[cut.phases] for cut in cuts),
    )


class Candidates:
    """Every combination of the sizes, for a round of so many `waves`."""

    def __init__(self, layer: Convolution, sizes: Sizes, waves: int) -> None:
        self.sizes, self.shape = sizes, (len(sizes.outputs), len(sizes.inputs), len(sizes.pixels))
        self.groups, self.outputs = np.array(sizes.outputs, float).T[:, :, None, None]
        self.inputs = np.array(sizes.inputs, float)[None, :, None]
        rows, columns, waves_together = (
            np.array(each, float).T[..., None, None, :] for each in zip(*sizes.pixels, strict=True)
        )
        self._products: dict[str, Grid] = dict(zip(AxisOption._fields, rows * columns, strict=True))
        self.columns = dict(zip(AxisOption._fields, columns, strict=True))
        self.waves: Grid = waves_together

        self.group_turns = np.ceil(layer.groups / self.groups)
        self.turns: dict[str, Grid] = {
            "M": np.ceil(layer.outputs / self.outputs),
            "N": np.ceil(layer.inputs / self.inputs),
            "P": self.over_both_axes("tiles"),
            "L": np.ceil(waves / self.waves),
        }
        self.tiles = self.group_turns * self.turns["M"] * self.turns["N"] * (self.turns["P"] * waves)
        self.block_words: dict[Shaped, Grid] = {
            "inputs": self.groups * self.inputs * self.over_both_axes("most_inputs"),
            "outputs": self.groups * self.outputs * self.over_both_axes("most_outputs"),
            "fused": self.groups * self.outputs * self.over_both_axes("most_fused"),
            "weights": self.groups * self.outputs * (self.inputs * layer.kernel_area + layer.bias),
        }

    def over_both_axes(self, field: str) -> Grid:
        """The product of one field of `AxisOption` for the rows and for the columns."""
        return self._products[field]
