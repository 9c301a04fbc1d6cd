"""Runs trained parameters forward on a platform of its own, so that a training run never notices."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.platforms.host.image import Bytes
from shiftbnn.studies.predict.uncertainty import Predictions
from shiftbnn.workloads.datasets.splits import NO_LABEL, Split
from shiftbnn.workloads.graph import Network

_JOB_LANES = 16  # whatever the platform, since an example's lane decides its ε
_CHUNK_MACS = 1 << 29  # between two reports of progress
_CHUNK_VALUES = 1 << 19
PREDICTION_STREAM = 0x9E3779B97F4A7C15  # so that these LFSRs do not repeat training's first ε


class Predictor:
    def __init__(self, network: Network, config: Config, threads: int = 1) -> None:
        config = config.for_network(network)
        job_macs = network.forward_macs * config.samples
        batch = max(1, min(_JOB_LANES // config.samples, _CHUNK_MACS // job_macs))
        self._bench = Bench(
            network,
            replace(config, batch=batch),
            functional=True,
            trains=False,
            threads=threads,
            replays=True,
        )
        values = network.layers[0].shape.size + config.samples * self._bench.image.job.classes
        self._chunk = batch * max(1, min(_CHUNK_MACS // job_macs, _CHUNK_VALUES // values) // batch)
        self.clipped_activations = 0  # and inputs, so far

    @property
    def digest(self) -> str:
        return self._bench.image.digest(self._bench.memory)

    def load(self, parameters: Bytes | None) -> None:
        """None keeps the network's initial μ and σ.

        This also reseeds the LFSRs: the same parameters and examples always give the same predictions.
        """
        image, memory = self._bench.image, self._bench.memory
        if parameters is not None:
            image.region(memory, image.regions.parameters)[:] = parameters
        image.seed_generators(memory, image.config.seed ^ PREDICTION_STREAM)

    def predict(self, split: Split, on_examples: Callable[[int], None] = lambda done: None) -> Predictions:
        """`on_examples` hears how many are done, and may raise to give up."""
        return Predictions.joined([Predictions.of(*chunk) for chunk in self.reports(split, on_examples)])

    def reports(
        self, split: Split, on_examples: Callable[[int], None] = lambda done: None
    ) -> Iterator[tuple[NDArray[np.float32], NDArray[Any]]]:
        """Chunk by chunk, what `JobImage.reports` holds for each example, and the examples' labels."""
        for first in range(0, len(split), self._chunk):
            on_examples(first)
            images, labels = split.batch(range(first, min(first + self._chunk, len(split))))
            yield self._run(images, labels), labels

    def _run(self, images: NDArray[np.float32], labels: NDArray[Any]) -> NDArray[np.float32]:
        bench, image = self._bench, self._bench.image
        if (bits := image.job.bits) != 32:
            limit = 2.0 ** (bits - 1 - (image.config.numerics.activation_fraction or 0))
            self.clipped_activations += int(np.count_nonzero(np.abs(images) > limit))
        batch, spare = image.job.batch, -len(labels) % image.job.batch
        words = np.pad(image.input_words(images).reshape(len(labels), -1), ((0, spare), (0, 0)))
        has_classes = image.network.loss == "softmax"  # the host scores a regression's outputs itself
        padded_labels = np.pad(labels, (0, spare), constant_values=NO_LABEL) if has_classes else None
        reports = []
        for first in range(0, len(words), batch):
            image.inputs(bench.memory)[:] = words[first : first + batch].reshape(-1)
            if padded_labels is not None:
                image.labels(bench.memory)[:] = padded_labels[first : first + batch]
            bench.step()
            self.clipped_activations += bench.saturations.activations
            reports.append(image.reports(bench.memory).copy())
        return np.concatenate(reports)[: len(labels)]
