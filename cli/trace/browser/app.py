"""The browser as a whole: its pages, and the indexing that goes on between key presses."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from typing import ClassVar

from rich.text import Text
from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.widgets import ContentSwitcher

from shiftbnn.cli.terminal import plain
from shiftbnn.cli.trace.browser.canvas import Note
from shiftbnn.cli.trace.browser.frame import Help, KeyBar, TopBar
from shiftbnn.cli.trace.browser.layers import LayersPage
from shiftbnn.cli.trace.browser.page import OpenLayer, Page
from shiftbnn.cli.trace.browser.roofline import RooflinePage
from shiftbnn.cli.trace.browser.timeline import TimelinePage
from shiftbnn.cli.trace.browser.totals import TotalsPage
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.diff import caveats
from shiftbnn.cli.trace.views.tables import title_of, troubles
from shiftbnn.traces.index.trace import TraceIndex

_UPDATE_SECONDS = 0.4  # between two updates of the screen while records come in
_INPUT_SECONDS = 0.1  # for which indexing gives way after a key press, so that the answer comes first
_IDLE_SECONDS = 0.01
_MOST_WARNINGS = 3


class Browser(App[None]):
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False  # a drag pans
    VERTICAL_BREAKPOINTS = [(0, "-short"), (32, "-tall")]  # noqa: RUF012 (Textual declares it)
    CSS = """
    TopBar, KeyBar, #legend { height: 1; background: $panel; }
    #warnings { height: 0; }
    ContentSwitcher, RowList { height: 1fr; }
    #details { height: 4; background: $surface; }
    LayersPage #details, .-tall #details { height: 6; }
    Help { align: center middle; }
    Help VerticalScroll { width: 100%; max-width: 92; height: auto; max-height: 100%; }
    Help VerticalScroll { border: round $primary; padding: 0 1; background: $surface; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(str(at + 1), f"show({at})") for at in range(4)),
        Binding("tab", "turn(1)", priority=True),
        Binding("shift+tab", "turn(-1)", priority=True),
        Binding("escape", "return"),
        Binding("question_mark", "help"),
        Binding("q", "quit"),
        Binding("ctrl+c", "quit", priority=True),
    ]

    def __init__(
        self,
        traces: Sequence[TraceIndex],
        palette: Palette,
        *,
        filters: str = "",
        following: bool = False,
        by_stage: bool = False,
    ) -> None:
        super().__init__()
        self.animation_level = "none"
        self._traces, self._filtered_by, self._following = traces, filters, following
        self.timeline = TimelinePage(traces, palette, following=following)
        self._pages: list[Page] = [
            LayersPage(traces, palette, by_stage=by_stage),
            self.timeline,
            RooflinePage(traces, palette, by_stage=by_stage),
            TotalsPage(traces, palette),
        ]
        self._front = self._came_from = 0
        self._top_bar = TopBar([page.TITLE for page in self._pages], palette)
        self._key_bar = KeyBar(palette)
        self._warnings = Note(self._first_troubles, palette, id="warnings")
        self._switcher = ContentSwitcher(*self._pages, initial=self._pages[0].id)
        self._input_at = 0.0
        self.is_up_to_date = False  # the screen shows all that there is to read for now

    def compose(self) -> ComposeResult:
        yield from (self._top_bar, self._warnings, self._switcher, self._key_bar)

    def on_mount(self) -> None:
        self.action_show(0)
        self.run_worker(self._index())

    async def on_event(self, event: events.Event) -> None:
        is_hover = isinstance(event, events.MouseMove) and not event.button
        if isinstance(event, events.InputEvent) and not is_hover:
            self._input_at = time.monotonic()
        await super().on_event(event)

    def on_open_layer(self, message: OpenLayer) -> None:
        came_from = self._front
        self.timeline.open(message.key)
        self.action_show(self._pages.index(self.timeline))
        self._came_from = came_from

    def action_show(self, position: int) -> None:
        self._front, self._came_from = position, 0
        self._switcher.current = self._pages[position].id
        self._key_bar.show(self._pages[position])
        self._update()
        self._pages[position].take_focus()

    def action_turn(self, pages: int) -> None:
        self.action_show((self._front + pages) % len(self._pages))

    def action_return(self) -> None:
        self.action_show(self._came_from)

    def action_help(self) -> None:
        self.push_screen(Help(self._pages[self._front]))

    async def _index(self) -> None:
        """It runs in the screen's own thread, in short turns, so nothing is ever drawn half changed."""
        updated_at, is_stale = time.monotonic() - _UPDATE_SECONDS / 2, True
        while True:
            if time.monotonic() - self._input_at < _INPUT_SECONDS:
                await asyncio.sleep(_IDLE_SECONDS)
                continue
            was_loading_step = any(trace.is_loading_step for trace in self._traces)
            worked = sum(trace.advance() for trace in self._traces) > 0
            is_stale |= worked
            step_is_ready = was_loading_step and not any(trace.is_loading_step for trace in self._traces)
            is_due = time.monotonic() - updated_at > _UPDATE_SECONDS
            if is_stale and (is_due or step_is_ready or (self._ended and not worked)):
                self._update()
                updated_at, is_stale = time.monotonic(), False
            self.is_up_to_date = not is_stale
            if self._filtered_by and any(trace.ended and not trace.summary.records for trace in self._traces):
                self.exit()  # and the command says why nothing passes the filters
            await asyncio.sleep(0 if worked else 5 * _IDLE_SECONDS if self._ended else _IDLE_SECONDS / 5)

    @property
    def _ended(self) -> bool:
        return all(trace.ended for trace in self._traces)

    def _update(self) -> None:
        self._top_bar.show(self._front, self._subject(), self._status())
        warnings = self._first_troubles()
        self._warnings.redraw()
        self._warnings.styles.height = sum(1 + (each.cell_len > self.size.width) for each in warnings)
        self._pages[self._front].update()

    def _subject(self) -> str:
        summaries = [trace.summary for trace in self._traces]
        if len(summaries) == 1:
            return title_of(summaries[0])
        names = [summary.header.platform for summary in summaries]
        if names[0] == names[1] or None in names:
            names = [summary.path.name for summary in summaries]
        return f"A {names[0]}  B {names[1]}"

    def _status(self) -> str:
        if self._ended:
            return ""
        share = min(trace.share_read for trace in self._traces if not trace.ended)
        if self._following and share in (0, 1):
            return "following"
        return f"indexing {int(share * 100)}%" if share else "indexing"

    def _first_troubles(self) -> list[Text]:
        return list(self._troubles())[:_MOST_WARNINGS]

    def _troubles(self) -> Iterator[Text]:
        for side, trace in enumerate(self._traces):
            prefix = self.timeline.prefix(side)
            if trace.error:
                yield plain(f"{prefix}Only a part is shown: {trace.error}", "red")
            yield from (Text(prefix) + line for line in troubles(trace.summary))
        if len(self._traces) > 1 and self._ended:
            found = caveats(self._traces[0].summary, self._traces[1].summary)
            yield from (plain(f"Note: {caveat}", "yellow") for caveat in found)
        if self._filtered_by:
            yield plain(f"Only {self._filtered_by}", "dim")
