"""A table of layers or stages that sorts, scrolls and takes clicks."""

from collections.abc import Sequence
from itertools import accumulate

from rich.text import Text
from textual import events
from textual.message import Message

from shiftbnn.cli.trace.browser.canvas import CURSOR_STYLE, RowList
from shiftbnn.cli.trace.views.bars import Bar, Palette
from shiftbnn.cli.trace.views.layers import Column, Rows, diff_columns, layer_columns
from shiftbnn.cli.trace.views.tables import row_name
from shiftbnn.traces.summary import RowKey, Summary

_GAP = 2
_FIGURE_COLUMNS = len("1.00 ms")
_NARROWEST_BAR = 4


class LayerTable(RowList):
    class Chosen(Message):
        """The user has moved to a row, or the rows have a new order."""

        def __init__(self, *, again: bool = False) -> None:
            super().__init__()
            self.again = again  # by a click on the row that was current already

    def __init__(self, summaries: Sequence[Summary], palette: Palette, *, sorted_by: int | None) -> None:
        super().__init__(palette)
        self.keys: list[RowKey] = []
        self.columns: list[Column] = []
        self.sorted_by = sorted_by  # one of `columns`, or None for the order of the network
        self.reverse = False
        self._summaries = summaries
        self._rows: Sequence[Rows] = []
        self._kept: RowKey | None = None  # the user's choice, which stays current while rows change places

    @property
    def key(self) -> RowKey | None:
        return self.keys[self.current] if self.keys else None

    def show(self, rows: Sequence[Rows], current: RowKey | None = None) -> None:
        """Takes the rows of each trace."""
        self._rows, self._kept = rows, current or self._kept
        if len(rows) == 1:
            self.columns = layer_columns(self._summaries[0], rows[0], self._palette)
        else:
            self.columns = diff_columns(
                self._summaries[0], rows[0], self._summaries[1], rows[1], self._palette
            )
        self.keys = list(dict.fromkeys(key for side in rows for key in side))
        if self.sorted_by is not None:
            self.keys.sort(key=self.columns[self.sorted_by].size, reverse=True)
        if self.reverse:
            self.keys.reverse()
        self.row_count = len(self.keys)
        self.current = self.keys.index(self._kept) if self._kept in self.keys else 0
        self.redraw()

    def sort(self, column: int | None, *, reverse: bool = False) -> None:
        """The first row becomes current, because it is what the sort was for."""
        self.sorted_by, self.reverse, self._kept = column, reverse, None
        self.show(self._rows)
        self.post_message(self.Chosen())

    def choose(self, row: int) -> None:
        super().choose(row)
        self._kept = self.key
        self.post_message(self.Chosen())

    def on_click(self, event: events.Click) -> None:
        if (row := self.row_at(event.y)) == self.current:
            self._kept = self.key
            self.post_message(self.Chosen(again=True))
        elif row is not None:
            self.choose(row)
        elif event.y == 0 and self.can_focus and self.keys:
            edges = accumulate(width + _GAP for width in self._widths())
            clicked = min(sum(edge <= event.x for edge in edges), len(self.columns))
            column = clicked - 1 if clicked else None
            self.sort(column, reverse=column == self.sorted_by and not self.reverse)

    def draw(self) -> list[Text]:
        if not self.keys:
            return []
        palette, widths = self.palette, self._widths()
        lines = [self._line(self._headings(), widths)]
        for row in self.visible_rows:
            key = self.keys[row]
            name = row_name(key, palette)
            name.stylize(("bold" if palette.coloured else "reverse") if row == self.current else "")
            lines.append(self._line([name, *(column.cell(key) for column in self.columns)], widths))
            if row == self.current and palette.coloured:
                lines[-1].pad_right(palette.width)
                lines[-1].stylize(CURSOR_STYLE)
        return lines

    def _headings(self) -> list[Text]:
        titles = [Text(title, "dim") for title in ("layer", *(column.title for column in self.columns))]
        if self.can_focus:
            at = 0 if self.sorted_by is None else self.sorted_by + 1
            arrow = ("v^" if self.palette.ascii else "▼▲")[self.reverse]
            titles[at] = Text(titles[at].plain + arrow, "bold")
        return titles

    def _widths(self) -> list[int]:
        """Of the name and of each column. Figures have a fixed width, so that nothing jumps as they grow."""
        palette = self.palette
        names = max(len("layer▼"), *(row_name(key, palette).cell_len for key in self.keys))
        fixed = [
            0 if column.ratio else 4 if column.title == "PEs" else _FIGURE_COLUMNS for column in self.columns
        ]
        spare = palette.width - names - sum(fixed) - _GAP * len(fixed)
        parts = sum(column.ratio for column in self.columns)
        bars = (max(spare * column.ratio // parts, _NARROWEST_BAR) for column in self.columns)
        return [names, *(width or bar for width, bar in zip(fixed, bars, strict=True))]

    def _line(self, cells: Sequence[str | Text | Bar], widths: list[int]) -> Text:
        is_figure = [False, *(not column.ratio for column in self.columns)]
        texts = []
        for cell, width, right in zip(cells, widths, is_figure, strict=True):
            text = Text.assemble(cell.text(width) if isinstance(cell, Bar) else cell)
            text.align("right" if right else "left", width)
            texts.append(text)
        return Text(" " * _GAP).join(texts)
