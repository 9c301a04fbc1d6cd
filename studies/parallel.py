"""Runs independent tasks on worker processes that never outlive their parent."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

from shiftbnn.errors import InputError, option

Task = TypeVar("Task")
Result = TypeVar("Result")

_TRIES = 2  # a worker may die by chance once, but twice on one task is the task's doing
_REPORT_SECONDS = 0.1


class Failure(NamedTuple):
    """Stands for the result of a task that raised, or that its workers died of."""

    reason: str


class _Report(NamedTuple):
    share: float


_to_parent: Connection | None = None  # in a worker
_next_report = 0.0


def report(share: float) -> None:
    """Tells the parent how much of this worker's task is done, a few times a second at most."""
    global _next_report
    if _to_parent is not None and (now := time.monotonic()) >= _next_report:
        _next_report = now + _REPORT_SECONDS
        _to_parent.send(_Report(share))


def attempt(function: Callable[[Task], Result], task: Task) -> Result | Failure:
    try:
        return function(task)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def check_jobs(jobs: int) -> None:
    if jobs < 1:
        raise InputError(f"{option('jobs')} is {jobs}; it must be 1 or more")


def run_on_cores(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    jobs: int,
    *,
    on_report: Callable[[int, float], None] = lambda index, share: None,
    forks: bool = False,
) -> Generator[tuple[int, Result | Failure], None, None]:
    """Starts the tasks in order, and yields each one's index and result as it ends.

    Closing the generator stops the workers at once. `function` and the tasks must be picklable.
    `on_report` hears what a task passes to `report`. A caller that holds no lock may ask for `forks`, which
    start at once where a new interpreter takes a fifth of a second.
    """
    check_jobs(jobs)
    waiting = deque((index, 1) for index in range(len(tasks)))
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, int, int]] = {}
    try:
        while waiting or busy:
            # All start before any is sent a task, since a large task blocks until its worker reads it.
            idle += [_Worker(function, forks) for _ in range(min(len(waiting), jobs - len(busy)) - len(idle))]
            while waiting and idle:
                worker, (index, tries) = idle.pop(), waiting.popleft()
                busy[worker.pipe] = (worker, index, tries)
                worker.send(tasks[index])
            for pipe in wait(list(busy)):
                worker, index, tries = busy.pop(pipe)
                try:
                    result = worker.pipe.recv()
                    if isinstance(result, _Report):
                        busy[pipe] = (worker, index, tries)
                        on_report(index, result.share)
                        continue
                    idle.append(worker)
                except (EOFError, OSError):
                    result = Failure(f"its worker died {_TRIES} times, last {worker.stop()}")
                    if tries < _TRIES:
                        waiting.appendleft((index, tries + 1))
                        continue
                yield index, result
    finally:
        for worker in (*idle, *(worker for worker, _, _ in busy.values())):
            worker.stop()


class _Worker:
    """A pipe each, and not a pool's shared queue: that tells which task a dead worker had."""

    def __init__(self, function: Callable[[Any], Any], forks: bool) -> None:
        # A forked child would inherit the parent's file locks, and its threads' locks mid-use.
        forks = forks and sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(function, theirs), daemon=True)
        # Ctrl-C is the parent's to handle. The child inherits the mask, so it is deaf from its first line.
        if not forks:
            resource_tracker.ensure_running()  # starting it would lift the mask
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()

    def send(self, task: object) -> None:
        with suppress(ConnectionError):  # a dead worker shows when its result is read
            self.pipe.send(task)

    def stop(self) -> str:
        """Returns how the process ended."""
        self._process.kill()
        self._process.join()
        self.pipe.close()
        status = self._process.exitcode or 0
        return f"of signal {-status}" if status < 0 else f"with exit status {status}"


def _serve(function: Callable[[Any], Any], pipe: Connection) -> None:
    global _to_parent
    _to_parent = pipe
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(attempt(function, pipe.recv()))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
