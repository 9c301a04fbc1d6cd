"""Tiles on which vector kernels could part from the plain ones. Each is an SRAM, an op and its arithmetic."""

from itertools import product

import numpy as np

from shiftbnn.native.ops import Epsilon, Opcode, Span, TileOp
from support import tiles
from support.tiles import CONVOLUTIONS, Sram


def random_tiles(opcode, bits, count):
    for seed in range(count):
        rng, sram = np.random.default_rng([seed, opcode, bits, 1]), Sram()
        extent, channels = [(3, 40), (12, 12), (36, 3)][seed % 3]
        op = tiles.random_op(rng, sram, opcode, bits, extent, channels)
        if opcode in CONVOLUTIONS:
            op.source = Epsilon(rng.integers(len(Epsilon)))
            op.stream = tiles.place_stream(
                rng, sram, op, tiles.BLOCKS[seed % 4], *rng.integers(7, size=2).tolist()
            )
            if bits < 32 or seed % 2:  # partial sums keep whichever NaN the compiler's operand order gives
                op.first, op.last = rng.random() < 0.7, bits == 32 or rng.random() < 0.7
        yield sram.image(), op, tiles.random_arithmetic(rng, bits)


def full_sums():
    """All products have the same sign and the largest size, so a lane that widens one step late overflows."""
    values = (-32768, 32767, 23171, 23170, -16384, 16383, 8192, -4096)
    for opcode, span, value in product(CONVOLUTIONS, [Span(), Span(9, 9, 3, origin=-1)], values):
        op = TileOp(opcode, 1, span, span, outputs=40, inputs=2100 if span == Span() else 20, last=False)
        rng, sram = np.random.default_rng(0), Sram()
        tiles.place_operands(rng, sram, op, 16, lambda _, __, *shape, v=value: np.full(shape, v, np.int16))
        op.source = Epsilon.NONE
        yield sram.image(), op, tiles.usual_arithmetic(16)


def full_sigma_sums():
    """All lanes agree and ε is at its end. From row to row, the gradient grows up to and past its limit."""
    errors = np.geomspace(64, 32767, 200).astype(np.int16) * np.resize([1, -1], 200).astype(np.int16)
    for lanes, kl_shift in product([1, 3, 16], [8, 12, 16]):
        op, sram = TileOp(Opcode.CONV_GC, lanes, outputs=200, inputs=16, source=Epsilon.LOADED), Sram()
        op.x, op.dy = sram.place(np.full((lanes, 16), 300, np.int16)), sram.place(np.tile(errors, (lanes, 1)))
        op.mu, op.sigma = (sram.place(np.full((1, 200, 16), value, np.int16)) for value in (0, 1))
        op.epsilon = sram.place(np.full((lanes, 200, 16), 128, np.int16))
        yield sram.image(), op, tiles.usual_arithmetic(16)._replace(kl_shift=kl_shift, entropy=True)
