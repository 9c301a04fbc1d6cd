"""Datasets in CSV and TSV files: a row for each example."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.arrays import array_split, shape_of
from shiftbnn.workloads.datasets.folders import ROLES, Folder, role_of
from shiftbnn.workloads.datasets.splits import (
    Dataset,
    Demand,
    LabelOutOfRange,
    Labels,
    Split,
    bad_label,
    checked_labels,
    no_labels,
)
from shiftbnn.workloads.datasets.table_text import is_missing
from shiftbnn.workloads.datasets.table_values import Table
from shiftbnn.workloads.numbers import is_number, number

_SURE_NAME = re.compile(r".*\.(csv|tsv)(\.gz)?", re.IGNORECASE | re.DOTALL)
_POSSIBLE_NAME = re.compile(r".*\.(csv|tsv|tab|txt|data|dat)(\.gz)?", re.IGNORECASE | re.DOTALL)


def is_table_name(name: str) -> bool:
    return bool(_POSSIBLE_NAME.fullmatch(name))


def find_tables(root: Folder) -> tuple[Path | None, Path | None]:
    """The training and the test table, by their names or by their folders'."""
    paths = [folder.path / name for folder in root.walk() for name in folder.files if is_table_name(name)]
    paths = [path for path in paths if _SURE_NAME.fullmatch(path.name)] or [
        path for path in paths if role_of(path.name) or path.suffix == ".data"
    ]
    paths = [path for path in paths if path.suffix != ".gz" or path.with_suffix("") not in paths]
    by_role: dict[str | None, list[Path]] = {role: [] for role in (*ROLES, None)}
    for path in paths:
        folder_role = role_of(path.parent.name) if path.parent != root.path else None
        by_role[role_of(path.name) or folder_role].append(path)
    test = by_role["val"] or by_role["test"]
    train = by_role["train"] or ([] if test else by_role[None])
    for candidates in (train, test):
        if len(candidates) > 1:
            raise InputError(
                f"{root.path}: it holds several tables, such as {candidates[0]} and {candidates[1]}; "
                "name one, or keep one train.csv and one test.csv in a folder"
            )
    return next(iter(train), None), next(iter(test), None)


def read_tables(source: Path, train_path: Path | None, test_path: Path | None, demand: Demand) -> Dataset:
    reading, inputs = demand.reading, demand.shape.size if demand.shape else None
    tables: dict[str, Table] = {}
    for role, path in (("train", train_path), ("test", test_path)):
        if path:
            mark = tables["train"].mark if tables else None
            tables[role] = Table(path, reading, inputs, any_labels=demand.any_labels, likely_mark=mark)
            if not reading.headings:
                columns = tables[role].columns
                layout = {"headings": tuple(columns.headings), "features": tuple(columns.features)}
                reading = replace(reading, targets=columns.names(columns.targets), **layout)
    first = next(iter(tables.values()))
    spelt = {} if reading.regression else {role: _spelt_labels(t, demand) for role, t in tables.items()}
    class_names = _class_names(next(iter(spelt.values()), []), first, demand)

    def split(role: str) -> Split | str:
        if (table := tables.get(role)) is None:
            return f"there is no {role}.csv"
        if not table.columns.targets and not demand.any_labels:
            lack = f"{table.path} has no column of labels beside its {len(table.columns.features):,} inputs"
            if table is first:
                raise InputError(f"{lack}; training needs a label for each example")
            return lack
        if reading.regression or not table.columns.targets:
            labels = checked_labels(table.targets, len(table.examples), demand, table.path)
        else:
            labels = _class_numbers(table, spelt[role], class_names, demand)
        return array_split(table.examples, labels, demand, table.path)

    train, test = split("train"), split("test")
    warnings = [warning for table in tables.values() for warning in table.warnings]
    if train_path and test_path and "val" in (role_of(test_path.name), role_of(test_path.parent.name)):
        warnings.append(f"{test_path} is scored as the test split, in preference to any test table")
    if skipped := first.columns.names(first.columns.skipped):
        warnings.append(f"skipped column {', '.join(skipped[:8])} of {first.path}, which is no input")
    if alike := [name for name, count in Counter(map(str.casefold, class_names)).items() if count > 1]:
        warnings.append(f"several classes are spelt {alike[0]!r} and differ only in letter case")
    if class_names and reading.numbers_name_classes is None and all(map(is_number, class_names)):
        first_to_last = f"{class_names[0]} to {class_names[-1]}"
        warnings.append(f"the labels {first_to_last} are taken as the classes 0 to {len(class_names) - 1}")
    reading = replace(reading, numbers_name_classes=bool(class_names))
    shape = shape_of(train, test)
    return Dataset(
        f"{source} (table)", shape, train, test, reading, class_names, tuple(warnings), is_table=True
    )


