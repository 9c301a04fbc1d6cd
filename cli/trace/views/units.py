"""A table of how busy each unit was, and the short names that it shares with the timeline."""

import re
from collections.abc import Iterator
from typing import TypeVar

from rich.console import Group, RenderableType
from rich.text import Text

from shiftbnn.cli.terminal import si_bytes, si_count
from shiftbnn.cli.trace.views.bars import Bar, Palette, percent
from shiftbnn.cli.trace.views.tables import bar_table, short_name
from shiftbnn.errors import counted
from shiftbnn.traces.summary import Summary
from shiftbnn.traces.timeline import natural_order
from shiftbnn.traces.totals import UnitActivity

Row = TypeVar("Row")


def common_root(units: list[str]) -> str:
    """The accelerator's own name, if there is only one, which labels can do without."""
    roots = {unit.split(".")[0] for unit in units}
    return f"{roots.pop()}." if len(roots) == 1 else ""


def fold_spus(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, Row]]:
    """SPUs in lockstep make equal rows, which become one: spu0-15."""
    start = 0
    while start < len(rows):
        name, row = rows[start]
        length = 1
        if match := re.fullmatch(r"(.*spu)([0-9]{1,9})", name):
            stem, first = match[1], int(match[2])
            while rows[start + length : start + length + 1] == [(f"{stem}{first + length}", row)]:
                length += 1
            name += f"-{first + length - 1}" if length > 1 else ""
        yield name, row
        start += length


def units_view(summary: Summary, palette: Palette) -> RenderableType:
    if not summary.units:
        return Text("Units appear in a trace written with --trace-level transaction.", "dim")
    # Gaps between steps, and between the selected layers, are not idleness of a unit.
    span_ps = summary.seconds(summary.total.cycles) * 1e12 or summary.end_ps - summary.start_ps
    span_ps = max(span_ps, *(unit.busy_ps for unit in summary.units.values()))
    root = common_root(summary.unit_names)
    units = sorted(summary.units.values(), key=lambda unit: natural_order(unit.unit))
    rows = [(unit.unit.removeprefix(root), (unit.records, _busy_ps(unit), _activity(unit))) for unit in units]
    view = bar_table(palette, "unit", "records", "busy", "", "activity", bars={3: 1})
    view.columns[4].justify = "left"
    for name, (records, parts, activity) in fold_spus(rows):
        busy = percent(sum(parts.values()), span_ps) if parts else ""
        view.add_row(short_name(name, palette), f"{records:,}", busy, Bar(parts, span_ps, palette), activity)
    return Group(view, palette.legend({kind for _, (_, parts, _) in rows for kind in parts}))


def _busy_ps(unit: UnitActivity) -> dict[str, float]:
    """By kind. A unit that moves data shares its time out by bytes."""
    if unit.type == "spu":
        return {"compute": unit.busy_ps}
    moved = sum(unit.bytes.values())
    return {kind: unit.busy_ps * size / moved for kind, size in unit.bytes.items() if size} | unit.waits_ps


def _activity(unit: UnitActivity) -> str:
    moved = sum(unit.bytes.values())
    if unit.type == "spu":
        return f"{si_count(unit.macs)} MACs per SPU"
    if unit.type == "stall":
        return "the SPUs wait for data"
    if unit.type == "buffer":
        return f"at most {si_bytes(unit.peak_bytes)} of {si_bytes(unit.capacity_bytes)}"
    if unit.type == "grng":
        return counted(unit.reversals, "reversal")
    return f"{si_bytes(moved)}, {si_bytes(moved * 1e12 / max(unit.busy_ps, 1))}/s while busy"
