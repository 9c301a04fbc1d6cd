"""What was understood of a dataset, and what looks wrong with it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, counted
from shiftbnn.workloads.datasets.reading import Scaling, Values
from shiftbnn.workloads.datasets.splits import Dataset, Split

_SAMPLE_FILES, _SAMPLE_VALUES = 64, 2**20
_LISTED_NAMES = 10
_SMALLEST_PICTURE = 8


class Summary:
    """Its ranges and warnings come from evenly spaced examples of the training split, or of the only one."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self._split = dataset, dataset.for_training
        self._indices, self.inputs = _sample(self._split, dataset.shape.size)
        is_classified = self._split.is_labelled and not self._split.has_targets
        labels, counts = np.unique(self._split.labels if is_classified else [], return_counts=True)
        names = dataset.class_names
        self.classes = {
            names[label] if names else str(label): count
            for label, count in zip(labels.tolist(), counts.tolist(), strict=True)
        }

    @property
    def lines(self) -> dict[str, str]:
        """For people, by topic."""
        dataset, split = self._dataset, self._split
        lines = {"Data": dataset.description}
        columns = ", ".join(dataset.reading.targets) if dataset.is_table else ""
        origin = f", in column {columns}" if columns else ""
        if split.has_targets:
            span = f"from {split.labels.min():.4g} to {split.labels.max():.4g}"
            lines["Targets"] = f"{split.labels.shape[1]}{origin}: {span}"
        elif self.classes:
            fewest, most = min(self.classes.values()), max(self.classes.values())
            sizes = counted(most, "example") if fewest == most else f"{fewest:,} to {most:,} examples"
            lines["Classes"] = f"{len(self.classes):,}{origin}, with {sizes} each: {_listed([*self.classes])}"
        else:
            lines["Classes"] = "there are no labels"
        span = f", from {self.inputs.min():.3g} to {self.inputs.max():.3g}" if self.inputs.size else ""
        lines["Inputs"] = f"{self._shape} {self._scaling}{span}"
        return lines

    @property
    def warnings(self) -> list[str]:
        return [*self._dataset.warnings, *self._findings()]

    def to_json(self) -> dict[str, Any]:
        dataset, scaling = self._dataset, self._split.scaling
        return {
            "data": dataset.source,
            "examples": {role: len(split) for role, split in dataset.splits.items()},
            "shape": list(dataset.shape),
            "classes": self.classes,
            "targets": list(dataset.reading.targets),
            "values": self._split.values.name.lower(),
            "scaling": {"scale": scaling.scale, "mean": scaling.mean, "deviation": scaling.deviation},
            "warnings": self.warnings,
        }

    @property
    def _shape(self) -> str:
        shape = self._dataset.shape
        size = f"{shape.size:,}" if shape.size == shape.channels else str(shape)
        kinds = {Values.PIXELS: "pixels", Values.REALS: "numbers"}
        return f"{size} {kinds.get(self._split.values, 'whole numbers')},"

    @property
    def _scaling(self) -> str:
        scaling, levels = self._split.scaling, self._dataset.reading.deep_range
        if self._dataset.is_standardised:
            return "standardised by the training split's means and deviations"
        is_stretched = self._split.files and levels != (0, 255)
        deep = f"with {levels[0]:g} to {levels[1]:g} taken as 0 to 255, " if levels and is_stretched else ""
        return deep + ("unscaled" if scaling == Scaling() else f"scaled as {scaling}")

    def _findings(self) -> Iterator[str]:
        dataset, inputs, count = self._dataset, self.inputs, len(self.inputs)
        if empty := [name for name in dataset.class_names if self.classes and name not in self.classes]:
            yield f"some classes have no examples: {_listed(empty)}"
        if not count:
            return
        if not self._split.files and _look_interleaved(inputs):
            yield "the pictures look scrambled: a flat example must hold all reds, then greens, then blues"
        examined = f"the {count:,} examples" + (" that were looked at" if count < len(self._split) else "")
        is_constant = (inputs == inputs[0]).all(axis=0).reshape(-1)
        is_picture = self._split.values is Values.PIXELS or min(dataset.shape[1:]) > 1
        is_flat = dataset.shape.size == dataset.shape.channels
        is_blank = (np.ptp(inputs, axis=3 if is_flat else (1, 2)) == 0).reshape(count, -1).all(axis=1)
        if count > 1 and is_constant.all():
            yield f"all of {examined} are {'blank' if is_blank.all() else 'the same'}"
        elif is_picture and is_blank.any():
            first = self._split.name_of(self._indices[int(is_blank.argmax())])
            yield f"blank inputs, of one colour: {is_blank.sum():,} of {examined}, such as example {first}"
        elif dataset.is_table and is_flat and not is_picture and count > 1 and is_constant.any():
            columns = np.array(dataset.reading.features)[is_constant]
            names = [dataset.reading.headings[column] or str(column + 1) for column in columns]
            yield f"some columns are constant in {examined}: {_listed(names)}"


def _look_interleaved(pictures: NDArray[np.float32]) -> bool:
    """Whether a row of pixels is far more like the next if the colours were stored pixel by pixel."""
    if pictures.shape[3] != 3 or min(pictures.shape[1:3]) < _SMALLEST_PICTURE:
        return False
    interleaved = pictures.transpose(0, 3, 1, 2).reshape(pictures.shape)
    as_read, otherwise = (np.abs(np.diff(each, axis=1)).mean() for each in (pictures, interleaved))
    return bool(otherwise < 0.7 * as_read)


def _sample(split: Split, size: int) -> tuple[list[int], NDArray[np.float32]]:
    most = _SAMPLE_FILES if split.files else max(2, _SAMPLE_VALUES // size)
    indices = list(range(0, len(split), -(-len(split) // most)))
    if not split.files:
        return indices, split.batch(indices)[0]
    images = {}
    for index in indices:
        with suppress(InputError):  # a damaged image is reported when it is used
            images[index] = split.batch([index])[0][0]
    return list(images), np.array(list(images.values()), np.float32)


def _listed(names: list[str]) -> str:
    return ", ".join(name[:40] for name in names[:_LISTED_NAMES]) + ", …" * (len(names) > _LISTED_NAMES)
