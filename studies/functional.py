"""A functional step, ready to run on the first examples of a dataset."""

from collections.abc import Sequence
from typing import NamedTuple

from shiftbnn.errors import InputError
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.bench import Bench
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
    if reason := network.why_not_computed:
        raise InputError(f"{network.name} can be timed but not computed: {reason}")
    dataset = dataset_for(network, data, reading_for(network, scaling, target), seed=config.seed)
    split = dataset.for_training
    config, warnings = fit_formats(network, config, split, threads=threads)
    bench = Bench(network, config, functional=True, trains=trains, threads=threads, replays=replays)
    inputs, labels = split.batch([index % len(split) for index in range(config.batch)])
    if split.has_targets:  # as training gives them
        labels = TargetScale.of(split.labels).standardised(labels)
    bench.image.write_examples(bench.memory, inputs, labels)
    return FirstStep(bench, dataset.description, (*dataset.warnings, *warnings))
