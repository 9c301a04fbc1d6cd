"""Every curve's table, entry by entry, on every instruction set."""

import numpy as np
import pytest

from shiftbnn.native.datapath import Datapath
from shiftbnn.native.isa import available_isas
from shiftbnn.native.ops import Opcode, Operand, TileOp
from shiftbnn.workloads.activations import CURVES, NAMED, Curve
from support import curves, tiles

ALL = [*(NAMED[name] for name in CURVES), NAMED["selu"], Curve("hard_sigmoid", 0.25, 0.125)]
WORDS = {8: "i1", 16: "<i2", 32: "<f4"}


def through(curve, bits, fraction, x, errors=None, isa=None):
    """FW of x, or else BW of the errors with x as their mask."""
    sram = np.zeros((3, len(x)), WORDS[bits])
    sram[0], sram[1] = x, 0 if errors is None else errors
    first, second, result = (Operand(row * sram[0].nbytes) for row in range(3))
    op = TileOp(Opcode.ROUTE_FW, 1, outputs=len(x), curve=curve, x=first, result=result)
    if errors is not None:
        op.opcode, op.dy, op.mask = Opcode.ROUTE_BW, second, first
    arithmetic = tiles.usual_arithmetic(bits)._replace(activation_fraction=fraction)
    Datapath(sram.reshape(-1).view(np.uint8), isa=isa).run(op, arithmetic)
    return sram[2]


def test_the_reference_knows_every_curve():
    assert curves.CURVES.keys() == CURVES.keys()
    assert set(curves.NOT_MONOTONIC) == {name for name, formula in CURVES.items() if not formula.monotonic}


@pytest.mark.parametrize(("bits", "fraction"), [(8, 3), (8, 7), (16, 10)])
@pytest.mark.parametrize("curve", ALL, ids=lambda curve: curve.name)
def test_each_entry_is_the_nearest_word(curve, bits, fraction):
    limit = 2 ** (bits - 1) - 1
    x = np.arange(-limit, limit + 1)
    errors = np.random.default_rng(0).permutation(x)
    values = np.clip(curves.value_words(curve, x, fraction), -limit, limit)
    sloped = np.clip(curves.sloped_words(curve, errors, x, fraction), -limit, limit)
    for isa in available_isas() if bits == 8 else [None]:
        np.testing.assert_array_equal(through(curve, bits, fraction, x, isa=isa), values)
        np.testing.assert_array_equal(through(curve, bits, fraction, x, errors, isa), sloped)


@pytest.mark.parametrize("curve", ALL, ids=lambda curve: curve.name)
def test_float32_follows_the_formula_and_its_derivative(curve):
    x = np.float32([*np.linspace(-12, 12, 401) + 0.01, 1e-20, -1e-4, 300, -300, 1e30]).astype(float)
    value = np.vectorize(lambda at: float(CURVES[curve.name].value(at, curve.alpha, curve.beta)))
    y = through(curve, 32, 0, x)
    np.testing.assert_allclose(y, value(x), rtol=1e-7, atol=1e-13)
    slopes = through(curve, 32, 0, y if CURVES[curve.name].monotonic else x, np.ones_like(x))[:401]
    np.testing.assert_allclose(slopes, (value(x + 1e-6) - value(x - 1e-6))[:401] / 2e-6, rtol=0, atol=1e-6)
    assert through(curve, 32, 0, [-np.nan]).view("<u4") == [0x7FC00000]


def test_more_curves_than_the_core_keeps_tables_for():
    sram = np.full(2, -100, np.int8)
    datapath = Datapath(sram.view(np.uint8))
    for percent in [*range(50), *range(50)[::-1]]:
        curve = Curve("leaky_relu", percent / 100)
        datapath.run(
            TileOp(Opcode.ROUTE_FW, 1, curve=curve, x=Operand(0), result=Operand(1)),
            tiles.usual_arithmetic(8),
        )
        assert sram[1] == -percent
