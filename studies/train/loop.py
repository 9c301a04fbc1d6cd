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
from shiftbnn.studies.train.data import ExampleStream
from shiftbnn.studies.train.setup import Setup
from shiftbnn.studies.train.state import LOSS_UNITS, Progress, Row, Tally
from shiftbnn.studies.train.tasks import Classification, Regression, Scores, Task
from shiftbnn.workloads.datasets.splits import Labels

_CHUNK_SECONDS = 0.1  # how long a request to stop may wait
_CHUNK_VALUES = 1 << 17  # of input, so that a chunk stays in the cache
_TASK_FIGURES = ("accuracy", "eval_loss", "eval_accuracy", "rmse", "eval_rmse")


class Trainer:
    """Examples are prepared and scored in chunks of steps. No result depends on where a chunk ends."""

    def __init__(self, setup: Setup, progress: Progress, threads: int = 1) -> None:
        self.setup, self.progress = setup, progress
        self.bench = Bench(setup.network, setup.config, functional=True, threads=threads, replays=True)
        self.is_finite = True
        self.host_seconds, self.host_steps = 0.0, 0  # of this process, without evaluation
        numerics, job = setup.config.numerics, self.bench.image.job
        scale = setup.plan.target_scale
        self.task: Task = Regression(scale, setup.train) if scale else Classification(job.classes)
        self._stream = ExampleStream(setup.train, setup.config.seed, flip=numerics.flip, shift=numerics.shift)
        step_values = job.batch * setup.network.layers[0].shape.size + job.lanes * job.classes
        self._chunk_steps, self._longest_chunk = 1, max(1, _CHUNK_VALUES // step_values)
        self._step_cost: tuple[int, int] | None = None  # ps and pJ
        self._threads = threads
        self._predictor: Predictor | None = None
        self._evaluated: tuple[int, Scores] | None = None
        self._noise_step = -1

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
        input_view, label_view = image.inputs(bench.memory), self.task.label_view(bench)
        words = image.input_words(images).reshape(count, -1)
        labels = self.task.for_device(labels).reshape(count, *label_view.shape)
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

    def _score(self, reports: NDArray[np.float32], labels: Labels, saturations: list[Saturations]) -> None:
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
        if np.isfinite(reports).all():
            self.task.add(tally, reports, labels)
        else:
            self.is_finite = False

    def close_row(self, on_examples: Callable[[int], None]) -> Row:
        """If `on_examples` raises, the row stays due."""
        progress, tally, config = self.progress, self.progress.tally, self.setup.config
        scores = (
            self.evaluate(on_examples) if progress.step == self._next_evaluation(progress.step - 1) else None
        )
        examples = tally.steps * config.batch
        rate_scale = config.numerics.rate_scale(progress.step - 1, self.setup.plan.steps)
        figures = self.task.figures(tally, examples, scores)
        row = Row(
            step=progress.step,
            epoch=self.epoch,
            rate=(config.numerics.rate or 0) * rate_scale,
            loss=tally.loss_units / (LOSS_UNITS * examples * config.samples) if self.is_finite else None,
            simulated_seconds=progress.simulated_ps / 1e12,
            simulated_joules=progress.simulated_pj / 1e12,
            saturations=tally.saturations,
            **{name: figures.get(name) for name in _TASK_FIGURES},
        )
        progress.rows.append(row)
        progress.tally = Tally()
        return row

    def evaluate(self, on_examples: Callable[[int], None]) -> Scores | None:
        split, progress = self.setup.evaluation, self.progress
        if split is None or not self.is_finite:
            return None
        if self._evaluated is None or self._evaluated[0] != progress.step:
            self.update_noise()
            scores = self.task.scores(self._loaded_predictor(), split, progress.noise, on_examples)
            self._evaluated = progress.step, scores
        return self._evaluated[1]

    def update_noise(self) -> None:
        """It follows from the parameters alone, and training never reads it."""
        if self.setup.plan.target_scale and self._noise_step != self.progress.step:
            self.progress.noise = self.task.noise(self._loaded_predictor())
            self._noise_step = self.progress.step

    def _loaded_predictor(self) -> Predictor:
        setup, image = self.setup, self.bench.image
        self._predictor = self._predictor or Predictor(setup.network, setup.config, self._threads)
        self._predictor.load(image.region(self.bench.memory, image.regions.parameters))
        return self._predictor

    def parameters_are_finite(self) -> bool:
        """The loss shows an overflow only one step later."""
        image = self.bench.image
        return image.job.bits != 32 or bool(np.isfinite(image.parameters(self.bench.memory)).all())


def _next_multiple(after: int, interval: int) -> int:
    return (after // interval + 1) * interval
