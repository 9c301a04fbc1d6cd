"""The roofline: each layer and stage against the roofs, and where retrieving ε moves it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from rich.console import Group, RenderableType
from rich.text import Text

from shiftbnn.cli.terminal import plain, si_bytes, si_count, table
from shiftbnn.cli.trace.views.bars import Palette, label, percent
from shiftbnn.cli.trace.views.plot import MARGIN, Cell, LogAxis, Plot, spelled
from shiftbnn.cli.trace.views.tables import row_name, short_name, tree_name
from shiftbnn.cli.trace.views.words import bottleneck
from shiftbnn.traces.roofline import Point, Roofs, point_of, point_without_epsilon, roofs_of
from shiftbnn.traces.summary import RowKey, Summary

_PLOT_ROWS = 16
_WIDEST_PLOT = 120
_ON_CHIP_COLUMNS = 4  # beyond the axis, for points that have no DRAM traffic
_NAMES_LISTED = 6
_MOVED_STYLE = "color(33)"


@dataclass(frozen=True)
class Mark:
    point: Point
    moved: Point | None  # in the other trace, or else without ε
    cycles: int
    bottleneck: str


class Roofline:
    """Marks move to their places in the other trace, or else to where they would be without ε."""

    def __init__(self, summary: Summary, other: Summary | None = None) -> None:
        self.compared = other is not None
        self.roofs = roofs_of(summary)
        self.moved_roofs = roofs_of(other) if other else self.roofs
        self.marks: dict[RowKey, Mark] = {}
        self._without_macs: dict[str, int] = {}
        self._cycles = summary.total.cycles
        others = other.tree() if other else {}
        for key, work in summary.tree().items():
            if point := point_of(work, summary):
                if other:
                    moved = point_of(others[key], other) if key in others else None
                else:
                    moved = point_without_epsilon(work, summary, self.roofs)
                self.marks[key] = Mark(point, moved, work.cycles, bottleneck(work))
            elif not key.stage:
                self._without_macs[key.layer] = work.cycles

    def keys(self, by_stage: bool) -> list[RowKey]:
        """Slowest first."""
        keys = (key for key in self.marks if bool(key.stage) == by_stage)
        return sorted(keys, key=lambda key: -self.marks[key].cycles)

    @property
    def moves(self) -> bool:
        return any(mark.moved for mark in self.marks.values())

    @property
    def points(self) -> list[Point]:
        return [point for mark in self.marks.values() for point in (mark.point, mark.moved) if point]

    def notes(self, palette: Palette) -> Iterator[str]:
        if self.roofs.unknown == self.moved_roofs.unknown:
            yield from self.roofs.unknown
        else:
            for letter, roofs in (("A", self.roofs), ("B", self.moved_roofs)):
                yield from (f"{letter}: {reason}" for reason in roofs.unknown)
        if self.moves and not self.compared:
            yield "Without ε is an estimate, which drops its bytes and waits; --diff shows a real run."
        if names := [short_name(name, palette).plain for name in self._without_macs]:
            if len(names) > _NAMES_LISTED:
                names[_NAMES_LISTED - 1 :] = [f"and {len(names) - _NAMES_LISTED + 1} more"]
            share = percent(sum(self._without_macs.values()), self._cycles)
            yield f"Not drawn, as they have no MACs: {', '.join(names)} ({share} of the time)."
        reached = [self.roofs.over(mark.point) for mark in self.marks.values()]
        reached += [self.moved_roofs.over(mark.moved) for mark in self.marks.values() if mark.moved]
        if any(roof == "bandwidth" and share > 1.005 for roof, share in filter(None, reached)):
            yield "A stage passes the bandwidth roof when its data moves while an interleaved one computes."


def roofline_view(roofline: Roofline, palette: Palette, by_stage: bool) -> RenderableType:
    notes = plain(" ".join(roofline.notes(palette)), "dim")
    if not roofline.marks:
        return Group(Text("No selected layer has MACs, so there is no roofline.", "dim"), notes)
    plot, _ = draw_roofline(roofline, roofline.keys(by_stage), palette.at_most(_WIDEST_PLOT), _PLOT_ROWS)
    return Group(*plot, legend(roofline, palette), Text(), _figures(roofline, palette), notes)


def draw_roofline(
    roofline: Roofline, keys: Sequence[RowKey], palette: Palette, rows: int, chosen: RowKey | None = None
) -> tuple[list[Text], dict[RowKey, Cell]]:
    """Returns a title, the rows and two lines of axis; and each mark's column and line among them."""
    plot = _empty_plot(roofline, palette, rows)
    # The first key is drawn last and labelled first, so that it prevails.
    keys = sorted(keys, key=lambda key: key != chosen)
    cells = {key: _cell(plot, roofline.marks[key].point) for key in keys}
    for key in reversed(keys):
        if moved := roofline.marks[key].moved:
            plot.trail(cells[key], _cell(plot, moved), _MOVED_STYLE if key == chosen else "dim")
            _put_ring(plot, moved, _MOVED_STYLE)
    for key in reversed(keys):
        mark, emphasis = roofline.marks[key], " reverse" if key == chosen else ""
        if emphasis and mark.moved:
            _put_ring(plot, mark.moved, _MOVED_STYLE + emphasis)
        plot.mark(
            cells[key], "●" if mark.point.macs_per_byte else "▶", palette.style(mark.bottleneck) + emphasis
        )
    for key in keys:
        name = row_name(key, palette).plain
        plot.label(cells[key], name, "bold" if key == chosen else "", insist=key == chosen)
    lines = [_title(roofline), *plot.lines("MACs per DRAM byte")]
    for line in lines[1:]:
        line.no_wrap, line.overflow = True, "crop"
    return lines, {key: (MARGIN + column, plot.up.cells - row) for key, (column, row) in cells.items()}


