"""Instruction sets, threads and tiling change no bit."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shiftbnn.native.isa import available_isas
from shiftbnn.native.ops import Epsilon, Opcode, Span, TileOp
from support import tiles
from support.tiles import CONVOLUTIONS, ELEMENT, Sram, read, run

all_widths = pytest.mark.parametrize("bits", [8, 16, 32])
VECTOR_ISAS = available_isas()[1:]
needs_vectors = pytest.mark.skipif(not VECTOR_ISAS, reason="this machine has only the portable kernels")


def by_name(opcodes):
    return pytest.mark.parametrize("opcode", opcodes, ids=lambda opcode: opcode.name)


def assert_same(expected, found, context):
    assert not np.flatnonzero(found[0] != expected[0]).size, context
    assert found[1] == expected[1], context


def ordinary_values(rng, bits, *shape):
    if bits == 32:
        return rng.standard_normal(shape).astype(np.float32)
    return rng.integers(-(1 << bits - 4), 1 << bits - 4, shape).astype(ELEMENT[bits])


@needs_vectors
@by_name(tiles.OPCODES)
@all_widths
def test_every_instruction_set_leaves_the_same_sram(opcode, bits):
    for seed in range(60 if opcode in CONVOLUTIONS else 15):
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
        image, arithmetic = sram.image(), tiles.random_arithmetic(rng, bits)
        expected = run(image, [op], arithmetic)
        for isa in VECTOR_ISAS:
            assert_same(expected, run(image, [op], arithmetic, isa), (isa, op, arithmetic))


@needs_vectors
@by_name(CONVOLUTIONS)
@pytest.mark.parametrize("span", [Span(), Span(9, 9, 3, origin=-1)], ids=["fc", "conv"])
def test_sums_that_only_just_fit_32_bits_stay_exact(opcode, span):
    """All products have the same sign and the largest size, so a lane that widens one step late overflows."""
    bits, arithmetic = 16, tiles.usual_arithmetic(16)
    for value in (-32768, 32767, 23171, 23170, -16384, 16383, 8192, -4096):
        op = TileOp(opcode, 1, span, span, outputs=40, inputs=2100 if span == Span() else 20, last=False)
        rng, sram = np.random.default_rng(0), Sram()
        tiles.place_operands(rng, sram, op, bits, lambda _, __, *shape, v=value: np.full(shape, v, np.int16))
        op.source = Epsilon.NONE
        expected = run(sram.image(), [op], arithmetic)
        for isa in VECTOR_ISAS:
            assert_same(expected, run(sram.image(), [op], arithmetic, isa), (isa, value))


@needs_vectors
@pytest.mark.parametrize("lanes", [1, 3, 16])
@pytest.mark.parametrize("kl_shift", [8, 12, 16])
def test_sigma_sums_that_only_just_fit_32_bits_stay_exact(lanes, kl_shift):
    """All lanes agree and ε is at its end. From row to row, the gradient grows up to and past its limit."""
    errors = np.geomspace(64, 32767, 200).astype(np.int16) * np.resize([1, -1], 200).astype(np.int16)
    op, sram = TileOp(Opcode.CONV_GC, lanes, outputs=200, inputs=16, source=Epsilon.LOADED), Sram()
    op.x, op.dy = sram.place(np.full((lanes, 16), 300, np.int16)), sram.place(np.tile(errors, (lanes, 1)))
    op.mu, op.sigma = (sram.place(np.full((1, 200, 16), value, np.int16)) for value in (0, 1))
    op.epsilon = sram.place(np.full((lanes, 200, 16), 128, np.int16))
    arithmetic = tiles.usual_arithmetic(16)._replace(kl_shift=kl_shift, entropy=True)
    expected = run(sram.image(), [op], arithmetic)
    for isa in VECTOR_ISAS:
        assert_same(expected, run(sram.image(), [op], arithmetic, isa), isa)


@by_name([*CONVOLUTIONS, Opcode.MAX_POOL_BW])
@all_widths
def test_threads_leave_the_same_sram(opcode, bits):
    """The ops are large enough for the core to share them."""
    shapes = [(Span(), 37, 1100, 1), (Span(8, 8, 3, origin=-1), 13, 24, 2)]
    if opcode not in CONVOLUTIONS:
        shapes = [(Span(32, 16, 2, 2, kept=32), 28, 1, 1)]
    blocks = tiles.BLOCKS[[8, 16, 32].index(bits)]
    for span, outputs, inputs, groups in shapes:
        rng, sram = np.random.default_rng(bits), Sram()
        op = TileOp(opcode, 19, span, span, groups, outputs, inputs, bias=True)
        tiles.place_operands(rng, sram, op, bits, ordinary_values)
        op.source = Epsilon.FORWARD if opcode == Opcode.CONV_FW else Epsilon.BACKWARD
        op.stream = tiles.place_stream(rng, sram, op, blocks, 3, 5)
        image, arithmetic, isa = sram.image(), tiles.usual_arithmetic(bits), available_isas()[-1]
        expected = run(image, [op, op], arithmetic, isa)
        for threads in (2, 3):
            assert_same(expected, run(image, [op, op], arithmetic, isa, threads), (threads, op))


def split_reduction(sram, op, bits, cut):
    """The op as two tiles, with copies of the parts of its operands that each one needs."""
    image, element, area = sram.image(), ELEMENT[bits], op.rows.kernel * op.columns.kernel
    x = read(image, op.x, element, op.lanes, *tiles.input_shape(op))
    dy = read(image, op.dy, element, op.lanes, op.rows.outputs, op.columns.outputs, op.outputs)
    weights = {
        name: read(image, getattr(op, name), element, 1, *tiles.weight_shape(op)) for name in ("mu", "sigma")
    }

    def weight_part(*index):
        return {name: sram.place(array[:, *index]) for name, array in weights.items()}

    if op.opcode == Opcode.CONV_FW:
        early = {"inputs": cut, "bias": False, "x": sram.place(x[..., :cut])}
        early |= weight_part(slice(None), slice(cut * area))
        late = {"inputs": op.inputs - cut, "x": sram.place(x[..., cut:])}
        late |= {
            "stream": op.stream._replace(first_input=cut),
            **weight_part(slice(None), slice(cut * area, None)),
        }
    elif op.opcode == Opcode.CONV_BW:
        early = {"outputs": op.outputs - cut, "dy": sram.place(dy[..., cut:])}
        early |= {"stream": op.stream._replace(first_row=cut), **weight_part(slice(cut, None))}
        late = {"outputs": cut, "dy": sram.place(dy[..., :cut]), **weight_part(slice(cut))}
    else:
        cut = min(cut, op.rows.outputs)
        rest = op.rows._replace(outputs=op.rows.outputs - cut, origin=op.rows.origin + cut * op.rows.stride)
        early = {"rows": op.rows._replace(outputs=cut), "dy": sram.place(dy[:, :cut])}
        late = {"rows": rest, "dy": sram.place(dy[:, cut:])}
    return [replace(op, last=False, **early), replace(op, first=False, **late)]


@by_name(CONVOLUTIONS)
@pytest.mark.parametrize("isa", available_isas())
@all_widths
def test_a_reduction_may_span_tiles(opcode, isa, bits):
    for seed, span in enumerate([Span(), Span(7, 7, 3, origin=-1), Span(11, 5, 3, 2)] * 2):
        rng, sram = np.random.default_rng([seed, bits]), Sram()
        op = TileOp(opcode, 2, span, span, outputs=21, inputs=9, bias=True)
        tiles.place_operands(rng, sram, op, bits, ordinary_values)
        op.source, op.epsilon = Epsilon.FORWARD if opcode == Opcode.CONV_FW else Epsilon.BACKWARD, None
        op.stream = tiles.place_stream(rng, sram, op, tiles.BLOCKS[seed % 4])
        parts = split_reduction(sram, op, bits, cut=1 + seed)
        image, arithmetic = sram.image(), tiles.usual_arithmetic(bits)
        (whole, whole_counts), (split, split_counts) = (
            run(image, ops, arithmetic, isa) for ops in ([op], parts)
        )
        features_and_weights = slice(op.partial_sums.offset)
        assert (whole[features_and_weights] != image[features_and_weights]).any()
        assert_array_equal(split[features_and_weights], whole[features_and_weights])
        assert split_counts == whole_counts
