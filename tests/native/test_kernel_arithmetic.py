"""Every opcode on every instruction set, against a numpy model of docs/reference/numerics.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shiftbnn.native.isa import available_isas
from shiftbnn.native.ops import Epsilon, Opcode, TileOp
from support import tiles
from support.tile_model import TileModel, rounded
from support.tiles import ELEMENT, WIDE, Sram, read, run

pytestmark = [
    pytest.mark.parametrize("bits", [8, 16, 32]),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),  # the inputs include infinities
]
SOFTMAX_TABLE = np.array([round(2 ** (30 - i / 256)) for i in range(256)], object)


def cases(opcode, bits, count=30):
    for seed in range(count):
        rng, sram = np.random.default_rng([seed, opcode, bits]), Sram()
        op = tiles.random_op(rng, sram, opcode, bits, extent=5, channels=5)
        yield op, sram.image(), tiles.random_arithmetic(rng, bits)


@pytest.mark.parametrize(
    "opcode", sorted(set(Opcode) - {Opcode.CONV_GC, Opcode.LOSS, Opcode.NAMED}), ids=lambda o: o.name
)
def test_results_follow_the_formulas(opcode, bits):
    for op, image, arithmetic in cases(opcode, bits):
        model = TileModel(image, op, arithmetic)
        expected = model.result()
        for isa in available_isas():
            after, saturations = run(image, [op], arithmetic, isa)
            result = read(after, op.result, ELEMENT[bits], op.lanes, *tiles.result_shape(op))
            assert_array_equal(result, expected, f"{isa} {op} {arithmetic}")
            assert saturations == model.saturations()


def test_gradients_and_updates_follow_the_formulas(bits):
    for op, image, arithmetic in cases(Opcode.CONV_GC, bits, count=80):
        model, shape = TileModel(image, op, arithmetic), tiles.weight_shape(op)
        expected = model.updated() if op.updates else model.gradient_sums()
        for isa in available_isas():
            after, saturations = run(image, [op], arithmetic, isa)
            if op.updates:
                found = [read(after, operand, ELEMENT[bits], 1, *shape)[0] for operand in (op.mu, op.sigma)]
            else:
                found = read(after, op.gradient_sums, WIDE[bits], 1, 2, *shape)[0]
            assert_array_equal(found[0], expected[0], f"{isa} {op} {arithmetic}")
            if op.updates or op.source != Epsilon.NONE:
                assert_array_equal(found[1], expected[1], f"{isa} {op} {arithmetic}")
            assert saturations == model.saturations()


def test_the_loss_follows_the_formulas(bits):
    for op, image, arithmetic in cases(Opcode.LOSS, bits):
        model = TileModel(image, op, arithmetic)
        labels = read(image, op.labels, np.int32, op.lanes, 1, 1, 1)
        is_label = labels == np.arange(op.outputs)
        distance = model.x.max(-1, keepdims=True) - model.x.astype(np.float64 if bits == 32 else np.int64)
        if bits == 32:
            powers = np.exp(-distance)
            error = (powers / powers.sum(-1, keepdims=True)).astype(np.float32) - is_label
        else:
            t = rounded(distance * 1549082005, 22 + arithmetic.activation_fraction).astype(int)
            powers, one = SOFTMAX_TABLE[t % 256] << 10 >> t // 256, 1 << arithmetic.error_fraction
            error = model.divide(powers * one, powers.sum(-1, keepdims=True)) - one * is_label
            powers, distance = powers.astype(float) / 2**40, t / 256 * np.log(2)
        total = powers.sum(-1, keepdims=True)
        loss = np.where(is_label, np.log(total) + distance, 0).sum(-1)

        after, saturations = run(image, [op], arithmetic)
        report = read(after, op.report, np.float32, op.lanes, 1, 1, 1 + op.outputs)
        assert_array_equal(report[..., 1:], (powers / total).astype(np.float32))
        assert_allclose(report[..., 0], loss, rtol=2e-7, atol=1e-15)
        result = read(after, op.result, ELEMENT[bits], op.lanes, 1, 1, op.outputs)
        assert_array_equal(result, model.result(np.where(labels < 0, 0, error)))
        assert saturations == model.saturations()


def test_the_softmax_is_close_to_the_real_one(bits):
    sram, arithmetic = Sram(), tiles.usual_arithmetic(bits)
    logits = np.linspace(-12, 12, 97)[None].repeat(2, axis=0)
    logits[1] *= -0.5
    scale = 1 if bits == 32 else 1 << arithmetic.activation_fraction
    op = TileOp(Opcode.LOSS, lanes=2, outputs=97, x=sram.place((logits * scale).astype(ELEMENT[bits])))
    op.labels = sram.place(np.zeros((2, 1), np.int32))
    op.report = sram.place(np.zeros((2, 98), np.float32))
    report = read(run(sram.image(), [op], arithmetic)[0], op.report, np.float32, 2, 98)
    exact = np.exp(logits) / np.exp(logits).sum(-1, keepdims=True)
    # Half a table step, in the numerator and in the total.
    assert_allclose(report[:, 1:], exact, rtol=2 ** (1 / 256) - 1, atol=2**-40)
