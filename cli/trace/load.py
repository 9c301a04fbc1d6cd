"""Sums a trace for a command, and explains filters that select nothing."""

from pathlib import Path

from shiftbnn.cli.terminal import warn
from shiftbnn.cli.trace.follow import follow
from shiftbnn.cli.trace.views.tables import extent
from shiftbnn.errors import InputError, unknown_name
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.selection import Selection
from shiftbnn.traces.summary import Summary, summarise


def load(path: Path, selection: Selection, *, following: bool = False, quiet: bool = False) -> Summary:
    with TraceReader(path, follow=following) as reader:
        summary = follow(reader, selection, quiet) if following else summarise(reader, selection)
    if summary.incomplete:
        warn(
            f"{path} is incomplete: {summary.incomplete}. Totals cover its {reader.records:,} whole records."
        )
    check_selection(summary, reader, selection)
    return summary


def check_selection(summary: Summary, reader: TraceReader, selection: Selection) -> None:
    path = reader.path
    if reader.records and not summary.records and selection != Selection():
        raise _nothing_selected(path, selection)
    if selection.unmatched(summary.layer_names, summary.unit_names) and path.is_file() and summary.records:
        _summarise_whole(path, selection)  # one of several names may be mistyped


def _summarise_whole(path: Path, selection: Selection) -> Summary:
    """Reads the trace without filters, and raises for a name in them that it does not have."""
    with TraceReader(path) as reader:
        whole = summarise(reader)
    for what, name, known in selection.unmatched(whole.layer_names, whole.unit_names):
        if what == "unit" and not whole.units:
            raise InputError(
                f"{path} has no unit {name!r}; run with --trace-level transaction to trace units"
            )
        if known:
            raise unknown_name(what, name, known)
    return whole


def _nothing_selected(path: Path, selection: Selection) -> InputError:
    message = f"no record of {path} passes the filters"
    if not path.is_file():
        return InputError(message)
    return InputError(f"{message}; it has {extent(_summarise_whole(path, selection))}")


def require_rereadable(path: Path, purpose: str) -> None:
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(f"{purpose} reads the trace twice, so {path} must be a regular file, not a pipe")
