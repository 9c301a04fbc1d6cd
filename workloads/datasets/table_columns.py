"""Which of a table's columns are inputs, and which are targets."""

from __future__ import annotations

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from shiftbnn.errors import InputError, counted, option
from shiftbnn.workloads.datasets.reading import Reading
from shiftbnn.workloads.datasets.table_text import LABEL_HEADINGS, TableText, is_missing, plain_heading
from shiftbnn.workloads.numbers import is_number

_ROW_NAME = re.compile(r"id|rowid|rownames")
_LEADING_ROW_NAME = re.compile(r"|index|idx|row|rownumber|unnamed\d+")
_FIRST_ROW_NAME = re.compile(
    r"(?i:.*[ _.]id|(s|sl|sr|serial)?[ _.]*no\.?)|.*[a-z](Id|ID)"
)  # as it is written
_LISTED_HEADINGS = 12


class Columns(NamedTuple):
    headings: Sequence[str]
    targets: list[int]  # none if the table has no labels
    features: list[int]

    @property
    def skipped(self) -> list[int]:
        return sorted({*range(len(self.headings))} - {*self.targets, *self.features})

    def names(self, columns: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.headings[column] or str(column + 1) for column in columns)


def choose_columns(text: TableText, reading: Reading, inputs: int | None) -> Columns:
    try:
        columns = _as_in_training(text, reading) if reading.headings else _afresh(text, reading, inputs)
        if not columns.features or inputs not in (None, len(columns.features)):
            others = ", ".join(columns.names(columns.skipped + columns.targets))
            found = (
                counted(len(columns.features), "column") + " of inputs" + f" beside {others}" * bool(others)
            )
            needed = f", but the network's input takes {counted(inputs, 'value')}" if inputs else ""
            raise InputError(f"it has {found}{needed}")
    except InputError as error:
        raise InputError(f"{text.path}: {error}") from None
    return columns


def _afresh(text: TableText, reading: Reading, inputs: int | None) -> Columns:
    headings = text.headings
    # A comma separates several names, unless a heading has it.
    names = [part for name in reading.targets for part in ([name] if name in headings else name.split(","))]
    targets = [_required(headings, name.strip()) for name in names] or _label_column(headings)
    others = [column for column in range(text.width) if not (any(headings) and _names_rows(headings, column))]
    if not targets and others and len(others) != inputs:
        words = [c for c, cell in enumerate(text.first_row) if not (is_number(cell) or is_missing(cell))]
        targets = words if words == [0] and not (any(headings) or reading.regression) else others[-1:]
    if len(targets) > 1 and not reading.regression:
        raise InputError(f"{option('target')} names several columns, but a class label is one column")
    return Columns(headings, targets, [column for column in others if column not in targets])


def _names_rows(headings: Sequence[str], column: int) -> bool:
    """A row's number would give its class away wherever the rows are sorted."""
    plain = plain_heading(headings[column])
    is_first = column == 0 and headings[column] != "NO"  # which is a gas
    return bool(
        _ROW_NAME.fullmatch(plain)
        or (column < 2 and _LEADING_ROW_NAME.fullmatch(plain))
        or (is_first and _FIRST_ROW_NAME.fullmatch(headings[column]))
    )


def _as_in_training(text: TableText, reading: Reading) -> Columns:
    """By heading where both tables have them, so that the order does not matter, and else by position."""
    headings, trained = text.headings, reading.headings
    wanted = [trained[column] for column in reading.features]
    if tuple(headings) != trained and any(headings) and all(wanted) and len({*wanted}) == len(wanted):
        places = _places(headings)
        features = [places.get(name, places.get(plain_heading(name), -1)) for name in wanted]
        if -1 in features:
            raise InputError(
                f"it has no column {wanted[features.index(-1)]!r}, which the training table has; "
                f"if that holds the labels, train with it as {option('target')}"
            )
        named = [column for name in reading.targets if (column := _find(headings, name)) is not None]
        if len(named) != len(reading.targets):
            named = _label_column(headings)
        return Columns(headings, [column for column in named if column not in features], features)
    if text.width == len(trained):
        targets = [_required(trained, name) for name in reading.targets]
        return Columns(headings, targets, list(reading.features))
    if text.width == len(wanted):
        return Columns(headings, [], list(range(text.width)))
    raise InputError(f"it has {counted(text.width, 'column')}, but the training table has {len(trained):,}")


def _places(headings: Sequence[str]) -> dict[str, int]:
    """Each heading's first column, as it is written and in its plain form."""
    columns = list(enumerate(headings))[::-1]
    return {plain_heading(name): at for at, name in columns} | {name: at for at, name in columns}


def _find(headings: Sequence[str], name: str) -> int | None:
    places = _places(headings)
    if plain_heading(name) and (column := places.get(name, places.get(plain_heading(name)))) is not None:
        return column
    return int(name) - 1 if re.fullmatch("[0-9]{1,9}", name) and 1 <= int(name) <= len(headings) else None


def _required(headings: Sequence[str], name: str) -> int:
    if (column := _find(headings, name)) is not None:
        return column
    hint = f"give a number from 1 to {len(headings):,}"
    if nearest := get_close_matches(name, headings, n=1):
        hint = f"did you mean {nearest[0]!r}?"
    elif any(headings):
        hint += f", or a heading such as {', '.join(headings[-_LISTED_HEADINGS:])}"
    raise InputError(f"it has no column {name!r} for {option('target')}; {hint}")


def _label_column(headings: Sequence[str]) -> list[int]:
    plain = [plain_heading(heading) for heading in headings]
    names = LABEL_HEADINGS[:-1] if "x" in plain else LABEL_HEADINGS  # beside x, y is a coordinate
    return [plain.index(name) for name in names if name in plain][:1]
