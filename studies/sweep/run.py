"""Brings a sweep's file to completion."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from shiftbnn.errors import InputError, option
from shiftbnn.studies.parallel import Failure, check_jobs, run_on_cores
from shiftbnn.studies.sweep.cluster import connected
from shiftbnn.studies.sweep.plan import Sweep
from shiftbnn.studies.sweep.rows import measure, row_of, typed
from shiftbnn.studies.sweep.table import open_table, rows_of_another_release
from shiftbnn.version import VERSION


class Outcome(NamedTuple):
    rows: list[dict[str, Any]]
    resumed: int  # of the rows, how many the file already held
    failed: dict[str, str]  # points that have no row, so that the next run tries them again, and why
    release: str = VERSION  # that made the rows


def run_sweep(
    sweep: Sweep,
    out: Path,
    *,
    jobs: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
    on_warning: Callable[[str], None],
) -> Outcome:
    """`on_progress` gets the number of points that are done, and of all points."""
    check_jobs(jobs)
    if rows := rows_of_another_release(out, sweep):
        release = rows[0]["version"]
        on_warning(
            f"{out} was written by shiftbnn {release}, and these are its results; "
            f"for those of {VERSION}, choose another {option('out')}"
        )
        return Outcome([typed(row) for row in rows], len(rows), {}, release)
    with ExitStack() as stack:
        cluster = None if scheduler is None else stack.enter_context(connected(scheduler, on_warning))
        table = stack.enter_context(open_table(out, sweep))
        if table.torn:
            on_warning(f"{out}: dropped an unfinished last line, {table.torn[:40]!r}")
        saved = table.rows
        keys = [key for key in sweep.points if key not in saved]
        points = [sweep.points[key] for key in keys]
        results = run_on_cores(measure, points, jobs) if cluster is None else cluster.run(measure, points)
        failed = {}
        on_progress(len(saved), len(sweep.points))
        for done, (index, result) in enumerate(stack.enter_context(closing(results)), len(saved) + 1):
            if isinstance(result, Failure):
                failed[sweep.describe(points[index])] = result.reason
            elif result["version"] != VERSION:
                raise InputError(f"a worker has shiftbnn {result['version']}; it needs {VERSION}, as here")
            else:
                table.add(row_of(sweep, keys[index], result))
            on_progress(done, len(sweep.points))
        table.tidy()
        return Outcome([typed(row) for row in table.rows.values()], len(saved), failed)
