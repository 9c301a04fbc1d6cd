"""What differs between classification and regression: the labels that a step gets, and how it is scored."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, option, unknown_name
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.studies.predict.estimates import Estimates, likeliest_noise
from shiftbnn.studies.predict.predictor import Predictor
from shiftbnn.studies.predict.uncertainty import Predictions
from shiftbnn.studies.train.data import at_most
from shiftbnn.studies.train.state import LOSS_UNITS, Tally, TargetScale
from shiftbnn.workloads.datasets.splits import Labels, Split
from shiftbnn.workloads.graph import Network

LOSSES = {"classification": "softmax", "regression": "gaussian"}

Scores = Predictions | Estimates
Figures = dict[str, float | None]  # by the fields of a Row

_HIGHEST_LOSS = 2.0**16  # keeps the sums within 64 bits
_NOISE_EXAMPLES = 2048  # they give the noise to about 2%


def with_task(network: Network, task: str | None) -> Network:
    """None leaves the task to the network's own loss."""
    if task is not None and task not in LOSSES:
        raise unknown_name("task", task, LOSSES)
    network = network if task is None else replace(network, loss=LOSSES[task])
    if reason := network.why_not_computed:
        raise InputError(f"{network.name} can be timed but not trained: {reason}")
    if network.loss == "softmax" and network.layers[-1].shape.size == 1:
        raise InputError(
            f"{network.name} has one output, and a classifier needs one for each class; "
            f"for real targets give {option('task', 'regression')}"
        )
    return network


class Task(Protocol):
    blind_loss: float  # of the best guess that ignores the input

    def label_view(self, bench: Bench) -> NDArray[Any]: ...

    def for_device(self, labels: Labels) -> Labels: ...

    def add(self, tally: Tally, reports: NDArray[np.float32], labels: Labels) -> None:
        """`reports` is [step][example][sample][...], and `labels` are as the device had them."""

    def figures(self, tally: Tally, examples: int, scores: Any) -> Figures: ...

    def noise(self, predictor: Predictor) -> tuple[float, ...]: ...

    def scores(
        self, predictor: Predictor, split: Split, noise: tuple[float, ...], on_examples: Callable[[int], None]
    ) -> Scores: ...


class Classification(Task):
    def __init__(self, classes: int) -> None:
        self.blind_loss = math.log(max(classes, 2))

    def label_view(self, bench: Bench) -> NDArray[Any]:
        return bench.image.labels(bench.memory)

    def for_device(self, labels: Labels) -> Labels:
        return labels

    def add(self, tally: Tally, reports: NDArray[np.float32], labels: Labels) -> None:
        tally.loss_units += _in_units(reports[..., 0])
        tally.correct += int((reports[..., 1:].sum(axis=2, dtype=float).argmax(axis=2) == labels).sum())

    def figures(self, tally: Tally, examples: int, scores: Predictions | None) -> Figures:
        evaluated = {"eval_loss": scores.nll, "eval_accuracy": scores.accuracy} if scores else {}
        return {"accuracy": tally.correct / examples, **evaluated}

    def noise(self, predictor: Predictor) -> tuple[float, ...]:
        return ()

    def scores(
        self, predictor: Predictor, split: Split, noise: tuple[float, ...], on_examples: Callable[[int], None]
    ) -> Scores:
        return predictor.predict(split, on_examples)


class Regression(Task):
    """The device's likelihood has a noise of 1, so its error is y − t. The host estimates the real noise."""

    def __init__(self, scale: TargetScale, train: Split) -> None:
        self._scale, self._sample = scale, at_most(train, _NOISE_EXAMPLES)
        self._variances = np.square(scale.deviation)
        self.blind_loss = len(scale.mean) / 2

    def label_view(self, bench: Bench) -> NDArray[Any]:
        return bench.image.targets(bench.memory)

    def for_device(self, labels: Labels) -> Labels:
        return self._scale.standardised(labels)

    def add(self, tally: Tally, reports: NDArray[np.float32], labels: Labels) -> None:
        errors = reports[..., 1:].astype(float) - labels[:, :, None]
        tally.loss_units += _in_units(np.square(errors).sum(axis=3) / 2)
        shares = self._variances / self._variances.sum()
        tally.squared_error_units += _in_units((np.square(errors.mean(axis=2)) * shares).sum(axis=2))

    def figures(self, tally: Tally, examples: int, scores: Estimates | None) -> Figures:
        evaluated = (
            {"eval_loss": scores.training_loss(self._scale), "eval_rmse": scores.rmse} if scores else {}
        )
        mean_square = tally.squared_error_units / (LOSS_UNITS * examples) * self._variances.mean()
        return {"rmse": math.sqrt(mean_square), **evaluated}

    def noise(self, predictor: Predictor) -> tuple[float, ...]:
        return likeliest_noise(predictor.reports(self._sample), self._scale)

    def scores(
        self, predictor: Predictor, split: Split, noise: tuple[float, ...], on_examples: Callable[[int], None]
    ) -> Scores:
        return Estimates.of(predictor.reports(split, on_examples), self._scale, noise)


def _in_units(losses: NDArray[Any]) -> int:
    return int((losses.clip(0, _HIGHEST_LOSS) * np.float32(LOSS_UNITS)).astype(np.int64).sum())
