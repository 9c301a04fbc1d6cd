"""Runs the same random tiles on the stepped SPU and on the transaction-level one."""

import math
import random
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from shiftbnn.components.geometry import Convolution, input_cuts, output_cuts, pieces
from shiftbnn.components.mappings import MAPPINGS
from shiftbnn.components.mappings.base import ConvTile
from shiftbnn.components.schedule.candidates import tile_sizes
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.native.datapath import Datapath
from shiftbnn.native.ops import LFSR_BYTES, Arithmetic, Epsilon, Opcode, Operand, Stream, TileOp
from shiftbnn.workloads.graph import Axis, Shape
from support.spus import work_of
from support.stepped_spu.channels import Channels
from support.stepped_spu.datapath import Buffers, Grng, SteppedSpu
from support.stepped_spu.kernels import Kernels

STAGES = ("FW", "BW", "GC")
STEPPED_MAPPINGS = ("mn-swap", "k", "bm")
KINDS = ("plain", "strided", "dilated", "pointwise", "grouped", "fc", "dense")
ARITHMETIC = Arithmetic(16, 14, 15, 8, 12, 5000, 17, 6, 12, 0x9E3779B9, decorrelate=False, entropy=False)


class Outcome(NamedTuple):
    """Of one reduction, which may span several tiles."""

    layer: Convolution
    stepped_values: dict
    values: dict
    tiles: list  # (the SteppedSpu after its run, the formulas' Work)


def controller(mapping, op, dense, size, reverses, skips):
    if mapping == "mn-swap":
        return Channels(op, dense, size, (size, size, 1, 1), reverses, skips, (size, size), "swap")
    if mapping == "bm":  # one example's column of PEs
        return Channels(op, dense, size, (size, 1, 1, 1), reverses, skips, (size, 1), "trees")
    if dense or op.rows.kernel * op.columns.kernel == 1:
        return Channels(op, dense, size, (size * size, 1, 1, 1), reverses, skips, (size * size, 1), "chain")
    return Kernels(op, dense, size, (1, 1, size, size), reverses, skips)


