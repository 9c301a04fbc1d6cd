"""Draws a timeline's axis and lanes. Height shows how busy a unit is, and colour with which kind of data."""

import math
from collections.abc import Iterable, Iterator
from itertools import count, groupby

from rich.text import Text

from shiftbnn.cli.terminal import plain
from shiftbnn.cli.trace.views.bars import BUFFER_COLOUR, Palette, label
from shiftbnn.traces.strokes import NAME_LANES, LaneKey
from shiftbnn.traces.timeline import TRANSACTION_LANES, Lane

_HEIGHTS, _ASCII_HEIGHTS = "▁▂▃▄▅▆▇", ".:=#"  # no full block, which would merge with the lane above
_SUFFIXES = {"buffer": " held", "grng": " mode"}
_WIDEST_LABEL = 24
_SHORTEST_NAME = 4
_TICK_SPACING = 12
_TIME_UNITS = ((10**12, "s"), (10**9, "ms"), (10**6, "us"), (10**3, "ns"), (1, "ps"))


def lane_name(key: LaneKey, root: str) -> str:
    unit = f"{key.unit}.".removeprefix(root).removesuffix(".")
    if key.type in NAME_LANES:
        return f"{unit} {key.type}".strip()
    if key.type == "stall":
        waits = f"wait {label(key.kind)}" if key.kind else "waits"
        return f"{unit.removesuffix('controller').removesuffix('.')} {waits}".strip()
    return (unit or "compute") + _SUFFIXES.get(key.type, "")


def margin_for(names: Iterable[str]) -> int:
    """The columns left of the lanes."""
    return min(max(plain(name).cell_len for name in ["spu10-15", *names]), _WIDEST_LABEL) + 1


def lane_title(name: str, margin: int, palette: Palette) -> Text:
    title = plain(name)
    title.truncate(margin - 1, overflow="crop" if palette.ascii else "ellipsis", pad=True)
    return title


def draw_lane(lane: Lane, palette: Palette) -> Text:
    """Every cell is one column wide."""
    if lane.key.type in NAME_LANES:
        return _draw_names(lane, palette)
    runs = groupby(_glyphs(lane, palette), key=lambda cell: cell[1])
    return Text.assemble(*(("".join(glyph for glyph, _ in cells), style) for style, cells in runs))


def _glyphs(lane: Lane, palette: Palette) -> Iterator[tuple[str, str]]:
    heights = _ASCII_HEIGHTS if palette.ascii else _HEIGHTS
    lettered = _mixes_kinds(lane.key) and not palette.blocks
    alternate, filled_with = False, None
    for column, cell in enumerate(lane.cells):
        if not cell:
            yield " ", ""
            filled_with = None
            continue
        what, share = max(cell, key=cell.__getitem__), min(sum(cell.values()), 1)
        # Where neither a gap nor a colour shows that the next transaction begins, a shade does.
        alternate = what == filled_with and alternate != (column in lane.starts)
        filled_with = what if share > 0.95 else None
        style = BUFFER_COLOUR if lane.key.type == "buffer" else palette.style(what)
        if lane.key.type == "grng":
            glyph, style = {"forward": ">", "backward": "<"}.get(what, "?"), palette.style("epsilon")
        elif lettered:
            glyph = palette.glyph(what).upper() if share >= 0.5 else palette.glyph(what)
        else:
            glyph = heights[max(round(share * len(heights)), 1) - 1]
        yield glyph, f"{style} dim" if alternate else style


def _mixes_kinds(key: LaneKey) -> bool:
    return key.type in TRANSACTION_LANES and key.type != "spu" and not key.kind


def kinds_drawn(lanes: Iterable[Lane], palette: Palette) -> set[str]:
    """Those that a legend has to explain."""
    keyed = (
        lane
        for lane in lanes
        if (lane.key.type in TRANSACTION_LANES if palette.blocks else _mixes_kinds(lane.key))
    )
    return {what for lane in keyed for cell in lane.cells for what in cell}


def _draw_names(lane: Lane, palette: Palette) -> Text:
    def main_name(cell: dict[str, float]) -> str | None:
        longest = max(cell.values(), default=0)
        names = [name for name, share in cell.items() if math.isclose(share, longest, rel_tol=1e-6)]
        # Interleaved stages span the same times, and so do a fused layer and its producer.
        return "+".join(sorted(names) if lane.key.type == "stage" else names) if names else None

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


def draw_axis(start_ps: int, end_ps: int, columns: int, palette: Palette) -> tuple[Text, Text]:
    """Labels, written as --time accepts them, and a rule with ticks at those round times."""
    cell_ps, farthest_ps = (end_ps - start_ps) / columns, max(start_ps, end_ps, key=abs)
    round_steps = (factor * 10**power for power in count() for factor in (1, 2, 5))
    unit_ps, unit = next(entry for entry in _TIME_UNITS if entry[0] <= abs(farthest_ps))

    def title(time_ps: int, step_ps: int) -> str:
        decimals = max(len(str(unit_ps)) - len(str(step_ps)), 0)
        return f"{time_ps / unit_ps:.{decimals}f}{unit}"

    step_ps = next(
        step
        for step in round_steps
        if step / cell_ps >= max(_TICK_SPACING, len(title(farthest_ps, step)) + 2)
    )
    labels, rule = "", ["-" if palette.ascii else "─"] * columns
    for time_ps in range(math.ceil(start_ps / step_ps) * step_ps, end_ps, step_ps):
        column = min(int((time_ps - start_ps) / cell_ps), columns - 1)
        rule[column] = "+" if palette.ascii else "┬"
        if column + len(title(time_ps, step_ps)) <= columns:
            labels = labels.ljust(column) + title(time_ps, step_ps)
    return Text(labels, "dim"), Text("".join(rule), "dim")
