"""Reads a sweep's file, also after a spreadsheet has saved it again."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from shiftbnn.errors import InputError, spreadsheet_text
from shiftbnn.studies.sweep.rows import BOOKKEEPING, FORMAT_VERSION, TEXTS, Row, cell_of, checksum
from shiftbnn.workloads.numbers import number
from shiftbnn.workloads.text import decoded

NOT_A_SWEEP = "it is not a sweep's file, or a spreadsheet saved it in another form"

_TITLE_LINES = 10
_WHOLE_COLUMNS = re.compile(r"cycles|macs|seed|.*bytes")  # written in full, where a float has 12 digits
_TRUTH = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"), "true")
_TRUTH |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), "false")


class Contents(NamedTuple):
    header: list[str]
    rows: list[Row]  # spelt as the sweep wrote them
    torn: str  # the start of a last row whose writer was killed


class ChangedRow(InputError):
    """A row does not fit its checksum. `spellings` has it under each decimal mark."""

    def __init__(self, line: int, spellings: list[Row]) -> None:
        super().__init__(f"line {line} is not as the sweep wrote it")
        self.line, self.spellings = line, spellings


def parse(data: bytes) -> Contents:
    """Takes any encoding, line ends, quoting, order and spelling of values, but no value that has changed."""
    try:
        lines = decoded(data.rstrip(b"\0") if data.startswith(b"network,") else data, Path()).split("\n")
    except InputError:
        raise InputError(NOT_A_SWEEP) from None
    start, delimiter, header = _header(lines)
    rows: list[Row] = []
    for line_number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(line, delimiter)
        if not any(cell.strip() for cell in cells) or (
            line.startswith("#") and len(cells) < len(BOOKKEEPING)
        ):
            continue
        row = {name: cell for name, cell in zip(header, cells, strict=False) if name}
        strays = [n for n, cell in enumerate(cells) if cell.strip() and not "".join(header[n : n + 1])]
        intact = next((each for each in _spellings(row) if each.get("check") == checksum(each)), None)
        if intact is None and line_number == len(lines) and checksum(row).startswith(row.get("check", "")):
            return Contents([name for name in header if name], rows, line)
        _check_format(intact or row)
        if strays:
            raise InputError(f"line {line_number} has a cell in column {strays[0] + 1}, which has no heading")
        if intact is None:
            raise ChangedRow(line_number, list(_spellings(row))[1:])
        rows.append(intact)
    return Contents([name for name in header if name], rows, "")


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:_TITLE_LINES]):
        delimiter = max(",;\t|", key=line.count)
        header = [cell.strip().lower() for cell in _cells(line, delimiter)]
        names = [name for name in header if name]
        if len(lacking := [name for name in BOOKKEEPING if name not in names]) > 1:
            continue
        if lacking:
            raise InputError(f"it has lost its column {lacking[0]!r}")
        if len(set(names)) < len(names):
            raise InputError(f"it has the column {max(names, key=names.count)!r} twice")
        return index, delimiter, header
    raise InputError(NOT_A_SWEEP)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return []


def _spellings(row: Row) -> Iterator[Row]:
    """The checksum tells which is right, so nothing is guessed."""
    yield row
    for mark in ".,":
        yield {column: _respelt(column, cell.strip(), mark) for column, cell in row.items()}


def _respelt(column: str, cell: str, decimal_mark: str) -> str:
    if column in TEXTS:
        return spreadsheet_text(cell)
    if truth := _TRUTH.get(cell.lower()):
        return truth
    value = number(cell, decimal_mark)
    if value is None or not _WHOLE_COLUMNS.fullmatch(column):
        return cell if value is None else cell_of(value)
    return cell if cell.isdecimal() else cell_of(int(value) if value.is_integer() else value)


def _check_format(row: Row) -> None:
    found = row.get("format", "")
    if row.get("sweep") and re.fullmatch("[0-9]{1,9}", found) and int(found) > FORMAT_VERSION:
        raise InputError(f"its format is {found}, but this shiftbnn reads formats 1 to {FORMAT_VERSION}")
