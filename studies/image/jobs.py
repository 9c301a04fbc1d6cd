"""What a job image starts from: a network's first step, a step of a training run, or trained parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shiftbnn.errors import InputError, option
from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.platforms.host.image import Bytes
from shiftbnn.studies.functional import first_step
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.predict.model import open_model
from shiftbnn.studies.predict.predictor import PREDICTION_STREAM
from shiftbnn.studies.train.checkpoint import Checkpoint
from shiftbnn.studies.train.data import ExampleStream
from shiftbnn.studies.train.setup import Request, new_run, resumed_run
from shiftbnn.workloads.datasets.for_network import dataset_for
from shiftbnn.workloads.datasets.splits import NO_LABEL
from shiftbnn.workloads.graph import Network


@dataclass(frozen=True)
class Start:
    """The bench's memory holds all of the job but its descriptor."""

    bench: Bench
    trains: bool
    data: str  # a description
    warnings: tuple[str, ...]
    steps: range = range(1)  # that are left of the run
    stream: ExampleStream | None = None

    @property
    def config(self) -> Config:
        return self.bench.image.config

    @property
    def rate_scale(self) -> float:
        return self.config.numerics.rate_scale(self.steps.start, self.steps.stop)

    def feed(self, step: int) -> None:
        assert self.stream is not None
        batch = self.config.batch
        self.bench.image.write_examples(self.bench.memory, *self.stream.take(step * batch, batch))

    def examples(self) -> Iterator[Bytes]:
        """Each step's inputs and labels, with the padding that follows them in the job."""
        regions = self.bench.image.regions
        for step in self.steps:
            self.feed(step)
            yield self.bench.memory[regions.inputs.address : regions.reports.address]


def first_job(network: Network, request: Request, *, trains: bool) -> Start:
    """What a functional run starts from."""
    config = configure(request.platform or "shift-bnn", request.settings)
    bench, data, warnings = first_step(
        network, config, request.data, scaling=request.scaling, target=request.target, trains=trains
    )
    return Start(bench, trains, data, warnings)


def training_job(request: Request, saved: Checkpoint | None) -> Start:
    """The step that `train` would run next."""
    setup = resumed_run(request, saved) if saved else new_run(request)
    if setup.network.loss == "gaussian":
        raise InputError(
            f"{setup.network.name} is a regression, whose noise the host fits from step to step, so its "
            f"training cannot be laid out ahead; {option('inference', True)} makes an image that predicts"
        )
    bench, numerics = Bench(setup.network, setup.config, functional=True), setup.config.numerics
    if saved:
        saved.restore(bench)
    steps = range(saved.progress.step if saved else 0, setup.plan.steps)
    stream = ExampleStream(setup.train, setup.config.seed, flip=numerics.flip, shift=numerics.shift)
    start = Start(bench, True, setup.plan.data or "generated examples", setup.notes, steps, stream)
    start.feed(steps.start)
    return start


def inference_job(checkpoint: PathLike, request: Request) -> Start:
    """The parameters, LFSR states and first examples that `predict` would have, without the labels."""
    model = open_model(checkpoint, request.platform, request.settings, None)
    assert model.saved is not None
    if model.parameters is None:
        raise InputError(
            f"{model.path}: an image keeps the checkpoint's words, and these settings change them"
        )
    data = model.saved.plan.data if request.data is None else request.data
    reading = model.reading(data, request.scaling, request.target)
    dataset = dataset_for(model.network, data, reading, seed=model.saved.config.seed, any_labels=True)
    bench = Bench(model.network, model.config, functional=True, trains=False)
    image, split = bench.image, dataset.for_prediction
    images, _ = split.batch([index % len(split) for index in range(image.job.batch)])
    image.inputs(bench.memory)[:] = image.input_words(np.asarray(images, np.float32)).reshape(-1)
    if model.network.loss != "gaussian":  # whose targets start as none
        image.labels(bench.memory)[:] = NO_LABEL
    image.region(bench.memory, image.regions.parameters)[:] = model.parameters
    image.seed_generators(bench.memory, image.config.seed ^ PREDICTION_STREAM)
    return Start(bench, False, dataset.description, (*model.warnings, *dataset.warnings))
