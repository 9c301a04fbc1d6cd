"""The fourth page: the printed totals and units, or the printed diff."""

from collections.abc import Iterator
from dataclasses import replace

from rich.console import RenderableType
from rich.segment import Segment
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widgets import Static

from shiftbnn.cli.trace.browser.page import Hint, Page
from shiftbnn.cli.trace.views.diff import diff_heading, diff_views
from shiftbnn.cli.trace.views.tables import heading, totals_view
from shiftbnn.cli.trace.views.units import units_view

_SCROLLBAR_COLUMNS = 2


class TotalsPage(Page):
    TITLE = "Totals"
    HINTS = (Hint("↑ ↓", "scroll", "scroll", "wheel"),)
    _drawn: tuple[object, ...] = ()

    def compose(self) -> ComposeResult:
        yield VerticalScroll(Static())

    def on_resize(self) -> None:
        self.update()

    def update(self) -> None:
        width = self.app.size.width - _SCROLLBAR_COLUMNS
        state = width, *((summary.records, summary.incomplete) for summary in self.summaries)
        if state != self._drawn:
            self._drawn = state
            self.query_one(Static).update(
                Text("\n").join(self._as_text(view, width) for view in self._views(width))
            )

    def _as_text(self, view: RenderableType, width: int) -> Text:
        """Textual would lay a table out once to measure it, and again to show it."""
        console = self.app.console
        segments = Segment.simplify(console.render(view, console.options.update_width(width)))
        return Text.assemble(*((segment.text, segment.style or "") for segment in segments))

    def _views(self, width: int) -> Iterator[RenderableType]:
        palette, (first, *others) = replace(self.palette, width=width), self.summaries
        if others:
            yield diff_heading(first, others[0], "")
            # The layers have a page of their own, so of the printed views the last and the first remain.
            totals, *rest = diff_views(first, others[0], palette, by_stage=False)
            yield from (*rest[-1:], totals)
        else:
            yield from (heading(first, ""), totals_view(first, palette), units_view(first, palette))
