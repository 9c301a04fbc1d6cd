"""Widgets made of the lines that the views draw. They draw only what is on screen, which keeps keys quick."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType
from textual.geometry import Size
from textual.strip import Strip
from textual.widget import Widget

from shiftbnn.cli.trace.views.bars import Palette

CURSOR_STYLE = "on #2b3a4d"
_WHEEL_ROWS = 3


class Canvas(Widget):
    """A subclass gives `draw`, and calls `redraw` when the result would differ."""

    def __init__(self, palette: Palette, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._palette = palette
        self._strips: list[Strip] | None = None
        self._drawn_size = Size()

    @property
    def palette(self) -> Palette:
        return replace(self._palette, width=self.size.width)

    def draw(self) -> list[Text]:
        raise NotImplementedError

    def redraw(self) -> None:
        self._strips = None
        self.refresh()

    def render_line(self, y: int) -> Strip:
        if self._strips is None or self._drawn_size != self.size:
            self._drawn_size = self.size
            self._strips = [Strip(Text.assemble(line).render(self.app.console)) for line in self.draw()]
        strip = self._strips[y] if y < len(self._strips) else Strip([])
        return strip.adjust_cell_length(self.size.width).apply_style(self.rich_style)


class Note(Canvas):
    """A few paragraphs, wrapped to its width. It asks for them as it draws, when all sizes are known."""

    def __init__(self, paragraphs: Callable[[], Iterable[Text]], palette: Palette, *, id: str) -> None:
        super().__init__(palette, id=id)
        self._paragraphs = paragraphs

    def draw(self) -> list[Text]:
        """What does not fit is given up from the longest paragraph, so that each has its first line."""
        width = max(self.size.width, 2)
        wrapped = [list(paragraph.wrap(self.app.console, width)) for paragraph in self._paragraphs()]
        while sum(map(len, wrapped)) > max(self.size.height, len(wrapped)):
            longest = max(reversed(wrapped), key=len)
            longest.pop()
            longest[-1].rstrip()
            longest[-1].truncate(width - 1)
            longest[-1].append("." if self.palette.ascii else "…")
        return [line for lines in wrapped for line in lines]


class RowList(Canvas, can_focus=True):
    """Rows under a heading, of which one is current. It scrolls to keep that one in view."""

    HEADING_LINES: ClassVar[int] = 1
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "move(-1)"),
        Binding("down,j", "move(1)"),
        Binding("pageup", "page(-1)"),
        Binding("pagedown", "page(1)"),
    ]

    row_count = 0
    current = 0
    _top = 0

    @property
    def visible_rows(self) -> range:
        room = max(self.size.height - self.HEADING_LINES, 1)
        self._top = max(min(self._top, self.current, self.row_count - room), self.current - room + 1, 0)
        return range(self._top, min(self._top + room, self.row_count))

    def hidden_rows(self) -> str:
        """Says that there is more to scroll to."""
        rows, (up, down) = self.visible_rows, "^v" if self.palette.ascii else "↑↓"
        counts = (up, rows.start), (down, self.row_count - rows.stop)
        return " ".join(f"{arrow}{count}" for arrow, count in counts if count)

    def row_at(self, y: int) -> int | None:
        row = self.visible_rows.start + y - self.HEADING_LINES
        return row if row in self.visible_rows else None

    def choose(self, row: int) -> None:
        self.current = max(min(row, self.row_count - 1), 0)
        self.redraw()

    def action_move(self, rows: int) -> None:
        self.choose(self.current + rows)

    def action_page(self, pages: int) -> None:
        self.action_move(pages * len(self.visible_rows))

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        self.turn_wheel(event, 1)

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        self.turn_wheel(event, -1)

    def turn_wheel(self, event: events.MouseEvent, direction: int) -> None:
        self.action_move(direction * _WHEEL_ROWS)
