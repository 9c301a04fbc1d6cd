"""A CSV or TSV file as rows of cells, however a program, a spreadsheet or a person wrote it."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from shiftbnn.errors import InputError, counted
from shiftbnn.workloads.numbers import is_number
from shiftbnn.workloads.text import TextStream

MAX_TABLE_BYTES = 8 * 2**30

LABEL_HEADINGS = ("label", "labels", "target", "class", "classlabel", "category", "species", "outcome", "y")
_SEPARATORS = "\t;,| "  # on a tie the first wins, since the later ones also occur inside cells
_HEAD_LINES = 50
_COUNTED_HEADINGS = 3  # 0, 1, 2, ... as pandas names columns


class Row(NamedTuple):
    line: int
    cells: list[str]


class TableText:
    """Each heading is empty if the file has no header. `rows` gives each row once, with `width` cells."""

    def __init__(self, path: Path) -> None:
        self.path, self.stream = path, TextStream(path, MAX_TABLE_BYTES)
        lines = iter(self.stream)
        head = list(islice(lines, _HEAD_LINES))
        self.separator = max(_SEPARATORS, key=lambda separator: _fit(head, separator))
        records = self._records(chain(head, lines))
        rows = list(islice(records, _HEAD_LINES))
        self.width = _usual_width(row.cells for row in rows if not _is_comment(row.cells))
        while len(rows) > 1 and self._is_title(rows[0].cells, rows[1].cells):
            del rows[0]
        if not rows or not self.width:
            raise InputError(f"{path}: the table is empty")
        self.headings = [""] * self.width
        if _is_header(rows[0].cells, rows[1].cells if len(rows) > 1 else []):
            self.headings = [cell.strip() for cell in _trimmed(rows.pop(0).cells)]
            self.headings[0] = self.headings[0].lstrip("# ")
            self.width = len(self.headings)
        self.first_row = rows[0].cells if rows else []
        self.rows = self._whole(chain(rows, records))

    def place(self, line: int, column: int) -> str:
        heading = f" ({self.headings[column]})" if self.headings[column] else ""
        return f"{self.path}, line {line}, column {column + 1}{heading}"

    def _records(self, lines: Iterable[str]) -> Iterator[Row]:
        if self.separator == " ":
            lines = (line.strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}; is a quotation mark unclosed?") from None

    def _is_title(self, cells: Sequence[str], below: Sequence[str]) -> bool:
        filled = [cell for cell in cells if cell.strip()]
        if _is_comment(cells):  # numpy.savetxt writes its header as a comment
            return len(filled) != self.width or _is_comment(below) or not any(map(is_number, below))
        is_short = 2 * len(filled) <= self.width and len(_trimmed(cells)) < self.width
        return is_short and not is_number(filled[0])

    def _whole(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = self.width
        for row in rows:
            line, cells = row
            if _is_comment(cells) and (len(_trimmed(cells)) != width or cells[0].startswith("# ")):
                continue
            if len(cells) < width:
                raise InputError(f"{self.place(line, len(cells))}: the row ends before this cell")
            if len(cells) > width:
                if extra := _trimmed(cells[width:]):
                    raise InputError(
                        f"{self.path}, line {line}, column {width + len(extra)}: the cell {extra[-1][:40]!r} "
                        f"lies past the table's {counted(width, 'column')}; put quotation marks around "
                        f"cells that hold a {self.separator!r}"
                    )
                del cells[width:]
            yield row


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in ("", "?", "na", "n/a", "#n/a", "nan", "null")


def plain_heading(heading: str) -> str:
    """What is left when letter case, spaces and punctuation do not count."""
    return re.sub(r"[\W_]", "", heading.casefold())


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cells[0])


def _usual_width(rows: Iterable[Sequence[str]]) -> int:
    widths = Counter(len(_trimmed(cells)) for cells in rows)
    return max(widths, key=lambda width: widths[width] * width, default=0)


def _fit(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """How many lines it cuts into the same number of cells, and how many of them then hold a number."""
    try:
        rows = [
            next(csv.reader([line.strip("\r\n ")], delimiter=separator, skipinitialspace=True))
            for line in lines
        ]
    except csv.Error:
        return 0, 0
    width = _usual_width(rows)
    if width < 2:
        return (1, 0) if separator == "," else (0, 0)
    alike = [cells for cells in rows if len(_trimmed(cells)) == width]
    return len(alike), sum(any(map(is_number, cells[:8])) for cells in alike)


def _is_header(cells: Sequence[str], below: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in _trimmed(cells)]
    if _is_comment(cells) or any(plain_heading(cell) in LABEL_HEADINGS[:-1] for cell in cells):
        return True
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) >= _COUNTED_HEADINGS and numbers == [str(number) for number in range(len(numbers))]:
        return True
    # Any other row of mostly numbers is data, so that a bad cell in it is reported.
    over_numbers = [cell for cell, lower in zip(cells, below, strict=False) if is_number(lower)] or cells
    return 2 * sum(bool(cell) and not is_number(cell) for cell in over_numbers) >= len(over_numbers)
