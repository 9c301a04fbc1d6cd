"""Draws a timeline: a lane per unit, with height for how busy it is and colour for the kind of data."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, groupby

from rich.console import Group, RenderableType
from rich.text import Text

from shiftbnn.cli.terminal import plain, si_seconds
from shiftbnn.cli.trace.views.bars import Palette, label
from shiftbnn.cli.trace.views.units import common_root, fold_spus
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import Layer, with_durations
from shiftbnn.traces.selection import Selection, names_unit
from shiftbnn.traces.summary import Summary, summarise
from shiftbnn.traces.timeline import Lane, Timeline

_HEIGHTS, _ASCII_HEIGHTS = "▁▂▃▄▅▆▇", ".:=#"  # no full block, which would merge with the lane above
_MOVERS = "dma", "ddr3", "transport"
_SUFFIXES = {"buffer": " held", "grng": " mode"}
_WIDEST_LABEL = 24
_SHORTEST_NAME = 4
_TICK_SPACING = 12
_TIME_UNITS = ((10**12, "s"), (10**9, "ms"), (10**6, "us"), (10**3, "ns"), (1, "ps"))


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
    waits = {kind for kind, cycles in summary.total.stall_cycles.items() if cycles}
    waits.update(kind for unit in summary.units.values() for kind in unit.waits_ps)
    names = [
        unit.unit.removeprefix(root) + _SUFFIXES.get(unit.type, "")
        for unit in summary.units.values()
        if unit.type != "stall"
    ]
    names += [f"wait {label(kind)}" for kind in waits]
    margin = min(max(plain(name).cell_len for name in ["spu10-15", *names]), _WIDEST_LABEL) + 1
    timeline = Timeline(start_ps, end_ps, max(palette.width - margin, 10), transactions=bool(summary.units))
    _fill(timeline, summary, selection)

    lines = [Text(" " * margin) + line for line in _axis(timeline, palette)]
    for name, cells in fold_spus([(_name(lane, root), _draw(lane, palette)) for lane in timeline.lanes]):
        title = plain(name)
        title.truncate(margin - 1, overflow="crop" if palette.ascii else "ellipsis", pad=True)
        lines.append(Text.assemble(title, " ", cells))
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


def _name(lane: Lane, root: str) -> str:
    unit = f"{lane.unit}.".removeprefix(root).removesuffix(".")
    if lane.type in ("stage", "layer"):
        return f"{unit} {lane.type}".strip()
    if lane.type == "stall":
        return f"{unit.removesuffix('controller').removesuffix('.')} wait {label(lane.kind)}".strip()
    return (unit or "compute") + _SUFFIXES.get(lane.type, "")


def _draw(lane: Lane, palette: Palette) -> Text:
    if lane.type in ("stage", "layer"):
        return _draw_names(lane, palette)
    text = Text()
    alternate, filled_with = False, None
    for column, cell in enumerate(lane.cells):
        if not cell:
            text.append(" ")
            filled_with = None
            continue
        what, share = max(cell, key=cell.__getitem__), min(sum(cell.values()), 1)
        # Where neither a gap nor a colour shows that the next transaction begins, a shade does.
        alternate = what == filled_with and alternate != (column in lane.starts)
        filled_with = what if share > 0.95 else None
        style = palette.style(what)
        if lane.type == "grng":
            glyph, style = {"forward": ">", "backward": "<"}.get(what, "?"), palette.style("epsilon")
        elif lane.type in _MOVERS and not palette.blocks:
            glyph = palette.glyph(what).upper() if share >= 0.5 else palette.glyph(what)
        else:
            heights = _ASCII_HEIGHTS if palette.ascii else _HEIGHTS
            glyph = heights[max(round(share * len(heights)), 1) - 1]
        text.append(glyph, f"{style} dim" if alternate else style)
    return text


def _draw_names(lane: Lane, palette: Palette) -> Text:
    def main_name(cell: dict[str, float]) -> str | None:
        longest = max(cell.values(), default=0)
        names = [name for name, share in cell.items() if share == longest]
        # Stages that are interleaved tile by tile span the same times.
        return "+".join(sorted(names) if lane.type == "stage" else names[:1]) if names else None

    text = Text()
    for name, cells in groupby(map(main_name, lane.cells)):
        width = len(list(cells))
        title = plain(name or "")
        if title.cell_len >= width and (width <= _SHORTEST_NAME or palette.ascii):
            title = Text()  # cropped without a mark, conv12 would read as conv1
        title.truncate(max(width - 1, 1), overflow="ellipsis", pad=True)
        text.append(" " if name is None else "|" if palette.ascii else "▏", "dim")
        text.append_text(title if width > 1 else Text())
    return text


def _axis(timeline: Timeline, palette: Palette) -> list[Text]:
    """Ticks at round times, labelled as --time accepts them."""
    round_steps = (factor * 10**power for power in count() for factor in (1, 2, 5))
    unit_ps, unit = next(entry for entry in _TIME_UNITS if entry[0] <= max(timeline.end_ps, 1))

    def title(time_ps: int, step_ps: int) -> str:
        decimals = max(len(str(unit_ps)) - len(str(step_ps)), 0)
        return f"{time_ps / unit_ps:.{decimals}f}{unit}"

    step_ps = next(
        step
        for step in round_steps
        if step / timeline.cell_ps >= max(_TICK_SPACING, len(title(timeline.end_ps, step)) + 2)
    )
    labels, rule = "", ["-" if palette.ascii else "─"] * timeline.columns
    for time_ps in range(math.ceil(timeline.start_ps / step_ps) * step_ps, timeline.end_ps, step_ps):
        column = min(int((time_ps - timeline.start_ps) / timeline.cell_ps), timeline.columns - 1)
        rule[column] = "+" if palette.ascii else "┬"
        if column + len(title(time_ps, step_ps)) <= timeline.columns:
            labels = labels.ljust(column) + title(time_ps, step_ps)
    return [Text(labels, "dim"), Text("".join(rule), "dim")]


def _key(timeline: Timeline, palette: Palette) -> Iterator[Text]:
    lanes = timeline.lanes
    drawn = (*_MOVERS, "spu", "stall") if palette.blocks else _MOVERS
    kinds = {what for lane in lanes if lane.type in drawn for cell in lane.cells for what in cell}
    if kinds:
        yield palette.legend(kinds)
    cell = si_seconds(timeline.cell_ps * 1e-12)
    notes = [f"A column is {cell}; height shows how busy a unit is."]
    if kinds and not palette.blocks:
        notes.append("A capital letter is over half busy.")
    if palette.coloured and any(lane.starts for lane in lanes):
        notes.append("Shades part back-to-back transactions.")
    if any(lane.type == "buffer" for lane in lanes):
        notes.append("What a buffer holds is drawn against its own peak.")
    if any(lane.type == "grng" for lane in lanes):
        notes.append("The GRNGs shift > forward and < backward.")
    if not timeline.transactions:
        notes.append("These are layers' averages; run with --trace-level transaction to see each unit.")
    yield Text(" ".join(notes), "dim")
