"""Picks an exporter by a file's extension, and replaces that file only once the export is whole."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from shiftbnn.errors import InputError
from shiftbnn.traces.exports.perfetto import write_perfetto
from shiftbnn.traces.exports.spreadsheet import write_csv
from shiftbnn.traces.exports.waveform import write_vcd
from shiftbnn.traces.files import holds_trace
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.records import Event, with_durations
from shiftbnn.traces.selection import Selection
from shiftbnn.traces.summary import Summary

_EXPORTERS: dict[str, Callable[[Iterable[Event], Summary, TextIO], None]] = {
    ".json": write_perfetto,
    ".vcd": write_vcd,
    ".csv": write_csv,
}
_EXPORT_MARK = re.compile(
    rb'\A\{"displayTimeUnit":"ns","traceEvents"|\Atype,unit,step,round,|\$version\s+shiftbnn\s'
)
_MARKED_WITHIN_BYTES = 1 << 14


def check_destination(out: Path) -> None:
    if out.suffix.lower() not in _EXPORTERS:
        raise InputError(f"cannot export to {out}: end its name in .json (Perfetto), .vcd or .csv")
    if not out.parent.is_dir():
        raise InputError(f"cannot export to {out}: the folder {out.parent} does not exist")
    if out.exists() and not out.is_file():
        raise InputError(f"cannot export to {out}: it is not a regular file")
    if out.exists() and holds_trace(out):
        raise InputError(f"cannot export to {out}: it is a trace, which would be lost; choose another name")
    if out.exists() and not _is_empty_or_an_export(out):
        raise InputError(
            f"cannot export to {out}: it holds something else, which would be lost; remove it first"
        )


def _is_empty_or_an_export(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_MARKED_WITHIN_BYTES)
    return not start or _EXPORT_MARK.search(start) is not None


def export(summary: Summary, selection: Selection, out: Path) -> None:
    """Reads the summarised trace again, and writes the selected events to `out`."""
    check_destination(out)
    write = _EXPORTERS[out.suffix.lower()]
    target = out.resolve()
    draft = target.with_name(f".shiftbnn-export-{os.getpid()}")
    try:
        with TraceReader(summary.path) as reader, draft.open("w", encoding="utf-8", newline="") as file:
            write(selection.apply(reader if write is write_csv else with_durations(reader)), summary, file)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot export to {out}: {error.strerror}") from error
    finally:
        with suppress(OSError):  # a read-only file system refuses even this
            draft.unlink()
