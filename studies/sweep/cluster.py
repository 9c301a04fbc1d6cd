"""Runs tasks on a Dask cluster.

Dask's blocking calls wait for ever on a scheduler that has frozen, so its asynchronous client is used, and
every wait has a deadline.
"""

import asyncio
import logging
import pickle
import re
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from itertools import islice
from typing import Any

from shiftbnn.errors import InputError, option
from shiftbnn.studies.parallel import Failure, Result, Task, attempt

CONNECT_SECONDS = 10.0
SILENCE_SECONDS = 30.0  # after which a scheduler counts as frozen
_ASK_SECONDS = _CLOSE_SECONDS = 1.0
_SMALLEST_WINDOW, _TASKS_PER_THREAD = 32, 4  # enough that no worker waits for its next task
_GO_ON = "the rows so far are saved, so run the command again to go on"


@contextmanager
def connected(address: str, on_warning: Callable[[str], None]) -> Iterator["Cluster"]:
    flag = option("scheduler")
    if find_spec("distributed") is None:
        raise InputError(f'{flag} needs the dask extra; install it with pip install ".[dask]"')
    # Given another scheme, Dask's client hangs as it closes. Given no address, it starts its own cluster.
    match = re.fullmatch(r"(?:(?:tcp|tls|ucx|wss?)://)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", address)
    if not (match and 0 < int(match[1]) < 65536):
        raise InputError(f"{flag} is {address!r}; it must be an address such as tcp://127.0.0.1:8786")
    with _quiet_dask(), asyncio.Runner() as runner:
        cluster = Cluster(runner, on_warning)
        try:
            runner.run(cluster.connect(address))
            yield cluster
        finally:
            runner.run(cluster.close())


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs with tracebacks what we report in a sentence."""
    from distributed.versions import VersionMismatchWarning

    earlier = logging.root.manager.disable
    logging.disable()  # several of its loggers have a level of their own
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            yield
    finally:
        logging.disable(earlier)


class Cluster:
    def __init__(self, runner: asyncio.Runner, on_warning: Callable[[str], None]) -> None:
        self._runner, self._on_warning = runner, on_warning
        self._client: Any = None
        self._mismatch = ""  # if the scheduler has another version of Dask
        self._threads = 0  # of all workers
        self._watch: asyncio.Task[None] | None = None
        self._running: dict[asyncio.Task[Any], int] = {}  # with each task's index

    async def connect(self, address: str) -> None:
        import distributed

        dask: Any = distributed
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                security = dask.Security().get_connection_args("client")
                async with dask.rpc(address, connection_args=security) as scheduler:
                    theirs = (await scheduler.versions())["packages"]["distributed"]
                if theirs != dask.__version__:
                    self._mismatch = (
                        f"the scheduler has Dask {theirs} and this computer has {dask.__version__}, "
                        "but Dask needs the same version everywhere"
                    )
                self._client = dask.Client(address, asynchronous=True, set_as_default=False)
                await self._client
                self._threads = sum((await self._client.nthreads()).values())
        except Exception as error:
            cause = str(error) or f"nothing came within {CONNECT_SECONDS:g} s"
            problem = f"cannot use {address}" if self._mismatch else f"no Dask scheduler answers at {address}"
            raise InputError(f"{problem}: {self._mismatch or cause}") from None
        if self._mismatch:
            self._on_warning(self._mismatch)

    async def close(self) -> None:
        for task in (*self._running, self._watch):
            if task is not None:
                task.cancel()
        if self._client is not None:
            with suppress(Exception):
                await asyncio.wait_for(self._client.close(), _CLOSE_SECONDS)

    def run(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Result | Failure], None, None]:
        """Like `run_on_cores`. The scheduler holds only a window of the tasks, and moves a dead worker's."""
        if tasks and not self._threads:
            self._on_warning("the Dask scheduler has no workers yet; waiting for one")
        # Dask would take a dataclass apart in search of futures. It leaves bytes alone.
        waiting = ((index, pickle.dumps((function, task))) for index, task in enumerate(tasks))
        remaining = len(tasks)
        while remaining:
            results = self._runner.run(self._next_results(waiting))
            remaining -= len(results)
            yield from results

    async def _next_results(self, waiting: Iterator[tuple[int, bytes]]) -> list[tuple[int, Any]]:
        self._watch = self._watch or asyncio.create_task(self._ask_until_silent())
        window = max(_SMALLEST_WINDOW, _TASKS_PER_THREAD * self._threads)
        for index, payload in islice(waiting, max(0, window - len(self._running))):
            self._running[asyncio.create_task(self._result_of(payload))] = index
        watched = [self._watch, *self._running]
        done, _ = await asyncio.wait(watched, timeout=_ASK_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        ended = [task for task in done if not task.cancelled() and task.exception() is None]
        if done and not ended:
            raise InputError(f"{self._mismatch or self._trouble()}; {_GO_ON}")
        return [(self._running.pop(task), task.result()) for task in ended]

    def _trouble(self) -> str:
        watch = self._watch
        if watch and watch.done() and not watch.cancelled() and isinstance(watch.exception(), TimeoutError):
            return f"the Dask scheduler has not answered for {SILENCE_SECONDS:g} s"
        return "the Dask scheduler was lost"

    async def _ask_until_silent(self) -> None:
        while True:
            await asyncio.sleep(_ASK_SECONDS)
            self._threads = sum((await asyncio.wait_for(self._client.nthreads(), SILENCE_SECONDS)).values())

    async def _result_of(self, payload: bytes) -> Any:
        future = self._client.submit(_unpack_and_run, payload, pure=False)
        try:
            return await future
        except Exception as error:
            if future.status != "error" or self._mismatch:
                raise
            # The task catches its own errors, so this is the cluster's: killed workers, or a failed import.
            return Failure(f"on the cluster, {type(error).__name__}: {error}")
        finally:
            future.release()


def _unpack_and_run(payload: bytes) -> object:
    function, task = pickle.loads(payload)
    return attempt(function, task)
