"""Each layer's bottleneck, in plain words."""

from collections.abc import Mapping

from rich.console import RenderableType
from rich.text import Text

from shiftbnn.cli.terminal import plain, si_bytes, table
from shiftbnn.cli.trace.views.bars import Palette, label, percent
from shiftbnn.cli.trace.views.tables import row_name
from shiftbnn.traces.summary import RowKey, Summary
from shiftbnn.traces.totals import Work

_WORTH_SAYING = 0.1  # of a layer's time
_WELL_USED = 0.8  # of the PEs


def bottleneck(work: Work) -> str:
    """`compute`, unless the SPUs wait longer than they work: then the kind of data they wait for most."""
    if work.compute_cycles >= sum(work.stall_cycles.values()):
        return "compute"
    return max(work.stall_cycles, key=work.stall_cycles.__getitem__)


def explain(stages: Mapping[str, Work]) -> str:
    work = Work.of(stages.values())
    if not work.cycles:
        return "Takes no time."
    cause = bottleneck(work)
    waits = sorted(work.stall_cycles.items(), key=lambda wait: -wait[1])
    others = [
        f"{label(kind)} {percent(cycles, work.cycles)}"
        for kind, cycles in waits
        if kind != cause and cycles >= _WORTH_SAYING * work.cycles
    ]
    share = percent(work.cycles_by_cause[cause], work.cycles)
    opening = f"{share} of the time{_main_stage(stages, cause)}"
    if cause == "compute":
        waiting = f" Waits for {' and '.join(others)}." if others else ""
        return f"Computes {opening}{_pe_use(work)}.{waiting}"
    sentence = f"Waits for {label(cause)} {opening}" + "".join(f", and for {other}" for other in others)
    moved = work.dram_bytes.get(cause, 0)
    if not moved:
        return f"{sentence}."
    traffic = f"Of {si_bytes(work.total_bytes)} moved, {percent(moved, work.total_bytes)}"
    return f"{sentence}. {traffic} is {label(cause)}."


def _main_stage(stages: Mapping[str, Work], cause: str) -> str:
    cycles = {stage: work.cycles_by_cause.get(cause, 0) for stage, work in stages.items()}
    worst = max(cycles, key=cycles.__getitem__)
    return f" (most in {worst})" if len(stages) > 1 and cycles[worst] > 0.55 * sum(cycles.values()) else ""


def _pe_use(work: Work) -> str:
    if not work.macs:
        return ", without MACs"
    used = min(work.busy_pe_cycles / max(work.compute_cycles, 1), 1)
    return (
        f", on {percent(used)} of the PEs"
        if used >= _WELL_USED
        else f", but on only {percent(used)} of the PEs"
    )


def explain_row(key: RowKey, stages: Mapping[str, Work], palette: Palette) -> Text:
    """Given all the stages of the row's layer. The opening words have the colour of the cause."""
    if key.stage:
        stages = {key.stage: stages[key.stage]}
    work, words = Work.of(stages.values()), plain(explain(stages))
    cause = bottleneck(work)
    opening = "Computes" if cause == "compute" else plain(f"Waits for {label(cause)}").plain
    if work.cycles:
        words.stylize(palette.style(cause), 0, len(opening))
    return words


def bottlenecks_view(summary: Summary, palette: Palette, by_stage: bool) -> RenderableType:
    if not summary.work:
        return Text("No layer record is selected.", "dim")
    view = table("layer", "share", "bottleneck")
    view.columns[0].no_wrap, view.columns[2].justify = True, "left"
    view.expand, view.columns[2].ratio = True, 1
    total_cycles, layers = summary.total.cycles, summary.layers()
    for key, work in sorted(summary.rows(by_stage).items(), key=lambda row: -row[1].cycles):
        words = explain_row(key, layers[key.layer], palette)
        view.add_row(row_name(key, palette), percent(work.cycles, total_cycles), words)
    return view
