"""What a training run reports, while it runs and at its end."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.train.state import Row
from shiftbnn.studies.train.tasks import Scores
from shiftbnn.version import VERSION


class Status(NamedTuple):
    step: int
    steps: int
    epoch: float
    rows: list[Row]  # so far
    simulated_seconds: float
    simulated_joules: float
    eval_split: str
    evaluating: float | None  # the part of an evaluation that is done, during one


def _score(split: str, name: str) -> property:
    """None if the run was scored on the other split, or has the other task."""
    return property(
        lambda result: getattr(result.evaluation, name, None) if result.eval_split == split else None
    )


@dataclass(frozen=True)
class TrainResult:
    network: str
    platform: str
    data: str
    steps: int
    resumed_at: int  # 0 for a new run
    epochs: float
    digest: str  # SHA-256 of μ and σ
    ms_per_step: float | None  # host time, without evaluation and saving; None if no step was left to run
    simulated_seconds: float
    simulated_joules: float
    saturations: dict[str, int]
    diverged: bool
    completed: bool  # a run stops early when its values are no longer finite
    checkpoint: str | None
    warnings: tuple[str, ...]
    eval_split: str  # "test", or "validation" if examples were held out
    evaluation: Scores | None = field(repr=False)
    rows: tuple[Row, ...] = field(repr=False)
    config: dict[str, Any] = field(repr=False)
    noise: tuple[float, ...] = ()  # a regression's, for each target

    format = JSON_FORMAT
    version = VERSION
    test_accuracy, validation_accuracy = _score("test", "accuracy"), _score("validation", "accuracy")
    test_nll, validation_nll = _score("test", "nll"), _score("validation", "nll")
    test_calibration_error = _score("test", "calibration_error")
    validation_calibration_error = _score("validation", "calibration_error")
    test_rmse, validation_rmse = _score("test", "rmse"), _score("validation", "rmse")
    test_coverage, validation_coverage = _score("test", "coverage"), _score("validation", "coverage")

    @property
    def test_examples(self) -> int:
        return len(self.evaluation or ()) if self.eval_split == "test" else 0

    @property
    def validation_examples(self) -> int:
        return len(self.evaluation or ()) - self.test_examples

    @property
    def samples(self) -> int:
        return int(self.config["samples"])

    @property
    def train_loss(self) -> float | None:
        return self.rows[-1].loss

    @property
    def train_accuracy(self) -> float | None:
        return self.rows[-1].accuracy

    @property
    def train_rmse(self) -> float | None:
        return self.rows[-1].rmse

    def to_json(self) -> dict[str, Any]:
        unlisted = ("eval_split", "evaluation", "rows", "config")
        scores = ("accuracy", "nll", "calibration_error", "rmse", "coverage", "examples")
        names = ["format", "version", *(name for name in vars(self) if name not in unlisted)]
        names += ["samples", "train_loss", "train_accuracy", "train_rmse"]
        names += [f"{split}_{score}" for split in ("test", "validation") for score in scores]
        return {name: getattr(self, name) for name in (*names, "config")}
