"""The buffers own their space and their speed."""

import pytest

from shiftbnn import simulate
from shiftbnn.parts import BufferOverflow, NeuronBuffer, Wpb, define_platform
from support.part_contracts import BufferContract


class NarrowWpb(Wpb):
    def access_cycles(self, words):
        return words // 8


class NarrowNb(NeuronBuffer):
    def access_cycles(self, words):
        return words // 2


class SlowlyFilledWpb(Wpb):
    def port_ps(self, size_bytes):
        return size_bytes * 1000


class TestTheWpb(BufferContract):
    kind, part = Wpb, "wpb"


class TestTheNeuronBuffers(BufferContract):
    kind, part = NeuronBuffer, "nb"

    def test_nbin_and_nbout_share_their_banks(self):
        (nbin, _, _), (nbout, _, _) = self.build(), self.build()
        nbin.share_banks(nbout)
        nbin.grant(1000)
        with pytest.raises(BufferOverflow, match="24 of its 1,024 are free"):
            nbout.grant(25)


class TestANarrowNb(BufferContract):
    kind, part = NarrowNb, "nb"


class TestASlowlyFilledWpb(BufferContract):
    kind, part = SlowlyFilledWpb, "wpb"


@pytest.mark.parametrize("functional", [False, True])
@pytest.mark.parametrize(("part", "base", "unit"), [("wpb", Wpb, "wpb"), ("nb", NeuronBuffer, "nb(in|out)")])
def test_a_buffer_that_is_smaller_than_planned_for_is_an_error(part, base, unit, functional):
    class Small(base):
        capacity_bytes = 100

    with pytest.raises(
        BufferOverflow, match=rf"acc\.{unit} cannot grant .* of its 100 are free.*{part}\.kib"
    ):
        simulate("b-lenet", define_platform("small", **{part: Small}), functional=functional)


def cycles(**parts):
    layers = simulate("b-mlp", define_platform("mine", **parts)).layers
    return sum(each.compute_cycles for each in layers), sum(each.stall_cycles.parameters for each in layers)


def test_a_wpb_of_eight_words_a_cycle_starves_sixteen_samplers_that_want_thirty_two():
    assert cycles(wpb=NarrowWpb)[0] > 3.5 * cycles()[0]


def test_narrow_neuron_buffers_slow_the_spus():
    assert cycles(nb=NarrowNb)[0] > cycles()[0]


def test_a_wpb_that_fills_slowly_shows_as_stalls_on_parameters():
    (compute, stalls), (slow_compute, slow_stalls) = cycles(), cycles(wpb=SlowlyFilledWpb)
    assert slow_compute == compute
    assert slow_stalls > 10 * stalls
