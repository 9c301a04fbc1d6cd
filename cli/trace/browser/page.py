"""What the browser's pages have in common."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from rich.text import Text
from textual.containers import Vertical
from textual.message import Message

from shiftbnn.cli.trace.browser.canvas import Note
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.tables import kinds_in
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.summary import RowKey

LETTERS = "AB"  # of two traces that are compared


class OpenLayer(Message):
    """Asks for the timeline of a layer, or of one of its stages."""

    def __init__(self, key: RowKey) -> None:
        super().__init__()
        self.key = key


class Page(Vertical):
    TITLE: ClassVar[str]
    HELP: ClassVar[dict[str, str]] = {}  # what each key or gesture does

    def __init__(self, traces: Sequence[TraceIndex], palette: Palette) -> None:
        super().__init__(id=self.TITLE.lower())
        self.traces, self.palette = traces, palette
        self.summaries = [trace.summary for trace in traces]
        self.compared = len(traces) > 1

    def update(self) -> None:
        """Catches up with what has been indexed. Only the page in front is asked to."""
        raise NotImplementedError

    def take_focus(self) -> None:
        next(widget for widget in self.query("*") if widget.can_focus).focus(scroll_visible=False)

    def prefix(self, side: int) -> str:
        return f"{LETTERS[side]} " if self.compared else ""


class DescribedPage(Page):
    """Under its own widgets stand a line of legend, and a few lines of details about the current item."""

    def __init__(self, traces: Sequence[TraceIndex], palette: Palette) -> None:
        super().__init__(traces, palette)
        self.notes = (
            Note(lambda: [self.legend()], palette, id="legend"),
            Note(self.details, palette, id="details"),
        )

    def legend(self) -> Text:
        return self.palette.legend(kinds_in(summary.total for summary in self.summaries))

    def details(self) -> Iterable[Text]:
        raise NotImplementedError

    def describe(self) -> None:
        for note in self.notes:
            note.redraw()

    def on_resize(self) -> None:
        self.describe()
