"""Trains a network on a platform, with its checkpoint, log, plot and trace."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from shiftbnn.errors import InputError, counted, option
from shiftbnn.native.ops import Saturations
from shiftbnn.platforms.catalog import PlatformLike, with_keywords
from shiftbnn.studies.figures import save
from shiftbnn.studies.output_files import PathLike, check_distinct
from shiftbnn.studies.tracing import traced
from shiftbnn.studies.train.checkpoint import read_checkpoint, write_checkpoint
from shiftbnn.studies.train.files import RunFiles, unused_checkpoint
from shiftbnn.studies.train.health import Health
from shiftbnn.studies.train.log import csv_log
from shiftbnn.studies.train.loop import Trainer
from shiftbnn.studies.train.plot import curves
from shiftbnn.studies.train.result import Status, TrainResult
from shiftbnn.studies.train.setup import Request, new_run, resumed_run
from shiftbnn.studies.train.signals import Interrupted, StopFlag, StopRequested, deferred_stop
from shiftbnn.studies.train.state import Progress, Row
from shiftbnn.studies.train.tasks import Scores
from shiftbnn.workloads.datasets.reading import Numbers, Scaling
from shiftbnn.workloads.graph import Network


def train(
    network: PathLike | Network | None = None,
    platform: PlatformLike | None = None,
    samples: int | None = None,
    *,
    batch: int | None = None,
    bits: int | None = None,
    seed: int | None = None,
    settings: Mapping[str, object] | None = None,
    task: str | None = None,
    weights: PathLike | None = None,
    data: PathLike | None = None,
    target: str | Sequence[str] | None = None,
    input_scale: float | None = None,
    input_mean: Numbers | None = None,
    input_deviation: Numbers | None = None,
    epochs: int | None = None,
    steps: int | None = None,
    validation: float | None = None,
    eval_every: int | None = None,
    eval_examples: int | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    save_every: float = 30.0,
    rescue_folder: PathLike | None = None,
    log: PathLike | None = None,
    log_every: int | None = None,
    plot: PathLike | None = None,
    trace: PathLike | None = None,
    trace_level: str = "layer",
    threads: int = 1,
    on_data: Callable[[dict[str, str]], None] | None = None,
    on_status: Callable[[Status], None] | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> TrainResult:
    """Trains for one epoch on shift-bnn unless told otherwise. The arguments are `shiftbnn train`'s options.

    With `resume`, whatever is not given comes from the checkpoint. Ctrl-C and SIGTERM save it and then raise
    KeyboardInterrupt; a run without a `checkpoint` saves under a new name in `rescue_folder`, if given.
    """
    request = Request(
        network=network,
        platform=platform,
        settings=with_keywords(settings, samples=samples, batch=batch, bits=bits, seed=seed),
        task=task,
        weights=weights,
        data=data,
        epochs=epochs,
        steps=steps,
        validation=validation,
        log_every=log_every,
        eval_every=eval_every,
        eval_examples=eval_examples,
        scaling=Scaling.given(input_scale, input_mean, input_deviation),
        target=target,
    )
    if not save_every >= 0:
        raise InputError(f"{option('save_every')} is {save_every}; it must be 0 or more seconds")
    written = {"checkpoint": checkpoint, "log": log, "plot": plot, "trace": trace}
    outputs = {option(name): path for name, path in written.items()}
    inputs = {option("network", flag="NETWORK"): network, option("platform"): platform, option("data"): data}
    inputs[option("weights")] = weights
    for name, source in inputs.items():
        is_file = isinstance(source, str | os.PathLike) and os.path.lexists(source)
        check_distinct(outputs | ({name: str(source)} if is_file else {}))
    files = RunFiles(checkpoint, log, plot, trace)
    with ExitStack() as stack:
        files.claim_checkpoint(stack, resume=resume, overwrite=overwrite)
        saved = read_checkpoint(files.checkpoint) if resume and files.checkpoint else None
        progress = saved.progress if saved else Progress()
        files.claim_others(stack, progress, overwrite=overwrite)
        trainer = Trainer(resumed_run(request, saved) if saved else new_run(request), progress, threads)
        if saved:
            saved.restore(trainer.bench)
        del saved  # a second copy of every parameter
        if on_data:
            on_data(trainer.setup.understood)
        stack.enter_context(traced(trainer.bench, trace, trace_level if trace else "layer"))
        session = _Session(trainer, files, save_every, stack.enter_context(deferred_stop()))
        session.on_status, session.on_warning = on_status, on_warning
        if files.log:
            session.on_row = stack.enter_context(
                csv_log(files.log, trainer.progress.rows, trainer.setup.score)
            )
        return session.run(rescue_folder)


class _Session:
    """One process's part of a run."""

    def __init__(self, trainer: Trainer, files: RunFiles, save_every: float, stop: StopFlag) -> None:
        self.on_status: Callable[[Status], None] | None = None
        self.on_warning: Callable[[str], None] | None = None
        self.on_row: Callable[[Row], None] | None = None
        self._trainer, self._files, self._save_every, self._stop = trainer, files, save_every, stop
        self._health = Health(trainer.bench.image.layout, trainer.task.blind_loss)
        self._warnings: list[str] = []
        self._resumed_at = trainer.progress.step
        self._save_at = -math.inf  # after the first step, so that a killed run always has a checkpoint
        self._has_saved = bool(self._resumed_at)

    def run(self, rescue_folder: PathLike | None) -> TrainResult:
        trainer = self._trainer
        self._warn(list(trainer.setup.notes))
        if left_out := trainer.bench.image.left_out():
            self._warn([f"left out: {'; '.join(left_out)}"])
        self._warn([news for row in trainer.progress.rows for news in self._health.add(row)])
        try:
            self._train()
            evaluation = trainer.evaluate(self._evaluating)
        except StopRequested:
            if not self._files.checkpoint and rescue_folder is not None:
                name, step = trainer.setup.network.name, trainer.progress.step
                self._files.checkpoint = unused_checkpoint(rescue_folder, name, step)
            self._save()
            self._plot()
            saved = self._files.checkpoint if self._has_saved else None
            raise Interrupted(self._stop.signal_number, trainer.progress.step, saved) from None
        except InputError:
            self._save()  # a bad image late in a run must not cost the steps before it
            raise
        self._save()
        if trainer.is_finite:
            trainer.update_noise()
        self._warn(self._health.finish())
        self._plot()
        return self._result(evaluation)

    def _train(self) -> None:
        trainer, progress, steps = self._trainer, self._trainer.progress, self._trainer.setup.plan.steps
        while True:
            if progress.step == steps and not trainer.parameters_are_finite():
                trainer.is_finite = False
            if trainer.row_is_due:
                row = trainer.close_row(self._evaluating)
                self._warn(self._health.add(row))
                if self.on_row:
                    self.on_row(row)
            self._tell(None)
            if progress.step >= steps or not trainer.is_finite:
                return
            self._stop.check()
            trainer.run_chunk()
            if time.monotonic() >= self._save_at:
                self._save()

    def _evaluating(self, done: int) -> None:
        self._stop.check()
        self._tell(done / len(self._trainer.setup.evaluation or ()))

    def _tell(self, evaluating: float | None) -> None:
        if self.on_status:
            setup, progress = self._trainer.setup, self._trainer.progress
            place = (progress.step, setup.plan.steps, self._trainer.epoch, progress.rows)
            cost = (progress.simulated_ps / 1e12, progress.simulated_pj / 1e12)
            self.on_status(Status(*place, *cost, setup.eval_split, evaluating))

    def _warn(self, messages: list[str]) -> None:
        self._warnings += messages
        if self.on_warning:
            for message in messages:
                self.on_warning(message)

    def _save(self) -> None:
        """Values that are not finite never replace a checkpoint."""
        trainer, path = self._trainer, self._files.checkpoint
        if path and trainer.progress.step and trainer.is_finite and trainer.parameters_are_finite():
            trainer.update_noise()
            self._files.record(trainer.progress)
            write_checkpoint(path, trainer.bench, trainer.setup.plan, trainer.progress)
            self._has_saved = True
        self._save_at = time.monotonic() + self._save_every

    def _plot(self) -> None:
        setup, rows = self._trainer.setup, self._trainer.progress.rows
        if self._files.plot and rows:
            config = setup.config
            samples = counted(config.samples, "sample")
            title = f"{setup.network.name} on {config.name}: {samples}, {config.bits} bits"
            self._warn(save(curves(rows, title, setup.eval_split, setup.score), self._files.plot))

    def _result(self, evaluation: Scores | None) -> TrainResult:
        trainer, setup, progress = self._trainer, self._trainer.setup, self._trainer.progress
        plan, saturations = setup.plan, zip(*(row.saturations for row in progress.rows), strict=True)
        named = {"network": setup.network.name, "platform": setup.config.name, "data": plan.data}
        named_plan = {"steps": plan.steps, "validation": plan.validation_examples}
        return TrainResult(
            network=setup.network.name,
            platform=setup.config.name,
            data=setup.understood["Data"],
            steps=progress.step,
            resumed_at=self._resumed_at,
            epochs=trainer.epoch,
            digest=trainer.bench.image.digest(trainer.bench.memory),
            ms_per_step=1e3 * trainer.host_seconds / trainer.host_steps if trainer.host_steps else None,
            simulated_seconds=progress.simulated_ps / 1e12,
            simulated_joules=progress.simulated_pj / 1e12,
            saturations=dict(zip(Saturations._fields, map(sum, saturations), strict=True)),
            diverged=self._health.diverged,
            completed=trainer.is_finite,
            checkpoint=str(self._files.checkpoint) if self._has_saved else None,
            warnings=tuple(self._warnings),
            eval_split=setup.eval_split,
            evaluation=evaluation,
            rows=tuple(progress.rows),
            config={**named, **named_plan, **setup.config.settings()},
            noise=progress.noise,
        )