def _spelt_labels(table: Table, demand: Demand) -> list[str]:
    """Each different label in one spelling, so that 1 and 1.0 are the same class."""
    cells = list(table.label_cells)
    if not demand.any_labels:
        for cell in filter(is_missing, cells):
            raise InputError(f"{table.label_place(cell)}: the label is missing; fill it in or remove the row")
    values = [number(cell, table.mark or ".") for cell in cells]
    return [cell if value is None else f"{value + 0:.15g}" for cell, value in zip(cells, values, strict=True)]


def _class_names(spelt: Sequence[str], table: Table, demand: Demand) -> tuple[str, ...]:
    """Empty if the labels are class numbers."""
    names = sorted(name for name in {*spelt} if not is_missing(name))
    words = [name for name in names if not is_number(name)]
    were_numbers = demand.reading.numbers_name_classes is False  # in training
    if words and (were_numbers or (demand.any_labels and len(names) > demand.classes)):
        return ()
    if words:
        uses = np.bincount(table.label_codes)
        rare = [
            cell for cell, count in zip(table.label_cells, uses, strict=True) if count == 1 and cell in words
        ]
        if len(words) < len(names) and len(rare) == len(words) and not demand.any_labels:
            raise InputError(
                f"{table.label_place(rare[0])}: {rare[0][:40]!r} is no number, as the other labels are"
            )
        if len(names) > demand.classes:
            raise LabelOutOfRange(
                f"{table.path}: column {table.columns.names(table.columns.targets)[0]} has {len(names):,} "
                f"different labels, but the network has {demand.classes} classes; {option('target')} names "
                "another column"
            )
        return tuple(names)
    values = sorted(map(float, names))
    if not values or not all(value.is_integer() for value in values):
        return ()
    are_names = demand.reading.numbers_name_classes
    if are_names is None:  # as 1 to 3 are for three outputs, and -1 and 1 for any network
        fits = values[0] >= 0 and values[-1] < demand.classes
        is_run = values[-1] - values[0] == len(values) - 1 or values == [-1, 1] or demand.outputs is None
        are_names = not fits and (len(values) == demand.classes or (is_run and len(values) < demand.classes))
    return tuple(f"{value:.15g}" for value in values) if are_names and len(values) <= demand.classes else ()


def _class_numbers(table: Table, spelt: Sequence[str], class_names: Sequence[str], demand: Demand) -> Labels:
    by_name = {name: place for place, name in enumerate(class_names)}
    numbers = []
    for cell, label in zip(table.label_cells, spelt, strict=True):
        value = by_name.get(label) if class_names else number(label)
        if value is not None and 0 <= value < demand.classes and value == int(value):
            numbers.append(int(value))
        elif demand.any_labels:
            return no_labels(len(table.examples))
        elif value is None:
            raise LabelOutOfRange(f"{table.label_place(cell)}: the training split has no class {cell[:40]!r}")
        else:
            raise bad_label(f"{table.label_place(cell)}: the row", value, demand)
    return np.take(np.array(numbers, np.int32), table.label_codes)
