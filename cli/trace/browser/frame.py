"""What stands around the pages: the line of tabs with the title, and the list of keys."""

from collections.abc import Sequence
from typing import ClassVar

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
from shiftbnn.cli.trace.browser.page import Page
from shiftbnn.cli.trace.views.bars import Palette

_EVERYWHERE = {"1 to 4, tab, click": "go to a page", "escape": "go back", "q": "quit"}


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


class Help(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape,question_mark,enter", "dismiss"),
        Binding("q", "app.quit"),
    ]

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page

    def compose(self) -> ComposeResult:
        keys = Table.grid(padding=(0, 2))
        for key, effect in (self._page.HELP | _EVERYWHERE).items():
            keys.add_row(Text(key, "bold"), Text(effect))
        with VerticalScroll() as box:
            box.border_title, box.border_subtitle = self._page.TITLE, "escape closes this"
            yield Static(keys)

    def on_click(self) -> None:
        self.dismiss()
