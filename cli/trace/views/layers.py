"""The table of layers, for one trace or for two. The browser sorts by the same columns."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from shiftbnn.cli.terminal import si_bytes, si_joules, si_seconds
from shiftbnn.cli.trace.views.bars import Bar, Palette, percent
from shiftbnn.cli.trace.views.tables import bar_table, kinds_in, row_name
from shiftbnn.traces.summary import RowKey, Summary
from shiftbnn.traces.totals import Work

Rows = dict[RowKey, Work]


class Column(NamedTuple):
    title: str
    cell: Callable[[RowKey], str | Text | Bar]
    measure: str  # what `size` is
    size: Callable[[RowKey], float]  # by which the browser sorts
    ratio: int = 0  # a bar's part of the width that the other columns leave


def layers_view(summary: Summary, palette: Palette, by_stage: bool) -> RenderableType:
    if not (rows := summary.rows(by_stage)):
        return Text("No layer record is selected.", "dim")
    view = layer_table(rows, layer_columns(summary, rows, palette), palette)
    return Group(view, palette.legend(kinds_in(rows.values())))


def layer_columns(summary: Summary, rows: Rows, palette: Palette) -> list[Column]:
    most_cycles = max((work.cycles for work in rows.values()), default=0)
    most_bytes = max((work.total_bytes for work in rows.values()), default=0)

    def column(
        title: str,
        cell: Callable[[Work], str | Bar],
        measure: str,
        size: Callable[[Work], float],
        ratio: int = 0,
    ) -> Column:
        return Column(title, lambda key: cell(rows[key]), measure, lambda key: size(rows[key]), ratio)

    return [
        column(
            "time", lambda work: si_seconds(summary.seconds(work.cycles)), "time", lambda work: work.cycles
        ),
        column(
            "compute, waits",
            lambda work: Bar(work.cycles_by_cause, most_cycles, palette),
            "waits",
            lambda work: work.cycles - work.compute_cycles,
            ratio=3,
        ),
        column(
            "PEs",
            lambda work: percent(work.pe_utilisation) if work.macs else "",
            "PE utilisation",
            lambda work: work.pe_utilisation,
        ),
        column(
            "DRAM", lambda work: si_bytes(work.total_bytes), "DRAM traffic", lambda work: work.total_bytes
        ),
        column(
            "by kind",
            lambda work: Bar(work.dram_bytes, most_bytes, palette),
            "ε traffic",
            lambda work: work.dram_bytes["epsilon"],
            ratio=2,
        ),
        column("energy", lambda work: si_joules(work.total_joules), "energy", lambda work: work.total_joules),
    ]


def diff_columns(
    before: Summary, first: Rows, after: Summary, second: Rows, palette: Palette
) -> list[Column]:
    a = {key: seconds_by_cause(before, work) for key, work in first.items()}
    b = {key: seconds_by_cause(after, work) for key, work in second.items()}
    longest = max((sum(causes.values()) for causes in (*a.values(), *b.values())), default=0)

    def side(letter: str, seconds: dict[RowKey, dict[str, float]]) -> list[Column]:
        def time(key: RowKey) -> float:
            return sum(seconds.get(key, {}).values())

        def waits(key: RowKey) -> float:
            return time(key) - seconds.get(key, {}).get("compute", 0)

        def figure(key: RowKey) -> str | Text:
            return si_seconds(time(key)) if key in seconds else Text("absent", "dim")

        return [
            Column(letter, figure, f"{letter}'s time", time),
            Column(
                "", lambda key: Bar(seconds.get(key, {}), longest, palette), f"{letter}'s waits", waits, 1
            ),
        ]

    def changes(title: str, size: Callable[[Summary, Work], float]) -> Column:
        both = {key: (size(before, first[key]), size(after, second[key])) for key in first if key in second}
        return Column(
            title,
            lambda key: change(*both[key]) if key in both else "",
            f"{title} saved",
            lambda key: both[key][0] - both[key][1] if key in both else 0,
        )

    return [
        *side("A", a),
        *side("B", b),
        changes("time", lambda summary, work: summary.seconds(work.cycles)),
        changes("DRAM", lambda _, work: work.total_bytes),
    ]


def layer_table(keys: Iterable[RowKey], columns: list[Column], palette: Palette) -> Table:
    bars = {index: column.ratio for index, column in enumerate(columns, start=1) if column.ratio}
    view = bar_table(palette, "layer", *(column.title for column in columns), bars=bars)
    for key in keys:
        view.add_row(row_name(key, palette), *(column.cell(key) for column in columns))
    return view


def seconds_by_cause(summary: Summary, work: Work) -> dict[str, float]:
    return {cause: summary.seconds(cycles) for cause, cycles in work.cycles_by_cause.items()}


def change(first: float, second: float) -> Text:
    if first == second:
        return Text("same", "dim")
    if not first:
        return Text("new", "red")
    ratio = second / first
    if abs(ratio - 1) < 0.0005:
        return Text("<0.1%", "dim")
    size = f"{ratio:,.0f}x" if ratio >= 10 else f"{'+' if ratio > 1 else '-'}{abs(ratio - 1):.1%}"
    return Text(size, "red" if ratio > 1 else "green")
