"""Gives each split of a dataset its scaling, and keeps the choice for other sets."""

from __future__ import annotations

import dataclasses

import msgspec
import numpy as np

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.reading import Rule, Scaling, Values
from shiftbnn.workloads.datasets.splits import Dataset, Split

_FEWEST_PIXELS = 49
_SAMPLE_EXAMPLES = 512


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
    sample = split.read(split.rows[:: -(-len(split) // _SAMPLE_EXAMPLES)])
    are_scaled_pixels = dataset.shape.size >= _FEWEST_PIXELS and 0.5 <= np.abs(sample).max() <= 1
    return not are_scaled_pixels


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
    return dataclasses.replace(dataset, train_or_reason=train, test_or_reason=test, reading=reading)
