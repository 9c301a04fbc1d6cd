"""The transaction-level SPU against one that is stepped a clock edge at a time."""

from functools import cache
from itertools import product

import pytest

from shiftbnn.native.grng import Lfsr
from support import spu_cycle_model_control
from support.spu_cycle_model import Grng, SteppedSpu
from support.spu_cycle_model_trials import KINDS, STAGES, STEPPED_MAPPINGS, Trial, stepped_counts

SEEDS = {"rc": 4, "mn": 3}
# With stored ε, swapping MN is MN.
DESIGNS = [design for design in product(STEPPED_MAPPINGS, (False, True)) if design != ("mn-swap", False)]

every_design_and_stage = pytest.mark.parametrize(
    ("name", "reverses", "stage"), [(*design, stage) for design in DESIGNS for stage in STAGES]
)


@cache
def outcomes(name, reverses, stage):
    cases = product(KINDS, range(SEEDS.get(name, 1)))
    return [Trial(name, reverses, stage, *case).run() for case in cases]


def tiles(*design):
    return [(outcome.layer, *tile) for outcome in outcomes(*design) for tile in outcome.tiles]


@every_design_and_stage
def test_values_are_equal(name, reverses, stage):
    for outcome in outcomes(name, reverses, stage):
        assert outcome.values == outcome.stepped_values, outcome.layer
    assert max(len(set(outcome.values.values())) for outcome in outcomes(name, reverses, stage)) > 4


@every_design_and_stage
def test_cycles_of_every_tile_are_within_two_percent(name, reverses, stage):
    for layer, spu, work in tiles(name, reverses, stage):
        assert work.cycles == pytest.approx(spu.cycles, rel=0.02), layer


@every_design_and_stage
def test_buffer_words_and_all_other_events_are_equal(name, reverses, stage):
    for layer, spu, work in tiles(name, reverses, stage):
        counted, stepped = work.activity._asdict(), stepped_counts(spu)
        del counted["partial_sums"]  # the stepped SPU counts them among its words
        del counted["gradient_sums"]  # they lie between SPUs
        op = spu.control.op
        aligned = op.groups == 1 and not any(start % spu.size for start in spu.control.corner)
        if name == "mn-swap" and not aligned:
            del counted["epsilon_swaps"]  # the formula puts a tile's first kernel on the corner PE
        assert counted == {event: stepped[event] for event in counted}, layer


@pytest.mark.parametrize(("name", "reverses"), [design for design in DESIGNS if design[0] in SEEDS])
def test_the_trials_reach_the_hard_cases(name, reverses):
    spus = [spu for stage in STAGES for _, spu, _ in tiles(name, reverses, stage)]
    assert any(spu.control.skips for spu in spus)
    assert any(spu.counts["padding_words"] for spu in spus)
    assert any(not spu.control.op.first for spu in spus)
    assert any(spu.kernel_store for spu in spus) == reverses


def test_the_stepped_lfsr_is_the_products():
    grng, expected = Grng(3**150), Lfsr(3**150).forward(600).tolist()
    assert [grng.shift(1) for _ in expected] == expected
    assert [grng.shift(-1) for _ in expected] == expected[::-1]
    assert grng.bits == 3**150


def test_values_depend_on_the_neurons_that_reg_v_passes_up(monkeypatch):
    move_neurons = SteppedSpu._move_neurons

    def with_reg_v_following_reg_h(spu, latch):
        move_neurons(spu, latch)
        spu.reg_v.update(spu.reg_h)

    monkeypatch.setattr(SteppedSpu, "_move_neurons", with_reg_v_following_reg_h)
    outcome = Trial("rc", True, "BW", "plain", 0).run()
    assert outcome.values != outcome.stepped_values


def test_cycles_depend_on_the_interlocks(monkeypatch):
    def cycles():
        return sum(spu.cycles for spu, _ in Trial("rc", True, "GC", "plain", 0).run().tiles)

    overlapping, overlapped = cycles(), spu_cycle_model_control.overlapped
    monkeypatch.setattr(spu_cycle_model_control, "overlapped", lambda a, b, slots: overlapped(a, b, 1))
    assert cycles() > overlapping
