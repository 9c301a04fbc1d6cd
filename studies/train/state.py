"""What a training run is, and how far it has come. Checkpoints store these as they stand."""

import os
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct, field
from numpy.typing import NDArray

from shiftbnn.native.ops import Saturations
from shiftbnn.workloads.datasets.reading import READING_OF_FIRST_RELEASE, Reading, Scaling

Count = Annotated[int, Meta(ge=0)]
Positive = Annotated[int, Meta(ge=1)]
SaturationCounts = tuple[Count, Count, Count, Count, Count]  # in the order of Saturations

LOSS_UNITS = 2**24  # per nat. Integer sums do not depend on where a run was interrupted.


class TargetScale(Struct, frozen=True):
    """A regression network learns (target − mean) / deviation, by the training split's figures."""

    mean: tuple[float, ...]
    deviation: tuple[float, ...]

    @classmethod
    def of(cls, targets: NDArray[np.float64]) -> "TargetScale":
        scaling = Scaling.standardising([targets])
        return cls(scaling.mean, scaling.deviation)

    def standardised(self, targets: NDArray[np.float64]) -> NDArray[np.float32]:
        return Scaling(1.0, self.mean, self.deviation).apply(targets)


class Plan(Struct, frozen=True):
    """Apart from the network and the settings."""

    steps: Positive
    data: str | None  # an absolute path; None for generated data
    data_fingerprint: str
    class_names: tuple[str, ...]
    validation_examples: Count
    log_every: Positive
    eval_every: Count | None  # None: after each epoch; 0: at the end only
    eval_examples: Count | None  # None: all
    reading: Reading = READING_OF_FIRST_RELEASE
    target_scale: TargetScale | None = None  # None for a classifier


class Row(Struct, frozen=True, array_like=True):
    """The steps since the row before. Loss and accuracy are from before each step's update."""

    step: Positive
    epoch: float
    rate: float
    loss: float | None  # None if it was not finite
    accuracy: float | None  # None in a regression, which has the RMSE instead
    eval_loss: float | None
    eval_accuracy: float | None
    simulated_seconds: float  # since the run began, like the energy
    simulated_joules: float
    saturations: SaturationCounts
    rmse: float | None = None
    eval_rmse: float | None = None


class Tally(Struct):
    """Sums over the steps that are not yet in a row."""

    steps: Count = 0
    loss_units: Count = 0  # over lanes
    correct: Count = 0
    squared_error_units: Count = 0  # of the samples' mean, as a share of the targets' variance
    saturations: SaturationCounts = field(default_factory=lambda: Saturations()[:])


class Progress(Struct):
    """The place in the data follows from `step`: each epoch's order depends only on the seed."""

    step: Count = 0
    simulated_ps: Count = 0
    simulated_pj: Count = 0
    tally: Tally = field(default_factory=Tally)
    rows: list[Row] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)  # the logs and plots that are this run's to replace
    noise: tuple[float, ...] = ()  # a regression's, at this step, in the targets' units


def storable(name: str) -> str:
    """JSON cannot hold the bytes of a file name that is not UTF-8."""
    return os.fsencode(name).decode(errors="replace")
