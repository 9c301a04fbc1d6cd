"""Turns what a user asked for into a run: a new one, or a checkpoint's if nothing contradicts it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from shiftbnn.components.terms import ceil_div
from shiftbnn.errors import InputError, option
from shiftbnn.platforms.catalog import PlatformLike, configure
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.numerics import MOST_STEPS
from shiftbnn.studies.export.arrays import with_weights
from shiftbnn.studies.formats import fit_formats
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.train.checkpoint import Checkpoint, is_run_setting
from shiftbnn.studies.train.data import at_most, validation_count
from shiftbnn.studies.train.examples import Examples, check_classes, divided, format_warnings
from shiftbnn.studies.train.state import Plan, TargetScale, storable
from shiftbnn.studies.train.tasks import LOSSES, with_task
from shiftbnn.workloads.datasets.for_network import dataset_for, reading_for, target_names
from shiftbnn.workloads.datasets.reading import Scaling
from shiftbnn.workloads.datasets.splits import Split
from shiftbnn.workloads.datasets.summary import Summary
from shiftbnn.workloads.graph import Network
from shiftbnn.workloads.load import load_network

_FEWEST_ROWS, _MOST_ROWS = 20, 250  # about; unless --log-every decides
_ROW_EXAMPLES = 50  # the loss of fewer is mostly noise
_GENERATED_EVAL_MACS = 10**11  # made-up data is not worth minutes of evaluation
_VALUE_KEYS = ("mapping", "tile.size")  # hardware that decides which GRNG serves a weight


@dataclass(frozen=True, kw_only=True)
class Request:
    """None takes the checkpoint's value, or in a new run the default."""

    network: PathLike | Network | None = None
    platform: PlatformLike | None = None
    settings: Mapping[str, object] = field(default_factory=dict)
    task: str | None = None
    weights: PathLike | None = None  # where a new run starts
    data: PathLike | None = None
    epochs: int | None = None
    steps: int | None = None
    validation: float | None = None
    log_every: int | None = None
    eval_every: int | None = None
    eval_examples: int | None = None
    scaling: Scaling | None = None
    target: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.epochs is not None and self.steps is not None:
            raise InputError(f"give {option('epochs')} or {option('steps')}, not both")
        lowest = {"epochs": 1, "steps": 1, "log_every": 1, "eval_every": 0, "eval_examples": 0}
        for name, low in lowest.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int) and low <= value <= MOST_STEPS):
                rule = f"it must be a whole number from {low} to {MOST_STEPS}"
                raise InputError(f"{option(name)} is {value}; {rule}")


@dataclass(frozen=True)
class Setup:
    network: Network
    config: Config
    plan: Plan
    understood: dict[str, str]  # of the data, by topic
    train: Split
    evaluation: Split | None
    notes: tuple[str, ...]

    @property
    def eval_split(self) -> str:
        return "validation" if self.plan.validation_examples else "test"

    @property
    def score(self) -> str:
        """The field of a Row that people watch."""
        return "rmse" if self.plan.target_scale else "accuracy"


