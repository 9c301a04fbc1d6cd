"""Classes or real values with their uncertainty, from a checkpoint or an ONNX file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from shiftbnn.errors import InputError, counted, option
from shiftbnn.platforms.catalog import PlatformLike, with_keywords
from shiftbnn.studies.formats import fit_formats, formats_of
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.predict.estimates import Estimates
from shiftbnn.studies.predict.model import Model, open_model
from shiftbnn.studies.predict.predictor import Predictor
from shiftbnn.studies.predict.regression_result import EstimatedSet, RegressionResult
from shiftbnn.studies.predict.result import PredictedSet, PredictResult
from shiftbnn.studies.predict.uncertainty import Predictions
from shiftbnn.studies.train.data import at_most
from shiftbnn.workloads.datasets.for_network import dataset_for
from shiftbnn.workloads.datasets.reading import Numbers, Reading, Scaling
from shiftbnn.workloads.datasets.splits import NO_LABEL, Dataset, LabelOutOfRange, Split, no_labels


def predict(
    checkpoint: PathLike,
    data: PathLike | None = None,
    *,
    ood: PathLike | None = None,
    samples: int | None = None,
    seed: int | None = None,
    examples: int | None = None,
    ignore_labels: bool = False,
    probabilities: bool = False,
    platform: PlatformLike | None = None,
    bits: int | None = None,
    settings: Mapping[str, object] | None = None,
    input_size: str | Sequence[int] | None = None,
    input_scale: float | None = None,
    input_mean: Numbers | None = None,
    input_deviation: Numbers | None = None,
    target: str | Sequence[str] | None = None,
    threads: int = 1,
    on_progress: Callable[[str, int, int], None] | None = None,
) -> PredictResult | RegressionResult:
    """Predicts the test split of `data`, or its only split, and likewise of an out-of-distribution set.

    `checkpoint` may also be an .onnx file. With a checkpoint, whatever is not given is the training run's.
    `examples` limits each set to a random part. `probabilities` adds each class's to the JSON and the CSV.
    `on_progress` hears a set's name and how many of how many examples are done.
    """
    if examples is not None and examples < 1:
        raise InputError(f"{option('examples')} is {examples}; it must be 1 or more")
    scaling = Scaling.given(input_scale, input_mean, input_deviation)
    model = open_model(
        checkpoint, platform, with_keywords(settings, samples=samples, seed=seed, bits=bits), input_size
    )
    if probabilities and model.network.loss == "gaussian":
        raise InputError(
            f"{model.path} is a regression, so it has no classes for {option('probabilities', True)}"
        )
    if data is None and model.saved is None:
        raise InputError(
            f"{model.path}: an ONNX file comes without examples; name some with {option('data', 'PATH')}"
        )
    data = model.saved.plan.data if data is None and model.saved else data
    warnings = list(model.warnings)
    sets = [_open(model, data, model.reading(data, scaling, target), ignore_labels, warnings)]
    if ood is not None:
        sets.append(_open(model, ood, model.reading(ood, scaling, target), True, warnings))

    config = model.config
    if model.parameters is None:
        config, notes = fit_formats(model.network, config, sets[0][1], trains=False, threads=threads)
        warnings += notes
    predictor, predicted = Predictor(model.network, config, threads), list[Any]()
    predictor.load(model.parameters)
    for source, whole in sets:
        split, predictor.clipped_activations = at_most(whole, examples), 0
        predictions = _predictions(model, predictor, split, partial(_tell, on_progress, source, len(split)))
        if not predictions.is_finite:
            cause = "the training diverged" if model.saved else "they overflow float32"
            raise InputError(f"{model.path}: its outputs on {source} are not finite; {cause}")
        # At 8 bits some clipping is chosen, and a checkpoint was trained with whatever its formats clip.
        if model.parameters is None and config.bits == 16 and (clipped := predictor.clipped_activations):
            warnings.append(
                f"format.activation={formats_of(config)['activation']} clipped {counted(clipped, 'value')} "
                f"on {source}; a lower one has more room, and so has {option('bits', 32)}"
            )
        predicted.append((source, split, predictions))
    common: dict[str, Any] = {
        "network": model.network.name,
        "steps": model.saved.progress.step if model.saved else 0,
        "samples": config.samples,
        "seed": config.seed,
        "digest": predictor.digest,
        "warnings": tuple(warnings),
        "bits": config.bits,
        "formats": {} if config.bits == 32 else formats_of(config),
    }
    if model.saved and (scale := model.saved.plan.target_scale):
        names = model.saved.plan.reading.targets or tuple(f"y{number}" for number in range(len(scale.mean)))
        return RegressionResult(
            target_names=names,
            data=EstimatedSet(*predicted[0]),
            ood=EstimatedSet(*predicted[1]) if ood is not None else None,
            **common,
        )
    return PredictResult(
        class_names=model.class_names,
        data=PredictedSet(*predicted[0]),
        ood=PredictedSet(*predicted[1]) if ood is not None else None,
        lists_probabilities=probabilities,
        **common,
    )


def _predictions(
    model: Model, predictor: Predictor, split: Split, on_examples: Callable[[int], None]
) -> Predictions | Estimates:
    if model.saved and (scale := model.saved.plan.target_scale):
        return Estimates.of(predictor.reports(split, on_examples), scale, model.saved.progress.noise)
    return predictor.predict(split, on_examples)


def _tell(listener: Callable[[str, int, int], None] | None, source: str, total: int, done: int) -> None:
    if listener is not None:
        listener(source, done, total)


def _open(
    model: Model, path: PathLike | None, reading: Reading, unlabelled: bool, warnings: list[str]
) -> tuple[str, Split]:
    network = model.saved.network if model.saved else model.network
    opened = partial(dataset_for, network, path, reading, seed=(model.saved or model).config.seed)
    if path is None:
        warnings.append(
            f"no {option('data')}, so these are the generated examples that the network was tested on"
        )
    try:
        dataset = opened(any_labels=unlabelled)
    except LabelOutOfRange as error:
        raise InputError(f"{error}; {option('ignore_labels', True)} predicts without them") from None
    except InputError as error:
        dataset = opened(any_labels=True)  # unless more is wrong than labels
        if not dataset.for_prediction.is_labelled:
            warnings.append(f"there is no accuracy without labels: {error}")
            unlabelled = True
    warnings += dataset.warnings
    split = dataset.for_prediction
    labels = no_labels(len(split)) if unlabelled else _trained_labels(model, dataset, warnings)
    return dataset.source, replace(split, labels=labels)


def _trained_labels(model: Model, dataset: Dataset, warnings: list[str]) -> Any:
    """Class folders go by name, since a set that lacks some would number the others differently."""
    labels, trained = dataset.for_prediction.labels, model.class_names
    if not (dataset.class_names and dataset.for_prediction.is_labelled):
        return labels
    if not trained:
        found, classes = len(dataset.class_names), model.network.layers[-1].shape.size
        # An ONNX model that had all these folders numbered them in sorted order, with 10 before 2.
        is_whole_import = found == classes and not model.saved
        are_numbers = all(name.isdecimal() and int(name) < classes for name in dataset.class_names)
        if are_numbers and not is_whole_import:
            return np.array([int(name) for name in dataset.class_names], np.int32)[labels]
        if model.saved or found == classes:
            return labels
        warnings.append(
            f"there is no accuracy: {dataset.source} has {found} of the {classes} classes, "
            f"and {model.path} does not name them"
        )
        return np.full_like(labels, NO_LABEL)
    numbers = {name: number for number, name in enumerate(trained)}
    renumbered = np.array([numbers.get(name, NO_LABEL) for name in dataset.class_names], np.int32)[labels]
    if NO_LABEL not in renumbered:
        return renumbered
    stranger = dataset.class_names[labels[renumbered.argmin()]]
    warnings.append(f"there is no accuracy: {dataset.source} has a class {stranger!r} that training lacked")
    return np.full_like(labels, NO_LABEL)
