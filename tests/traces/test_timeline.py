import pytest

from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import with_durations
from shiftbnn.traces.timeline import Timeline
from support.trace_records import CYCLE_PS, double_buffered_layer, layer, span, write_trace


def lanes_of(tmp_path, records, start, end, columns, transactions=True):
    timeline = Timeline(start * CYCLE_PS, end * CYCLE_PS, columns, transactions=transactions)
    with TraceReader(write_trace(tmp_path / "t", records)) as reader:
        timeline.extend(with_durations(reader))
    timeline.finish()
    return {lane.key[:2]: [sum(cell.values()) for cell in lane.cells] for lane in timeline.lanes}


def test_cells_hold_the_share_of_their_time_that_a_unit_is_busy(tmp_path):
    lanes = lanes_of(tmp_path, double_buffered_layer(), 0, 100, 5)
    assert lanes["dma", "acc.wpb.fill"] == [1, 1, 1, 0.5, 0]
    assert lanes["spu", "acc.spu0"] == [0, 1, 0.5, 0.5, 1]
    assert lanes["stall", "acc.controller"] == [1, 0, 0.5, 0.5, 0]


def test_a_window_clips_records_and_keeps_states_set_before_it(tmp_path):
    lanes = lanes_of(tmp_path, double_buffered_layer(), 40, 60, 2)
    assert lanes["spu", "acc.spu0"] == [1, 0]
    assert lanes["buffer", "acc.wpb"] == [1, 1]


def test_interleaved_stages_share_their_time(tmp_path):
    both = {"end_ps": 100 * CYCLE_PS}
    records = [layer(stage="BW", compute=10, **both), layer(stage="GC", compute=50, waits={}, **both)]
    lanes = lanes_of(tmp_path, records, 0, 200, 2, transactions=False)
    assert lanes["spu", "acc"] == pytest.approx([0.6, 0])
    assert lanes["stall", "acc"] == pytest.approx([0.4, 0])


def test_units_are_in_natural_order(tmp_path):
    records = [span("spu", f"acc.spu{number}", 0, 1, cycles=1, macs=1) for number in (10, 2, 1)]
    assert [unit for _, unit in lanes_of(tmp_path, records, 0, 1, 1)] == ["acc.spu1", "acc.spu2", "acc.spu10"]
