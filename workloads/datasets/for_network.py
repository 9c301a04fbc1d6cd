"""Opens a dataset as one network needs it read."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from shiftbnn.errors import option
from shiftbnn.workloads.datasets.dataset import generated_dataset, open_dataset
from shiftbnn.workloads.datasets.reading import Reading, Rule, Scaling
from shiftbnn.workloads.datasets.splits import Dataset
from shiftbnn.workloads.graph import Network


def reading_for(
    network: Network, scaling: Scaling | None = None, target: str | Sequence[str] | None = None
) -> Reading:
    """For a network that no checkpoint has read data for. `scaling` and `target` are the user's."""
    is_trained = bool(network.initial_means)  # then no statistic of this set says what its weights expect
    is_regression = network.loss == "gaussian"
    source = network.source_input
    if is_trained and source and source.is_integer:  # the model scales them itself
        scaling = scaling or Scaling()
    return Reading(
        scaling or (Rule.BYTES if is_trained and not is_regression else Rule.AUTOMATIC),
        regression=is_regression,
        channels_first=not source.channels_last if source else None,
        example_dims=source.dims if source else (),
        targets=target_names(target),
    )


def target_names(target: str | Sequence[str] | None) -> tuple[str, ...]:
    return () if target is None else (target,) if isinstance(target, str) else tuple(map(str, target))


def dataset_for(
    network: Network,
    path: str | os.PathLike[str] | None,
    reading: Reading | None = None,
    *,
    seed: int = 0,
    any_labels: bool = False,
) -> Dataset:
    """Without a `path`, a set that is generated from `seed`."""
    shape, outputs = network.layers[0].shape, network.layers[-1].shape.size
    reading = reading or reading_for(network)
    if path is None:
        return generated_dataset(shape, outputs, seed, reading)
    dataset = open_dataset(path, shape, outputs, any_labels=any_labels, reading=reading)
    scaling = dataset.for_prediction.scaling
    if network.initial_means and isinstance(reading.scaling, Rule) and scaling != Scaling():
        guess = (
            f"{network.name}'s file does not say how inputs were scaled in training, so the integers of "
            f"{dataset.source} are scaled as {scaling}; if that is wrong, give {option('input_scale')}, "
            f"{option('input_mean')} and {option('input_deviation')}"
        )
        return replace(dataset, warnings=(*dataset.warnings, guess))
    return dataset
