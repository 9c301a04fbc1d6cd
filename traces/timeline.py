"""Sorts events into a fixed grid: a lane per unit, a cell per slice of time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from shiftbnn.traces.records import KINDS, Event
from shiftbnn.traces.strokes import NAME_LANES, LaneKey, Painter, Stroke

# Top to bottom as data flows: from DRAM through the buffers to the SPUs.
_ORDER = (*NAME_LANES, "ddr3", "transport", "dma", "buffer", "grng", "spu", "stall")
TRANSACTION_LANES = ("ddr3", "transport", "dma", "spu", "stall")


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts spu2 before spu10."""
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(re.split(r"([0-9]+)", name))]


@dataclass
class Lane:
    """Each cell maps what went on in it (a kind of data, a mode, a name) to its share of the cell."""

    key: LaneKey
    cells: list[defaultdict[str, float]]
    starts: set[int] = field(default_factory=set)  # cells in which a long transaction begins


class Timeline:
    """Fill it with `extend`, or lane by lane, and then call `finish`."""

    def __init__(self, start_ps: int, end_ps: int, columns: int, *, transactions: bool) -> None:
        self.start_ps, self.end_ps = start_ps, max(end_ps, start_ps + 1)
        self.columns = columns
        self.transactions = transactions
        self._lanes: dict[LaneKey, Lane] = {}

    @property
    def cell_ps(self) -> float:
        return (self.end_ps - self.start_ps) / self.columns

    @property
    def lanes(self) -> list[Lane]:
        def position(key: LaneKey) -> tuple[object, ...]:
            kind = KINDS.index(key.kind) if key.kind in KINDS else len(KINDS)
            return _ORDER.index(key.type), natural_order(key.unit), kind

        return [self._lanes[key] for key in sorted(self._lanes, key=position)]

    def lane(self, key: LaneKey) -> Lane:
        if key not in self._lanes:
            self._lanes[key] = Lane(key, [defaultdict(float) for _ in range(self.columns)])
        return self._lanes[key]

    def extend(self, events: Iterable[Event]) -> None:
        """Give it states with their durations."""
        painter = Painter(transactions=self.transactions)
        for event in events:
            if event.end_ps > self.start_ps and event.start_ps < self.end_ps:
                for stroke in painter.strokes(event):
                    self._paint(stroke)

    def mark_start(self, lane: Lane, start_ps: int, end_ps: int) -> None:
        """Notes where a transaction begins, if it is long enough to be told from its neighbours."""
        is_transaction = self.transactions and lane.key.type in TRANSACTION_LANES
        if is_transaction and end_ps - start_ps >= 2 * self.cell_ps and start_ps >= self.start_ps:
            lane.starts.add(round((start_ps - self.start_ps) / self.cell_ps))

    def finish(self) -> None:
        """Turns buffers' bytes into shares of their fullest cell, and layers' cycles into shares of time."""
        for key, lane in self._lanes.items():
            if key.type == "buffer":
                most_bytes = max(cell.get("buffer", 0) for cell in lane.cells)
                for cell in filter(None, lane.cells):
                    cell["buffer"] /= most_bytes
            elif key.type == "layer" and not self.transactions:
                self._share_out_cycles(lane)

    def _share_out_cycles(self, names: Lane) -> None:
        spread = [
            lane
            for key, lane in self._lanes.items()
            if key.unit == names.key.unit and key.type in ("spu", "stall")
        ]
        for column, cell in enumerate(names.cells):
            cycles = sum(sum(lane.cells[column].values()) for lane in spread)
            for lane in spread:
                for what in lane.cells[column]:
                    lane.cells[column][what] *= min(sum(cell.values()), 1) / cycles

    def _paint(self, stroke: Stroke) -> None:
        lane = self.lane(stroke.lane)
        self.mark_start(lane, stroke.start_ps, stroke.end_ps)
        if stroke.weight:
            for column, share in self._shares(stroke.start_ps, stroke.end_ps):
                lane.cells[column][stroke.what] += share * stroke.weight

    def _shares(self, start_ps: int, end_ps: int) -> Iterator[tuple[int, float]]:
        # In units of 1/columns ps a cell's edges are whole, so no rounding leaks into its neighbour.
        cell = self.end_ps - self.start_ps
        start = max(start_ps - self.start_ps, 0) * self.columns
        end = min(end_ps - self.start_ps, cell) * self.columns
        while start < end:
            column = start // cell
            stop = min(end, (column + 1) * cell)
            yield column, (stop - start) / cell
            start = stop
