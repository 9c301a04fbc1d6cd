"""Export as Chrome's trace event JSON, which Perfetto opens."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import msgspec

from shiftbnn.errors import printable
from shiftbnn.traces.records import Buffer, Event, Grng, Layer, Spu, Stall, Step, type_name
from shiftbnn.traces.summary import Summary

_PROCESS = 1
_NOT_ARGUMENTS = frozenset({"unit", "time_ps", "held_ps"})


def write_perfetto(events: Iterable[Event], summary: Summary, out: TextIO) -> None:
    """Give it states with their durations."""
    title = " on ".join(filter(None, (summary.header.network, summary.header.platform))) or "shiftbnn"
    first = {"ph": "M", "pid": _PROCESS, "name": "process_name", "args": {"name": printable(title)}}
    out.write('{"displayTimeUnit":"ns","traceEvents":[\n' + msgspec.json.encode(first).decode())
    tracks = _Tracks()
    for event in events:
        for entry in tracks.entries(event):
            out.write(",\n" + msgspec.json.encode(entry).decode())
    about = {"header": summary.header, "complete": not summary.incomplete}
    out.write('\n],"otherData":' + msgspec.json.encode(about).decode() + "}\n")


class _Tracks:
    """Perfetto drops a slice that partly overlaps another on its track, so a busy unit gets more tracks."""

    def __init__(self) -> None:
        self._threads: defaultdict[str, list[int]] = defaultdict(list)
        self._free_from_ns: dict[int, int] = {}

    def entries(self, event: Event) -> Iterator[dict[str, Any]]:
        # Perfetto counts nanoseconds. Rounding both ends first keeps back-to-back slices from overlapping.
        start_ns, end_ns = (event.start_ps + 500) // 1000, (event.end_ps + 500) // 1000
        common = {"pid": _PROCESS, "ts": start_ns / 1000}
        if isinstance(event, Buffer):
            yield {"ph": "C", **common, "name": printable(event.unit), "args": {"bytes": event.bytes}}
            return
        if isinstance(event, Grng) and event.mode == "idle":
            return
        track, name = _track_and_name(event)
        threads = self._threads[track]
        thread = next((thread for thread in threads if self._free_from_ns[thread] <= start_ns), None)
        if thread is None:
            thread = _PROCESS + 1 + len(self._free_from_ns)
            threads.append(thread)
            label = printable(track if len(threads) == 1 else f"{track} ({len(threads)})")
            yield {"ph": "M", "pid": _PROCESS, "tid": thread, "name": "thread_name", "args": {"name": label}}
        # A slice of no length still takes its instant, or the next one would adopt it as a child.
        self._free_from_ns[thread] = max(end_ns, start_ns + 1)
        fields = msgspec.structs.asdict(event)
        yield {
            "ph": "X",
            **common,
            "dur": (end_ns - start_ns) / 1000,
            "tid": thread,
            "cat": type_name(type(event)),
            "name": printable(name),
            "args": {
                key: value for key, value in fields.items() if value is not None and key not in _NOT_ARGUMENTS
            },
        }


def _track_and_name(event: Event) -> tuple[str, str]:
    if isinstance(event, Step):
        return f"{event.unit} steps", f"step {event.step}"
    if isinstance(event, Layer):
        return f"{event.unit} {event.stage}", event.layer
    if isinstance(event, Spu):
        return event.unit, " ".join(filter(None, (event.layer, event.stage))) or "compute"
    if isinstance(event, Stall):
        return event.unit, f"wait for {event.kind}"
    if isinstance(event, Grng):
        return event.unit, event.mode
    assert not isinstance(event, Buffer)
    return event.unit, f"{event.op} {event.kind or 'other'}"
