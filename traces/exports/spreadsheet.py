"""Export as CSV: a row per record, in columns that can be summed without counting anything twice."""

import csv
from collections.abc import Iterable
from typing import Any, TextIO

import msgspec

from shiftbnn.errors import spreadsheet_text
from shiftbnn.traces.records import Event, Layer, Step, type_name
from shiftbnn.traces.summary import Summary

_PLACE = ("type", "unit", "step", "round", "layer", "kind", "activation", "stage", "start_ps", "end_ps")
_LAYER = ("tiles", "cycles", "compute_cycles", "macs", "pe_utilisation")
_BREAKDOWNS = ("stall_cycles", "dram_bytes", "energy_joules")
_TRANSACTION = (
    *("op", "address", "dma_bytes", "ddr3_bytes", "bursts", "activates"),
    *("transport_bytes", "waited_ps", "status"),
    *("spu_cycles", "spu_macs", "buffer_bytes", "capacity_bytes", "mode"),
)


def write_csv(events: Iterable[Event], summary: Summary, out: TextIO) -> None:
    total = summary.total
    columns = [*_PLACE, *_LAYER, *(f"{name}.{part}" for name in _BREAKDOWNS for part in getattr(total, name))]
    if summary.units:
        columns += _TRANSACTION
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, columns))
    for event in events:
        if not isinstance(event, Step):  # it would repeat its layers' figures
            cells = map(_row(event).get, columns)
            writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _row(event: Event) -> dict[str, Any]:
    row = msgspec.structs.asdict(event)
    row.update(type=type_name(type(event)), start_ps=event.start_ps, end_ps=event.end_ps)
    if isinstance(event, Layer):
        row.update({f"{name}.{part}": value for name in _BREAKDOWNS for part, value in row[name].items()})
    else:
        row.update(
            {f"{row['type']}_{name}": row.pop(name) for name in ("bytes", "cycles", "macs") if name in row}
        )
    return row
