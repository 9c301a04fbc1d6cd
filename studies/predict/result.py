"""What `predict` returns, and its JSON and CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shiftbnn.errors import spreadsheet_text
from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.output_files import PathLike, replacing
from shiftbnn.studies.predict.uncertainty import Predictions, auroc
from shiftbnn.version import VERSION
from shiftbnn.workloads.datasets.splits import NO_LABEL, Split

_COLUMNS = ("set", "example", "label", "class", "class_name", "confidence", "entropy", "mutual_information")


@dataclass(frozen=True)
class PredictedSet:
    source: str
    split: Split
    predictions: Predictions

    def summary(self) -> dict[str, Any]:
        predictions = self.predictions
        return {
            "data": self.source,
            "examples": len(predictions),
            "mean_confidence": float(predictions.confidence.mean()),
            "mean_entropy": float(predictions.entropy.mean()),
            "mean_mutual_information": float(predictions.mutual_information.mean()),
        }

    def entries(self, class_names: tuple[str, ...], probabilities: bool = False) -> Iterator[dict[str, Any]]:
        each = self.predictions
        arrays = (each.labels, each.classes, each.confidence, each.entropy, each.mutual_information)
        for index, (label, chosen, *scores) in enumerate(zip(*(a.tolist() for a in arrays), strict=True)):
            name = class_names[chosen] if chosen < len(class_names) else None
            values = (self.split.name_of(index), None if label == NO_LABEL else label, chosen, name, *scores)
            entry = dict(zip(_COLUMNS[1:], values, strict=True))
            yield entry | {"probabilities": each.probabilities[index].tolist()} if probabilities else entry


@dataclass(frozen=True)
class PredictResult:
    network: str
    steps: int  # of training; 0 for an ONNX file
    samples: int
    seed: int
    digest: str
    class_names: tuple[str, ...]
    data: PredictedSet
    ood: PredictedSet | None
    warnings: tuple[str, ...]
    bits: int
    formats: dict[str, int]  # the fraction bits of weight, sigma and activation; empty in float32
    lists_probabilities: bool  # in the JSON and the CSV

    @property
    def predictions(self) -> Predictions:
        return self.data.predictions

    @property
    def auroc(self) -> dict[str, float] | None:
        """How well each score tells the out-of-distribution set from the other. 0.5 is chance."""
        if self.ood is None:
            return None
        familiar, foreign = self.predictions, self.ood.predictions
        return {
            "entropy": auroc(familiar.entropy, foreign.entropy),
            "mutual_information": auroc(familiar.mutual_information, foreign.mutual_information),
            "confidence": auroc(-familiar.confidence, -foreign.confidence),
        }

    def to_json(self) -> dict[str, Any]:
        ood = self.ood and {
            **self.ood.summary(),
            "auroc": self.auroc,
            "predictions": list(self.ood.entries(self.class_names, self.lists_probabilities)),
        }
        return {
            "format": JSON_FORMAT,
            "version": VERSION,
            **{
                key: getattr(self, key)
                for key in ("network", "steps", "samples", "seed", "digest", "bits", "formats")
            },
            **{key: getattr(self.predictions, key) for key in ("accuracy", "nll", "calibration_error")},
            **self.data.summary(),
            "warnings": list(self.warnings),
            "ood": ood,
            "predictions": list(self.data.entries(self.class_names, self.lists_probabilities)),
        }

    def write_csv(self, path: PathLike) -> None:
        classes = self.predictions.probabilities.shape[1] if self.lists_probabilities else 0
        rows: list[Sequence[object]] = [[*_COLUMNS, *(f"probability_{number}" for number in range(classes))]]
        for role, each in (("data", self.data), ("ood", self.ood)):
            for entry in each.entries(self.class_names, self.lists_probabilities) if each else ():
                probabilities = entry.pop("probabilities", ())
                rows.append([role, *entry.values(), *probabilities])
        write_rows(path, rows)


def write_rows(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    with replacing(Path(path)) as file:
        file.write(text.getvalue().encode())


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    return spreadsheet_text(value) if isinstance(value, str) else value
