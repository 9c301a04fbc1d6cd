"""A training run on the terminal: its progress on standard error, and its result."""

import math
import time
from contextlib import suppress
from datetime import timedelta
from typing import Self

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from shiftbnn.cli.terminal import plain, si_count, si_joules, si_seconds, stderr_console
from shiftbnn.errors import counted
from shiftbnn.studies.predict.estimates import Estimates
from shiftbnn.studies.train.result import Status, TrainResult
from shiftbnn.studies.train.state import Row
from shiftbnn.studies.train.tasks import Scores

_REDRAW_SECONDS = 0.25
_LINE_SECONDS = 10.0  # between lines, where standard error is no terminal
_STEADY_STEPS = 100  # a single example's loss is mostly noise
_SPARKS, _SPARK_COUNT = "▁▂▃▄▅▆▇█", 24


class ProgressView:
    def __init__(self, console: Console | None = None) -> None:
        self._console = console or stderr_console()
        self._live = Live(console=self._console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._is_live = self._console.is_interactive
        self._next_time = 0.0 if self._is_live else time.monotonic() + _LINE_SECONDS
        self._first_step: int | None = None
        self._paced_from: tuple[float, int] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._live.stop()

    def describe(self, lines: dict[str, str]) -> None:
        with suppress(OSError):
            if self._is_live:
                self._console.print(facts(lines))
                return
            for name, text in lines.items():
                self._console.print(plain(f"{name}: {text}"), soft_wrap=True)

    def warn(self, message: str) -> None:
        with suppress(OSError):
            self._console.print(plain(f"warning: {message}", "yellow"), soft_wrap=not self._is_live)

    def show(self, status: Status) -> None:
        now = time.monotonic()
        if self._first_step is None:
            self._first_step = status.step
        elif self._paced_from is None:  # the first step runs event by event, and would mislead
            self._paced_from = now, status.step
        if now < self._next_time:
            return
        self._next_time = now + (_REDRAW_SECONDS if self._is_live else _LINE_SECONDS)
        place, scores, cost = _place(status, self._time_left(now, status)), _scores(status), _cost(status)
        with suppress(OSError):  # a terminal that has gone must not cost the checkpoint
            if self._is_live:
                self._live.start()
                self._live.update(self._panel(status, place, scores, cost), refresh=True)
            else:
                self._console.print(plain("; ".join(filter(None, (place, scores, cost)))), soft_wrap=True)

    def _time_left(self, now: float, status: Status) -> str:
        if status.evaluating is not None:
            return f"evaluating {status.evaluating:.0%}"
        if self._paced_from is None or status.step == self._paced_from[1]:
            return ""
        pace = (now - self._paced_from[0]) / (status.step - self._paced_from[1])
        return f"{timedelta(seconds=round(pace * (status.steps - status.step)))} left"

    def _panel(self, status: Status, place: str, scores: str, cost: str) -> RenderableType:
        top = Table.grid(padding=(0, 1))
        top.add_row(ProgressBar(status.steps, status.step, width=_SPARK_COUNT), plain(place))
        sparks = "" if self._console.options.ascii_only else _sparks(status.rows)
        top.add_row(plain(sparks, "cyan"), plain(scores))
        top.add_row("", plain(cost, "dim"))
        return top


def _place(status: Status, time_left: str) -> str:
    return ", ".join(
        filter(None, (f"step {status.step:,}/{status.steps:,}", f"epoch {status.epoch:.2f}", time_left))
    )


def _recent(rows: list[Row] | tuple[Row, ...]) -> str:
    """The loss and the accuracy or RMSE of the latest rows, weighted by their steps."""
    steps, loss, score = 0, 0.0, 0.0
    for index in reversed(range(len(rows))):
        row = rows[index]
        span = row.step - (rows[index - 1].step if index else 0)
        loss += span * (math.nan if row.loss is None else row.loss)
        score += span * (row.accuracy or 0 if row.rmse is None else row.rmse**2)
        steps += span
        if steps >= min(_STEADY_STEPS, rows[-1].step / 4):
            break
    named = (
        f"accuracy {score / steps:.1%}" if rows[-1].rmse is None else f"RMSE {math.sqrt(score / steps):.4g}"
    )
    return f"loss {loss / steps:.3f}, {named}"


def _scores(status: Status) -> str:
    if not status.rows:
        return ""
    latest = next((row for row in reversed(status.rows) if row.eval_loss is not None), None)
    if latest is None:
        return _recent(status.rows)
    score = f"{latest.eval_accuracy:.2%}" if latest.eval_rmse is None else f"{latest.eval_rmse:.4g}"
    return f"{_recent(status.rows)}, {status.eval_split} {score}"


def score_line(scores: Scores) -> str:
    if isinstance(scores, Estimates):
        return (
            f"RMSE {scores.rmse:.4g} on {len(scores):,}, NLL {scores.nll:.3f}, "
            f"{scores.coverage:.1%} within their 95% intervals"
        )
    return (
        f"accuracy {scores.accuracy:.2%} of {len(scores):,}, NLL {scores.nll:.3f}, "
        f"calibration error {scores.calibration_error:.2%}"
    )


def _cost(status: Status) -> str:
    return f"simulated {si_seconds(status.simulated_seconds)}, {si_joules(status.simulated_joules)}"


def _sparks(rows: list[Row]) -> str:
    losses = [row.loss for row in rows if row.loss is not None]
    count = min(len(losses), _SPARK_COUNT)
    groups = [losses[len(losses) * i // count : len(losses) * (i + 1) // count] for i in range(count)]
    means = [sum(group) / len(group) for group in groups]
    return "".join(_SPARKS[round((len(_SPARKS) - 1) * mean / (max(means) or 1))] for mean in means)


def print_result(console: Console, result: TrainResult) -> None:
    config = result.config
    job = f"{counted(result.steps, 'step')}, {counted(config['samples'], 'sample')}, batch {config['batch']}"
    title = plain(f"{result.network} on {result.platform}", "bold")
    console.print(title + plain(f": {job}, {config['bits']} bits", "not bold"))
    resumed = f", resumed at step {result.resumed_at:,}" if result.resumed_at else ""
    lines = {
        "Data": result.data,
        "Training": f"{float(f'{result.epochs:.3g}'):,g} epochs{resumed}; lately {_recent(result.rows)}",
    }
    if result.evaluation and result.evaluation.nll is not None:
        lines[result.eval_split.capitalize()] = score_line(result.evaluation)
    if result.noise:
        lines["Noise"] = ", ".join(f"{each:.4g}" for each in result.noise) + ", from the training examples"
    lines["Simulated"] = f"{si_seconds(result.simulated_seconds)} and {si_joules(result.simulated_joules)}"
    if result.ms_per_step is not None:
        lines["Host"] = f"{si_seconds(result.ms_per_step / 1e3)} a step"
    if config["bits"] != 32:
        saturated = [f"{si_count(count)} {kind}" for kind, count in result.saturations.items() if count]
        lines["Saturated"] = ", ".join(saturated) or "nothing"
    if result.checkpoint:
        lines["Checkpoint"] = result.checkpoint + ("" if result.completed else ", from before it diverged")
    lines["Digest"] = result.digest
    console.print(facts(lines))


def facts(lines: dict[str, str]) -> Table:
    view = Table.grid(padding=(0, 2))
    view.add_column(style="dim", no_wrap=True)
    view.add_column(overflow="fold")
    for name, text in lines.items():
        view.add_row(plain(name), plain(text))
    return view
