"""The cycles and activity of one tile inside an SPU: PE tile, GRNGs, sampler, DPU and updater."""

from typing import NamedTuple

from shiftbnn.components.geometry import Convolution
from shiftbnn.components.mappings.base import ConvTile, Mapping
from shiftbnn.components.terms import Activity, Work, ceil_div
from shiftbnn.native.ops import Epsilon

# Assumption: a tile fills and drains a pipeline of buffer read, crossbar, GRNG, two sampler stages,
# multiply, accumulate and write-back.
PIPELINE_CYCLES = 8
# Assumption: softmax takes three trips over the logits on one function unit: maximum, exponent, division.
LOSS_TRIPS = 3


def shifts_per_input(mapping: Mapping, layer: Convolution) -> int:
    """The cycles that the GRNGs take over one block of kernels."""
    _, _, rows, columns = mapping.generator_blocks(layer)
    return ceil_div(layer.rows.kernel, rows) * ceil_div(layer.columns.kernel, columns)


class _Rows(NamedTuple):
    """A tile's rows of weights, as the GRNGs meet them: a block of rows at a time."""

    blocks: int
    draw_cycles: int  # for the tile's part of one block, without the bias
    skip_cycles: int  # before that part
    skipped: int  # weights of one row


def _rows(mapping: Mapping, tile: ConvTile, *, generates: bool, bias: bool, skips: bool) -> _Rows:
    layer, shifts = tile.layer, shifts_per_input(mapping, tile.layer)
    block_rows, block_inputs, _, _ = mapping.generator_blocks(layer)
    inputs = layer.inputs - tile.inputs if skips else 0
    # A bias has its ε even where nobody uses it: in BW, or in a tile of other inputs.
    passes_bias = generates and layer.bias and (skips or bias) and (tile.stage == "BW" or not bias)

    def served(generator: int, count: int) -> int:
        return ceil_div(count - generator, block_inputs)

    def others(generator: int) -> int:
        own = served(generator, tile.first_input + tile.inputs) - served(generator, tile.first_input)
        return (served(generator, layer.inputs) - own) * shifts if skips else 0

    return _Rows(
        tile.groups * ceil_div(tile.outputs, block_rows),
        ceil_div(tile.inputs, block_inputs) * shifts,
        max(others(0) + passes_bias, *map(others, range(block_inputs))),
        inputs * layer.kernel_area + passes_bias,
    )


def convolution_work(
    mapping: Mapping,
    tile: ConvTile,
    source: Epsilon,
    *,
    bias: bool,
    first: bool,
    last: bool,
    skips: bool,
    reads_per_result: int = 0,
) -> Work:
    """`first` and `last` place the tile in its reduction.

    With `skips`, the tile holds only some inputs of its rows, and the GRNGs shift past all the others.
    `reads_per_result` counts the mask and the addend, if write-back has them.
    """
    layer, moves = tile.layer, mapping.moves(tile)
    generates, bayesian = source in (Epsilon.FORWARD, Epsilon.BACKWARD), source is not Epsilon.NONE
    rows = _rows(mapping, tile, generates=generates, bias=bias, skips=skips)
    outputs = tile.groups * tile.outputs
    biased = bias and tile.stage != "BW"
    bias_turns = mapping.bias_turns(tile) if biased else 0
    bias_additions = biased * outputs * tile.pixels
    bias_cycles = tile.groups * ceil_div(tile.outputs, mapping.unrolling(layer, tile.stage).outputs)
    cycles = mapping.multiply_cycles(tile) + bias_cycles * bias_turns

    if tile.stage == "GC":
        gradients = tile.kernels * layer.kernel_area + bias * outputs
        draws = updates = gradients * last
        skipped, written = outputs * rows.skipped * last, 0
        if last:
            cycles = _cycles_with_updates(mapping, tile, rows, cycles, bias_turns)
        nb_words = gradients * (2 - first - last)
        if not layer.dense:
            # The bias's gradient reads the errors again, and gradients wait in NBout while the GRNGs skip.
            nb_words += bias_additions + 2 * updates * skips
    else:
        draws, updates = mapping.weight_draws(tile) + outputs * bias_turns, 0
        skipped, written = outputs * rows.skipped, tile.result_channels * tile.patches() * last
        cycles += rows.blocks * rows.skip_cycles + _write_back_cycles(mapping, tile) * last
        cycles += _kernel_store_stalls(mapping, tile, rows, last) + moves.drain_cycles
        # A stay in an accumulator starts with a read and ends with a write, but for a sum's first and last.
        sums = tile.result_channels * tile.patches(summed=True)
        nb_words = 2 * mapping.sum_visits(tile) - sums * (first + last) + written * (1 + reads_per_result)
        nb_words += 2 * sums * last * moves.rounds_from_nbout

    activity = Activity(
        products=tile.products,
        alu_operations=written + bias_additions,
        tree_additions=moves.tree_additions,
        shift_cycles=moves.shift_cycles,
        nb_words=moves.neuron_reads + nb_words + draws * (source is Epsilon.LOADED),
        grng_shifts=(draws + skipped) * generates,
        epsilon_swaps=moves.epsilon_swaps,
        samples=draws * bayesian,
        updates=updates,
        wpb_words=(draws + updates) * (1 + bayesian),
    )
    return Work(cycles + PIPELINE_CYCLES, activity)


