"""The printed timeline: the selected time, with a lane per unit, and a key to it."""

from collections.abc import Iterator
from dataclasses import replace

from rich.console import Group, RenderableType
from rich.text import Text

from shiftbnn.cli.terminal import si_seconds
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.lanes import (
    draw_axis,
    draw_lane,
    kinds_drawn,
    lane_name,
    lane_title,
    margin_for,
)
from shiftbnn.cli.trace.views.units import common_root, fold_spus
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import Layer, with_durations
from shiftbnn.traces.selection import Selection, names_unit
from shiftbnn.traces.strokes import LaneKey
from shiftbnn.traces.summary import Summary, summarise
from shiftbnn.traces.timeline import Timeline


def timeline_view(summary: Summary, selection: Selection, palette: Palette) -> RenderableType:
    notes = []
    if summary.steps > 1 and summary.first_step is not None and not (selection.steps or selection.window_ps):
        notes.append(
            f"This is step {summary.first_step}, the first of {summary.steps:,}; --step picks others."
        )
        selection = replace(selection, steps=range(summary.first_step, summary.first_step + 1))
        with TraceReader(summary.path) as reader:
            summary = summarise(reader, selection)
    start_ps, end_ps = summary.start_ps, summary.end_ps
    if selection.window_ps:
        start_ps, end_ps = max(start_ps, selection.window_ps[0]), min(end_ps, selection.window_ps[1])
    root = common_root(summary.unit_names)
    margin = margin_for(lane_name(key, root) for key in _expected_lanes(summary))
    timeline = Timeline(start_ps, end_ps, max(palette.width - margin, 10), transactions=bool(summary.units))
    _fill(timeline, summary, selection)

    axis = draw_axis(timeline.start_ps, timeline.end_ps, timeline.columns, palette)
    lanes = [(lane_name(lane.key, root), draw_lane(lane, palette)) for lane in timeline.lanes]
    lines = [Text(" " * margin) + line for line in axis]
    lines += [
        Text.assemble(lane_title(name, margin, palette), " ", cells) for name, cells in fold_spus(lanes)
    ]
    for line in lines:
        line.rstrip()
        line.no_wrap, line.overflow = True, "crop"
    return Group(*lines, Text(), *_key(timeline, palette), *(Text(note, "dim") for note in notes))


def _fill(timeline: Timeline, summary: Summary, selection: Selection) -> None:
    """Layer records pass a unit filter here: they name the time, whichever units are shown."""
    with TraceReader(summary.path) as reader:
        events = replace(selection, units=()).apply(with_durations(reader))
        if selection.units:
            shown = set(summary.unit_names)
            events = (
                event
                for event in events
                if event.unit in shown
                or (isinstance(event, Layer) and any(names_unit(event.unit, unit) for unit in shown))
            )
        timeline.extend(events)
    timeline.finish()


def _expected_lanes(summary: Summary) -> Iterator[LaneKey]:
    """The margin must be known before the lanes are, because it sets the number of columns."""
    for unit in summary.units.values():
        yield from (LaneKey(unit.type, unit.unit, kind) for kind in unit.waits_ps or [""])
    for (accelerator, _, _), work in summary.work.items():
        yield from (
            LaneKey("stall", accelerator, kind) for kind, cycles in work.stall_cycles.items() if cycles
        )


def _key(timeline: Timeline, palette: Palette) -> Iterator[Text]:
    lanes = timeline.lanes
    kinds = kinds_drawn(lanes, palette)
    if kinds:
        yield palette.legend(kinds)
    cell = si_seconds(timeline.cell_ps * 1e-12)
    notes = [f"A column is {cell}; height shows how busy a unit is."]
    if kinds and not palette.blocks:
        notes.append("A capital letter is over half busy.")
    if palette.coloured and any(lane.starts for lane in lanes):
        notes.append("Shades part back-to-back transactions.")
    if any(lane.key.type == "buffer" for lane in lanes):
        notes.append("What a buffer holds is drawn against its own peak.")
    if any(lane.key.type == "grng" for lane in lanes):
        notes.append("The GRNGs shift > forward and < backward.")
    if not timeline.transactions:
        notes.append("These are layers' averages; run with --trace-level transaction to see each unit.")
    yield Text(" ".join(notes), "dim")
