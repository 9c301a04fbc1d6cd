"""Random tile ops with their SRAM contents, for testing the datapath below the schedules."""

import math

import numpy as np

from shiftbnn.native.datapath import Datapath
from shiftbnn.native.ops import LFSR_BYTES, Arithmetic, Epsilon, Opcode, Operand, Span, Stream, TileOp

ELEMENT = {8: np.int8, 16: np.int16, 32: np.float32}
WIDE = {8: np.int64, 16: np.int64, 32: np.float32}
OPCODES = [opcode for opcode in Opcode if opcode is not Opcode.NAMED]  # those of the paper's SPU
CONVOLUTIONS = (Opcode.CONV_FW, Opcode.CONV_BW, Opcode.CONV_GC)
FORWARD = (Opcode.CONV_FW, Opcode.MAX_POOL_FW, Opcode.AVG_POOL_FW, Opcode.ROUTE_FW)
BLOCKS = [(1, 1, 1, 1), (16, 1, 1, 1), (4, 4, 1, 1), (2, 3, 2, 2)]


def usual_arithmetic(bits):
    fractions = (7, 10, 3, 7) if bits == 8 else (14, 15, 8, 12)
    return Arithmetic(bits, *fractions, 4096, 22, 16, 12, 0x9E3779B9, decorrelate=False, entropy=False)


def random_arithmetic(rng, bits):
    arithmetic = usual_arithmetic(bits)._replace(
        dither=int(rng.integers(1 << 32)), decorrelate=rng.random() < 0.5, entropy=rng.random() < 0.5
    )
    arithmetic = arithmetic._replace(dither_stride=int(rng.integers(1 << 32) * (rng.random() < 0.7)))
    if rng.random() < 0.5:
        return arithmetic
    ranges = {"rate_multiplier": (0, 8192), "rate_shift": (0, 60), "kl_shift": (-1, 30)}
    ranges |= {name: (0, 21) for name in Arithmetic._fields if name.endswith(("fraction", "floor_shift"))}
    return arithmetic._replace(
        **{name: int(rng.integers(*ends)) for name, ends in ranges.items() if rng.random() < 0.7}
    )


class Sram:
    """Lays arrays end to end, with no more alignment than their elements need."""

    def __init__(self):
        self.contents = bytearray()

    def place(self, array, share=1, phase=0):
        """The array's first axis is the lane."""
        self.contents += bytes(-len(self.contents) % array.itemsize)
        operand = Operand(len(self.contents), array[0].nbytes, share, phase)
        self.contents += array.tobytes()
        return operand

    def image(self):
        return np.frombuffer(self.contents, np.uint8).copy()


def read(image, operand, dtype, lanes, *shape):
    starts = [
        operand.offset + (operand.phase + i) // operand.share * operand.lane_stride for i in range(lanes)
    ]
    return np.stack([np.ndarray(shape, dtype, image, start) for start in starts])


def run(image, ops, arithmetic, isa="portable", threads=1):
    """The SRAM after the ops, and the saturation counts."""
    image = image.copy()
    datapath = Datapath(image, threads, isa)
    for op in ops:
        datapath.run(op, arithmetic)
    return image, datapath.take_saturations()


def random_values(rng, bits, *shape):
    """Small, large, or nothing but the ends of the format."""
    style = rng.choice(["small", "small", "any", "ends", "lowest"], p=[0.3, 0.3, 0.2, 0.1, 0.1])
    if bits == 32:
        values = rng.standard_normal(shape).astype(np.float32)
        if style == "ends" and values.size:
            values.flat[rng.integers(values.size, size=4)] = [np.inf, -np.inf, np.nan, -0.0]
        return values.round() if style == "lowest" else values
    top = 1 << (bits - 1)
    if style in ("ends", "lowest"):
        choices = [-top, -top, top - 1] if style == "lowest" else [top - 1, top - 1, top - 1, 1 - top]
        return rng.choice(choices, shape).astype(ELEMENT[bits])
    limit = top if style == "any" else 1 << rng.integers(1, bits - 2)
    return rng.integers(-limit, limit, shape).astype(ELEMENT[bits])


