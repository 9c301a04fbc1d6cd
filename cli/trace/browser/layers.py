"""The first page: all layers, sorted, and what limits the current one."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from shiftbnn.cli.terminal import plain
from shiftbnn.cli.trace.browser.page import DescribedPage, Hint, OpenLayer
from shiftbnn.cli.trace.browser.table import LayerTable
from shiftbnn.cli.trace.views.bars import Palette, percent
from shiftbnn.cli.trace.views.tables import row_name
from shiftbnn.cli.trace.views.words import explain_row
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.summary import RowKey
from shiftbnn.traces.totals import Work


class LayersPage(DescribedPage):
    TITLE = "Layers"
    HINTS = (
        Hint("↑ ↓", "choose", "choose a layer", "click"),
        Hint("enter", "open", "open it to its stages and its timeline", "second click"),
        Hint("s", "sort", "sort by the next column, or by that one", "click on a heading"),
        Hint("r", "reverse", "reverse the order"),
        Hint("b", "by stage", "a row for each stage, or for each layer again"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "open"),
        Binding("s", "sort"),
        Binding("r", "reverse"),
        Binding("b", "by_stage"),
    ]

    def __init__(self, traces: Sequence[TraceIndex], palette: Palette, *, by_stage: bool) -> None:
        super().__init__(traces, palette)
        self._by_stage = by_stage
        self._table = LayerTable(self.summaries, palette, sorted_by=0)

    def compose(self) -> ComposeResult:
        yield from (self._table, *self.notes)

    def update(self) -> None:
        self._table.show([summary.rows(self._by_stage) for summary in self.summaries])
        self.describe()

    def on_layer_table_chosen(self, message: LayerTable.Chosen) -> None:
        if message.again:
            self.action_open()
        self.describe()

    def action_open(self) -> None:
        if self._table.key:
            self._table.choose(self._table.current)
            self.post_message(OpenLayer(self._table.key))

    def action_sort(self) -> None:
        following = 0 if self._table.sorted_by is None else self._table.sorted_by + 1
        self._table.sort(following if following < len(self._table.columns) else None)

    def action_reverse(self) -> None:
        self._table.sort(self._table.sorted_by, reverse=not self._table.reverse)

    def action_by_stage(self) -> None:
        self._by_stage = not self._by_stage
        self.update()

    def legend(self) -> Text:
        table = self._table
        if table.key is None:
            return Text()
        order = "network order" if table.sorted_by is None else f"by {table.columns[table.sorted_by].measure}"
        return Text.assemble(f"{table.hidden_rows()} {order}".strip(), "   ", super().legend())

    def details(self) -> Iterator[Text]:
        if (key := self._table.key) is None:
            ended = all(trace.ended for trace in self.traces)
            yield Text(f"No layer has finished{'' if ended else ' yet'}.", "dim")
            return
        for side, summary in enumerate(self.summaries):
            stages = summary.layers().get(key.layer, {})
            if not (key.stage in stages if key.stage else stages):
                continue
            cycles = (stages[key.stage] if key.stage else Work.of(stages.values())).cycles
            name = Text.assemble(self.prefix(side), row_name(key, self._table.palette), style="bold")
            so_far = "" if self.traces[side].ended else " so far"
            share = f" takes {percent(cycles, summary.total.cycles)} of the run{so_far}. "
            yield Text.assemble(name, share, explain_row(key, stages, self.palette))
            if not (self.compared or key.stage) and len(stages) > 1:
                for stage in stages:
                    words = explain_row(RowKey(key.layer, stage), stages, self.palette)
                    yield Text.assemble(plain(f"{stage}  ", "dim"), words)
