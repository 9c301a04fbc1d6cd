"""One table's inputs and labels as arrays."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.reading import Reading
from shiftbnn.workloads.datasets.table_columns import choose_columns
from shiftbnn.workloads.datasets.table_text import Row, TableText, is_missing
from shiftbnn.workloads.numbers import decimal_mark, is_number, number

_CHUNK_CELLS = 2**16
_COUNTED_ROWS = 20
_LARGEST = float(np.finfo(np.float32).max)


class Table:
    """`inputs` is how many values the network takes. `likely_mark` serves if no cell shows the mark."""

    def __init__(
        self, path: Path, reading: Reading, inputs: int | None, *, any_labels: bool, likely_mark: str | None
    ) -> None:
        self._likely_mark = likely_mark
        self.path, self._text = path, TableText(path)
        self.columns = choose_columns(self._text, reading, inputs)
        self._targets, self._features = self.columns.targets, self.columns.features
        self.warnings: list[str] = []
        self.mark: str | None = None  # the decimal mark, once a cell has shown it
        self.label_cells: dict[str, int] = {}  # each different label, with its first line
        self._read(regression=reading.regression, any_labels=any_labels)

    def label_place(self, label: str) -> str:
        return self._text.place(self.label_cells[label], self._targets[0])

    def _read(self, *, regression: bool, any_labels: bool) -> None:
        chunks, targets, codes = [], [], array("i")
        code_of: dict[str, int] = {}
        while rows := list(islice(self._text.rows, max(1, _CHUNK_CELLS // self._text.width))):
            self._settle_mark(rows)
            chunks.append(_compact(self._numbers(rows, self._features)))
            if regression and self._targets:
                try:
                    targets.append(self._numbers(rows, self._targets))
                except InputError:
                    if not any_labels:
                        raise
                    targets.append(np.full((len(rows), len(self._targets)), np.nan))
            elif self._targets:
                for line, cells in rows:
                    label = " ".join(cells[self._targets[0]].split())
                    if label not in code_of:
                        code_of[label], self.label_cells[label] = len(code_of), line
                    codes.append(code_of[label])
        if not chunks:
            raise InputError(f"{self.path}: it has a header and no examples")
        self.examples: NDArray[Any] = np.concatenate(chunks)
        self.targets = np.concatenate(targets) if targets else None
        self.label_codes = np.array(codes)  # places in `label_cells`
        self._warn_of_row_numbers()
        if self._text.stream.is_guessed and not all(map(str.isascii, self.label_cells)):
            self.warnings.append(f"{self.path} is not UTF-8, so its class names were read as Windows-1252")

    def _warn_of_row_numbers(self) -> None:
        head = self.examples[:_COUNTED_ROWS].astype(float)
        counts_rows = (np.diff(head, axis=0) == 1).all(axis=0)
        if len(head) == _COUNTED_ROWS and counts_rows.any():
            (name,) = self.columns.names([self._features[int(counts_rows.argmax())]])
            self.warnings.append(
                f"column {name} of {self.path} seems to count the rows, and is an input; "
                "under the heading id it would be skipped"
            )

    def _settle_mark(self, rows: Sequence[Row]) -> None:
        if self.mark or not re.search("[.,]", "".join(chain.from_iterable(row.cells for row in rows))):
            return
        self.mark = decimal_mark(chain.from_iterable(row.cells for row in rows))
        if self.mark:
            return
        marked = (
            (line, c, cell) for line, cells in rows for c, cell in enumerate(cells) if {*cell} & {*".,"}
        )
        if doubtful := next((each for each in marked if is_number(each[2])), None):
            line, column, cell = doubtful
            self.mark = self._likely_mark or ("," if "," in cell and self._text.separator == ";" else ".")
            if not self._likely_mark and ("," in cell or self._text.separator == ";"):
                self.warnings.append(
                    f"{self._text.place(line, column)}: no cell shows which the decimal mark is, so "
                    f"{cell!r} was read as {number(cell, self.mark):g}; if that is wrong, save plain numbers"
                )

    def _numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> NDArray[np.float64]:
        picked = map(itemgetter(*columns), (row.cells for row in rows))
        cells = list(chain.from_iterable(picked) if len(columns) > 1 else picked)
        joined = "".join(cells)
        if "_" not in joined and not (self.mark == "," and "." in joined):  # what float() would misread
            plain = (cell.replace(",", ".") for cell in cells) if self.mark == "," else cells
            with suppress(ValueError):
                values = np.fromiter(map(float, plain), float, len(cells))
                if (np.abs(values) <= _LARGEST).all():
                    return values.reshape(len(rows), -1)
        return np.array([[self._number(row, column) for column in columns] for row in rows])

    def _number(self, row: Row, column: int) -> float:
        cell = row.cells[column].strip()
        value = number(cell, self.mark or ".")
        if value is not None and abs(value) <= _LARGEST:
            return value
        if is_missing(cell):
            problem = f"the value is missing{f' ({cell!r})' * bool(cell)}; fill it in or remove the row"
        elif value is not None:
            problem = f"{cell[:40]} is too large for float32"
        elif is_number(cell):
            problem = f"{cell[:40]!r} does not have the decimal mark of the cells before it, {self.mark!r}"
        else:
            problem = f"{cell[:40]!r} is not a number"
            if column in self._features:
                problem += f"; if this column holds the labels, name it with {option('target')}"
        raise InputError(f"{self._text.place(row.line, column)}: {problem}")


def _compact(values: NDArray[np.float64]) -> NDArray[Any]:
    """Bytes where they hold the values, which makes a table of pixels eight times smaller."""
    if values.min() < 0 or values.max() > 255:
        return values
    as_bytes = values.astype(np.uint8)
    return as_bytes if np.array_equal(as_bytes, values) else values
