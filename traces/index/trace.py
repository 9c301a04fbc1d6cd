"""A trace that is indexed a little at a time, and can be looked at meanwhile."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

from shiftbnn.errors import InputError
from shiftbnn.traces.index.feed import Feed
from shiftbnn.traces.index.spool import Spool
from shiftbnn.traces.index.step import Extent, StepIndex
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import Event, Layer, Span, Step, with_durations
from shiftbnn.traces.selection import FOREVER, Selection, names_unit
from shiftbnn.traces.summary import Summary


class TraceIndex:
    """The totals of a whole trace, and the timeline of one of its steps.

    Only that step is in memory. The others wait in the spool, so a long run takes little more.
    """

    def __init__(self, reader: TraceReader, selection: Selection) -> None:
        self.reader = reader
        self.summary = Summary(reader)
        self.steps: list[int] = []  # their numbers, in the order of the trace
        self.ended = False
        self.error: InputError | None = None
        self._extents: dict[int, Extent] = {}
        self._spool = Spool()
        self._next_block = 0  # the first of the spool that the step has not seen
        self._feed = Feed(reader, _selected(reader, selection))
        self._open(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._feed.stop()
        self._spool.close()

    @property
    def share_read(self) -> float:
        return self._feed.share_read

    @property
    def step_extent(self) -> Extent:
        """Of the step itself, without what the host did before and after it."""
        return self._extents[self.steps[self.position]] if self.steps else self.step.extent

    @property
    def is_loading_step(self) -> bool:
        return self._next_block < len(self._spool.blocks)

    def show_step(self, position: int) -> None:
        """`step` starts empty, and `advance` fills it."""
        position = max(min(position, len(self.steps) - 1), 0)
        if position != self.position:
            self._open(position)

    def advance(self) -> bool:
        """Does a few milliseconds of work, and tells whether there was any."""
        if not self.is_loading_step and not self._read_batch():
            return False
        within, blocks = self._reach(), self._spool.blocks
        while self.is_loading_step:
            number, self._next_block = self._next_block, self._next_block + 1
            if within.start_ps < blocks[number].end_ps and blocks[number].start_ps < within.end_ps:
                self.step.add_block(number, within)
                break
        return True

    def _open(self, position: int) -> None:
        self.position = position
        self.step = StepIndex(self._spool, transactions=self.summary.header.level == "transaction")
        self._next_block = 0

    def _reach(self) -> Extent:
        """The step, and the time between it and its neighbours."""
        reach, own = Extent(-1, FOREVER), self.step_extent
        if self.position > 0:
            reach.start_ps = min(self._extents[self.steps[self.position - 1]].end_ps, own.start_ps)
        if self.position + 1 < len(self.steps):
            reach.end_ps = max(self._extents[self.steps[self.position + 1]].start_ps, own.end_ps)
        return reach

    def _read_batch(self) -> bool:
        if self.ended:
            return False
        if self._feed.ended:
            self.ended, self.error = True, self._feed.error
            self.summary.incomplete = None if self.error else self.reader.incomplete
            return True
        if not (events := self._feed.take()):
            return False
        try:
            self._spool.append(events)
        except InputError as error:
            self.ended, self.error = True, error
            return True
        for event in events:
            self.summary.add(event)
            if event.step is not None and isinstance(event, Span):
                if event.step not in self._extents:
                    self.steps.append(event.step)
                    self._extents[event.step] = Extent()
                self._extents[event.step].cover(event)
        return True


def _selected(reader: TraceReader, selection: Selection) -> Iterator[Event]:
    """Layers and steps pass a filter of units here: they name the time, whichever units are shown."""
    events = replace(selection, units=()).apply(with_durations(reader))
    if not selection.units:
        return events
    return (
        event
        for event in events
        if isinstance(event, Layer | Step) or any(names_unit(unit, event.unit) for unit in selection.units)
    )
