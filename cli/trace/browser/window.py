"""The stretch of time that is on screen."""

from typing import NamedTuple

SHORTEST_PS = 10_000  # two cycles of the default clock, across the whole screen


class Window(NamedTuple):
    start_ps: int
    end_ps: int

    @property
    def span_ps(self) -> int:
        return self.end_ps - self.start_ps

    @property
    def middle_ps(self) -> int:
        return (self.start_ps + self.end_ps) // 2

    def moved(self, by_ps: float) -> "Window":
        return Window(self.start_ps + round(by_ps), self.end_ps + round(by_ps))

    def zoomed(self, factor: float, about_ps: int) -> "Window":
        """`factor` times as long, with `about_ps` staying where it is."""
        span_ps = max(round(self.span_ps * factor), SHORTEST_PS)
        start_ps = about_ps - round((about_ps - self.start_ps) * span_ps / max(self.span_ps, 1))
        return Window(start_ps, start_ps + span_ps)

    def within(self, bounds: "Window") -> "Window":
        span_ps = max(min(self.span_ps, bounds.span_ps), 1)
        start_ps = max(min(self.start_ps, bounds.end_ps - span_ps), bounds.start_ps)
        return Window(start_ps, start_ps + span_ps)

    def overlaps(self, other: "Window") -> bool:
        return self.start_ps <= other.end_ps and other.start_ps < self.end_ps

    def showing(self, other: "Window") -> "Window":
        """Moved, if the other's start or end is out of sight, so that its middle is in the middle."""
        if self.start_ps <= other.start_ps and other.end_ps <= self.end_ps:
            return self
        return self.moved(other.middle_ps - self.middle_ps)

    def time_at(self, column: float, columns: int) -> int:
        return self.start_ps + round(self.span_ps * column / columns)

    def columns_of(self, other: "Window", columns: int) -> range:
        """Those that the other touches, which is one at least if it is in sight."""
        first = (other.start_ps - self.start_ps) * columns // self.span_ps
        last = max(-((self.start_ps - other.end_ps) * columns // self.span_ps), first + 1)
        return range(max(first, 0), min(last, columns))
