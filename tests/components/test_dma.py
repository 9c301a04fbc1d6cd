from dataclasses import replace

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftbnn import tlm
from shiftbnn.components.dma import BurstDma, Bus, Dma
from support.bus import Driver, read, write
from support.soc import Tap

LATENCY_PS = 1000


def quick_bus(largest, outstanding):
    """Its port takes next to no time."""
    return Bus(largest, outstanding, width_bytes=1024, period_ps=0)


class Rig(tlm.Module):
    """The tap sees each burst. It passes DMI on only if told to."""

    def __init__(self, bus, *, dmi=False, **ram):
        super().__init__(simpy.Environment(), "rig")
        self.dma, self.tap = BurstDma(self, "dma", bus) if bus else Dma(self, "dma"), Tap(self, dmi=dmi)
        self.ram = tlm.Memory(self, "ram", 1 << 14, **({"latency_ps": LATENCY_PS} | ram))
        self.ram.contents[:] = np.random.default_rng(0).integers(0, 256, self.ram.size_bytes)
        self.dma.memory.bind(self.tap.target)
        self.tap.initiator.bind(self.ram.socket)
        self.checker = tlm.ProtocolChecker(self.dma.memory)
        self.first, self.second = (Driver(self, self.dma.port(name), name) for name in ("first", "second"))


@st.composite
def tiles(draw):
    """An address, strides and data."""
    run_bytes = length = draw(st.integers(1, 40))
    strides = tlm.Strides(run_bytes, ())
    for count, gap_bytes in draw(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 50)), max_size=3)):
        strides = tlm.Strides(run_bytes, ((count, strides.span_bytes + gap_bytes), *strides.loops))
        length *= count
    return draw(st.integers(0, 200)), {tlm.Strides: strides}, np.random.default_rng(1).bytes(length)


BUSES = st.builds(
    Bus,
    st.integers(1, 100),
    st.integers(1, 5),
    st.integers(1, 24),
    st.integers(1, 400),
    st.booleans(),
    st.none(),
)


@settings(max_examples=60)
@given(bus=BUSES, tile=tiles())
def test_a_strided_transfer_goes_out_as_legal_bursts_with_the_same_effect(bus, tile):
    (address, extensions, data), split, whole = tile, Rig(bus), Rig(None)
    for rig in (split, whole):
        for payload in (write(address, data), read(address, len(data))):
            payload.extensions = extensions
            assert rig.first.run(payload).status is tlm.Status.OK
            assert payload.data == data
        rig.checker.check_idle()
    assert np.array_equal(split.ram.contents, whole.ram.contents)
    for _, start, size in split.tap.bursts:
        assert start // bus.max_burst_bytes == (start + size - 1) // bus.max_burst_bytes
        assert not bus.aligned_bursts or (size.bit_count() == 1 and start % size == 0)
    assert split.tap.most_open <= bus.outstanding


@settings(max_examples=60)
@given(
    bus=BUSES,
    tiles=st.tuples(tiles(), tiles()),
    later_ps=st.integers(0, 3000),
    bytes_per_second=st.sampled_from([None, 3e9, 64e9]),
)
def test_dmi_sends_no_burst_and_gives_the_same_bytes_at_the_same_picosecond(
    bus, tiles, later_ps, bytes_per_second
):
    def outcome(rig):
        (to, to_strides, data), (source, source_strides, wanted) = tiles
        reading = read(8192 + source, len(wanted), extensions=source_strides)
        ends = [
            rig.first.start(write(to, data, extensions=to_strides)),
            rig.second.start(reading, after_ps=later_ps),
        ]
        rig.env.run()
        return [end.value for end in ends], bytes(reading.data), rig.ram.contents.tobytes()

    direct, by_bursts = (Rig(bus, dmi=dmi, bytes_per_second=bytes_per_second) for dmi in (True, False))
    assert outcome(direct) == outcome(by_bursts)
    assert (direct.tap.bursts, bool(by_bursts.tap.bursts)) == ([], True)


@pytest.mark.parametrize(("address", "length", "beats"), [(0, 4096, 256), (8, 16, 2), (15, 1, 1)])
def test_a_burst_takes_a_beat_for_each_word_that_it_touches(address, length, beats):
    rig = Rig(Bus(256, 8, width_bytes=16, period_ps=5000), latency_ps=0)
    assert rig.env.run(rig.first.start(read(address, length))) == beats * 5000


def test_a_view_that_was_taken_back_is_not_used_until_it_is_granted_again():
    rig, bursts = Rig(quick_bus(64, 2), dmi=True), []
    for allowed in (True, False, True):
        rig.ram.allow_dmi(allowed)
        assert rig.first.run(read(0, 128)).data == rig.ram.contents[:128].data
        bursts.append(len(rig.tap.bursts))
    assert bursts == [0, 2, 2]


@pytest.mark.parametrize(
    ("change", "setting", "bursts"),
    [
        ({"writable": False}, None, 2),
        ({"view": memoryview(bytearray(127))}, None, 2),
        ({"contended": True}, None, 2),
        ({"contended": True}, True, 0),
        ({}, False, 2),
    ],
)
def test_a_view_is_used_only_if_it_serves_the_whole_transfer_and_the_setting_allows(change, setting, bursts):
    rig = Rig(quick_bus(64, 2)._replace(dmi=setting))
    rig.tap.target.get_dmi = lambda address: replace(rig.ram.socket.get_dmi(address), **change)
    rig.first.run(write(0, bytes(128)))
    assert (len(rig.tap.bursts), rig.ram.contents[:128].any()) == (bursts, False)


def test_an_abandoned_transfer_ends_at_once_and_its_late_answer_touches_nothing():
    rig, reading = Rig(quick_bus(64, 2)), read(0, 1024)
    end = rig.first.start(reading)
    rig.env.run(1)
    rig.dma.abandon()
    assert (rig.env.run(end), reading.status) == (1, tlm.Status.GENERIC_ERROR)
    rig.dma.resume()
    rig.env.run()
    assert (reading.data, len(rig.tap.bursts)) == (b"\xee" * 1024, 2)
    assert rig.first.run(read(0, 1024)).data == rig.ram.contents[:1024].data


@pytest.mark.parametrize(("outstanding", "round_trips"), [(1, 8), (3, 3), (8, 1)])
def test_all_ports_share_the_outstanding_bursts(outstanding, round_trips):
    rig = Rig(quick_bus(64, outstanding))
    ends = [rig.first.start(read(0, 256)), rig.second.start(write(1024, bytes(256)))]
    rig.env.run()
    assert max(end.value for end in ends) == round_trips * LATENCY_PS
    assert rig.tap.most_open == outstanding


def test_a_bus_error_stops_new_bursts_until_the_engine_resumes():
    rig = Rig(quick_bus(64, 1))
    rig.tap.fails = lambda number: number == 2
    failing, queued = read(0, 1024), write(2048, bytes(64))
    rig.first.start(failing)
    rig.second.start(queued)
    rig.env.run()
    assert (failing.status, queued.status) == (tlm.Status.GENERIC_ERROR,) * 2
    assert (len(rig.tap.bursts), rig.dma.fault.address) == (3, 128)
    assert str(rig.dma.fault) == "the read of 64 bytes at 0x80 got GENERIC_ERROR"
    rig.dma.resume()
    assert rig.first.run(read(0, 1024)).status is tlm.Status.OK


def test_the_first_of_several_failures_is_reported():
    rig = Rig(quick_bus(64, 4))
    rig.tap.fails = lambda number: number >= 1
    rig.first.run(read(0, 1024))
    rig.checker.check_idle()
    assert rig.dma.fault.address == 64
