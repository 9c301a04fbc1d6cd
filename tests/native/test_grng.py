"""The reference LFSR against the specification and `galois`, and the wrapper's refusals."""

import random

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.native._core import ffi, lib
from shiftbnn.native.grng import TAPS, WIDTH, Lfsr, Mode
from shiftbnn.native.isa import ISA_NAMES, available_isas

PAPER_TAPS = (4, 5, 6, 8)
STATE = random.Random(0).getrandbits(WIDTH)
SHAPES = [(8, PAPER_TAPS), (64, (60, 61, 63, 64)), (65, (47, 65)), (130, (1, 64, 65, 130)), (WIDTH, TAPS)]


@pytest.fixture(scope="module")
def galois():
    module = pytest.importorskip("galois")
    module.GF2.compile("python-calculate")  # compiling would take longer than the tests
    return module


def registers(state, width):
    return [state >> i & 1 for i in range(width)]


def galois_lfsr(galois, state, width, taps):
    return galois.FLFSR(galois.Poly.Degrees([*sorted(taps, reverse=True), 0]), registers(state, width))


@pytest.mark.parametrize(("width", "taps"), SHAPES)
@pytest.mark.parametrize("mode", [Mode.FORWARD, Mode.BACKWARD])
def test_every_shift_agrees_with_galois(galois, width, taps, mode):
    state = STATE % 2**width
    ours, theirs = Lfsr(state, width, taps), galois_lfsr(galois, state, width, taps)
    for _ in range(width + 20):
        ours.shift(mode)
        theirs.step(int(mode))
        expected = theirs.state.tolist()
        assert registers(ours.state, width) == expected
        assert ours.ones == sum(expected)


def test_epsilon_counts_the_ones_in_the_galois_sequence(galois):
    count = 600
    sequence = galois_lfsr(galois, STATE, WIDTH, TAPS).step(WIDTH + count).tolist()
    expected = [sum(sequence[i : i + WIDTH]) - 128 for i in range(1, count + 1)]
    for isa in ("reference", *available_isas()):
        lfsr = Lfsr(STATE, isa=isa)
        assert lfsr.forward(count).tolist() == expected, isa
        assert lfsr.backward(count).tolist() == expected, isa


@pytest.mark.parametrize("mode", [Mode.FORWARD, Mode.BACKWARD])
def test_the_papers_example_has_period_255(mode):
    lfsr = Lfsr(1, 8, PAPER_TAPS)
    patterns = []
    for _ in range(255):
        lfsr.shift(mode)
        patterns.append(lfsr.state)
    assert sorted(patterns) == list(range(1, 256))
    assert patterns[-1] == 1


def test_an_idle_cycle_changes_nothing():
    lfsr = Lfsr(STATE)
    lfsr.shift(Mode.IDLE)
    assert (lfsr.state, lfsr.ones) == (STATE, STATE.bit_count())


def test_any_lfsr_reverses():
    rng = random.Random(1)
    for width in range(1, WIDTH + 1):
        taps = {width, *rng.choices(range(1, width + 1), k=rng.randrange(8))}
        state, count = rng.randrange(1, 2**width), rng.randrange(600)
        lfsr = Lfsr(state, width, taps)
        drawn = lfsr.forward(count)
        assert lfsr.ones == lfsr.state.bit_count()
        assert np.array_equal(lfsr.backward(count), drawn)
        assert lfsr.state == state


def test_decorrelation_negates_where_r1_and_r101_differ():
    stepped, expected = Lfsr(STATE), []
    for _ in range(500):
        stepped.shift(Mode.FORWARD)
        r1, r101 = stepped.state & 1, stepped.state >> 100 & 1
        expected.append((stepped.state.bit_count() - 128) * (-1 if r1 != r101 else 1))
    assert Lfsr(STATE, decorrelate=True, isa="reference").forward(500).tolist() == expected


@pytest.mark.parametrize(("decorrelate", "lag_1"), [(False, 255 / 256), (True, 0)])
def test_epsilon_is_standard_with_the_expected_correlation(decorrelate, lag_1):
    epsilon = Lfsr(STATE, decorrelate=decorrelate).forward(2**22) / 8
    assert epsilon.mean() == pytest.approx(0, abs=0.03)
    assert epsilon.var() == pytest.approx(1, abs=0.04)
    assert np.corrcoef(epsilon[1:], epsilon[:-1])[0, 1] == pytest.approx(lag_1, abs=0.003)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Lfsr(0), "all-zero state"),
        (lambda: Lfsr(256, 8, PAPER_TAPS), "state .* from 1 to 255, not 256"),
        (lambda: Lfsr(-1), "state .* not -1"),
        (lambda: Lfsr(1, 257, [257]), "width .* from 1 to 256, not 257"),
        (lambda: Lfsr(1, 8, [0, 8]), "tap .* from 1 to 8, not 0"),
        (lambda: Lfsr(1, 8), "tap .* from 1 to 8, not 246"),
        (lambda: Lfsr(1, 8, [4, 4, 8]), "twice"),
        (lambda: Lfsr(1, 8, [4, 5, 6]), "must include the tail, 8"),
        (lambda: Lfsr(1, 8, []), "must include the tail, 8"),
        (lambda: Lfsr(1, 8, PAPER_TAPS, decorrelate=True), "101 or more, not 8"),
        (lambda: Lfsr(1, isa="portible"), "did you mean 'portable'"),
        (lambda: Lfsr(1).forward(-1), "count .* not -1"),
        (lambda: Lfsr(1).backward(2.5), "count .* not 2.5"),
        (lambda: Lfsr(1).seek(2**63), "distance"),
    ],
)
def test_bad_input_is_explained(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def core_lfsr(state, width, taps):
    lfsr = ffi.new("sb_lfsr *")
    accepted = lib.sb_lfsr_init(lfsr, width, taps, len(taps), ffi.new("sb_lfsr_state *", [[state]]))
    return lfsr if accepted else None


@pytest.mark.parametrize(
    ("state", "width", "taps"),
    [(0, 8, [8]), (256, 8, [8]), (1, 257, [257]), (1, 8, []), (1, 8, [0, 8]), (1, 8, [5, 4, 8]), (1, 8, [4])],
)
def test_the_core_checks_an_lfsr_itself(state, width, taps):
    assert core_lfsr(state, width, taps) is None


@pytest.mark.parametrize("path", [lib.SB_LFSR_REFERENCE, lib.SB_PORTABLE])
@pytest.mark.parametrize("distance", [11, -11, 2**63 - 1, -(2**63)])
def test_the_core_refuses_a_short_buffer(path, distance):
    lfsr, buffer = core_lfsr(1, WIDTH, TAPS), ffi.new("int16_t[]", 11)
    assert not lib.sb_lfsr_run(lfsr, path, distance, 0, buffer, 21)
    assert (list(lfsr.state.word), list(buffer)) == ([1, 0, 0, 0], [0] * 11)


def test_the_core_refuses_a_path_that_cannot_run_the_lfsr():
    assert not lib.sb_lfsr_run(core_lfsr(1, 8, PAPER_TAPS), lib.SB_PORTABLE, 1, 0, ffi.NULL, 0)
    for path in (
        -2,
        len(ISA_NAMES),
        *(i for i, name in enumerate(ISA_NAMES) if name not in available_isas()),
    ):
        assert not lib.sb_lfsr_run(core_lfsr(1, WIDTH, TAPS), path, 1, 0, ffi.NULL, 0)
