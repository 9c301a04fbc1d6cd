"""Examples as training sees them, whichever format they came from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.graph import Shape

Indices: TypeAlias = Sequence[int] | NDArray[np.integer[Any]]

NO_LABEL = -1


class LabelOutOfRange(InputError):
    """There are labels, but one is not among the network's classes."""


class Demand(NamedTuple):
    """What a network asks of a dataset."""

    shape: Shape
    classes: int
    any_labels: bool = False  # labels may be missing, or belong to other classes


@dataclass(frozen=True, eq=False)
class Split:
    """Examples in a fixed order. Their pixels are fetched only when `batch` asks."""

    labels: NDArray[np.int32]  # all NO_LABEL if there are none, or if some are not the network's classes
    rows: NDArray[np.intp]  # each example's place in the source
    read: Callable[[NDArray[np.intp]], NDArray[Any]]  # those rows, channels last: uint8 pixels, or floats
    identity: bytes  # enough of the source to tell it from another
    files: Sequence[str] = ()  # by row, if each example is a file

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_labelled(self) -> bool:
        return NO_LABEL not in self.labels[:1]

    def batch(self, indices: Indices) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
        """Scaled inputs as [examples, height, width, channels], and their labels."""
        chosen = np.asarray(indices, dtype=np.intp)
        return _scaled(self.read(self.rows[chosen])), self.labels[chosen]

    def subset(self, indices: Indices) -> Split:
        chosen = np.asarray(indices, dtype=np.intp)
        return replace(self, labels=self.labels[chosen], rows=self.rows[chosen])

    def name_of(self, index: int) -> str:
        """An example's file, or else its number in the source."""
        row = int(self.rows[index])
        return self.files[row] if self.files else str(row)

    @cached_property
    def fingerprint(self) -> str:
        return _digest(self.identity, self.rows.astype("<i8").tobytes(), self.labels.astype("<i4").tobytes())


@dataclass(frozen=True, eq=False)
class Dataset:
    """A training and a test split. In place of one that is missing stands the reason."""

    source: str
    train_or_reason: Split | str
    test_or_reason: Split | str
    class_names: tuple[str, ...] = ()  # by label, if the format has them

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
    def for_prediction(self) -> Split:
        """The test split, or the only one."""
        return self.test if self.has_test else self.train

    @property
    def description(self) -> str:
        splits = (("training", self.train_or_reason), ("test", self.test_or_reason))
        counts = [f"{len(split):,} {role}" for role, split in splits if isinstance(split, Split)]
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


def checked_labels(
    labels: NDArray[Any] | None, count: int, demand: Demand, origin: object
) -> NDArray[np.int32]:
    """One class number for each example. Errors name `origin`, the place where the labels are kept."""
    if labels is None:
        if not demand.any_labels:
            raise InputError(f"{origin} is missing; training needs a label for each example")
        return np.full(count, NO_LABEL, np.int32)
    if len(labels) != count:
        raise InputError(f"{origin}: there are {len(labels):,} labels for {count:,} examples")
    valid = (labels >= 0) & (labels < demand.classes) & (labels == np.floor(labels))
    if valid.all():
        return labels.astype(np.int32)
    if demand.any_labels:
        return np.full(count, NO_LABEL, np.int32)
    first = int(valid.argmin())
    raise LabelOutOfRange(
        f"{origin}: example {first} has the label {labels[first]}, "
        f"but the network's classes are 0 to {demand.classes - 1}"
    )


def _scaled(values: NDArray[Any]) -> NDArray[np.float32]:
    """A fixed rule, so that a checkpoint treats every dataset as it treated its training set."""
    scaled = values.astype(np.float32, order="C")
    if values.dtype == np.uint8 and values.shape[-1] == 3:
        scaled -= 128
        scaled /= 64
    elif values.dtype == np.uint8:
        scaled /= 255
    return scaled


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]
