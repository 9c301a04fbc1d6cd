"""The files of a training run, and which existing ones it may replace."""

import os
import re
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from shiftbnn.errors import InputError, option
from shiftbnn.studies.output_files import PathLike, check_output, claimed, output_path
from shiftbnn.studies.train.log import agrees_with
from shiftbnn.studies.train.plot import check_plot
from shiftbnn.studies.train.state import Progress, storable


class RunFiles:
    def __init__(
        self, checkpoint: PathLike | None, log: PathLike | None, plot: PathLike | None, trace: PathLike | None
    ) -> None:
        paths = (None if path is None else output_path(path) for path in (checkpoint, log, plot, trace))
        self.checkpoint, self.log, self.plot, self.trace = paths

    def claim_checkpoint(self, stack: ExitStack, *, resume: bool, overwrite: bool) -> None:
        if resume and not self.checkpoint:
            raise InputError(
                f"{option('resume', True)} needs {option('checkpoint', 'FILE')}, the file to go on from"
            )
        if self.checkpoint:
            remedy = (
                f"add {option('resume', True)} to go on from it or {option('overwrite', True)} to replace it"
            )
            check_output(self.checkpoint, may_exist=True)
            stack.enter_context(claimed(self.checkpoint))
            check_output(self.checkpoint, may_exist=resume or overwrite, remedy=remedy)

    def claim_others(self, stack: ExitStack, progress: Progress, *, overwrite: bool) -> None:
        """A resumed run replaces the log and plot that it wrote before, since it can write them whole."""
        if self.log:
            check_output(self.log, may_exist=True)
            is_own = self._name(self.log) in progress.outputs and agrees_with(self.log, progress.rows)
            check_output(self.log, may_exist=overwrite or is_own)
            stack.enter_context(claimed(self.log))
        if self.plot:
            check_plot(self.plot)
            check_output(self.plot, may_exist=overwrite or self._name(self.plot) in progress.outputs)
        if self.trace and progress.step and self.trace.is_file():
            check_output(self.trace, may_exist=overwrite)  # it holds steps that will not run again

    def record(self, progress: Progress) -> None:
        names = (self._name(path) for path in (self.log, self.plot) if path)
        progress.outputs = sorted({*progress.outputs, *names})

    def _name(self, path: Path) -> str:
        """From the checkpoint's folder, so that the files may move together."""
        folder = Path(os.path.realpath(self.checkpoint)).parent if self.checkpoint else Path()
        return storable(os.path.relpath(os.path.realpath(path), folder))


def unused_checkpoint(folder: PathLike, network_name: str, step: int) -> Path:
    stem = re.sub(r"[^\w-]+", "_", network_name)[:50].strip("_-") or "network"
    paths = (Path(folder, f"{stem}-step{step}{f'-{number}' * (number > 1)}.ckpt") for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))
