"""What the browser's pages have in common."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

from rich.text import Text
from textual.containers import Vertical
from textual.geometry import Size
from textual.message import Message

from shiftbnn.cli.trace.browser.canvas import Note
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.tables import kinds_in
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.summary import RowKey

LETTERS = "AB"  # of two traces that are compared


class Hint(NamedTuple):
    """Explains a key or two: in a word on the bottom line, and in full after `?`."""

    keys: str
    word: str
    effect: str
    gesture: str = ""  # of the mouse, which does the same


class OpenLayer(Message):
    """Asks for the timeline of a layer, or of one of its stages."""

    def __init__(self, key: RowKey) -> None:
        super().__init__()
        self.key = key


class Page(Vertical):
    TITLE: ClassVar[str]
    HINTS: ClassVar[tuple[Hint, ...]]  # the most needed first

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
        self._described_size = Size()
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
        # Textual also sends this whenever a page comes to the front.
        if self._described_size != self.size:
            self._described_size = self.size
            self.describe()