def _empty_plot(roofline: Roofline, palette: Palette, rows: int) -> Plot:
    """Axes that hold every layer and stage and the roofs' corners, and the roofs."""
    points, both = roofline.points, (roofline.moved_roofs, roofline.roofs)
    intensities = [point.macs_per_byte for point in points if point.macs_per_byte]
    intensities += [
        ridge * room for roofs in both if (ridge := roofs.ridge_macs_per_byte) for room in (0.3, 3)
    ]
    rates = [point.macs_per_second for point in points]
    rates += [roofs.macs_per_second for roofs in both if roofs.macs_per_second]
    columns = max(palette.width - MARGIN, 2 * _ON_CHIP_COLUMNS)
    across = LogAxis.around(intensities or [1], columns - _ON_CHIP_COLUMNS)
    plot = Plot(LogAxis(across.low, across.value(columns - 1), columns), LogAxis.around(rates, rows), palette)
    for roofs, style in zip(both, (_MOVED_STYLE, ""), strict=True):
        if roofs.known_at(1):
            plot.curve(partial(_lowest_roof, roofs), style)
    return plot


def _lowest_roof(roofs: Roofs, macs_per_byte: float) -> float:
    return min(roofs.known_at(macs_per_byte).values())


def _cell(plot: Plot, point: Point) -> Cell:
    column = plot.across.cell(point.macs_per_byte) if point.macs_per_byte else plot.across.cells - 1
    return column, plot.up.cell(point.macs_per_second)


def _put_ring(plot: Plot, point: Point, style: str) -> None:
    plot.mark(_cell(plot, point), "○" if point.macs_per_byte else "▷", style)


def _title(roofline: Roofline) -> Text:
    first, second = _describe(roofline.roofs), _describe(roofline.moved_roofs)
    title = Text.assemble(("MAC/s".rjust(MARGIN - 2), "dim"), "    ")
    if first == second:
        return title.append(f"roofs: {first}")
    return title.append(f"A: {first}  ").append(f"B: {second}", _MOVED_STYLE)


def _describe(roofs: Roofs) -> str:
    compute = f"{si_count(roofs.macs_per_second)} MAC/s" if roofs.macs_per_second else "PEs unknown"
    bandwidth = f"{si_bytes(roofs.bytes_per_second)}/s" if roofs.bytes_per_second else "bandwidth unknown"
    return f"{compute}, {bandwidth}"


def legend(roofline: Roofline, palette: Palette) -> Text:
    first, second = ("A", "B") if roofline.compared else ("as run", "without ε")
    entries = [Text(f"● {first}")]
    if palette.coloured:
        causes = dict.fromkeys(mark.bottleneck for mark in roofline.marks.values())
        names = (plain(label(cause), palette.style(cause)) for cause in causes)
        entries[0] += Text.assemble(", limited by ", Text(" or ").join(names))
    if roofline.moves:
        entries.append(Text.assemble(("○", _MOVED_STYLE), f" {second}"))
    if any(point.macs_per_byte is None for point in roofline.points):
        entries.append(Text("▶ no DRAM traffic"))
    text = Text("   ").join(entries)
    text.plain = spelled(text.plain, palette)
    return text


def figures(point: Point | None, roofs: Roofs) -> tuple[str, str, str]:
    """MACs per byte, MACs per second, and how much of which roof that is."""
    if point is None:
        return "", "", ""
    per_byte = "on chip"
    if intensity := point.macs_per_byte:
        per_byte = f"{intensity:,.{2 if intensity < 10 else 1 if intensity < 100 else 0}f}"
    reached = roofs.over(point)
    share = f"{percent(reached[1])} of {'PEs ' if reached[0] == 'compute' else 'DRAM'}" if reached else ""
    return per_byte, si_count(point.macs_per_second), share


def _figures(roofline: Roofline, palette: Palette) -> RenderableType:
    first, second = ("A: ", "B: ") if roofline.compared else ("", "no ε: ")
    prefixes = (first, second) if roofline.moves else (first,)
    headers = (header for prefix in prefixes for header in (f"{prefix}MAC/B", "MAC/s", "roof"))
    view = table("layer", *headers)
    for key, mark in roofline.marks.items():
        cells = figures(mark.point, roofline.roofs)
        moved = figures(mark.moved, roofline.moved_roofs) if roofline.moves else ()
        view.add_row(tree_name(key, palette), *cells, *moved, style="dim" if key.stage else "")
    return view
