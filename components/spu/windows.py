"""Max pooling and copies on the PE tile: a convolution for each channel, which compares or passes on."""

from collections import Counter
from typing import NamedTuple

from shiftbnn.components.geometry import Phases
from shiftbnn.components.terms import ceil_div
from shiftbnn.native.ops import Span

MOST_PHASES = 16  # that the controller's table holds


def single_window(span: Span) -> Span:
    """For a lone window any stride will do, and a long one gives each input a phase of its own."""
    reach = (span.kernel - 1) * span.dilation + 1
    return span._replace(stride=min(max(span.inputs, reach), MOST_PHASES))


def phases_of(span: Span, first: int, count: int) -> Phases:
    """Of BW, for `count` of a tile's inputs from `first` on."""
    taps = Counter((tap * span.dilation + span.origin - first) % span.stride for tap in range(span.kernel))
    return tuple(
        (ceil_div(count - phase, span.stride), taps[phase]) for phase in range(min(count, span.stride))
    )


def phase_steps(rows: Phases, columns: Phases, side: int) -> tuple[int, int]:
    """Of one channel, in patches of this side: the steps that meet a tap, and the patches with none."""
    steps = bare_patches = 0
    for height, row_taps in rows:
        for width, column_taps in columns:
            patches = ceil_div(height, side) * ceil_div(width, side)
            steps += patches * row_taps * column_taps
            bare_patches += 0 if row_taps and column_taps else patches
    return steps, bare_patches


def tap_classes(span: Span) -> int:
    """The controller takes a cycle for each before BW can start: the taps of a class reach the same phase."""
    return len({tap * span.dilation % span.stride for tap in range(span.kernel)})


class Windows(NamedTuple):
    """A tile. The PEs take a patch of one channel, or a pixel of as many channels, whichever is quicker."""

    channels: int
    rows: Span
    columns: Span
    unpools: bool = False  # max pooling's BW: it finds each window's winner, then gathers the errors

    @classmethod
    def of(cls, channels: int, rows: Span, columns: Span, *, unpools: bool = False) -> "Windows":
        rows, columns = (single_window(span) if span.outputs <= 1 else span for span in (rows, columns))
        return cls(channels, rows, columns, unpools)

    @classmethod
    def of_copy(cls, channels: int, height: int, width: int) -> "Windows":
        return cls(channels, Span(height, height), Span(width, width))

    def on_patches(self, side: int) -> bool:
        return self._steps(side, 1) < self._steps(1, side * side)

    def steps(self, side: int) -> int:
        return min(self._steps(side, 1), self._steps(1, side * side))

    def _steps(self, side: int, channels_at_once: int) -> int:
        rows: Phases = ((max(self.rows.outputs, 1), self.rows.kernel),)
        columns: Phases = ((max(self.columns.outputs, 1), self.columns.kernel),)
        steps, _ = phase_steps(rows, columns, side)
        if self.unpools:
            rows, columns = (
                phases_of(span, span.kept_first, span.kept) for span in (self.rows, self.columns)
            )
            steps += sum(phase_steps(rows, columns, side))
        return ceil_div(self.channels, channels_at_once) * steps
