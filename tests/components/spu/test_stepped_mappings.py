"""The mappings that the RTL lacks, against an SPU that is stepped a clock edge at a time."""

from functools import cache
from itertools import product

import pytest

from shiftbnn.components.spu.pe_tile import PIPELINE_CYCLES
from support.stepped_spu import control
from support.stepped_spu.trials import KINDS, STAGES, STEPPED_MAPPINGS, Trial, stepped_counts

DESIGNS = list(product(STEPPED_MAPPINGS, (False, True)))

every_design_and_stage = pytest.mark.parametrize(
    ("name", "reverses", "stage"), [(*design, stage) for design in DESIGNS for stage in STAGES]
)


@cache
def outcomes(name, reverses, stage):
    return [Trial(name, reverses, stage, kind, 0).run() for kind in KINDS]


def tiles(*design):
    return [(outcome.layer, *tile) for outcome in outcomes(*design) for tile in outcome.tiles]


@every_design_and_stage
def test_values_are_equal(name, reverses, stage):
    for outcome in outcomes(name, reverses, stage):
        assert outcome.values == outcome.stepped_values, outcome.layer
    assert max(len(set(outcome.values.values())) for outcome in outcomes(name, reverses, stage)) > 4


@every_design_and_stage
def test_cycles_of_every_tile_differ_by_no_more_than_its_start_and_end(name, reverses, stage):
    """The stepped SPU lacks the RTL's table of phases and its queue's latency, and skips before it drains."""
    for layer, spu, work in tiles(name, reverses, stage):
        assert work.cycles == pytest.approx(spu.cycles, rel=0.02, abs=1.5 * PIPELINE_CYCLES), layer


@every_design_and_stage
def test_buffer_words_and_all_other_events_are_equal(name, reverses, stage):
    """The counts take a tile to begin on the corner PE."""
    compared = 0
    for layer, spu, work in tiles(name, reverses, stage):
        (first_row, first_input), (rows, inputs, _, _) = spu.control.corner, spu.control.blocks
        if spu.control.op.groups > 1 or first_row % rows or first_input % inputs:
            continue
        counted, stepped = work.activity._asdict(), stepped_counts(spu)
        del counted["partial_sums"]  # the stepped SPU counts them among its words
        del counted["gradient_sums"]  # they lie between SPUs
        assert counted == {event: stepped[event] for event in counted}, layer
        compared += 1
    assert compared > 3


@pytest.mark.parametrize("name", STEPPED_MAPPINGS)
def test_the_trials_reach_the_hard_cases(name):
    spus = [spu for stage in STAGES for _, spu, _ in tiles(name, True, stage)]
    assert any(spu.control.skips for spu in spus)
    assert any(spu.counts["padding_words"] for spu in spus)
    assert any(not spu.control.op.first for spu in spus)
    assert any(spu.kernel_store for spu in spus)


def test_cycles_depend_on_the_interlocks(monkeypatch):
    def cycles():
        return sum(spu.cycles for spu, _ in Trial("k", True, "GC", "plain", 0).run().tiles)

    overlapping, overlapped = cycles(), control.overlapped
    monkeypatch.setattr(control, "overlapped", lambda a, b, slots: overlapped(a, b, 1))
    assert cycles() > overlapping
