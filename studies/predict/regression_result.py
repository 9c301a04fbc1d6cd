"""What `predict` returns for a regression network, and its JSON and CSV."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.predict.estimates import Estimates
from shiftbnn.studies.predict.result import write_rows
from shiftbnn.studies.predict.uncertainty import auroc
from shiftbnn.version import VERSION
from shiftbnn.workloads.datasets.splits import Split

FIGURES = ("target", "mean", "deviation", "epistemic_deviation", "aleatoric_deviation")


@dataclass(frozen=True)
class EstimatedSet:
    source: str
    split: Split
    predictions: Estimates

    def summary(self) -> dict[str, Any]:
        means = {f"mean_{name}": float(getattr(self.predictions, name).mean()) for name in FIGURES[2:]}
        return {"data": self.source, "examples": len(self.predictions), **means}

    def figures(self) -> Iterator[tuple[str, list[list[Any]]]]:
        """Each example's name, and FIGURES with a value for each target."""
        each = self.predictions
        targets = each.targets.tolist() if each.is_labelled else [[None] * each.mean.shape[1]] * len(each)
        arrays = (targets, *(getattr(each, name).tolist() for name in FIGURES[1:]))
        for index, figures in enumerate(zip(*arrays, strict=True)):
            yield self.split.name_of(index), list(figures)

    def entries(self) -> Iterator[dict[str, Any]]:
        """A figure is a number, or with several targets a list."""
        for example, figures in self.figures():
            values = (figure[0] if len(figure) == 1 else figure for figure in figures)
            yield {"example": example, **dict(zip(FIGURES, values, strict=True))}


@dataclass(frozen=True)
class RegressionResult:
    network: str
    steps: int
    samples: int
    seed: int
    digest: str
    bits: int
    formats: dict[str, int]
    warnings: tuple[str, ...]
    target_names: tuple[str, ...]
    data: EstimatedSet
    ood: EstimatedSet | None

    @property
    def predictions(self) -> Estimates:
        return self.data.predictions

    @property
    def auroc(self) -> dict[str, float] | None:
        """How well the samples' disagreement tells the out-of-distribution set from the other."""
        if self.ood is None:
            return None
        familiar, foreign = (
            each.predictions.epistemic_deviation.mean(axis=1) for each in (self.data, self.ood)
        )
        return {"epistemic_deviation": auroc(familiar, foreign)}

    def to_json(self) -> dict[str, Any]:
        ood = self.ood and {
            **self.ood.summary(),
            "auroc": self.auroc,
            "predictions": list(self.ood.entries()),
        }
        described = ("network", "steps", "samples", "seed", "digest", "bits", "formats")
        return {
            "format": JSON_FORMAT,
            "version": VERSION,
            **{key: getattr(self, key) for key in described},
            **{key: getattr(self.predictions, key) for key in ("rmse", "nll", "coverage")},
            **self.data.summary(),
            "target_names": list(self.target_names),
            "warnings": list(self.warnings),
            "ood": ood,
            "predictions": list(self.data.entries()),
        }

    def write_csv(self, path: PathLike) -> None:
        """A row for each example and target."""
        rows = [
            (role, example, *values)
            for role, each in (("data", self.data), ("ood", self.ood))
            for example, figures in (each.figures() if each else ())
            for values in zip(self.target_names, *figures, strict=True)
        ]
        write_rows(path, [("set", "example", "target_name", *FIGURES), *rows])
