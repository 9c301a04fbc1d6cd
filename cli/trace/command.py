"""shiftbnn trace: browse, print, compare, follow or export a trace."""

import argparse
from pathlib import Path

from shiftbnn.errors import InputError, unknown_name

VIEWS = ("summary", "layers", "bottlenecks", "roofline", "units", "timeline")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a trace from 'run --trace' or 'train --trace'"
    )
    views = parser.add_argument_group("views")
    views.add_argument("--browse", action="store_true", help="explore it with keys and the mouse; q leaves")
    views.add_argument(
        "--view",
        action="append",
        default=[],
        metavar="NAME,...",
        help=f"{', '.join(VIEWS)} or all (default: the first three)",
    )
    views.add_argument(
        "--timeline", action="append_const", dest="view", const="timeline", help="short for --view timeline"
    )
    views.add_argument("--by-stage", action="store_true", help="a row for each of a layer's FW, BW and GC")
    views.add_argument("--diff", type=Path, metavar="OTHER", help="what changes from FILE to this trace")
    views.add_argument("--follow", action="store_true", help="watch a run that is still being written")
    views.add_argument("--json", action="store_true", help="print the totals as JSON")
    views.add_argument("--export", type=Path, metavar="OUT", help="write OUT: .json (Perfetto), .vcd or .csv")
    filters = parser.add_argument_group(
        "filters", "They apply to every view and export. Names may use * and ?."
    )
    for name, example in (
        ("layer", "fc1 or 'conv*'"),
        ("stage", "FW, BW or GC"),
        ("unit", "wpb or acc.spu3"),
    ):
        filters.add_argument(f"--{name}", action="append", default=[], help=f"{example}; may be repeated")
    filters.add_argument("--step", metavar="N[:M]", help="one step, or steps N to M inclusive")
    filters.add_argument("--time", metavar="FROM:TO", help="such as 20us:1.5ms; either end may be left out")


def run(args: argparse.Namespace) -> int:
    from shiftbnn.cli.trace import report
    from shiftbnn.cli.trace.filters import parse_selection

    views = _chosen_views(args.view)
    _refuse_clashes(args, views)
    selection = parse_selection(args)
    if args.browse:
        from shiftbnn.cli.trace.browse import browse

        return browse(args, selection)
    if args.export:
        report.export_trace(args, selection)
    elif args.diff:
        report.show_diff(args, selection, views)
    else:
        report.show_trace(args, selection, views)
    return 0


def _chosen_views(arguments: list[str]) -> list[str]:
    names = [name.strip().lower() for argument in arguments for name in argument.split(",")]
    for name in names:
        if name not in (*VIEWS, "all"):
            raise unknown_name("view", name, (*VIEWS, "all"))
    return [view for view in VIEWS if view in names or "all" in names]


def _refuse_clashes(args: argparse.Namespace, views: list[str]) -> None:
    clashes = {
        "export": ("diff", "view", "by_stage"),
        "browse": ("export", "json", "view"),
        "diff": () if args.browse else ("follow", "unit"),
    }
    for flag in ("diff", "json"):
        if getattr(args, flag) and views not in ([], ["roofline"]):
            raise InputError(f"--{flag} cannot be combined with --view or --timeline, except --view roofline")
    for flag, others in clashes.items():
        for other in others:
            if getattr(args, flag) and getattr(args, other):
                name = "--view or --timeline" if other == "view" else f"--{other.replace('_', '-')}"
                raise InputError(f"--{flag} cannot be combined with {name}; leave one of them out")
