"""Export as a value change dump (VCD), for GTKWave."""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any, TextIO

import msgspec
from vcd.writer import Variable, VCDWriter

from shiftbnn.errors import printable
from shiftbnn.traces.records import Buffer, Event, Grng, Layer, Spu, Stall, Step, Transfer
from shiftbnn.traces.summary import Summary

_NO_TEXT = "-"
Values = dict[str, int | str]


@dataclass
class _Port:
    """Signals that change together: a count of open records, and the fields of the newest."""

    number: int
    unit: str
    counter: str | None
    blanks: Values
    variables: dict[str, Variable[Any]] = field(default_factory=dict)
    open: dict[int, Values] = field(default_factory=dict)

    def values(self) -> Values:
        newest = next(reversed(self.open.values()), {})
        count = {self.counter: len(self.open)} if self.counter else {}
        return {**self.blanks, **newest, **count}


def write_vcd(events: Iterable[Event], summary: Summary, out: TextIO) -> None:
    """Give it states with their durations."""
    ports: dict[tuple[str, str | None, tuple[str, ...]], _Port] = {}

    def edges() -> Iterator[tuple[int, int, int, bytes | None]]:
        for index, event in enumerate(events):
            for counter, values in _signals(event):
                key = event.unit, counter, tuple(values)
                if key not in ports:
                    blanks: Values = {
                        name: _NO_TEXT if isinstance(v, str) else "x" for name, v in values.items()
                    }
                    ports[key] = _Port(len(ports), event.unit, counter, blanks)
                yield event.start_ps, ports[key].number, index, msgspec.json.encode(values)
                yield event.end_ps, ports[key].number, index, None

    # A VCD must be in time order and a trace is not. SQLite sorts on disk, in constant memory.
    with closing(sqlite3.connect("")) as database:
        database.execute("CREATE TABLE edges (time_ps, port, record, fields)")
        database.executemany("INSERT INTO edges VALUES (?, ?, ?, ?)", edges())
        comment = "incomplete trace" if summary.incomplete else ""
        writer = VCDWriter(out, timescale="1 ps", date="", comment=comment, version="shiftbnn")
        _register(writer, ports.values())
        _dump(writer, list(ports.values()), database.execute("SELECT * FROM edges ORDER BY time_ps, rowid"))
        writer.close()


def _signals(event: Event) -> Iterator[tuple[str | None, Values]]:
    """For each port that the event drives: the name of its counter, and its fields."""
    if isinstance(event, Step):
        yield None, {"step": event.step or 0}
    elif isinstance(event, Layer):
        yield None, {"layer": _text(event.layer), "round": event.round}
        yield event.stage.lower(), {}
    elif isinstance(event, Transfer):
        address = event.address % 2**64
        yield (
            "in_flight",
            {"op": _text(event.op), "kind": _text(event.kind), "address": address, "bytes": event.bytes},
        )
    elif isinstance(event, Spu):
        yield "busy", {"macs": event.macs}
    elif isinstance(event, Stall):
        yield f"wait_{event.kind}", {}
    elif isinstance(event, Buffer):
        yield None, {"occupied_bytes": event.bytes}
    elif isinstance(event, Grng):
        yield None, {"mode": _text(event.mode)}


def _text(text: str | None) -> str:
    return printable(text or _NO_TEXT)


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name) or "_"


def _register(writer: VCDWriter, ports: Iterable[_Port]) -> None:
    taken: set[tuple[str, ...]] = set()
    for port in ports:
        scope = tuple(_identifier(part) for part in port.unit.split("."))
        for name, blank in port.values().items():
            unique = _identifier(name)
            while (*scope, unique) in taken:
                unique += "_"
            taken.add((*scope, unique))
            if blank == _NO_TEXT:
                variable = writer.register_var(scope, unique, "string", init=blank)
            elif name == port.counter and name != "in_flight":
                variable = writer.register_var(scope, unique, "wire", 1, init=blank)
            else:
                kind = "wire" if name == "address" else "integer"
                variable = writer.register_var(scope, unique, kind, 64, init=blank)
            port.variables[name] = variable


def _dump(writer: VCDWriter, ports: list[_Port], edges: Iterable[tuple[int, int, int, bytes | None]]) -> None:
    # All edges of an instant are applied first, so that back-to-back records make no glitch.
    for time_ps, together in groupby(edges, key=itemgetter(0)):
        touched: dict[int, _Port] = {}
        for _, number, record, fields in together:
            port = touched[number] = ports[number]
            if fields is None:
                del port.open[record]
            else:
                port.open[record] = msgspec.json.decode(fields)
        for port in touched.values():
            for name, value in port.values().items():
                variable = port.variables[name]
                is_bit = name == port.counter and variable.size == 1
                writer.change(variable, time_ps, int(bool(value)) if is_bit else value)