def _write_back_cycles(mapping: Mapping, tile: ConvTile) -> int:
    unrolling = mapping.unrolling(tile.layer, tile.stage)
    channel_blocks = ceil_div(tile.result_channels // tile.groups, unrolling.results)
    return tile.groups * channel_blocks * tile.patches(unrolling.pixels)


def _kernel_store_stalls(mapping: Mapping, tile: ConvTile, rows: _Rows, last: bool) -> int:
    """The PEs wait for a row's first kernel, and for later ones if they use them faster than they come."""
    if not mapping.stores_kernels(tile.layer, tile.stage):
        return 0
    fill = shifts_per_input(mapping, tile.layer)
    kernels = rows.draw_cycles // fill
    use = mapping.multiply_cycles(tile) // (rows.blocks * kernels)
    # The last block of each group also writes back, which hides some of the wait.
    finishing_blocks, write_back = (
        tile.groups * last,
        _write_back_cycles(mapping, tile) // (tile.groups * kernels),
    )
    waits = (rows.blocks - finishing_blocks) * max(0, fill - use)
    waits += finishing_blocks * max(0, fill - use - write_back)
    return rows.blocks * fill + (kernels - 1) * waits


def _cycles_with_updates(mapping: Mapping, tile: ConvTile, rows: _Rows, summing: int, bias_turns: int) -> int:
    """GC's last tile: the updaters take one run of gradients while the PEs sum the next.

    The tile ends at the latest, over all runs, of when a run is ready plus all the updating from there on.
    That is linear in between, so only the runs at the ends of the first and last block of rows can decide.
    """
    layer, unrolling = tile.layer, mapping.unrolling(tile.layer, tile.stage)
    _, block_inputs, block_taps, _ = mapping.generator_blocks(layer)
    # A GRNG takes its taps in raster order, so a kernel that lies across its PEs must be whole first.
    tap_cycles = shifts_per_input(mapping, layer) if unrolling.taps > block_taps else 1
    run_cycles = ceil_div(min(unrolling.inputs, tile.inputs), block_inputs) * tap_cycles
    runs, biased = ceil_div(rows.draw_cycles, run_cycles), bias_turns > 0
    row_summing, row_updating = summing // rows.blocks, rows.skip_cycles + biased + rows.draw_cycles
    ready_and_left = [(bias_turns, biased + rows.draw_cycles)]
    for run in {1, min(2, runs), runs}:
        left = min(rows.draw_cycles, (runs - run + 1) * run_cycles)
        ready_and_left.append((bias_turns + (row_summing - bias_turns) * run // runs, left))
    first_row = max(ready + left for ready, left in ready_and_left)
    return max(first_row + (rows.blocks - 1) * max(row_summing, row_updating), rows.blocks * row_updating)


def elementwise_work(mapping: Mapping, lanes_per_spu: int, operations: int, nb_words: int) -> Work:
    """Pooling, adds and copies. Assumption: under every mapping each PE takes one element a cycle."""
    cycles = ceil_div(operations * lanes_per_spu, mapping.pe_count)
    return Work(cycles + PIPELINE_CYCLES, Activity(alu_operations=operations, nb_words=nb_words))


def loss_work(lanes_per_spu: int, classes: int) -> Work:
    operations = LOSS_TRIPS * classes
    activity = Activity(updates=operations, nb_words=operations + 2 * classes)
    return Work(operations * lanes_per_spu + PIPELINE_CYCLES, activity)
