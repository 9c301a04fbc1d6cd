"""What the samples of a regression network say together, in the targets' own units."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.studies.predict.uncertainty import Floats
from shiftbnn.studies.train.state import TargetScale

Reports = Iterable[tuple[NDArray[np.float32], NDArray[Any]]]  # as Predictor.reports yields them

_DEVIATIONS_FOR_95 = 1.959964
_LEAST_NOISE = 2.0**-12  # of a target's deviation, so that a perfect fit still has a density


@dataclass(frozen=True)
class Estimates:
    """Arrays are [example, target]. The prediction is a mixture of one Gaussian for each sample."""

    targets: Floats  # NaN if there are none
    mean: Floats
    epistemic_deviation: Floats  # of the samples: what the weights leave open
    aleatoric_deviation: Floats  # the noise that no weights would explain
    surprise: Floats  # by example: −ln of the mixture's density at its targets

    @classmethod
    def of(cls, reports: Reports, scale: TargetScale, noise: Iterable[float]) -> "Estimates":
        deviation, parts = np.array(list(noise)), []
        for outputs, targets in _outputs_and_targets(reports, scale):
            errors = (outputs - targets[:, None]) / deviation
            densities = -(errors**2 / 2 + np.log(deviation * math.sqrt(2 * math.pi))).sum(axis=2)
            with np.errstate(invalid="ignore"):
                surprise = math.log(outputs.shape[1]) - np.logaddexp.reduce(densities, axis=1)
            aleatoric = np.broadcast_to(deviation, targets.shape)
            parts.append((targets, outputs.mean(axis=1), outputs.std(axis=1), aleatoric, surprise))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def deviation(self) -> Floats:
        """Both kinds together."""
        return np.hypot(self.epistemic_deviation, self.aleatoric_deviation)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.mean).all() and np.isfinite(self.deviation).all())

    @property
    def is_labelled(self) -> bool:
        return not np.isnan(self.targets).any()

    @property
    def rmse(self) -> float | None:
        return self._score(np.sqrt(np.square(self.mean - self.targets).mean()))

    @property
    def nll(self) -> float | None:
        return self._score(self.surprise.mean())

    @property
    def coverage(self) -> float | None:
        """The share of targets within their 95% intervals, mean ± 1.96 deviations."""
        return self._score((np.abs(self.mean - self.targets) <= _DEVIATIONS_FOR_95 * self.deviation).mean())

    def training_loss(self, scale: TargetScale) -> float | None:
        """What training minimises: half the samples' mean squared error, in standardised units."""
        squares = np.square(self.mean - self.targets) + np.square(self.epistemic_deviation)
        return self._score((squares / np.square(scale.deviation)).sum(axis=1).mean() / 2)

    def _score(self, value: Any) -> float | None:
        return float(value) if self.is_labelled and self.is_finite else None


def likeliest_noise(reports: Reports, scale: TargetScale) -> tuple[float, ...]:
    """For each target, the samples' root mean squared error, which maximises their expected likelihood."""
    pairs = _outputs_and_targets(reports, scale)
    squares = np.concatenate(
        [np.square(outputs - targets[:, None]).mean(axis=1) for outputs, targets in pairs]
    )
    return tuple(np.fmax(np.sqrt(squares.mean(axis=0)), _LEAST_NOISE * np.array(scale.deviation)).tolist())


def _outputs_and_targets(reports: Reports, scale: TargetScale) -> Iterable[tuple[Floats, Floats]]:
    for chunk, labels in reports:
        outputs = chunk[:, :, 1:].astype(float) * scale.deviation + scale.mean
        yield outputs, labels if labels.dtype.kind == "f" else np.full(outputs[:, 0].shape, np.nan)