def random_span(rng, extent):
    kernel, stride, dilation = (
        int(rng.choice(sizes)) for sizes in ([1, 2, 3, 3, 5], [1, 1, 2, 3], [1, 1, 1, 2])
    )
    inputs, outputs = (int(rng.integers(rng.random() > 0.1, extent + 1)) for _ in range(2))
    kept_first = int(rng.integers(inputs // 2 + 1))
    kept = int(rng.integers((inputs - kept_first) // 2, inputs - kept_first + 1))
    return Span(inputs, outputs, kernel, stride, dilation, int(rng.integers(-3, 2)), kept_first, kept)


def result_shape(op):
    if op.opcode == Opcode.CONV_BW:
        return op.rows.inputs, op.columns.inputs, op.groups * op.inputs
    if op.opcode in (Opcode.MAX_POOL_BW, Opcode.AVG_POOL_BW):
        return op.rows.kept, op.columns.kept, op.groups * op.outputs
    return op.rows.outputs, op.columns.outputs, op.groups * op.outputs


def input_shape(op):
    channels = op.groups * (op.inputs if op.opcode in CONVOLUTIONS else op.outputs)
    return op.rows.inputs, op.columns.inputs, channels


def weight_shape(op):
    return op.groups * op.outputs, op.inputs * op.rows.kernel * op.columns.kernel + op.bias


def place_stream(rng, sram, op, blocks, rows_before=0, inputs_before=0):
    generators = math.prod(blocks)
    states = rng.integers(1 << 64, size=(1, op.lanes * generators * LFSR_BYTES // 8), dtype=np.uint64)
    positions = np.zeros((1, op.lanes * generators), np.int64)
    layer = (weight_shape(op)[0] + rows_before, op.inputs + inputs_before, op.bias)
    offsets = (sram.place(states).offset, sram.place(positions).offset)
    return Stream(blocks, *layer, rows_before, inputs_before, generators, *offsets)


def place_operands(rng, sram, op, bits, values=random_values):
    """Gives the op every operand, needed or not. Its source is LOADED."""
    share = int(rng.integers(1, 3))
    op.x = sram.place(values(rng, bits, op.lanes + 1, *input_shape(op)), share, share - 1)
    op.dy = sram.place(
        values(rng, bits, op.lanes, op.rows.outputs, op.columns.outputs, op.groups * op.outputs)
    )
    op.addend, op.mask, op.result = (
        sram.place(values(rng, bits, op.lanes, *result_shape(op))) for _ in range(3)
    )
    if op.opcode == Opcode.LOSS:
        op.labels = sram.place(rng.integers(-1, op.outputs, (op.lanes, 1), dtype=np.int32))
        op.report = sram.place(np.zeros((op.lanes, 1 + op.outputs), np.float32))
    if op.opcode not in CONVOLUTIONS:
        return
    shape = weight_shape(op)
    op.mu, op.sigma = (sram.place(values(rng, bits, 1, *shape)) for _ in range(2))
    epsilon = rng.integers(-128, 128 + (bits > 8), (op.lanes, *shape)) / (8 if bits == 32 else 1)
    op.source, op.epsilon = Epsilon.LOADED, sram.place(epsilon.astype(ELEMENT[bits]))
    sums = shape if op.opcode == Opcode.CONV_GC else result_shape(op)
    op.partial_sums = sram.place(rng.integers(-9999, 9999, (op.lanes, *sums)).astype(WIDE[bits]))
    op.gradient_sums = sram.place(rng.integers(-(1 << 30), 1 << 30, (1, 2, *shape)).astype(WIDE[bits]))


def random_op(rng, sram, opcode, bits, extent, channels):
    """A whole reduction in one tile, with ε loaded or absent."""
    op = TileOp(opcode, lanes=int(rng.choice([1, 2, 3, 17], p=[0.4, 0.3, 0.2, 0.1])))
    is_dense = opcode == Opcode.LOSS or (opcode in CONVOLUTIONS and rng.random() < 0.3)
    if not is_dense:
        op.rows, op.columns = random_span(rng, extent), random_span(rng, extent)
    if opcode in (Opcode.ROUTE_FW, Opcode.ROUTE_BW):
        op.rows, op.columns = (Span(span.outputs, span.outputs) for span in (op.rows, op.columns))
    op.groups = 1 if opcode == Opcode.LOSS else int(rng.choice([1, 1, 2, 3]))
    op.outputs = int(rng.integers(1, channels + 1))
    op.inputs = int(rng.integers(1, channels * (5 if is_dense else 1) + 1))
    op.bias, op.counts_padding, op.continues_sums, op.updates = (
        rng.random(4) < [0.5, 0.5, 0.3, 0.7]
    ).tolist()
    op.first_weight, op.weight_pitch = int(rng.integers(1 << 40)), weight_shape(op)[1] + int(rng.integers(2))
    op.low, op.high = [(-math.inf, math.inf), (0.0, math.inf), (-0.3, 6.0)][rng.integers(3)]
    place_operands(rng, sram, op, bits)
    op.addend, op.mask = (operand if rng.random() < 0.5 else None for operand in (op.addend, op.mask))
    if rng.random() < 0.2:
        op.source = Epsilon.NONE
    return op
