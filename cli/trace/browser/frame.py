"""What stands around the pages: the line of tabs, the line of keys, and the full list of keys."""

from collections.abc import Sequence
from typing import ClassVar

from rich.style import Style
from rich.table import Table
from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Static

from shiftbnn.cli.terminal import plain
from shiftbnn.cli.trace.browser.canvas import Canvas
from shiftbnn.cli.trace.browser.page import Hint, Page
from shiftbnn.cli.trace.views.bars import Palette

_PAGES = Hint("tab", "page", "go to the next page, as 1 to 4 go to theirs", "click on a tab")
_ALWAYS_SHOWN = Hint("?", "keys", "show this list"), Hint("q", "quit", "quit")
_KEY_NAMES = {"←": "left", "→": "right", "↑": "up", "↓": "down", "esc": "escape"}
_ARROWS_IN_ASCII = str.maketrans("←→↑↓", "<>^v")
_KEY_STYLE = "bold color(214)"


class TopBar(Canvas):
    def __init__(self, titles: Sequence[str], palette: Palette) -> None:
        super().__init__(palette)
        self._tabs = [f" {number} {title} " for number, title in enumerate(titles, start=1)]
        self._current, self._subject, self._status = 0, "", ""

    def show(self, current: int, subject: str, status: str) -> None:
        self._current, self._subject, self._status = current, subject, status
        self.redraw()

    def draw(self) -> list[Text]:
        tabs = Text.assemble(
            *((tab, "bold reverse" * (at == self._current)) for at, tab in enumerate(self._tabs))
        )
        status = Text(f" {self._status}" if self._status else "", "bold yellow")
        subject, room = plain(self._subject), max(self.size.width - tabs.cell_len - status.cell_len - 1, 1)
        subject.truncate(room, overflow="crop" if self.palette.ascii else "ellipsis")
        subject.align("right", room)
        return [Text.assemble(tabs, subject, status)]

    async def on_click(self, event: events.Click) -> None:
        under_each_column = [at for at, tab in enumerate(self._tabs) for _ in tab]
        if event.x < len(under_each_column):
            await self.app.run_action(f"show({under_each_column[event.x]})")


class KeyBar(Canvas):
    """Textual's own footer builds a widget for each key, which makes every change of page slow."""

    _hints: tuple[Hint, ...] = ()

    def show(self, page: Page) -> None:
        if self._hints != page.HINTS:
            self._hints = page.HINTS
            self.redraw()

    def draw(self) -> list[Text]:
        """As many hints as fit."""
        hints = [self._spell(hint) for hint in (*self._hints, _PAGES) if hint.word]
        last = [self._spell(hint) for hint in _ALWAYS_SHOWN]
        while hints and Text("  ").join(hints + last).cell_len > self.size.width:
            hints.pop()
        return [Text("  ").join(hints + last)]

    def _spell(self, hint: Hint) -> Text:
        def press(key: str) -> Style:
            return Style.from_meta({"key": _KEY_NAMES.get(key, key)})

        keys = hint.keys.split()
        glyphs = (
            (key.translate(_ARROWS_IN_ASCII) if self.palette.ascii else key, press(key)) for key in keys
        )
        return Text.assemble(Text.assemble(*glyphs, style=_KEY_STYLE), (f" {hint.word}", press(keys[-1])))

    def on_click(self, event: events.Click) -> None:
        if key := event.style.meta.get("key"):
            self.app.simulate_key(key)


class Help(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape,question_mark,enter", "dismiss"),
        Binding("q", "app.quit"),
    ]

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page

    def compose(self) -> ComposeResult:
        keys = Table.grid(padding=(0, 1))
        for hint in (*self._page.HINTS, _PAGES, *_ALWAYS_SHOWN):
            keys.add_row(Text(hint.keys, _KEY_STYLE), Text(hint.effect), Text(hint.gesture, "dim"))
        with VerticalScroll() as box:
            box.border_title, box.border_subtitle = self._page.TITLE, "esc closes this"
            yield Static(keys)

    def on_click(self) -> None:
        self.dismiss()
