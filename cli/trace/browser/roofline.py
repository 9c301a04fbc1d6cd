"""The third page: the roofline, on which one layer or stage at a time is picked out."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.message import Message

from shiftbnn.cli.terminal import plain
from shiftbnn.cli.trace.browser.canvas import RowList
from shiftbnn.cli.trace.browser.page import DescribedPage, Hint, OpenLayer
from shiftbnn.cli.trace.views.bars import Palette, percent
from shiftbnn.cli.trace.views.plot import Cell
from shiftbnn.cli.trace.views.roofline import Roofline, draw_roofline, figures, legend
from shiftbnn.cli.trace.views.tables import row_name
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.roofline import Point, Roofs
from shiftbnn.traces.summary import RowKey

_TITLE_AND_AXIS_LINES = 3


class Chart(RowList):
    """Its rows are the marks, slowest first."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "move(-1)"),
        Binding("right", "move(1)"),
    ]

    class Chosen(Message):
        pass

    def __init__(self, roofline: Roofline, palette: Palette) -> None:
        super().__init__(palette)
        self.roofline = roofline
        self._keys: list[RowKey] = []
        self._cells: dict[RowKey, Cell] = {}

    @property
    def key(self) -> RowKey | None:
        return self._keys[self.current] if self._keys else None

    def show(self, roofline: Roofline, by_stage: bool) -> None:
        before = self.key if self.current else None
        self.roofline, self._keys = roofline, roofline.keys(by_stage)
        self.row_count = len(self._keys)
        same_layer = (at for at, key in enumerate(self._keys) if before and key.layer == before.layer)
        self.choose(self._keys.index(before) if before in self._keys else next(same_layer, 0))

    def choose(self, row: int) -> None:
        super().choose(row)
        self.post_message(self.Chosen())

    def draw(self) -> list[Text]:
        if not self._keys:
            return [Text("No layer has MACs, so there is no roofline.", "dim")]
        rows = self.size.height - _TITLE_AND_AXIS_LINES
        lines, self._cells = draw_roofline(self.roofline, self._keys, self.palette, rows, self.key)
        return lines

    def turn_wheel(self, event: events.MouseEvent, direction: int) -> None:
        self.action_move(direction)

    def on_click(self, event: events.Click) -> None:
        def distance(key: RowKey) -> int:
            x, y = self._cells[key]
            return abs(x - event.x) + 2 * abs(y - event.y)  # a cell is twice as tall as it is wide

        if drawn := [key for key in self._keys if key in self._cells]:
            nearest = min(drawn, key=distance)
            self.choose(self._keys.index(nearest))
            if event.chain > 1:
                self.post_message(OpenLayer(nearest))


class RooflinePage(DescribedPage):
    TITLE = "Roofline"
    HINTS = (
        Hint("↑ ↓", "choose", "choose a layer, from the slowest to the fastest", "click"),
        Hint("enter", "open", "open it to its stages and its timeline", "double click"),
        Hint("b", "by stage", "a mark for each stage, or for each layer again"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "open"),
        Binding("b", "by_stage"),
    ]

    def __init__(self, traces: Sequence[TraceIndex], palette: Palette, *, by_stage: bool) -> None:
        super().__init__(traces, palette)
        self._by_stage = by_stage
        self._chart = Chart(Roofline(*self.summaries), palette)

    def compose(self) -> ComposeResult:
        yield from (self._chart, *self.notes)

    def update(self) -> None:
        self._chart.show(Roofline(*self.summaries), self._by_stage)

    def on_chart_chosen(self) -> None:
        self.describe()

    def action_open(self) -> None:
        if self._chart.key:
            self.post_message(OpenLayer(self._chart.key))

    def action_by_stage(self) -> None:
        self._by_stage = not self._by_stage
        self.update()

    def legend(self) -> Text:
        return legend(self._chart.roofline, self.palette)

    def details(self) -> Iterator[Text]:
        roofline, key = self._chart.roofline, self._chart.key
        if key:
            mark, name = roofline.marks[key], row_name(key, self.palette).plain
            titles = (f"A {name}", f"B {name}") if self.compared else (name, "without ε")
            width = max(map(len, titles)) + 2
            yield Text.assemble(plain(titles[0].ljust(width), "bold"), _standing(mark.point, roofline.roofs))
            if mark.moved:
                moved = _standing(mark.moved, roofline.moved_roofs)
                yield Text.assemble(plain(titles[1].ljust(width), "bold"), moved)
        yield plain(" ".join(roofline.notes(self.palette)), "dim")


def _standing(point: Point, roofs: Roofs) -> str:
    per_byte, per_second, _ = figures(point, roofs)
    parts = [f"{per_byte} MACs per byte" if point.macs_per_byte else "no DRAM traffic", f"{per_second} MAC/s"]
    if reached := roofs.over(point):
        parts.append(f"{percent(reached[1])} of the {reached[0]} roof")
    return ", ".join(parts)
