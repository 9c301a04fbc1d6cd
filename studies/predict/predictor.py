"""Runs trained parameters forward on a platform of its own, so that a training run never notices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.platforms.host.image import Bytes
from shiftbnn.studies.predict.uncertainty import Predictions
from shiftbnn.workloads.datasets.splits import NO_LABEL, Split
from shiftbnn.workloads.graph import Network

_JOB_LANES = 16  # whatever the platform, since an example's lane decides its ε
_CHUNK_MACS = 1 << 29  # between two reports of progress
_CHUNK_VALUES = 1 << 19
_OWN_STREAM = 0x9E3779B97F4A7C15  # so that these LFSRs do not repeat the first training steps' ε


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

    def load(self, parameters: Bytes) -> None:
        """Also reseeds the LFSRs: the same parameters and examples always give the same predictions."""
        image, memory = self._bench.image, self._bench.memory
        image.region(memory, image.regions.parameters)[:] = parameters
        image.seed_generators(memory, image.config.seed ^ _OWN_STREAM)

    def predict(self, split: Split, on_examples: Callable[[int], None] = lambda done: None) -> Predictions:
        """`on_examples` hears how many are done, and may raise to give up."""
        parts = []
        for first in range(0, len(split), self._chunk):
            on_examples(first)
            parts.append(self._predict_chunk(split, range(first, min(first + self._chunk, len(split)))))
        return Predictions.joined(parts)

    def _predict_chunk(self, split: Split, indices: range) -> Predictions:
        bench, image = self._bench, self._bench.image
        images, labels = split.batch(indices)
        batch, spare = image.job.batch, -len(labels) % image.job.batch
        words = np.pad(image.input_words(images).reshape(len(labels), -1), ((0, spare), (0, 0)))
        padded_labels = np.pad(labels, (0, spare), constant_values=NO_LABEL)
        reports = []
        for first in range(0, len(words), batch):
            image.inputs(bench.memory)[:] = words[first : first + batch].reshape(-1)
            image.labels(bench.memory)[:] = padded_labels[first : first + batch]
            bench.step()
            reports.append(image.reports(bench.memory).copy())
        return Predictions.of(np.concatenate(reports)[: len(labels)], labels)
