"""What the samples of a Bayesian network say together, and how well. Entropies are in nats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.workloads.datasets.splits import NO_LABEL

Floats = NDArray[np.float64]

CALIBRATION_BINS = 15  # as in Guo et al., "On Calibration of Modern Neural Networks", 2017


@dataclass(frozen=True)
class Predictions:
    """One entry for each example. The prediction is the mean of the samples' class probabilities."""

    labels: NDArray[np.int32]  # -1 if there are none
    classes: NDArray[np.intp]
    confidence: Floats  # the probability of that class
    entropy: Floats  # of the prediction: all uncertainty
    mutual_information: Floats  # the part of it that comes from the samples' disagreement
    surprise: Floats  # −ln of the label's probability
    probabilities: Floats  # [example][class]

    @classmethod
    def of(cls, reports: NDArray[np.float32], labels: NDArray[np.int32]) -> "Predictions":
        """`reports` is [example][sample][the loss, then each class's probability]."""
        losses, samples = reports[:, :, 0].astype(float), reports[:, :, 1:].astype(float)
        mean = samples.mean(axis=1)
        entropy = _entropy(mean)
        information = np.maximum(entropy - _entropy(samples).mean(axis=1), 0)
        # From the losses, which stay finite where a probability has underflowed to 0.
        with np.errstate(invalid="ignore"):
            surprise = np.log(losses.shape[1]) - np.logaddexp.reduce(-losses, axis=1)
        return cls(
            labels, mean.argmax(axis=1), mean.max(axis=1), entropy, information, surprise.clip(0), mean
        )

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.confidence).all() and np.isfinite(self.surprise).all())

    @property
    def is_labelled(self) -> bool:
        return NO_LABEL not in self.labels

    @property
    def accuracy(self) -> float | None:
        return self._score((self.classes == self.labels).mean())

    @property
    def nll(self) -> float | None:
        return self._score(self.surprise.mean())

    @property
    def calibration_error(self) -> float | None:
        """The mean gap between confidence and accuracy, over bins of equal width in confidence."""
        if not self.is_finite:
            return None
        bins = np.ceil(self.confidence * CALIBRATION_BINS).clip(1, CALIBRATION_BINS).astype(np.intp)
        gaps = np.bincount(bins, (self.classes == self.labels) - self.confidence)
        return self._score(np.abs(gaps).sum() / len(self))

    def _score(self, value: Any) -> float | None:
        return float(value) if self.is_labelled and self.is_finite else None


def _entropy(probabilities: Floats) -> Floats:
    logarithms = np.log(probabilities, out=np.zeros_like(probabilities), where=probabilities > 0)
    entropy: Floats = 0.0 - (probabilities * logarithms).sum(axis=-1)
    return entropy


def auroc(familiar: Floats, foreign: Floats) -> float:
    """The chance that a foreign example scores higher than a familiar one. A tie counts half."""
    ordered = np.sort(familiar)
    below, not_above = (ordered.searchsorted(foreign, "left"), ordered.searchsorted(foreign, "right"))
    return float((below + not_above).sum() / (2 * len(familiar) * len(foreign)))
