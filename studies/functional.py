"""A functional step, ready to run on the first examples of a dataset."""

from collections.abc import Sequence
from typing import NamedTuple

from shiftbnn.errors import InputError, option
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.studies.export.posterior import with_every_sigma
from shiftbnn.studies.formats import fit_formats
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.train.state import TargetScale
from shiftbnn.workloads.datasets.for_network import dataset_for, reading_for
from shiftbnn.workloads.datasets.reading import Scaling
from shiftbnn.workloads.graph import Network


class FirstStep(NamedTuple):
    bench: Bench
    data: str  # a description
    warnings: tuple[str, ...]


def first_step(
    network: Network,
    config: Config,
    data: PathLike | None,
    *,
    scaling: Scaling | None = None,
    target: str | Sequence[str] | None = None,
    trains: bool = True,
    threads: int = 1,
    replays: bool = False,
) -> FirstStep:
    """Unless it `trains`, a file's weights get the σ and the formats that `predict` gives them."""
    if reason := network.why_not_computed:
        raise InputError(f"{network.name} can be timed but not computed: {reason}")
    network = network if trains else with_every_sigma(network)
    dataset = dataset_for(network, data, reading_for(network, scaling, target), seed=config.seed)
    split = dataset.for_training
    config, warnings = fit_formats(network, config, split, trains=trains, threads=threads)
    inputs, labels = split.batch([index % len(split) for index in range(config.batch)])
    if network.loss == "gaussian" and not network.initial_means:  # a file's outputs are in the targets' units
        labels = TargetScale.of(split.labels).standardised(labels)
    if network.loss == "softmax" and network.layers[-1].shape.size == 1:
        warnings.append(
            f"{network.name} has one output, so as a classifier it has no loss and no gradient; "
            f"for real targets, train it with {option('task', 'regression')}"
        )
    bench = Bench(network, config, functional=True, trains=trains, threads=threads, replays=replays)
    bench.image.write_examples(bench.memory, inputs, labels)
    return FirstStep(bench, dataset.description, (*dataset.warnings, *warnings))
