"""Chooses the tile sizes and loop order of a convolution pass.

It scores every candidate at once with a rough estimate. The estimate only ranks tilings: what a run reports
comes from simulating the one that wins.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.geometry import Convolution, Cut, input_cuts, output_cuts
from shiftbnn.components.hardware import Hardware
from shiftbnn.components.schedule.program import BufferName
from shiftbnn.components.spu.grng_bank import shifts_per_input
from shiftbnn.components.spu.pe_tile import PIPELINE_CYCLES
from shiftbnn.components.terms import Stage, Traffic, ceil_div, round_up
from shiftbnn.native.ops import Epsilon, wide_bytes
from shiftbnn.workloads.graph import Axis

# The loops over tiles: M output channels, N input channels, P pixels. Groups go outside them all.
# An operand lacks one of the three: inputs lack M, outputs N, and weights P.
Loop = Literal["M", "N", "P"]
Grid = NDArray[np.floating[Any]]

# Outermost first. The reduction is innermost, so that no partial sum ever leaves the chip.
_ORDERS: dict[tuple[Stage, ...], tuple[str, ...]] = {
    ("FW",): ("PMN", "MPN"),
    ("BW",): ("PNM", "NPM"),
    ("GC",): ("MNP", "NMP"),
    ("BW", "GC"): ("PNM",),
}
_ACCUMULATOR_BYTES = 6  # 48 bits, as in a DSP48
_RUN_OVERHEAD_BYTES = 64  # a strided run wastes about one burst
_TILE_OVERHEAD_CYCLES = PIPELINE_CYCLES + 16  # its transfers also open rows and turn the bus
# Busy DRAM draws about as much power as the chip, so this weight about minimises energy × delay.
_MEMORY_TIME_WEIGHT = 0.5


class Role(NamedTuple):
    """An operand of a pass, without its address."""

    name: str
    lacks: Loop
    buffer: BufferName
    kind: Traffic
    stages: tuple[Stage, ...]  # that use it
    word_bytes: int
    copies: int  # in each transfer
    held_copies: int  # in one buffer
    reads: bool
    writes: bool

    @property
    def once(self) -> bool:
        """ε is written when it is first drawn, and not when it is replayed."""
        return self.kind == "epsilon" and self.writes


class Problem(NamedTuple):
    hardware: Hardware
    layer: Convolution
    stages: tuple[Stage, ...]
    roles: tuple[Role, ...]
    bits: int
    lanes_per_spu: int

    @property
    def source(self) -> Epsilon:
        policy = self.hardware.epsilon
        return policy.forward if self.stages == ("FW",) else policy.backward

    def cuts(self, axis: Axis, input_size: int, output_size: int, size: int) -> tuple[Cut, ...]:
        # A dense layer uses each weight once in BW too, so its loops are those of FW.
        by_input = self.stages[0] == "BW" and not self.layer.dense
        return (input_cuts if by_input else output_cuts)(axis, input_size, output_size, size)


class Tiling(NamedTuple):
    """A tile's largest extent. Rows and columns count inputs in BW, and outputs otherwise."""

    order: str
    groups: int
    outputs: int
    inputs: int
    rows: int
    columns: int
    lean: (
        bool  # the operands that sit out the reduction have one slot, which leaves more room and some stalls
    )
    skips: bool  # whether the GRNGs must shift past the inputs that a tile leaves out
    cost: float


class TooSmall(NamedTuple):
    """No tiling fits. These are the needs of the smallest tile."""

    wpb_bytes: int
    nb_bytes: int


