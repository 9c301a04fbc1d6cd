"""One lane of a timeline, in a form that takes the same time to draw at every scale."""

from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict

import numpy as np
import numpy.typing as npt

from shiftbnn.traces.timeline import Lane, Timeline


class RunningTotal:
    """The integral of some strokes over time. A cell's share is the difference between its two edges."""

    def __init__(self) -> None:
        self._times_ps, self._totals = array("d"), array("d")  # the corners of a line that never falls
        self._last_weight: float | None = None

    def add(self, start_ps: int, end_ps: int, weight: float) -> None:
        times, totals = self._times_ps, self._totals
        if times and start_ps < times[-1]:
            self._add_late(start_ps, end_ps, weight)
            return
        before = totals[-1] if totals else 0.0
        if not times or start_ps > times[-1]:
            times.append(start_ps)
            totals.append(before)
        elif weight == self._last_weight:  # the line goes straight on
            del times[-1], totals[-1]
        times.append(end_ps)
        totals.append(before + weight * (end_ps - start_ps))
        self._last_weight = weight

    def until(self, times_ps: npt.NDArray[np.float64]) -> npt.NDArray[np.float64]:
        return np.interp(times_ps, np.frombuffer(self._times_ps), np.frombuffer(self._totals))

    def _add_late(self, start_ps: int, end_ps: int, weight: float) -> None:
        """Records come nearly in order, so few corners follow."""
        times, totals = self._times_ps, self._totals
        for time_ps, total in zip(
            (start_ps, end_ps), self.until(np.array([start_ps, end_ps], float)), strict=True
        ):
            at = bisect_left(times, time_ps)
            if at == len(times) or times[at] != time_ps:
                times.insert(at, time_ps)
                totals.insert(at, total)
        for at in range(bisect_right(times, start_ps), len(times)):
            totals[at] += weight * (min(times[at], end_ps) - start_ps)
        self._last_weight = None


class IndexedLane:
    """A lane's strokes, and its records in the order of their starts. A position counts in that order."""

    def __init__(self) -> None:
        self.totals: defaultdict[str, RunningTotal] = defaultdict(RunningTotal)
        self.starts_ps, self.ends_ps, self.numbers = array("q"), array("q"), array("q")
        self._longest_ps = 0

    def __len__(self) -> int:
        return len(self.numbers)

    def add_record(self, start_ps: int, end_ps: int, number: int) -> None:
        starts = self.starts_ps
        at = bisect_right(starts, start_ps) if starts and start_ps < starts[-1] else len(starts)
        starts.insert(at, start_ps)
        self.ends_ps.insert(at, end_ps)
        self.numbers.insert(at, number)
        if end_ps - start_ps > self._longest_ps:
            self._longest_ps = end_ps - start_ps

    def keeps_step_with(self, other: "IndexedLane") -> bool:
        return self.starts_ps == other.starts_ps and self.ends_ps == other.ends_ps

    def position_of(self, start_ps: int, number: int) -> int:
        return self.numbers.index(number, bisect_left(self.starts_ps, start_ps))

    def overlapping(self, start_ps: int, end_ps: int) -> npt.NDArray[np.intp]:
        """The positions of the records that begin before `end_ps` and end after `start_ps`."""
        first = bisect_left(self.starts_ps, start_ps - self._longest_ps)
        last = bisect_left(self.starts_ps, end_ps)
        return first + np.flatnonzero(np.frombuffer(self.ends_ps, np.int64)[first:last] > start_ps)

    def nearest(self, time_ps: int) -> int:
        """Of the records under way, the one that ends first; otherwise the one that is least far away."""
        if len(under_way := self.overlapping(time_ps, time_ps + 1)):
            return int(under_way[np.frombuffer(self.ends_ps, np.int64)[under_way].argmin()])
        after = bisect_left(self.starts_ps, time_ps)
        return min(
            (at for at in (after - 1, after) if 0 <= at < len(self)),
            key=lambda at: max(self.starts_ps[at] - time_ps, time_ps - self.ends_ps[at]),
        )

    def longest(self, start_ps: int, end_ps: int) -> int | None:
        if not len(found := self.overlapping(start_ps, end_ps)):
            return None
        starts, ends = (np.frombuffer(times, np.int64)[found] for times in (self.starts_ps, self.ends_ps))
        return int(found[(ends - starts).argmax()])

    def fill(self, lane: Lane, timeline: Timeline) -> None:
        span_ps = float(timeline.end_ps - timeline.start_ps)
        edges_ps = timeline.start_ps + np.arange(timeline.columns + 1) * span_ps / timeline.columns
        for what, total in self.totals.items():
            shares = np.diff(total.until(edges_ps)) / timeline.cell_ps
            for column in np.flatnonzero(shares > 0).tolist():
                lane.cells[column][what] = float(shares[column])
        found = self.overlapping(timeline.start_ps, timeline.end_ps)
        if len(found) <= timeline.columns:
            busy_until_ps = 0
            for end_ps, start_ps in sorted((self.ends_ps[at], self.starts_ps[at]) for at in found):
                timeline.mark_start(lane, max(start_ps, busy_until_ps), end_ps)
                busy_until_ps = end_ps
