"""The index of one step: its lanes, and a way back from each to its records."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from shiftbnn.traces.index.feed import LARGEST_BATCH
from shiftbnn.traces.index.lane import IndexedLane
from shiftbnn.traces.index.spool import Spool
from shiftbnn.traces.records import Event, Layer, State, Step
from shiftbnn.traces.selection import FOREVER
from shiftbnn.traces.strokes import NAME_LANES, LaneKey, Painter
from shiftbnn.traces.summary import RowKey
from shiftbnn.traces.timeline import Timeline


@dataclass(slots=True)
class Extent:
    """It is empty until it has covered something."""

    start_ps: int = FOREVER
    end_ps: int = 0

    def __bool__(self) -> bool:
        return self.start_ps <= self.end_ps

    def cover(self, event: Event) -> None:
        if event.start_ps < self.start_ps:
            self.start_ps = event.start_ps
        if event.end_ps > self.end_ps:
            self.end_ps = event.end_ps


class Found(NamedTuple):
    lane: LaneKey
    number: int  # which no other record of the trace has
    event: Event


class StepIndex:
    def __init__(self, spool: Spool, *, transactions: bool) -> None:
        self.transactions = transactions
        self.lanes: defaultdict[LaneKey, IndexedLane] = defaultdict(IndexedLane)
        self.extent = Extent()
        self.visits: dict[RowKey, Extent] = {}  # the first of each layer and stage
        self._spool = spool
        self._painter = Painter(transactions=transactions, waits_by_kind=False)

    def add_block(self, block: int, within: Extent) -> None:
        for number, event in enumerate(self._spool.events(block), start=block * LARGEST_BATCH):
            if within.start_ps < event.end_ps and event.start_ps < within.end_ps:
                self._add(event, number)

    def _add(self, event: Event, number: int) -> None:
        start_ps, end_ps = event.start_ps, event.end_ps
        strokes = self._painter.strokes(event)
        strokes = [stroke for stroke in strokes if stroke.weight and stroke.end_ps > stroke.start_ps]
        if not isinstance(event, State):
            self.extent.cover(event)
        elif not strokes:
            return  # an empty buffer, an idle GRNG, or a value that was replaced at once
        for stroke in strokes:
            self.lanes[stroke.lane].totals[stroke.what].add(stroke.start_ps, stroke.end_ps, stroke.weight)
        if isinstance(event, Layer):
            for name in (event.layer, f"{event.unit}:{event.layer}"):
                self.visits.setdefault(RowKey(name, event.stage), Extent(start_ps, end_ps))
            names = {LaneKey(lane_type, event.unit) for lane_type in NAME_LANES}
            for key in names.union(stroke.lane for stroke in strokes):
                self.lanes[key].add_record(start_ps, end_ps, number)
        elif not isinstance(event, Step):
            key = strokes[0].lane if strokes else self._painter.lane_of(event)
            self.lanes[key].add_record(start_ps, end_ps, number)

    def timeline(self, keys: Iterable[LaneKey], start_ps: int, end_ps: int, columns: int) -> Timeline:
        timeline = Timeline(start_ps, end_ps, columns, transactions=self.transactions)
        # The averages of a trace without transactions are shares of each other, so all are needed.
        for key in keys if self.transactions else self.lanes:
            self.lanes[key].fill(timeline.lane(key), timeline)
        timeline.finish()
        return timeline

    def record(self, key: LaneKey, position: int) -> Found:
        number = self.lanes[key].numbers[position]
        block, within = divmod(number, LARGEST_BATCH)
        return Found(key, number, self._spool.events(block)[within])

    def overlapping(self, lane_type: str, start_ps: int, end_ps: int) -> Iterator[Found]:
        """Lane by lane. Each record is read only when it is asked for."""
        for key, lane in self.lanes.items():
            if key.type == lane_type:
                yield from (self.record(key, at) for at in lane.overlapping(start_ps, end_ps))