def random_layer(rng, kind, size):
    def axis(length):
        if kind in ("fc", "dense"):
            return Axis(length)
        stride = rng.choice({"strided": (2, 2, 3), "pointwise": (1, 2)}.get(kind, (1,)))
        if kind == "pointwise":
            return Axis(1, stride)
        kernel, dilation = (rng.randint(2, 3), 2) if kind == "dilated" else (rng.choice((2, 3, 3, 5, 6)), 1)
        padding = max(rng.randint(0, kernel // 2), (kernel - 1) * dilation + 2 - length)
        return Axis(kernel, stride, dilation, padding, rng.randint(0, padding))

    lengths = {"fc": (1, 1), "dense": (2, 3)}.get(kind, (4, 8))
    most = {"fc": 2 * size * size + 5, "dense": size * size + 3, "pointwise": size * size + 3}.get(
        kind, size + 2
    )
    height, width = rng.randint(*lengths), rng.randint(*lengths)
    rows, columns, groups = axis(height), axis(width), rng.randint(2, 3) if kind == "grouped" else 1
    inputs, outputs = (groups * rng.randint(1, most // groups) for _ in range(2))
    result = Shape(outputs, rows.output_size(height), columns.output_size(width))
    layer = Convolution(Shape(inputs, height, width), result, rows, columns, groups, rng.random() < 0.7)
    return layer if layer.dense == (kind in ("fc", "dense")) else random_layer(rng, kind, size)


class _Sram:
    def __init__(self):
        self.bytes, self._end = np.zeros(1 << 19, np.uint8), 0

    def put(self, array):
        """Returns the operand, and a view of what it holds."""
        offset, self._end = self._end, self._end + array.nbytes + -array.nbytes % 64
        view = self.bytes[offset : offset + array.nbytes].view(array.dtype).reshape(array.shape)
        view[...] = array
        return Operand(offset, array.nbytes), view


class Trial:
    """A random layer, a random block of its results, and that block's reduction cut into tiles."""

    def __init__(self, name, reverses, stage, kind, seed):
        self.name, self.stage = name, stage
        self.rng = rng = random.Random(f"{name} {reverses} {stage} {kind} {seed}")
        self.mapping = MAPPINGS[name](rng.choice((4, 4, 3, 2)), reverses)
        self.source = Epsilon.FORWARD if stage == "FW" else Epsilon.BACKWARD if reverses else Epsilon.LOADED
        layer = random_layer(rng, kind, self.mapping.size)
        self.blocks = self.mapping.generator_blocks(layer)
        unit = self.mapping.unrolling(layer, stage).inputs
        self.inputs = pieces(
            layer.inputs, self._size(layer.inputs, unit) if layer.groups == 1 else layer.inputs
        )
        self.outputs = [range(layer.outputs)]
        if layer.groups == 1:
            # Rows before and after the block give the GRNGs somewhere to come from.
            margin = self.blocks[0]
            cut = pieces(layer.outputs, self._size(layer.outputs, margin))
            self.outputs = [range(part.start + margin, part.stop + margin) for part in cut]
            layer = layer._replace(result=layer.result._replace(channels=layer.outputs + 2 * margin))
        self.layer = layer
        one_block = len(self.outputs[0]) <= self.blocks[0]
        self.skips = len(self.inputs) > 1 and not (one_block and rng.random() < 0.5)
        self.skips &= self.source is not Epsilon.LOADED
        self._fill()

    def _size(self, total, unit):
        return self.rng.choice([total, *tile_sizes(total, unit)[:3]])

    def _fill(self):
        layer, numbers = self.layer, np.random.default_rng(self.rng.getrandbits(32))

        def array(low, high, *shape):
            return numbers.integers(low, high, shape, np.int16)

        self.x = array(-500, 500, layer.source.height, layer.source.width, layer.source.channels)
        self.dy = array(-900, 900, layer.result.height, layer.result.width, layer.result.channels)
        weights = layer.result.channels, layer.row_length
        self.mu, self.sigma = array(-9000, 9000, *weights), array(50, 4000, *weights)
        self.epsilon = array(-30, 30, *weights)
        self.seeds = [self.rng.getrandbits(256) for _ in range(self.mapping.pe_count)]

    def _places(self):
        layer, rng = self.layer, self.rng
        by_input = self.stage == "BW" and not layer.dense
        cuts = []
        for axis, source, result in zip(layer[2:4], layer.source[1:], layer.result[1:], strict=True):
            total = source if by_input else result
            size = rng.choice((total, total, math.ceil(total / 2)))
            cuts.append((input_cuts if by_input else output_cuts)(axis, source, result, size))
        loops = {"BW": self.outputs[::-1], "FW": self.inputs, "GC": list(product(*cuts))}
        return list(
            product(*(each if it == self.stage else [rng.choice(each)] for it, each in loops.items()))
        )

    def run(self):
        layer, sram, places = self.layer, _Sram(), self._places()
        datapath, stepped_sums, tiles = Datapath(sram.bytes), {}, []
        sums, _ = sram.put(np.zeros(1 << 13, np.int64))
        seeds = b"".join(seed.to_bytes(LFSR_BYTES, "little") for seed in self.seeds)
        states, _ = sram.put(np.frombuffer(seeds, np.uint8))
        positions, _ = sram.put(np.zeros(len(self.seeds), np.int64))
        for index, (outputs, inputs, (rows, columns)) in enumerate(places):
            op = TileOp(Opcode[f"CONV_{self.stage}"], 1, rows.span, columns.span, layer.groups, len(outputs))
            op.inputs, op.bias = len(inputs), layer.bias and inputs.stop == layer.inputs
            op.first, op.last, op.partial_sums = index == 0, index == len(places) - 1, sums
            op.source, op.low = self.source, 0 if self.stage == "FW" and len(outputs) % 2 else -math.inf
            where = outputs.start, inputs.start, len(self.seeds), states.offset, positions.offset
            op.stream = Stream(self.blocks, layer.result.channels, layer.inputs, layer.bias, *where)
            buffers, read_values = self._load(op, sram, rows, columns, stepped_sums)
            spu = self._step(op, buffers)
            if self.source is Epsilon.LOADED or (self.stage == "GC" and not op.last):
                op.stream = None
            datapath.run(op, ARITHMETIC)
            tile = ConvTile(layer, self.stage, op.groups, op.outputs, op.inputs, rows.phases, columns.phases)
            tile = tile._replace(first_input=inputs.start, first_row=outputs.start)
            flags = {"bias": op.bias, "first": op.first, "last": op.last, "skips": self.skips}
            tiles.append(
                (spu, work_of(self.mapping, ConvolutionTask(tile, self.source, **flags), self.stage))
            )
        return Outcome(
            layer, buffers.parameters if self.stage == "GC" else buffers.results, read_values(), tiles
        )

    def _load(self, op, sram, rows, columns, stepped_sums):
        """Gives both SPUs a tile's operands, and returns how to read the transaction-level one's results."""

        def part(start, count):
            return slice(start, start + count)

        area, stream = self.layer.kernel_area, op.stream
        outputs, inputs = part(stream.first_row, op.groups * op.outputs), op.groups * op.inputs
        x = self.x[part(rows.first_input, op.rows.inputs), part(columns.first_input, op.columns.inputs)]
        dy = self.dy[part(rows.first_output, op.rows.outputs), part(columns.first_output, op.columns.outputs)]
        maps = {"x": x[..., part(stream.first_input, inputs)], "dy": dy[..., outputs]}
        where = outputs, part(stream.first_input * area, op.inputs * area + op.bias)
        (op.x, _), (op.dy, _) = sram.put(maps["x"]), sram.put(maps["dy"])
        (op.mu, mu), (op.sigma, sigma) = sram.put(self.mu[where]), sram.put(self.sigma[where])
        op.result, result = sram.put(np.zeros_like(maps["dy" if self.stage == "FW" else "x"]))
        weights = list(product(*(range(each.start, each.stop) for each in where)))

        def by_weight(array):
            return dict(zip(weights, array.ravel().tolist(), strict=True))

        def parameters():
            return dict(
                zip(weights, zip(mu.ravel().tolist(), sigma.ravel().tolist(), strict=True), strict=True)
            )

        def results():
            return {address: int(value) for address, value in np.ndenumerate(result)}

        stored = None
        if self.source is Epsilon.LOADED:
            (op.epsilon, _), stored = sram.put(self.epsilon[where]), by_weight(self.epsilon[where])
        neurons = {(name, *at): int(value) for name in maps for at, value in np.ndenumerate(maps[name])}
        return Buffers(
            neurons, parameters(), stored, stepped_sums
        ), parameters if self.stage == "GC" else results

    def _step(self, op, buffers):
        control = controller(
            self.name, op, self.layer.dense, self.mapping.size, self.mapping.reverses, self.skips
        )
        grngs = [Grng(seed) for seed in self.seeds]
        for index, position in control.start_positions.items() if control.generates else ():
            for _ in range(position):
                grngs[index].shift(1)
        return SteppedSpu(control, buffers, grngs, ARITHMETIC).run()


def stepped_counts(spu):
    """The formulas count a padding word as if it were read."""
    return spu.counts + Counter(nb_words=spu.counts["padding_words"])
