"""Watches a trace grow: live totals in a terminal, a line per finished layer in a pipe."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

from rich.console import Group
from rich.live import Live

from shiftbnn.cli.terminal import plain, si_bytes, si_seconds, stdout_console
from shiftbnn.cli.trace.views.bars import Palette, label
from shiftbnn.cli.trace.views.tables import heading, totals_view
from shiftbnn.cli.trace.views.words import bottleneck
from shiftbnn.errors import printable
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import Layer
from shiftbnn.traces.selection import Selection
from shiftbnn.traces.summary import Summary
from shiftbnn.traces.totals import Work

_REDRAW_SECONDS = 0.25
_RECENT_LAYERS = 8


def follow(reader: TraceReader, selection: Selection, quiet: bool) -> Summary:
    """Returns the summary so far when the run ends, its writer dies, or the user presses Ctrl-C."""
    summary = Summary(reader)
    console = stdout_console()
    if quiet:
        _consume(reader, selection, summary, lambda layer: None)
    elif console.is_interactive:
        with Live(console=console, auto_refresh=False, transient=True, vertical_overflow="crop") as live:
            screen = _Screen(live, summary)
            reader.on_wait = screen.redraw
            _consume(reader, selection, summary, screen.add)
    else:
        reader.on_wait = sys.stdout.flush
        _consume(reader, selection, summary, lambda layer: print(_describe(layer, summary)))
        print()
    return summary


def _consume(
    reader: TraceReader, selection: Selection, summary: Summary, show: Callable[[Layer], None]
) -> None:
    with suppress(KeyboardInterrupt):
        for event in selection.apply(reader):
            summary.add(event)
            if isinstance(event, Layer):
                show(event)
    summary.incomplete = reader.incomplete


class _Screen:
    def __init__(self, live: Live, summary: Summary) -> None:
        self._live, self._summary = live, summary
        self._palette = Palette.of(live.console)
        self._recent: list[Layer] = []
        self._drawn_at = 0.0

    def add(self, layer: Layer) -> None:
        self._recent = [*self._recent[1 - _RECENT_LAYERS :], layer]
        self.redraw()

    def redraw(self) -> None:
        if time.monotonic() - self._drawn_at < _REDRAW_SECONDS:
            return
        summary = self._summary
        totals = [totals_view(summary, self._palette), ""] if summary.work else []
        recent = (plain(_describe(layer, summary)) for layer in self._recent)
        note = plain(f"Following {summary.path}; Ctrl-C stops.", "dim")
        self._live.update(Group(heading(summary, ""), note, "", *totals, *recent), refresh=True)
        self._drawn_at = time.monotonic()


def _describe(layer: Layer, summary: Summary) -> str:
    work = Work.of([layer])
    cause = bottleneck(work)
    doing = "computes" if cause == "compute" else f"waits for {label(cause)}"
    figures = f"{si_seconds(summary.seconds(layer.cycles)):>8} {si_bytes(work.total_bytes):>8}"
    return printable(f"step {layer.step}  {layer.stage}  {layer.layer:<16} {figures}  mostly {doing}")
