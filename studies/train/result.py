"""What a training run reports, while it runs and at its end."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.predict.uncertainty import Predictions
from shiftbnn.studies.train.state import Row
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
    evaluation: Predictions | None = field(repr=False)
    rows: tuple[Row, ...] = field(repr=False)
    config: dict[str, Any] = field(repr=False)

    @property
    def test_accuracy(self) -> float | None:
        return self._score("test", "accuracy")

    @property
    def validation_accuracy(self) -> float | None:
        return self._score("validation", "accuracy")

    def _score(self, split: str, name: str) -> float | None:
        return getattr(self.evaluation, name) if self.evaluation and split == self.eval_split else None

    def to_json(self) -> dict[str, Any]:
        scores: dict[str, float | None] = {}
        for split in ("test", "validation"):
            for name in ("accuracy", "nll", "calibration_error"):
                scores[f"{split}_{name}"] = self._score(split, name)
            scores[f"{split}_examples"] = len(self.evaluation or ()) if split == self.eval_split else 0
        unlisted = ("eval_split", "evaluation", "rows", "config")
        return {
            "format": JSON_FORMAT,
            "version": VERSION,
            **{key: value for key, value in vars(self).items() if key not in unlisted},
            "samples": self.config["samples"],
            "train_loss": self.rows[-1].loss,
            "train_accuracy": self.rows[-1].accuracy,
            **scores,
            "config": self.config,
        }
