"""A sweep's CSV file: locked, appended to row by row, and safe to kill at any moment."""

import csv
import io
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from shiftbnn.errors import InputError, option
from shiftbnn.studies.output_files import check_output, claimed, replacing
from shiftbnn.studies.sweep.contents import NOT_A_SWEEP, ChangedRow, Contents, parse
from shiftbnn.studies.sweep.other_release import finished_rows
from shiftbnn.studies.sweep.plan import Sweep
from shiftbnn.studies.sweep.rows import Row, columns_of, measure, point_key, row_of
from shiftbnn.version import VERSION

_MAX_BYTES = 1 << 30
_LISTED_COLUMNS = 5


def rows_of_another_release(path: Path, sweep: Sweep) -> list[Row]:
    """Empty unless another release wrote the file. It is only read, so it may be read-only."""
    with _refusal_of(path):
        data = _read(path) if path.is_file() else b""
        if not data.count(b"\n") + data.count(b"\r") or f",{VERSION},s".encode() in data:
            return []
        rows = _parsed(data, sweep).rows
        return finished_rows(rows, sweep) if rows and rows[0]["version"] != VERSION else []


@contextmanager
def _refusal_of(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        remedy = "" if str(error).endswith(option("out")) else f"; choose another {option('out')}"
        raise InputError(f"{path}: {error}. The file is untouched{remedy}") from None


def _read(path: Path) -> bytes:
    if path.exists() and path.stat().st_size > _MAX_BYTES:
        raise InputError(NOT_A_SWEEP)
    return path.read_bytes() if path.exists() else b""


def _parsed(data: bytes, sweep: Sweep) -> Contents:
    try:
        return parse(data)
    except ChangedRow as changed:
        raise InputError(
            f"{changed}: {_what_changed(changed.spellings, sweep)}. A spreadsheet may round numbers as it "
            "saves; a row that you delete would run again"
        ) from None


def _what_changed(spellings: list[Row], sweep: Sweep) -> str:
    """A checksum cannot say which cell it was, so the row's point is simulated again."""
    key = spellings[0].get("point", "")[1:]
    if key not in sweep.points:
        if spellings[0].get("sweep") == f"s{sweep.identity}":
            return "column 'point' names no point of this sweep"
        return f"it is from another sweep or release, shiftbnn {spellings[0].get('version', '?')[:20]}"
    right = row_of(sweep, key, measure(sweep.points[key]))
    differences = [[name for name in right | row if row.get(name) != right.get(name)] for row in spellings]
    row, (first, *others) = min(zip(spellings, differences, strict=True), key=lambda pair: len(pair[1]))
    if first not in row or first not in right:
        return f"column {first!r} was {'added' if first in row else 'removed'}"
    also = f"; {', '.join(others[:_LISTED_COLUMNS])} changed too" if others else ""
    return f"column {first!r} holds {row[first][:60]!r}, not {right[first][:60]!r}{also}"


@contextmanager
def open_table(path: Path, sweep: Sweep) -> Iterator["SweepTable"]:
    """Takes over the rows of an earlier run of the same sweep, and refuses any other file."""
    check_output(path, may_exist=True)
    with claimed(path):
        yield SweepTable(path, sweep)


class SweepTable:
    def __init__(self, path: Path, sweep: Sweep) -> None:
        self._path, self._sweep, self._columns = path, sweep, columns_of(sweep)
        self._rows: dict[str, Row] = {}
        self.torn = ""
        with _refusal_of(path):
            data = _read(path)
            if not self._encode([]).startswith(data):  # which a new file and a torn header do
                self._adopt(_parsed(data, sweep))
        self.tidy()

    @property
    def rows(self) -> dict[str, Row]:
        """By point, in the sweep's order."""
        return {key: self._rows[key] for key in self._sweep.points if key in self._rows}

    def add(self, row: Row) -> None:
        self._append(self._encode([row], header=False))
        self._rows[point_key(row)] = row

    def tidy(self) -> None:
        """Puts the rows in order, so that the file does not depend on which worker was faster."""
        found, wanted = _read(self._path), self._encode(self.rows.values())
        if wanted.startswith(found):
            self._append(wanted[len(found) :])
            return
        with replacing(self._path) as file:
            shutil.copymode(self._path, file.name)
            file.write(wanted)

    def _adopt(self, contents: Contents) -> None:
        for row in contents.rows:
            if row["version"] != VERSION:
                raise InputError(f"it has rows by shiftbnn {row['version']}, and this is {VERSION}")
            if row["sweep"][1:] != self._sweep.identity:
                raise InputError(
                    "it holds another sweep: a network, platform or setting differs, or a file has changed"
                )
        if contents.rows and set(contents.header) != set(self._columns):
            raise InputError("its columns are not this sweep's")
        self._rows, self.torn = {point_key(row): row for row in contents.rows}, contents.torn

    def _encode(self, rows: Iterable[Row], header: bool = True) -> bytes:
        lines: list[Sequence[str]] = [self._columns] if header else []
        lines += [[row[column] for column in self._columns] for row in rows]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(lines)
        return text.getvalue().encode()

    def _append(self, data: bytes) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot write it: {error.strerror}; the rows so far are saved"
            ) from None
