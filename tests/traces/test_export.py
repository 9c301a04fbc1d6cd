import csv
import json
import random

import pytest

from shiftbnn.errors import InputError, printable
from shiftbnn.traces.exports.export import export
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.selection import Selection
from shiftbnn.traces.summary import summarise
from support.trace_records import CYCLE_PS, double_buffered_layer, layer, transfer, write_trace
from support.trace_viewers import perfetto_sees, through_gtkwave, value_changes

AWKWARD_NAMES = ["[red]x[/]", "=1+1", "a\x1b[2Jb", "two words\n#5 $end", 'ε"\\,']


def exported(tmp_path, records, extension, **filters):
    out, selection = tmp_path / f"out.{extension}", Selection(**filters)
    with TraceReader(write_trace(tmp_path / "t.jsonl", records)) as reader:
        export(summarise(reader, selection), selection, out)
    return out


def tangled_transfers():
    """Out of order, overlapping, of no length, and with edges between nanoseconds."""
    generator = random.Random(1)
    starts = [generator.randrange(400) * 1250 for _ in range(300)]
    return [transfer(0, 0, start_ps=at, end_ps=at + generator.randrange(8) * 1250) for at in starts]


def test_perfetto_loses_no_slice(tmp_path):
    transfers = tangled_transfers()
    names = [layer(name, start=100 * index) for index, name in enumerate(AWKWARD_NAMES)]
    seen = perfetto_sees(exported(tmp_path, transfers + names, "json"))
    assert seen["errors"] == []
    assert {depth for *_, depth in seen["slices"]} == {0}
    found = sorted((start, start + length) for kind, _, start, length, _ in seen["slices"] if kind == "dma")
    assert found == sorted(((t["start_ps"] + 500) // 1000, (t["end_ps"] + 500) // 1000) for t in transfers)
    # The engine leaves some backslashes doubled, as they stand in the JSON.
    shown = [name.replace("\\\\", "\\") for kind, name, *_ in seen["slices"] if kind == "layer"]
    assert shown == list(map(printable, AWKWARD_NAMES))


def test_perfetto_would_lose_slices_on_one_track(tmp_path):
    out = exported(tmp_path, tangled_transfers(), "json")
    events = json.loads(out.read_text())["traceEvents"]
    out.write_text(json.dumps([{**event, "tid": 2} for event in events]))
    assert len(perfetto_sees(out)["slices"]) < 300


def test_vcd_signals_follow_the_records(tmp_path):
    changes = value_changes(exported(tmp_path, double_buffered_layer(), "vcd"))
    in_cycles = {name: [(time / CYCLE_PS, value) for time, value in found] for name, found in changes.items()}
    assert in_cycles["acc.wpb.fill.in_flight"] == [(0, 1), (5, 2), (10, 1), (70, 0)]
    assert in_cycles["acc.wpb.fill.kind"] == [(0, "parameters"), (5, "epsilon"), (70, "-")]
    assert in_cycles["acc.controller.wait_epsilon"] == [(0, 1), (20, 0), (50, 1), (70, 0)]
    assert in_cycles["acc.spu1.busy"] == [(0, 0), (20, 1), (50, 0), (70, 1), (100, 0)]
    assert in_cycles["acc.wpb.occupied_bytes"] == [(0, 0), (20, 2000), (100, None)]
    assert in_cycles["acc.grng.mode"][1:4] == [(20, "forward"), (50, "idle"), (70, "backward")]


def test_the_vcd_survives_gtkwave_and_names_stay_text(tmp_path):
    names = [layer(name, start=100 * index) for index, name in enumerate(AWKWARD_NAMES, start=1)]
    odd_units = [transfer(0, 1, unit=unit) for unit in ("a b.$end", "a_b._end", "")]
    out = exported(tmp_path, double_buffered_layer() + tangled_transfers() + names + odd_units, "vcd")
    changes = value_changes(out)
    assert value_changes(through_gtkwave(out)) == changes
    assert [name for _, name in changes["acc.layer"]] == ["fc1", *map(printable, AWKWARD_NAMES), "-"]
    assert b"\x1b" not in out.read_bytes()


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_columns_sum_without_counting_twice(tmp_path):
    rows = rows_of(exported(tmp_path, double_buffered_layer(), "csv"))
    columns = "cycles", "macs", "spu_macs", "dram_bytes.epsilon", "dma_bytes", "ddr3_bytes"
    assert len(rows) == len(double_buffered_layer())
    assert [sum(int(row[name] or 0) for row in rows) for name in columns] == [
        100,
        7680,
        7680,
        3000,
        4000,
        1000,
    ]


def test_csv_names_stay_text(tmp_path):
    rows = rows_of(exported(tmp_path, map(layer, AWKWARD_NAMES), "csv"))
    expected = ["[red]x[/]", "'=1+1", "a\\x1b[2Jb", "two words\\n#5 $end", 'ε"\\,']
    assert [row["layer"] for row in rows] == expected


def test_filters_apply(tmp_path):
    rows = rows_of(exported(tmp_path, double_buffered_layer(), "csv", units=("spu0",)))
    assert [row["unit"] for row in rows] == ["acc.spu0"] * 2


def test_a_trace_is_never_overwritten(tmp_path):
    before = write_trace(tmp_path / "out.json", [layer()]).read_bytes()
    with pytest.raises(InputError, match="it is a trace, which would be lost"):
        exported(tmp_path, [layer()], "json")
    assert (tmp_path / "out.json").read_bytes() == before


def test_a_failed_export_keeps_the_earlier_one(tmp_path):
    out = exported(tmp_path, [layer()], "csv")
    before, trace = out.read_bytes(), tmp_path / "t.jsonl"
    with TraceReader(trace) as reader:
        summary = summarise(reader)
    trace.write_bytes(trace.read_bytes() + b"junk\n")
    with pytest.raises(InputError, match="line 4"):
        export(summary, Selection(), out)
    assert out.read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "t.jsonl"]
