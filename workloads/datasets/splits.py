"""Examples as training sees them, whichever format they came from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, counted, option
from shiftbnn.workloads.datasets.reading import Reading, Scaling, Values
from shiftbnn.workloads.graph import Shape

Indices: TypeAlias = Sequence[int] | NDArray[np.integer[Any]]
Labels: TypeAlias = NDArray[Any]  # int32 class numbers, or for regression float64 [example, target]

NO_LABEL = -1
MOST_CLASSES = 2**24
_UNCHANGED = Scaling()
_CHUNK_EXAMPLES = 4096


class LabelOutOfRange(InputError):
    """There are labels, but one is not among the network's classes."""


class Demand(NamedTuple):
    """What a network asks of a dataset. Without a network, examples keep the shape that they have."""

    shape: Shape | None
    outputs: int | None  # classes, or the targets of a regression
    any_labels: bool = False  # labels may be missing, or belong to other classes
    reading: Reading = Reading()

    @property
    def classes(self) -> int:
        return self.outputs or MOST_CLASSES


@dataclass(frozen=True, eq=False)
class Split:
    """Examples in a fixed order. Their values are fetched only when `batch` asks."""

    labels: Labels  # all NO_LABEL if there are none, or if some are not the network's classes
    rows: NDArray[np.intp]  # each example's place in the source
    read: Callable[[NDArray[np.intp]], NDArray[Any]]  # those rows as they are stored, channels last
    identity: bytes  # enough of the source to tell it from another
    files: Sequence[str] = ()  # by row, if each example is a file
    values: Values = Values.PIXELS
    scaling: Scaling = _UNCHANGED

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def has_targets(self) -> bool:
        return self.labels.dtype.kind == "f"

    @property
    def is_labelled(self) -> bool:
        return self.has_targets or NO_LABEL not in self.labels[:1]

    def batch(self, indices: Indices) -> tuple[NDArray[np.float32], Labels]:
        """Scaled inputs as [examples, height, width, channels], and their labels."""
        chosen = np.asarray(indices, dtype=np.intp)
        return self.scaling.apply(self.read(self.rows[chosen])), self.labels[chosen]

    def subset(self, indices: Indices) -> Split:
        chosen = np.asarray(indices, dtype=np.intp)
        return replace(self, labels=self.labels[chosen], rows=self.rows[chosen])

    def standardising(self) -> Scaling:
        starts = range(0, len(self), _CHUNK_EXAMPLES)
        return Scaling.standardising([self.read(self.rows[at : at + _CHUNK_EXAMPLES]) for at in starts])

    def name_of(self, index: int) -> str:
        """An example's file, or else its number in the source."""
        row = int(self.rows[index])
        return self.files[row] if self.files else str(row)

    @cached_property
    def fingerprint(self) -> str:
        labels = self.labels.astype("<f8" if self.has_targets else "<i4")
        return _digest(self.identity, self.rows.astype("<i8").tobytes(), labels.tobytes())


@dataclass(frozen=True, eq=False)
class Dataset:
    """A training and a test split. In place of one that is missing stands the reason."""

    source: str
    shape: Shape
    train_or_reason: Split | str
    test_or_reason: Split | str
    reading: Reading  # which reads another set as this one was read
    class_names: tuple[str, ...] = ()  # by label, if the format has them
    warnings: tuple[str, ...] = ()  # what was skipped or guessed
    is_table: bool = False
    is_standardised: bool = False  # by the statistics of its own examples

    @property
    def has_train(self) -> bool:
        return isinstance(self.train_or_reason, Split)

    @property
    def has_test(self) -> bool:
        return isinstance(self.test_or_reason, Split)

    @property
    def train(self) -> Split:
        return self._present("training", self.train_or_reason)

    @property
    def test(self) -> Split:
        return self._present("test", self.test_or_reason)

    @property
    def for_training(self) -> Split:
        """The training split, or the only one."""
        return self.train if self.has_train else self.test

    @property
    def for_prediction(self) -> Split:
        """The test split, or the only one."""
        return self.test if self.has_test else self.train

    @property
    def splits(self) -> dict[str, Split]:
        both = {"training": self.train_or_reason, "test": self.test_or_reason}
        return {role: split for role, split in both.items() if isinstance(split, Split)}

    @property
    def description(self) -> str:
        counts = [f"{len(split):,} {role}" for role, split in self.splits.items()]
        return f"{self.source}, {' and '.join(counts)} examples"

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same data, wherever it is kept. It covers all labels and a sample of the rest."""
        splits = self.train_or_reason, self.test_or_reason
        return _digest(*(split.fingerprint.encode() if isinstance(split, Split) else b"" for split in splits))

    def _present(self, role: str, split: Split | str) -> Split:
        if isinstance(split, str):
            raise InputError(f"{self.source}: there is no {role} split: {split}")
        return split


def no_labels(count: int) -> Labels:
    return np.full(count, NO_LABEL, np.int32)


def checked_labels(labels: NDArray[Any] | None, count: int, demand: Demand, origin: object) -> Labels:
    """A class number, or a row of targets, for each example. Errors name `origin`, where they are kept."""
    if labels is None:
        if not demand.any_labels:
            raise InputError(f"{origin} is missing; training needs a label for each example")
        return no_labels(count)
    if len(labels) != count:
        raise InputError(f"{origin}: there are {len(labels):,} labels for {count:,} examples")
    if demand.reading.regression:
        return _checked_targets(labels.reshape(count, -1).astype(np.float64), demand, origin)
    valid = (labels >= 0) & (labels < demand.classes) & (labels == np.floor(labels))
    if valid.all():
        return labels.astype(np.int32)
    if demand.any_labels:
        return no_labels(count)
    first = int(valid.argmin())
    raise bad_label(f"{origin}: example {first}", labels[first], demand)


def bad_label(place: str, label: float, demand: Demand) -> LabelOutOfRange:
    if label != np.floor(label):
        problem = f"which is no class number; real targets need {option('task', 'regression')}"
    else:
        problem = f"but the network's classes are 0 to {demand.classes - 1}"
    return LabelOutOfRange(f"{place} has the label {label:g}, {problem}")


def _checked_targets(targets: NDArray[np.float64], demand: Demand, origin: object) -> Labels:
    is_usable = (np.abs(targets) <= np.finfo(np.float32).max).all(axis=1)
    if not is_usable.all():
        problem = f"example {is_usable.argmin()} has a target that is NaN or infinite as float32"
    elif demand.outputs not in (None, targets.shape[1]):
        outputs = counted(demand.outputs or 0, "output")
        problem = f"an example has {counted(targets.shape[1], 'target')}, but the network has {outputs}"
    else:
        return targets
    if demand.any_labels:
        return no_labels(len(targets))
    raise InputError(f"{origin}: {problem}")


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]
