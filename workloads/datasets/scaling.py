"""Gives each split of a dataset its scaling, and keeps the choice for other sets."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import msgspec
import numpy as np

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.reading import Rule, Scaling, Values
from shiftbnn.workloads.datasets.splits import Dataset, Split

_FEWEST_PIXELS = 49
_SAMPLE_EXAMPLES = 512
_LARGEST_SCALED = 64  # far past any standardised value, and short of a picture's brightest pixel


def scaled(dataset: Dataset) -> Dataset:
    wanted, split = dataset.reading.scaling, dataset.for_training
    if wanted is not Rule.AUTOMATIC:
        return _with_scaling(dataset, wanted)
    if split.values is Values.PIXELS:
        return _with_scaling(dataset, Rule.BYTES)  # even a dark picture that comes alone is one
    if _needs_standardising(dataset, split):
        return standardised(dataset, split)
    return _with_scaling(dataset, Rule.PIXELS if split.values is Values.REALS else Scaling())


def standardised(dataset: Dataset, examples: Split) -> Dataset:
    """By the statistics of `examples`, which must be those that training sees."""
    return dataclasses.replace(_with_scaling(dataset, examples.standardising()), is_standardised=True)


def _needs_standardising(dataset: Dataset, split: Split) -> bool:
    """Whoever saves an array has scaled it, or can. A table's columns come in units of their own."""
    if dataset.reading.regression or split.values is Values.INTEGERS:
        return True
    if not dataset.is_table:
        return False
    are_scaled_pixels = dataset.shape.size >= _FEWEST_PIXELS and 0.5 <= _largest(split) <= 1
    return not are_scaled_pixels


def _largest(split: Split) -> float:
    return float(np.abs(split.read(split.rows[:: -(-len(split) // _SAMPLE_EXAMPLES)])).max())


def _floats_among_pixels(dataset: Dataset) -> Iterator[str]:
    """Only integers are taken for pixels, so pixels that were saved as floats would go in unscaled."""
    for role, split in dataset.splits.items():
        if split.values is Values.REALS and (largest := _largest(split)) > _LARGEST_SCALED:
            yield (
                f"the {role} split holds floats of up to {largest:.3g}, which are not scaled; "
                f"if they are pixels, save them as integers or give {option('input_scale')}"
            )


def _with_scaling(dataset: Dataset, wanted: Scaling | Rule) -> Dataset:
    channels = dataset.shape.channels

    def scaling_of(split: Split) -> Scaling:
        if isinstance(wanted, Scaling):
            return wanted.for_channels(channels, of_pixels=split.values is Values.PIXELS)
        if split.values is Values.INTEGERS and wanted is Rule.BYTES:
            raise InputError(
                f"{dataset.source}: integers are pixels from 0 to 255 here, and these go further; "
                f"give {option('input_scale')}, or save them as floats"
            )
        are_pixels = split.values is Values.PIXELS or (split.values is Values.BYTES and wanted is Rule.BYTES)
        return Scaling.of_pixels(channels) if are_pixels else Scaling()

    train, test = (
        dataclasses.replace(split, scaling=scaling_of(split)) if isinstance(split, Split) else split
        for split in (dataset.train_or_reason, dataset.test_or_reason)
    )
    reading = msgspec.structs.replace(dataset.reading, scaling=wanted)
    warnings = (*dataset.warnings, *(_floats_among_pixels(dataset) if wanted is Rule.BYTES else ()))
    return dataclasses.replace(
        dataset, train_or_reason=train, test_or_reason=test, reading=reading, warnings=warnings
    )
