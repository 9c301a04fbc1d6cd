"""What each form of `shiftbnn trace` reads, and which views or JSON it prints."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
from rich.console import RenderableType

from shiftbnn.cli.terminal import plain, print_json, stderr_console, stdout_console, warn
from shiftbnn.cli.trace.follow import follow
from shiftbnn.cli.trace.views import diff, tables
from shiftbnn.cli.trace.views.bars import Palette
from shiftbnn.cli.trace.views.roofline import Roofline, roofline_view
from shiftbnn.cli.trace.views.timeline import timeline_view
from shiftbnn.cli.trace.views.units import units_view
from shiftbnn.cli.trace.views.words import bottleneck, bottlenecks_view, explain
from shiftbnn.errors import InputError, unknown_name
from shiftbnn.traces.reader import TraceReader
from shiftbnn.traces.roofline import roofline_json
from shiftbnn.traces.selection import Selection
from shiftbnn.traces.summary import Summary, summarise
from shiftbnn.traces.totals import Work


def show_trace(args: argparse.Namespace, selection: Selection, views: list[str]) -> None:
    if "timeline" in views:
        _require_rereadable(args.file, "a timeline")
    summary = _load(args.file, selection, following=args.follow, quiet=args.json)
    if args.json:
        print_json(summary_json(summary))
        return
    palette = Palette.of(stdout_console())
    by_stage = args.by_stage or (bool(selection.layers) and len(summary.layers()) == 1)
    if not views:
        views = ["summary", "layers", "bottlenecks"] if summary.work else ["summary", "units"]
        views = views if summary.records else ["summary"]
    builders = {
        "summary": lambda: tables.totals_view(summary, palette),
        "layers": lambda: tables.layers_view(summary, palette, by_stage),
        "bottlenecks": lambda: bottlenecks_view(summary, palette, by_stage),
        "roofline": lambda: roofline_view(Roofline(summary), palette, by_stage),
        "units": lambda: units_view(summary, palette),
        "timeline": lambda: timeline_view(summary, selection, palette),
    }
    heading = tables.heading(summary, _filters(args))
    _print([heading, *(builders[view]() for view in views if summary.records)])


def show_diff(args: argparse.Namespace, selection: Selection, views: list[str]) -> None:
    before, after = _load(args.file, selection), _load(args.diff, selection)
    for caveat in diff.caveats(before, after):
        warn(caveat)
    if args.json:
        print_json({"format": 1, "traces": [summary_json(before), summary_json(after)]})
        return
    by_stage = args.by_stage or (bool(selection.layers) and len(before.layers()) == 1)
    heading, palette = diff.diff_heading(before, after, _filters(args)), Palette.of(stdout_console())
    if views:
        _print([heading, roofline_view(Roofline(before, after), palette, by_stage)])
    else:
        _print([heading, *diff.diff_views(before, after, palette, by_stage)])


def export_trace(args: argparse.Namespace, selection: Selection) -> None:
    from shiftbnn.traces.exports.export import check_destination, export

    check_destination(args.export)
    _require_rereadable(args.file, "an export")
    summary = _load(args.file, selection, following=args.follow, quiet=True)
    export(summary, selection, args.export)
    stderr_console().print(plain(f"wrote {args.export}"), soft_wrap=True)
    if args.json:
        print_json(summary_json(summary))


def summary_json(summary: Summary) -> dict[str, Any]:
    header, total = summary.header, summary.total
    return {
        "format": 1,
        "recorded_by": header.version,
        "complete": not summary.incomplete,
        **{
            key: value
            for key, value in msgspec.to_builtins(header).items()
            if key not in ("format_version", "version", "config")
        },
        "records": summary.records,
        "steps": summary.steps,
        "failed_steps": summary.failed_steps,
        "seconds": summary.seconds(total.cycles),
        **total.to_json(),
        "layers": [
            {"name": name, "stage": stage, **work.to_json(), "bottleneck": bottleneck(work)}
            for name, stages in summary.layers().items()
            for stage, work in stages.items()
        ],
        "bottlenecks": [
            {"name": name, "cause": bottleneck(Work.of(stages.values())), "text": explain(stages)}
            for name, stages in summary.layers().items()
        ],
        "roofline": roofline_json(summary),
        "units": [unit.to_json() for unit in summary.units.values()],
        "config": header.config,
    }


def _load(path: Path, selection: Selection, *, following: bool = False, quiet: bool = False) -> Summary:
    with TraceReader(path, follow=following) as reader:
        summary = follow(reader, selection, quiet) if following else summarise(reader, selection)
    if summary.incomplete:
        warn(
            f"{path} is incomplete: {summary.incomplete}. Totals cover its {reader.records:,} whole records."
        )
    if reader.records and not summary.records and selection != Selection():
        raise _nothing_selected(path, selection)
    if selection.unmatched(summary.layer_names, summary.unit_names) and path.is_file() and summary.records:
        _summarise_whole(path, selection)  # one of several names may be mistyped
    return summary


def _summarise_whole(path: Path, selection: Selection) -> Summary:
    """Reads the trace without filters, and raises for a name in them that it does not have."""
    with TraceReader(path) as reader:
        whole = summarise(reader)
    for what, name, known in selection.unmatched(whole.layer_names, whole.unit_names):
        if what == "unit" and not whole.units:
            raise InputError(
                f"{path} has no unit {name!r}; run with --trace-level transaction to trace units"
            )
        if known:
            raise unknown_name(what, name, known)
    return whole


def _nothing_selected(path: Path, selection: Selection) -> InputError:
    message = f"no record of {path} passes the filters"
    if not path.is_file():
        return InputError(message)
    return InputError(f"{message}; it has {tables.extent(_summarise_whole(path, selection))}")


def _require_rereadable(path: Path, purpose: str) -> None:
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(f"{purpose} reads the trace twice, so {path} must be a regular file, not a pipe")


def _filters(args: argparse.Namespace) -> str:
    chosen = {name: ", ".join(getattr(args, name)) for name in ("layer", "stage", "unit")}
    chosen |= {"step": args.step, "time": args.time}
    return "; ".join(f"{name} {value}" for name, value in chosen.items() if value)


def _print(views: Iterable[RenderableType]) -> None:
    console = stdout_console()
    for index, view in enumerate(views):
        if index:
            console.print()
        console.print(view)
