"""What the timeline looks at: which lanes, which time and which record. It knows nothing of the screen."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from shiftbnn.cli.trace.browser.page import LETTERS
from shiftbnn.cli.trace.browser.window import Window
from shiftbnn.cli.trace.views.lanes import lane_name
from shiftbnn.cli.trace.views.units import common_root, fold_spus
from shiftbnn.traces.index.step import Extent, Found, StepIndex
from shiftbnn.traces.index.trace import TraceIndex
from shiftbnn.traces.strokes import LaneKey
from shiftbnn.traces.summary import RowKey
from shiftbnn.traces.timeline import natural_order

# A small screen shows only the first lanes, so the SPUs and their waits come before what explains them.
_GROUPS = (("stage", "layer", "spu", "stall"), ("ddr3",), ("dma",), ("buffer", "grng", "transport"))


class Row(NamedTuple):
    side: int  # which of the traces
    key: LaneKey
    name: str


class Selected(NamedTuple):
    side: int
    found: Found


class Viewpoint:
    """The axis has the trace's own times. Two traces are each shifted so that their subject starts at 0."""

    def __init__(self, traces: Sequence[TraceIndex]) -> None:
        self.traces = traces
        self.subject: RowKey | None = None  # a layer's stage, or else the whole step
        self.selected: Selected | None = None
        self.rows: list[Row] = []
        self._chosen_window: Window | None = None

    @property
    def window(self) -> Window:
        """It fits the subject, which may still grow, until the user zooms or pans."""
        return self._chosen_window or self._around(self._subject_extent(trace) for trace in self.traces)

    @window.setter
    def window(self, window: Window) -> None:
        self._chosen_window = window.within(self._around(trace.step.extent for trace in self.traces))

    @property
    def is_fitted(self) -> bool:
        return self._chosen_window is None

    def look_at(self, subject: RowKey | None) -> None:
        self.subject, self.selected, self._chosen_window = subject, None, None

    def origin_ps(self, side: int) -> int:
        """The time in a trace that is 0 on the axis."""
        extent = self._subject_extent(self.traces[side])
        return extent.start_ps if extent and len(self.traces) > 1 else 0

    def span_of(self, selected: Selected) -> Window:
        event = selected.found.event
        return Window(event.start_ps, event.end_ps).moved(-self.origin_ps(selected.side))

    def span_of_subject(self, side: int) -> Window:
        extent = self._subject_extent(self.traces[side])
        return Window(extent.start_ps, extent.end_ps).moved(-self.origin_ps(side))

    def step(self, side: int) -> StepIndex:
        return self.traces[side].step

    def find_rows(self) -> None:
        self.rows = [
            row for group in _GROUPS for side in range(len(self.traces)) for row in self._rows_of(side, group)
        ]
        self.rows.sort(key=self._is_idle)

    def row_of(self, side: int, key: LaneKey) -> int | None:
        return next((at for at, row in enumerate(self.rows) if (row.side, row.key) == (side, key)), None)

    def _rows_of(self, side: int, types: tuple[str, ...]) -> list[Row]:
        lanes = self.step(side).lanes
        root = common_root([key.unit for key in lanes])
        keys = [key for key in lanes if key.type in types]
        keys.sort(key=lambda key: (types.index(key.type), natural_order(key.unit)))
        leaders: list[LaneKey] = []  # of each lane, the first of those that keep step with it
        for key in keys:
            follows = leaders and key.type == "spu" and lanes[key].keeps_step_with(lanes[leaders[-1]])
            leaders.append(leaders[-1] if follows and leaders[-1].type == "spu" else key)
        named = [(lane_name(key, root), leader) for key, leader in zip(keys, leaders, strict=True)]
        prefix = f"{LETTERS[side]} " if len(self.traces) > 1 else ""
        return [Row(side, key, prefix + name) for name, key in fold_spus(named)]

    def _is_idle(self, row: Row) -> bool:
        """During the subject. Such a lane goes to the bottom, unless it is one of the first group."""
        extent = self._subject_extent(self.traces[row.side])
        lane = self.step(row.side).lanes[row.key]
        return row.key.type not in _GROUPS[0] and not len(lane.overlapping(extent.start_ps, extent.end_ps))

    def _subject_extent(self, trace: TraceIndex) -> Extent:
        return (self.subject and trace.step.visits.get(self.subject)) or trace.step_extent

    def _around(self, extents: Iterable[Extent]) -> Window:
        """The window that holds an extent of each trace."""
        spans = [
            Window(extent.start_ps, extent.end_ps).moved(-self.origin_ps(side))
            for side, extent in enumerate(extents)
            if extent
        ]
        start_ps = min((span.start_ps for span in spans), default=0)
        return Window(start_ps, max([start_ps + 1, *(span.end_ps for span in spans)]))
