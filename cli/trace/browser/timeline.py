"""The second page: a layer's stages above the timeline of one of them, or the timeline of a whole step."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from shiftbnn.cli.terminal import plain, si_seconds
from shiftbnn.cli.trace.browser.details import Details
from shiftbnn.cli.trace.browser.lanes import Lanes
from shiftbnn.cli.trace.browser.page import DescribedPage, Hint
from shiftbnn.cli.trace.browser.table import LayerTable
from shiftbnn.cli.trace.browser.viewpoint import Viewpoint
from shiftbnn.cli.trace.views.bars import BUFFER_COLOUR, Palette
from shiftbnn.cli.trace.views.layers import Rows
from shiftbnn.cli.trace.views.tables import row_name
from shiftbnn.cli.trace.views.words import explain_row
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.records import Layer
from shiftbnn.traces.summary import RowKey


class TimelinePage(DescribedPage):
    TITLE = "Timeline"
    HINTS = (
        Hint("← →", "pan", "go earlier or later", "drag"),
        Hint("+ -", "zoom", "zoom in or out", "wheel"),
        Hint("↑ ↓", "lane", "choose a lane"),
        Hint("p n", "select", "select the previous or next record, or that one", "click"),
        Hint("w", "wait", "go from a wait to its transfer, or back"),
        Hint("s", "stage", "go to the layer's next stage, or to that one", "click on a stage"),
        Hint("f", "fit", "fit the stage, and then the whole step"),
        Hint("esc", "back", "go back to the layers, or to the roofline"),
        Hint("l", "longest", "select the lane's longest record in sight"),
        Hint("enter", "close in", "zoom to the selected record", "double click"),
        Hint("[ ]", "step", "go to the previous or next step"),
        Hint("home end", "", "go to the first or last step"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "next_stage"),
        Binding("f", "fit"),
        Binding("left_square_bracket", "step(-1)"),
        Binding("right_square_bracket", "step(1)"),
        Binding("home", "first_step"),
        Binding("end", "last_step"),
    ]

    def __init__(self, traces: Sequence[TraceIndex], palette: Palette, *, following: bool) -> None:
        super().__init__(traces, palette)
        self.view = Viewpoint(traces)
        self._keeps_to_newest_step = following
        self._remark = ""
        self._stages = LayerTable(self.summaries, palette, sorted_by=None)
        self._stages.can_focus = False
        self._lanes = Lanes(self.view, palette)

    def compose(self) -> ComposeResult:
        yield from (self._stages, self._lanes, *self.notes)

    def open(self, key: RowKey) -> None:
        """A layer opens at its slowest stage."""
        if not key.stage:
            stages = next(rows for rows in self._stages_of(key.layer) if rows)
            key = max(stages, key=lambda stage: stages[stage].cycles)
        self._keeps_to_newest_step = False
        self.view.look_at(key)

    def update(self) -> None:
        if self._keeps_to_newest_step and not any(trace.is_loading_step for trace in self.traces):
            # The one before the newest is whole, and so does not flicker while steps come quickly.
            self._show_step(max(len(trace.steps) - (1 if trace.ended else 2) for trace in self.traces))
        self._remark, subject = "", self.view.subject
        self._stages.display = subject is not None
        if subject:
            self._stages.show(self._stages_of(subject.layer), subject)
            self._stages.styles.height = self._stages.row_count + 1
        self._lanes.update()
        self.describe()

    def on_lanes_moved(self, message: Lanes.Moved) -> None:
        self._remark = message.remark
        self._keeps_to_newest_step = False
        self.describe()

    def on_layer_table_chosen(self) -> None:
        self.view.look_at(self._stages.key)
        self.update()

    def action_next_stage(self) -> None:
        if self.view.subject and self._stages.keys:
            self._stages.choose((self._stages.current + 1) % self._stages.row_count)

    def action_fit(self) -> None:
        self.view.look_at(None if self.view.is_fitted else self.view.subject)
        self.update()

    def action_step(self, steps: int) -> None:
        self._go_to_step(max(trace.position for trace in self.traces) + steps)

    def action_first_step(self) -> None:
        self._go_to_step(0)

    def action_last_step(self) -> None:
        self._go_to_step(max(len(trace.steps) for trace in self.traces))
        self._keeps_to_newest_step = not all(trace.ended for trace in self.traces)

    def _go_to_step(self, position: int) -> None:
        self._keeps_to_newest_step = False
        self._show_step(position)
        self.update()

    def _show_step(self, position: int) -> None:
        before = [trace.position for trace in self.traces]
        for trace in self.traces:
            trace.show_step(position)
        if before != [trace.position for trace in self.traces]:
            self.view.look_at(self.view.subject)
            for trace in self.traces:
                trace.advance()  # which is all that a short step needs, so that it is never seen empty

    def _stages_of(self, layer: str) -> list[Rows]:
        return [
            {RowKey(layer, stage): work for stage, work in summary.layers().get(layer, {}).items()}
            for summary in self.summaries
        ]

    def legend(self) -> Text:
        if self._remark:
            return Text(self._remark, "yellow")
        trace = self.traces[0]
        step = f"step {trace.steps[trace.position]}/{trace.steps[-1]}   " if len(trace.steps) > 1 else ""
        legend = Text(step) + super().legend()
        if self.palette.blocks and any(row.key.type == "buffer" for row in self.view.rows):
            legend += Text.assemble("  ", ("■", BUFFER_COLOUR), " held, of its peak")
        return legend

    def details(self) -> Iterable[Text]:
        if not (selected := self.view.selected):
            return self._overview()
        details, event = Details(self.view.step(selected.side), self.palette), selected.found.event
        if isinstance(event, Layer):  # which stands behind several lanes
            return details.describe(event, f"{self.prefix(selected.side)}layer")
        return details.describe(event, self.view.rows[self._lanes.current].name)

    def _overview(self) -> Iterator[Text]:
        view, subject = self.view, self.view.subject
        if not view.rows:
            yield Text("There is nothing to draw.", "dim")
            return
        for side, summary in enumerate(self.summaries):
            if subject and subject.stage in (stages := summary.layers().get(subject.layer, {})):
                name = Text.assemble(self.prefix(side), row_name(subject, self._lanes.palette), style="bold")
                yield Text.assemble(name, "  ", explain_row(subject, stages, self.palette))
        notes = [f"A column is {si_seconds(view.window.span_ps / self._lanes.columns * 1e-12)}."]
        if self.compared:
            notes.append(f"Both {'stages' if subject else 'steps'} start at 0.")
        if len(self.traces[0].steps) > 1:
            notes.append("[ and ] change the step.")
        if all(trace.step.transactions for trace in self.traces):
            notes.append("Click on a record, or press l for the lane's longest.")
        else:
            notes.append("These are layers' averages; --trace-level transaction records each unit.")
        yield plain(" ".join(notes), "dim")
