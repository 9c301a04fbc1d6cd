"""Classes with their uncertainty, from a checkpoint."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from shiftbnn.errors import InputError, spreadsheet_text
from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.output_files import PathLike, replacing
from shiftbnn.studies.predict.predictor import Predictor
from shiftbnn.studies.predict.uncertainty import Predictions, auroc
from shiftbnn.studies.train.checkpoint import Checkpoint, read_checkpoint
from shiftbnn.studies.train.data import at_most
from shiftbnn.version import VERSION
from shiftbnn.workloads.datasets.for_network import dataset_for
from shiftbnn.workloads.datasets.splits import NO_LABEL, Dataset, LabelOutOfRange, Split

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

    def entries(self, class_names: tuple[str, ...]) -> Iterator[dict[str, Any]]:
        each = self.predictions
        arrays = (each.labels, each.classes, each.confidence, each.entropy, each.mutual_information)
        for index, (label, chosen, *scores) in enumerate(zip(*(a.tolist() for a in arrays), strict=True)):
            name = class_names[chosen] if chosen < len(class_names) else None
            values = (self.split.name_of(index), None if label == NO_LABEL else label, chosen, name, *scores)
            yield dict(zip(_COLUMNS[1:], values, strict=True))


@dataclass(frozen=True)
class PredictResult:
    network: str
    steps: int  # of training
    samples: int
    seed: int
    digest: str
    class_names: tuple[str, ...]
    data: PredictedSet
    ood: PredictedSet | None
    warnings: tuple[str, ...]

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
            "predictions": list(self.ood.entries(self.class_names)),
        }
        return {
            "format": JSON_FORMAT,
            "version": VERSION,
            **{key: getattr(self, key) for key in ("network", "steps", "samples", "seed", "digest")},
            **{key: getattr(self.predictions, key) for key in ("accuracy", "nll", "calibration_error")},
            **self.data.summary(),
            "warnings": list(self.warnings),
            "ood": ood,
            "predictions": list(self.data.entries(self.class_names)),
        }

    def write_csv(self, path: PathLike) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(_COLUMNS)
        for role, each in (("data", self.data), ("ood", self.ood)):
            for entry in each.entries(self.class_names) if each else ():
                writer.writerow([role, *map(_cell, entry.values())])
        with replacing(Path(path)) as file:
            file.write(text.getvalue().encode())


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    return spreadsheet_text(value) if isinstance(value, str) else value


def predict(
    checkpoint: PathLike,
    data: PathLike | None = None,
    *,
    ood: PathLike | None = None,
    samples: int | None = None,
    seed: int | None = None,
    examples: int | None = None,
    ignore_labels: bool = False,
    threads: int = 1,
    on_progress: Callable[[str, int, int], None] | None = None,
) -> PredictResult:
    """Predicts the test split of `data`, or its only split, and likewise of an out-of-distribution set.

    The data, `samples` and `seed` are by default the training run's. `examples` limits each set to a random
    part. `on_progress` hears a set's name and how many of how many examples are done.
    """
    if examples is not None and examples < 1:
        raise InputError(f"--examples is {examples}; it must be 1 or more")
    saved = read_checkpoint(checkpoint)
    changes = {key: value for key, value in (("samples", samples), ("seed", seed)) if value is not None}
    config = saved.config.with_settings(changes).for_network(saved.network)
    warnings = ["one sample cannot disagree with itself, so mutual information is 0; try --samples 16"]
    if config.samples > 1 or config.epsilon_policy == "none":
        warnings.clear()
    sets = [_open(saved, saved.plan.data if data is None else data, ignore_labels, warnings)]
    if ood is not None:
        sets.append(_open(saved, ood, True, warnings))

    predictor, predicted = Predictor(saved.network, config, threads), []
    predictor.load(saved.parameters)
    for source, whole in sets:
        split = at_most(whole, examples)
        predictions = predictor.predict(split, partial(_tell, on_progress, source, len(split)))
        if not predictions.is_finite:
            raise InputError(f"{saved.path}: its outputs on {source} are not finite; the training diverged")
        predicted.append(PredictedSet(source, split, predictions))
    return PredictResult(
        saved.network.name,
        saved.progress.step,
        config.samples,
        config.seed,
        saved.digest,
        saved.plan.class_names,
        predicted[0],
        predicted[1] if ood is not None else None,
        tuple(warnings),
    )


def _tell(listener: Callable[[str, int, int], None] | None, source: str, total: int, done: int) -> None:
    if listener is not None:
        listener(source, done, total)


def _open(
    saved: Checkpoint, path: PathLike | None, unlabelled: bool, warnings: list[str]
) -> tuple[str, Split]:
    opened = partial(dataset_for, saved.network, path, saved.reading_for(path), seed=saved.config.seed)
    if path is None:
        warnings.append("no --data, so these are the generated examples that the network was tested on")
    try:
        dataset = opened(any_labels=unlabelled)
    except LabelOutOfRange as error:
        raise InputError(f"{error}; --ignore-labels predicts without them") from None
    except InputError as error:
        dataset = opened(any_labels=True)  # unless more is wrong than labels
        if not dataset.for_prediction.is_labelled:
            warnings.append(f"there is no accuracy without labels: {error}")
            unlabelled = True
    warnings += dataset.warnings
    split = dataset.for_prediction
    labels = np.full_like(split.labels, NO_LABEL) if unlabelled else _trained_labels(saved, dataset, warnings)
    return dataset.source, replace(split, labels=labels)


def _trained_labels(saved: Checkpoint, dataset: Dataset, warnings: list[str]) -> Any:
    """Class folders go by name, since a set that lacks some would number the others differently."""
    labels, trained = dataset.for_prediction.labels, saved.plan.class_names
    if not (trained and dataset.class_names and dataset.for_prediction.is_labelled):
        return labels
    numbers = {name: number for number, name in enumerate(trained)}
    renumbered = np.array([numbers.get(name, NO_LABEL) for name in dataset.class_names], np.int32)[labels]
    if NO_LABEL not in renumbered:
        return renumbered
    stranger = dataset.class_names[labels[renumbered.argmin()]]
    warnings.append(f"there is no accuracy: {dataset.source} has a class {stranger!r} that training lacked")
    return np.full_like(labels, NO_LABEL)
