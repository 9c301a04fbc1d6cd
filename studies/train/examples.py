"""The examples of a run: which it trains on, which it is scored on, and whether they can teach anything."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from shiftbnn.errors import InputError, option
from shiftbnn.platforms.config.config import Config
from shiftbnn.studies.train.data import split_at_random
from shiftbnn.workloads.datasets.scaling import standardised
from shiftbnn.workloads.datasets.splits import Dataset, Split
from shiftbnn.workloads.datasets.summary import Summary

_NOTABLE_SHARE = 0.001  # of the inputs, that the format clips


class Examples(NamedTuple):
    dataset: Dataset
    train: Split
    evaluation: Split | None


def divided(dataset: Dataset, held_out: int) -> Examples:
    """Examples that are held out take no part in standardising."""
    if not held_out:
        return Examples(dataset, dataset.train, dataset.test if dataset.has_test else None)
    if dataset.is_standardised:
        dataset = standardised(dataset, split_at_random(dataset.train, held_out)[1])
    validation, train = split_at_random(dataset.train, held_out)
    return Examples(dataset, train, validation)


def check_classes(dataset: Dataset) -> None:
    """Any network would score 100% on a single class."""
    labels = dataset.train.labels
    if (labels != labels[0]).any():
        return
    if dataset.train.has_targets:
        raise InputError(f"{dataset.source}: every example has the same target, so there is nothing to learn")
    name = dataset.class_names[labels[0]] if dataset.class_names else str(labels[0])
    remedy = "training needs two or more"
    if dataset.is_table:
        remedy += (
            f"; if column {dataset.reading.targets[0]} is not the label, name it with {option('target')}"
        )
    raise InputError(f"{dataset.source}: it has only one class, {name!r}, and {remedy}")


def format_warnings(summary: Summary, config: Config) -> Iterator[str]:
    """Inputs that the activations' format would clip, or round to nothing."""
    if config.bits == 32 or not summary.inputs.size:
        return
    unit, sizes = 2.0 ** -(config.numerics.activation_fraction or 0), np.abs(summary.inputs)
    limit, remedy = unit * 2 ** (config.bits - 1), f"give {option('input_scale')} or set format.activation"
    if (share := (sizes > limit).mean()) > _NOTABLE_SHARE:
        yield f"{share:.1%} of the inputs exceed ±{limit:g}, where {config.bits} bits clip them; {remedy}"
    elif 0 < sizes.max() < 2 * unit:
        yield f"the inputs reach only {sizes.max():.2g}, and {config.bits} bits step by {unit:g}; {remedy}"
