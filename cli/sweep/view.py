"""A finished sweep: its Pareto fronts, and what was impossible."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from shiftbnn.cli.terminal import plain, si_count, si_joules, si_seconds, table
from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.sweep.pareto import Front, Values
from shiftbnn.studies.sweep.plan import Sweep
from shiftbnn.studies.sweep.rows import IMPOSSIBLE
from shiftbnn.studies.sweep.run import Outcome
from shiftbnn.version import VERSION

_MOST_REASONS = 5
_KEY_COLUMNS_WIDTH = 32  # more would not fit 80 columns, so they share one


def as_json(out: Path, outcome: Outcome, fronts: Sequence[Front]) -> dict[str, Any]:
    best = {row["point"] for front in fronts for row in front.best}
    return {
        "format": JSON_FORMAT,
        "rows_version": outcome.release,
        "out": str(out),
        "complete": not outcome.failed,
        "resumed": outcome.resumed,
        "rows": [row | {"pareto": row["point"] in best} for row in outcome.rows],
        "failed": [{"point": point, "reason": reason} for point, reason in outcome.failed.items()],
    }


def print_summary(
    console: Console, out: Path, sweep: Sweep, outcome: Outcome, fronts: Sequence[Front]
) -> None:
    keys = ["platform"] if len({row["platform"] for row in outcome.rows}) > 1 else []
    keys += [key for key in sweep.varied if key not in ("samples", "batch", "bits")]
    for front in fronts:
        _print_front(console, front, keys or ["platform"])
    if fronts:
        console.print("A point is on the front unless another is no worse in time, energy, LUTs, FFs,")
        console.print("DSPs and BRAM, and better in one. FPGA: the VC709's most used resource.\n")
    impossible = [row for row in outcome.rows if row["status"] == IMPOSSIBLE]
    examples = list({row["reason"]: row for row in reversed(impossible)}.values())[::-1][:_MOST_REASONS]
    for row in examples:
        point = _settings(row, [*dict.fromkeys([*keys, *sweep.varied])])
        console.print(plain(f"impossible: {row['network']} {point}: {row['reason']}"))
    if len(impossible) > len(examples):
        console.print(f"and {len(impossible) - len(examples)} more: see the column 'reason'")
    origin = "an earlier run" if outcome.release == VERSION else f"shiftbnn {outcome.release}"
    counts = {"impossible": len(impossible), f"from {origin}": outcome.resumed}
    notes = "".join(f", {count} {what}" for what, count in counts.items() if count)
    console.print(plain(f"{out}: {len(outcome.rows)} of {len(sweep.points)} points{notes}", "bold"))


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _settings(row: Values, keys: Sequence[str]) -> str:
    return " ".join(f"{key}={_text(row[key])}" for key in keys)


def _print_front(console: Console, front: Front, keys: Sequence[str]) -> None:
    count = len(front.best) + len(front.beaten)
    console.print(plain(f"Pareto front of {front.work}: {len(front.best)} of {count} points", "bold"))
    apart = sum(len(key) + 1 for key in keys) <= _KEY_COLUMNS_WIDTH
    headers = keys if apart else ["settings"]
    view = table("#", *headers, "time", "energy", "LUT", "DSP", "BRAM", "FPGA", text_columns=1 + len(headers))
    for column in view.columns[1 + len(headers) :]:
        column.no_wrap = True
    for number, row in enumerate(front.best, 1):
        cells = [_text(row[key]) for key in keys] if apart else [_settings(row, keys)]
        cells += [si_seconds(row["seconds"]), si_joules(row["energy_joules"]), si_count(row["lut"])]
        cells += [f"{row['dsp']:.0f}", f"{row['bram']:.0f}"]
        share = plain(f"{row['fpga_share']:.0%}", "red" if row["fpga_share"] > 1 else "")
        view.add_row(str(number), *map(plain, cells), share)
    console.print(view)
    console.print()
