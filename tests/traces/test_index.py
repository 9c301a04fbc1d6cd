"""The browser's index, against the streaming timeline and against the books of real runs."""

import time
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftbnn import simulate
from shiftbnn.traces.index import waits
from shiftbnn.traces.index.lane import RunningTotal
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import with_durations
from shiftbnn.traces.selection import FOREVER, Selection
from shiftbnn.traces.summary import summarise
from shiftbnn.traces.timeline import Timeline
from support.trace_records import layer, span, transfer, write_trace

FUSED = {"schedule.fusion": True, "schedule.resident_maps": True}


def finished(index):
    while index.advance() or not index.ended:
        time.sleep(0)
    return index


def indexed(path):
    return finished(TraceIndex(TraceReader(path), Selection()))


def records_of(step, lane_type):
    return list(step.overlapping(lane_type, 0, FOREVER))


@pytest.fixture(scope="module", params=["transaction", "layer"])
def lenet(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("lenet") / "t.gz"
    simulate("b-lenet", "rc-acc", settings=FUSED, trace=path, trace_level=request.param)
    with indexed(path) as index:
        yield index


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9), st.integers(1, 2)), min_size=1, max_size=12))
def test_a_running_total_takes_strokes_in_any_order(strokes):
    total, heights = RunningTotal(), np.zeros(40)
    for start, length, weight in strokes:
        total.add(start, start + length, weight)
        heights[start : start + length] += weight
    assert np.diff(total.until(np.arange(41.0))) == pytest.approx(heights)


@pytest.mark.parametrize("window_ps", [(0, 1_300_000_000), (300_000_001, 304_000_000)])
def test_it_draws_what_the_streaming_timeline_draws(lenet, window_ps):
    streamed = Timeline(*window_ps, 37, transactions=lenet.step.transactions)
    with TraceReader(lenet.summary.path) as reader:
        streamed.extend(with_durations(reader))
    streamed.finish()

    def shares(timeline):
        return {
            (*lane.key[:2], column, what): share
            for lane in timeline.lanes
            for column, cell in enumerate(lane.cells)
            for what, share in cell.items()
        }

    assert shares(streamed)
    assert shares(lenet.step.timeline(lenet.step.lanes, *window_ps, 37)) == pytest.approx(shares(streamed))


def test_its_totals_are_those_of_the_printed_views(lenet):
    with TraceReader(lenet.summary.path) as reader:
        printed = summarise(reader)
    assert (lenet.summary.records, lenet.summary.tree()) == (printed.records, printed.tree())


@pytest.mark.parametrize("lenet", ["transaction"], indirect=True)
def test_every_stall_has_its_transfer_and_every_transfer_its_channels(lenet):
    step, waited_ps = lenet.step, Counter()
    for stall in records_of(step, "stall"):
        cause = waits.counterpart(step, stall.event)
        assert waits.counterpart(step, cause.event) == stall
        waited_ps[cause.event.kind] += stall.event.end_ps - stall.event.start_ps
    assert waited_ps == +Counter({kind: 5000 * n for kind, n in lenet.summary.total.stall_cycles.items()})
    for found in records_of(step, "dma"):
        shares = waits.channels_serving(step, found.event)
        assert sum(share.event.bytes for share in shares) == found.event.bytes
        assert all(waits.transfer_of(step, share.event) == found for share in shares)


def test_a_transfer_holds_up_only_those_that_queued_for_its_channel(tmp_path):
    def served(unit, asked, start, end, address, channel=0):
        share = transfer(start, end, unit=f"acc.ddr3.ch{channel}", type_name="ddr3", address=address)
        return [share, transfer(asked, end, unit=f"acc.{unit}", address=address)]

    records = [
        *served("first", 0, 0, 10, 1),
        *served("elsewhere", 2, 11, 15, 2, channel=1),
        *served("queued", 5, 10, 20, 3),
        *served("later", 12, 20, 30, 4),
    ]
    with indexed(write_trace(tmp_path / "t", records)) as index:
        first = records_of(index.step, "dma")[0].event
        assert [found.event.unit for found in waits.queued_behind(index.step, first)] == ["acc.queued"]


def test_only_one_step_is_in_memory_and_any_can_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr("shiftbnn.traces.index.feed.BATCH_RECORDS", 2)
    records = [
        record
        for step in range(100)
        for record in (
            span("stall", "acc.controller", 100 * step, 100 * step + 40, kind="epsilon", step=step),
            layer(start=100 * step, step=step),
        )
    ]
    with indexed(write_trace(tmp_path / "t", records)) as index:
        for asked, shown in ((0, 0), (500, 99), (3, 3)):
            index.show_step(asked)
            assert [found.event.step for found in records_of(finished(index).step, "stall")] == [shown]