def tile_sizes(total: int, unit: int) -> list[int]:
    """Sizes that cut `total` into ever more even parts, in whole units while they are that large."""
    sizes, parts = {total}, 2
    while min(sizes) > unit:
        sizes.add(min(total, round_up(ceil_div(total, parts), unit)))
        parts += 1 + parts // 6
    while min(sizes) > 1:
        sizes.add(min(sizes) // 2)
    return sorted(sizes, reverse=True)


class _AxisOption(NamedTuple):
    size: int
    tiles: int
    most_inputs: int
    most_outputs: int
    all_inputs: int
    all_outputs: int
    steps: int  # of the first stage


def _axis_options(problem: Problem, axis: Axis, input_size: int, output_size: int) -> list[_AxisOption]:
    mapping, layer, stage = problem.hardware.mapping, problem.layer, problem.stages[0]
    unit = mapping.unrolling(layer, stage).pixels * (axis.stride if stage == "BW" else 1)
    total = input_size if stage == "BW" else output_size
    options = []
    for size in [total] if layer.dense or len(problem.stages) > 1 else tile_sizes(total, unit):
        cuts = problem.cuts(axis, input_size, output_size, size)
        inputs, outputs = [cut.span.inputs for cut in cuts], [cut.span.outputs for cut in cuts]
        steps = {phases: mapping.axis_steps(layer, stage, phases) for phases in {cut.phases for cut in cuts}}
        all_steps = sum(steps[cut.phases] for cut in cuts)
        options.append(
            _AxisOption(size, len(cuts), max(inputs), max(outputs), sum(inputs), sum(outputs), all_steps)
        )
    return options


def _pixel_options(problem: Problem) -> list[tuple[_AxisOption, _AxisOption]]:
    layer = problem.layer
    rows = _axis_options(problem, layer.rows, layer.source.height, layer.result.height)
    columns = _axis_options(problem, layer.columns, layer.source.width, layer.result.width)
    # A float32 sum depends on its order, so GC's tiles must then follow each other in raster order.
    raster = problem.bits == 32 and problem.stages == ("GC",)
    return [
        (row, column)
        for row in rows
        for column in columns
        if column.tiles == 1
        or row.size == 1
        or (not raster and (row.tiles == 1 or row.size <= 2 * column.size <= 6 * row.size))
    ]


class _Candidates:
    """All candidates of a problem, on a grid whose axes are the loops M, N and P."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        layer, mapping = problem.layer, problem.hardware.mapping
        unrollings = [mapping.unrolling(layer, stage) for stage in problem.stages]
        self.output_options = [(groups, layer.outputs) for groups in tile_sizes(layer.groups, 1)[:-1]]
        self.output_options += [(1, m) for m in tile_sizes(layer.outputs, max(u.outputs for u in unrollings))]
        self.input_options = tile_sizes(layer.inputs, max(u.inputs for u in unrollings))
        self.pixel_options = _pixel_options(problem)

        self.groups, self.m = np.array(self.output_options, float).T[:, :, None, None]
        self.n = np.array(self.input_options, float)[None, :, None]
        self.group_tiles = np.ceil(layer.groups / self.groups)
        self.tiles: dict[str, Grid] = {
            "M": np.ceil(layer.outputs / self.m),
            "N": np.ceil(layer.inputs / self.n),
            "P": self.over_pixels(lambda option: option.tiles),
        }
        self.words: dict[str, Grid] = {
            "M": self.groups * self.n * self.over_pixels(lambda option: option.most_inputs),
            "N": self.groups * self.m * self.over_pixels(lambda option: option.most_outputs),
            "P": self.groups * self.m * (self.n * layer.kernel_area + layer.bias),
        }

    def over_pixels(self, measure: Callable[[_AxisOption], int]) -> Grid:
        return np.array([[[measure(row) * measure(column) for row, column in self.pixel_options]]], float)

    def reloaded(self, order: str, lacking: str) -> NDArray[np.bool_]:
        """Whether an operand changes inside the loop that it lacks, and so is fetched on each turn of it."""
        changes = np.array(False)
        for inner in order[order.index(lacking) + 1 :]:
            changes = changes | (self.tiles[inner] > 1)
        return changes

    def skips(self, order: str) -> NDArray[np.bool_]:
        if self.problem.source not in (Epsilon.FORWARD, Epsilon.BACKWARD):
            return np.array(False)
        block_rows = self.problem.hardware.mapping.generator_blocks(self.problem.layer)[0]
        rows_continue = (self.m <= block_rows) & (
            (order.index("M") < order.index("N")) | (self.tiles["M"] == 1)
        )
        return np.asarray((self.tiles["N"] > 1) & ~rows_continue)

    def needs(self, order: str, lean: bool) -> tuple[Grid, Grid]:
        """Bytes of the WPB, and of one SPU's NB."""
        problem, layer = self.problem, self.problem.layer
        wpb, nb = np.zeros((1, 1, 1)), np.zeros((1, 1, 1))
        for role in problem.roles:
            blocks = self.group_tiles
            for loop in order.replace(role.lacks, ""):
                blocks = blocks * self.tiles[loop]
            held = self.words[role.lacks] * (role.word_bytes * role.held_copies)
            held = held * np.minimum(blocks, 1 if lean and role.lacks == order[-1] else 2)
            if role.buffer == "wpb":
                wpb = wpb + held
            elif role.buffer != "fifo":
                nb = nb + held
        reduction, mapping = order[-1], problem.hardware.mapping
        in_nbout = (self.tiles[reduction] > 1) | mapping.spills_sums(layer, problem.stages[0])
        sums = self.words[reduction] * in_nbout
        if "GC" in problem.stages and not layer.dense:
            # A block of finished gradient rows waits here while the GRNGs skip.
            block_rows = np.minimum(self.m, mapping.generator_blocks(layer)[0])
            waiting = self.skips(order) & (self.tiles["P"] == 1)
            sums = sums + waiting * block_rows * self.n * layer.kernel_area
        return wpb, nb + sums * (min(wide_bytes(problem.bits), _ACCUMULATOR_BYTES) * problem.lanes_per_spu)

    def compute_cycles(self, order: str) -> Grid:
        problem, layer, mapping = self.problem, self.problem.layer, self.problem.hardware.mapping

        def steps(total: int, size: Grid, at_once: int) -> Grid:
            return total // size * np.ceil(size / at_once) + np.ceil(total % size / at_once)

        block_rows, block_inputs, _, _ = mapping.generator_blocks(layer)
        sweep = layer.groups * steps(layer.outputs, self.m, block_rows) * shifts_per_input(mapping, layer)
        sweep = sweep * ceil_div(layer.inputs, block_inputs)
        skipped = sweep * (self.tiles["N"] - 1) * self.skips(order)
        cycles = np.zeros((1, 1, 1))
        for stage in problem.stages:
            unrolling = mapping.unrolling(layer, stage)
            if stage == problem.stages[0]:
                pixel_steps = self.over_pixels(lambda option: option.steps)
            else:
                whole = ((layer.result.height, layer.rows.kernel), (layer.result.width, layer.columns.kernel))
                pixel_steps = np.prod(
                    [mapping.axis_steps(layer, stage, (axis,)) for axis in whole], dtype=float
                )
            multiply = layer.groups * steps(layer.outputs, self.m, unrolling.outputs) * pixel_steps
            multiply = multiply * steps(layer.inputs, self.n, unrolling.inputs)
            if stage == "GC":
                cycles = cycles + multiply + np.maximum(0, sweep + skipped - multiply / self.tiles["P"])
            else:
                cycles = cycles + multiply + skipped * self.tiles["P"]
        return cycles

    def memory_cycles(self, order: str, lean: bool) -> tuple[Grid, Grid]:
        """For the whole pass, and for what nothing hides: one block of each double-buffered operand."""
        layer = self.problem.layer
        all_words = {
            "M": layer.source.channels * self.over_pixels(lambda option: option.all_inputs),
            "N": layer.result.channels * self.over_pixels(lambda option: option.all_outputs),
            "P": np.array(float(layer.result.channels * layer.row_length)),
        }
        row_of = {
            "M": np.array([[[column.most_inputs for _, column in self.pixel_options]]]),
            "N": np.array([[[column.most_outputs for _, column in self.pixel_options]]]),
        }
        run_words = {"P": np.where(self.tiles["N"] == 1, self.words["P"], self.n * layer.kernel_area)}
        for lacks, channels, shape in (("M", self.n, layer.source), ("N", self.m, layer.result)):
            width = self.groups * channels
            run_words[lacks] = np.where(width == shape.channels, width * np.maximum(row_of[lacks], 1), width)
        total, exposed = np.zeros((1, 1, 1)), np.zeros((1, 1, 1))
        for role in self.problem.roles:
            word_cost = role.word_bytes + _RUN_OVERHEAD_BYTES / run_words[role.lacks]
            word_cost = word_cost * (role.copies * (role.reads + role.writes))
            turns = 1 if role.once else np.where(self.reloaded(order, role.lacks), self.tiles[role.lacks], 1)
            total = total + all_words[role.lacks] * word_cost * turns
            exposed = (
                exposed
                + (all_words if lean and role.lacks == order[-1] else self.words)[role.lacks] * word_cost
            )
        rate = self.problem.hardware.expected_bytes_per_cycle
        return total / rate, exposed / rate

    def best(self, order: str, lean: bool) -> Tiling | TooSmall:
        hardware = self.problem.hardware
        wpb, nb = self.needs(order, lean)
        legal = (self.groups == 1) | (self.tiles["N"] == 1)
        fits = legal & (wpb <= hardware.wpb_bytes) & (nb <= hardware.nb_bytes)
        if not fits.any():
            return TooSmall(int(wpb[-1, -1].min()), int(nb[-1, -1].min()))
        compute, (memory, exposed) = self.compute_cycles(order), self.memory_cycles(order, lean)
        tiles = self.group_tiles * self.tiles["M"] * self.tiles["N"] * self.tiles["P"]
        time = np.maximum(compute + exposed, memory + compute / tiles)
        time = time + tiles * (len(self.problem.stages) * _TILE_OVERHEAD_CYCLES)
        cost = np.where(fits, time + _MEMORY_TIME_WEIGHT * memory, np.inf)
        at = m, n, p = np.unravel_index(np.argmin(cost), cost.shape)
        row, column = self.pixel_options[p]
        skips = bool(np.broadcast_to(self.skips(order), cost.shape)[at])
        sizes = (*self.output_options[m], self.input_options[n], row.size, column.size)
        return Tiling(order, *sizes, lean, skips, float(cost[at]))


@lru_cache(maxsize=4096)
def best_tiling(problem: Problem) -> Tiling | TooSmall:
    candidates = _Candidates(problem)
    # Only BW has enough beside its partial sums (errors, masks) for a second slot to be worth giving up.
    leanness = (True, False) if problem.stages == ("BW",) else (False,)
    outcomes = [candidates.best(order, lean) for lean in leanness for order in _ORDERS[problem.stages]]
    tilings = [outcome for outcome in outcomes if isinstance(outcome, Tiling)]
    return min(tilings, key=lambda tiling: (tiling.cost, tiling.lean)) if tilings else outcomes[0]