def new_run(request: Request) -> Setup:
    if request.network is None:
        raise InputError(f"name a network to train, or go on from a checkpoint with {option('resume', True)}")
    network, scaling, target_scale = with_task(load_network(request.network), request.task), None, None
    if request.weights is not None:
        network, scaling, target_scale = with_weights(network, request.weights)
    asked = configure(request.platform or "shift-bnn", request.settings)
    config = asked.for_network(network)
    reading = reading_for(network, request.scaling or scaling, request.target)
    dataset = dataset_for(network, request.data, reading, seed=config.seed)
    check_classes(dataset)
    held_out = validation_count(request.validation or 0, len(dataset.train))
    examples = divided(dataset, held_out)
    steps = _steps(request, len(dataset.train) - held_out, config.batch)
    eval_examples = request.eval_examples
    if eval_examples is None and request.data is None:
        eval_examples = max(1, _GENERATED_EVAL_MACS // (network.forward_macs * config.samples))
    plan = Plan(
        steps,
        _absolute(request.data),
        dataset.fingerprint,
        tuple(map(storable, dataset.class_names)),
        held_out,
        request.log_every or _log_interval(steps, config.batch),
        request.eval_every,
        eval_examples,
        examples.dataset.reading,
        (target_scale or TargetScale.of(examples.train.labels)) if reading.regression else None,
    )
    config, notes = fit_formats(network, asked, examples.train)
    if network.initial_means and reading.regression and request.weights is None:
        notes.append(
            f"{network.name}'s weights are only where training starts: a regression standardises its "
            f"targets, and its inputs unless {option('input_scale')} is given"
        )
    return _setup(network, config, plan, examples, notes)


def resumed_run(request: Request, saved: Checkpoint) -> Setup:
    old, done = saved.plan, saved.progress.step
    notes = [] if request.network is None else _check_network(load_network(request.network), saved)
    config = _resumed_config(request, saved)
    data = old.data if request.data is None else request.data
    if request.data is None and data is not None and not Path(data).exists():
        raise _conflict(
            saved, f"its data is no longer at {data}; say where it is with {option('data', 'PATH')}"
        )
    _check_reading(request, saved)
    dataset = dataset_for(saved.network, data, old.reading, seed=config.seed)
    if dataset.fingerprint != old.data_fingerprint:
        raise _conflict(saved, f"{dataset.source} is not the data it trained on ({old.data or 'generated'})")
    held_out = old.validation_examples
    if (
        request.validation is not None
        and validation_count(request.validation, len(dataset.train)) != held_out
    ):
        raise _conflict(saved, f"it held out {held_out:,} examples; leave out {option('validation')}")
    given_length = request.steps or request.epochs
    steps = _steps(request, len(dataset.train) - held_out, config.batch) if given_length else old.steps
    if steps < done:
        raise _conflict(saved, f"it is at step {done:,}, past the {steps:,} asked for; give the run's total")
    plan = msgspec.structs.replace(
        old,
        steps=steps,
        data=_absolute(data),
        log_every=request.log_every or old.log_every,
        eval_every=old.eval_every if request.eval_every is None else request.eval_every,
        eval_examples=old.eval_examples if request.eval_examples is None else request.eval_examples,
    )
    scale = config.numerics.rate_scale
    if steps != old.steps and any(scale(step, steps) != scale(step, old.steps) for step in range(done)):
        notes.append(
            f"the rate fell on a schedule for {old.steps:,} steps and now follows one for {steps:,}, "
            "so the result will differ from an unbroken run's; train.schedule_steps fixes the schedule ahead"
        )
    return _setup(saved.network, config, plan, divided(dataset, held_out), notes)


def _check_network(named: Network, saved: Checkpoint) -> list[str]:
    """Returns warnings. Release 0.1.0 left parts of ONNX files out, and recorded no `source_input`."""
    kept = saved.network
    if named.layers == kept.layers:
        return []
    is_older_import = named.source_input and not kept.source_input and named.name == kept.name
    if is_older_import and _weight_counts(named) == _weight_counts(kept):
        return [
            f"this run began with another reading of {named.name}'s file, and keeps to it; "
            "a new run would compute all that the file says"
        ]
    raise _conflict(
        saved,
        f"it holds the network {kept.name}, and {named.name} has other layers; "
        f"leave out {option('network', flag='NETWORK')} to go on with the checkpoint's",
    )


def _weight_counts(network: Network) -> list[int]:
    return [network.weights_of(layer) for layer in network.layers if layer.has_weights]


def _check_reading(request: Request, saved: Checkpoint) -> None:
    reading = saved.plan.reading
    if request.task is not None and LOSSES.get(request.task) != saved.network.loss:
        raise _conflict(saved, f"its task is not {request.task}; leave out {option('task')}")
    if request.scaling not in (None, reading.scaling):
        raise _conflict(
            saved, f"it scaled its inputs in another way; leave out {option('input_scale')} and its kin"
        )
    if request.target is not None and not reading.has_targets(target_names(request.target)):
        raise _conflict(saved, f"it was trained on another target; leave out {option('target')}")


def _resumed_config(request: Request, saved: Checkpoint) -> Config:
    """Another machine may take over, if it computes the same values."""
    before = saved.config.settings()
    kept = {key: value for key, value in before.items() if is_run_setting(key)}
    config = configure(request.platform or saved.config, {**kept, **request.settings})
    if config.own_parts != saved.own_parts:  # a part of one's own may compute other values
        then, now = (", ".join(each.own_parts.values()) or "built-in parts" for each in (saved, config))
        raise _conflict(
            saved, f"it was trained on {then}, not on {now}; name that platform with {option('platform')}"
        )
    if "mapping" in saved.own_parts:
        before["mapping"] = config.mapping
    if config.hardware().epsilon.bayesian != saved.config.hardware().epsilon.bayesian:
        raise _conflict(saved, f"only one of {saved.config.name} and {config.name} samples its weights")
    config = config.for_network(saved.network)
    for key, value in config.settings().items():
        if value != before[key] and (key in kept or key in _VALUE_KEYS):
            old, new = ("auto" if each is None else each for each in (before[key], value))
            raise _conflict(
                saved, f"it was trained with {key}={old}, and {key}={new} would change the result"
            )
    return config


def _conflict(saved: Checkpoint, reason: str) -> InputError:
    return InputError(f"{saved.path}: cannot resume: {reason}")


def _absolute(data: PathLike | None) -> str | None:
    return None if data is None else storable(str(Path(data).absolute()))


def _steps(request: Request, examples: int, batch: int) -> int:
    steps = request.steps or ceil_div((request.epochs or 1) * examples, batch)
    if steps > MOST_STEPS:
        raise InputError(
            f"{option('epochs', request.epochs)} makes {steps:,} steps; the limit is {MOST_STEPS:,}"
        )
    return steps


def _log_interval(steps: int, batch: int) -> int:
    shortest = max(steps / _MOST_ROWS, min(_ROW_EXAMPLES / batch, steps / _FEWEST_ROWS))
    intervals: list[int] = [digit * 10**power for power in range(10) for digit in (1, 2, 5)]
    return next(interval for interval in intervals if interval >= shortest)


def _setup(network: Network, config: Config, plan: Plan, examples: Examples, notes: list[str]) -> Setup:
    dataset, train, evaluation = examples
    summary = Summary(dataset)
    notes += [*summary.warnings, *format_warnings(summary, config)]
    if plan.data is None:
        notes.append(
            f"no {option('data')}, so this trains on a small generated set; its accuracy says little"
        )
    if evaluation is None:
        notes.append(
            f"{dataset.source} has no test split ({dataset.test_or_reason}); "
            f"{option('validation', 0.1)} holds examples out to score on"
        )
    evaluation = at_most(evaluation, plan.eval_examples) if evaluation is not None else None
    return Setup(network, config, plan, summary.lines, train, evaluation or None, tuple(notes))
