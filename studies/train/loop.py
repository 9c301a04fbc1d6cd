"""The host's side of training: it feeds examples to a platform, step after step, and keeps the score."""

import time
from collections.abc import Callable
from operator import add

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.terms import ceil_div
from shiftbnn.native.ops import Saturations
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.studies.predict.predictor import Predictor
from shiftbnn.studies.predict.uncertainty import Predictions
from shiftbnn.studies.train.data import ExampleStream
from shiftbnn.studies.train.setup import Setup
from shiftbnn.studies.train.state import LOSS_UNITS, Progress, Row, Tally

_CHUNK_SECONDS = 0.1  # how long a request to stop may wait
_CHUNK_VALUES = 1 << 17  # of input, so that a chunk stays in the cache
_HIGHEST_LOSS = 2.0**16  # keeps the sums within 64 bits


class Trainer:
    """Examples are prepared and scored in chunks of steps. No result depends on where a chunk ends."""

    def __init__(self, setup: Setup, progress: Progress, threads: int = 1) -> None:
        self.setup, self.progress = setup, progress
        self.bench = Bench(setup.network, setup.config, functional=True, threads=threads, replays=True)
        self.is_finite = True
        self.host_seconds, self.host_steps = 0.0, 0  # of this process, without evaluation
        numerics, job = setup.config.numerics, self.bench.image.job
        self._stream = ExampleStream(setup.train, setup.config.seed, flip=numerics.flip, shift=numerics.shift)
        step_values = job.batch * setup.network.layers[0].shape.size + job.lanes * job.classes
        self._chunk_steps, self._longest_chunk = 1, max(1, _CHUNK_VALUES // step_values)
        self._step_cost: tuple[int, int] | None = None  # ps and pJ
        self._threads = threads
        self._predictor: Predictor | None = None
        self._evaluated: tuple[int, Predictions] | None = None

    @property
    def epoch(self) -> float:
        return self.progress.step * self.setup.config.batch / len(self.setup.train)

    @property
    def row_is_due(self) -> bool:
        step = self.progress.step
        return self.progress.tally.steps > 0 and (step == self._next_row(step - 1) or not self.is_finite)

    def _next_evaluation(self, after: int) -> int:
        plan, batch, examples = self.setup.plan, self.setup.config.batch, len(self.setup.train)
        if plan.eval_every is None:
            return min(ceil_div((after * batch // examples + 1) * examples, batch), plan.steps)
        return min(_next_multiple(after, plan.eval_every or plan.steps), plan.steps)

    def _next_row(self, after: int) -> int:
        return min(_next_multiple(after, self.setup.plan.log_every), self._next_evaluation(after))

    def run_chunk(self) -> None:
        """Runs some steps, and none past the next row."""
        began, first = time.perf_counter(), self.progress.step
        count = min(self._chunk_steps, self._next_row(first) - first)
        bench, image, batch = self.bench, self.bench.image, self.setup.config.batch
        images, labels = self._stream.take(first * batch, count * batch)
        words, labels = image.input_words(images).reshape(count, -1), labels.reshape(count, batch)
        input_view, label_view = image.inputs(bench.memory), image.labels(bench.memory)
        report_view = image.reports(bench.memory)
        reports, saturations = np.empty((count, *report_view.shape), np.float32), []
        rate_scale, steps = self.setup.config.numerics.rate_scale, self.setup.plan.steps
        for index in range(count):
            input_view[:], label_view[:] = words[index], labels[index]
            bench.step(first + index, rate_scale(first + index, steps))
            reports[index] = report_view
            saturations.append(bench.saturations)
        self._score(reports, labels, saturations)
        seconds = time.perf_counter() - began
        self.host_seconds, self.host_steps = self.host_seconds + seconds, self.host_steps + count
        self._chunk_steps = max(1, min(self._longest_chunk, int(_CHUNK_SECONDS * count / seconds)))

    def _score(
        self, reports: NDArray[np.float32], labels: NDArray[np.int32], saturations: list[Saturations]
    ) -> None:
        if self._step_cost is None:
            result = self.bench.result()
            self._step_cost = result.cycles * result.period_ps, round(result.energy_joules.total * 1e12)
        progress, tally, count = self.progress, self.progress.tally, len(reports)
        progress.step += count
        progress.simulated_ps += count * self._step_cost[0]
        progress.simulated_pj += count * self._step_cost[1]
        tally.steps += count
        counts = map(sum, zip(*saturations, strict=True))
        tally.saturations = Saturations(*map(add, tally.saturations, counts))[:]
        if not np.isfinite(reports).all():
            self.is_finite = False
            return
        losses = reports[..., 0].clip(0, _HIGHEST_LOSS) * np.float32(LOSS_UNITS)
        tally.loss_units += int(losses.astype(np.int64).sum())
        tally.correct += int((reports[..., 1:].sum(axis=2, dtype=float).argmax(axis=2) == labels).sum())

    def close_row(self, on_examples: Callable[[int], None]) -> Row:
        """If `on_examples` raises, the row stays due."""
        progress, tally, config = self.progress, self.progress.tally, self.setup.config
        scores = (
            self.evaluate(on_examples) if progress.step == self._next_evaluation(progress.step - 1) else None
        )
        examples = tally.steps * config.batch
        row = Row(
            progress.step,
            self.epoch,
            (config.numerics.rate or 0)
            * config.numerics.rate_scale(progress.step - 1, self.setup.plan.steps),
            tally.loss_units / (LOSS_UNITS * examples * config.samples) if self.is_finite else None,
            tally.correct / examples,
            None if scores is None else scores.nll,
            None if scores is None else scores.accuracy,
            progress.simulated_ps / 1e12,
            progress.simulated_pj / 1e12,
            tally.saturations,
        )
        progress.rows.append(row)
        progress.tally = Tally()
        return row

    def evaluate(self, on_examples: Callable[[int], None]) -> Predictions | None:
        setup, image = self.setup, self.bench.image
        if setup.evaluation is None or not self.is_finite:
            return None
        if self._evaluated is None or self._evaluated[0] != self.progress.step:
            self._predictor = self._predictor or Predictor(setup.network, setup.config, self._threads)
            self._predictor.load(image.region(self.bench.memory, image.regions.parameters))
            self._evaluated = self.progress.step, self._predictor.predict(setup.evaluation, on_examples)
        return self._evaluated[1]

    def parameters_are_finite(self) -> bool:
        """The loss shows an overflow only one step later."""
        image = self.bench.image
        return image.job.bits != 32 or bool(np.isfinite(image.parameters(self.bench.memory)).all())


def _next_multiple(after: int, interval: int) -> int:
    return (after // interval + 1) * interval
