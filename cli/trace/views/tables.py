"""A trace's heading, its table of totals, and what all its tables share."""

from collections.abc import Iterable, Iterator

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from shiftbnn.cli.terminal import plain, si_bytes, si_count, si_joules, si_seconds, table
from shiftbnn.cli.trace.views.bars import Bar, Palette, label, percent
from shiftbnn.errors import counted
from shiftbnn.traces.summary import RowKey, Summary
from shiftbnn.traces.totals import Work

_ROOMY_COLUMNS = 100


def extent(summary: Summary) -> str:
    first = "" if summary.first_step is None else f" starting with step {summary.first_step}"
    times = f"{si_seconds(summary.start_ps * 1e-12)} to {si_seconds(summary.end_ps * 1e-12)}"
    return f"{counted(summary.steps, 'step')}{first}, from {times}"


def heading(summary: Summary, filters: str) -> Text:
    header = summary.header
    facts = [] if header.samples is None else [counted(header.samples, "sample")]
    facts += [counted(summary.steps, "step")] if summary.steps else []
    facts.append(counted(summary.records, "record"))
    lines = [Text.assemble(plain(title_of(summary), "bold"), f": {', '.join(facts)}")]
    if filters:
        lines.append(plain(f"Only {filters}", "dim"))
    return Text("\n").join([*lines, *troubles(summary)])


def title_of(summary: Summary) -> str:
    return " on ".join(filter(None, (summary.header.network, summary.header.platform))) or summary.path.name


def troubles(summary: Summary) -> Iterator[Text]:
    if summary.incomplete:
        yield plain(f"Incomplete: {summary.incomplete}", "yellow")
    for status, count in summary.failed_steps.items():
        yield plain(f"{counted(count, 'step')} failed: {status}", "red")


def bar_table(palette: Palette, *headers: str, text_columns: int = 1, bars: dict[int, int]) -> Table:
    """A table as wide as the console, whose bar columns share what is left in these ratios."""
    view = table(*headers, text_columns=text_columns)
    view.expand = True
    if palette.width < _ROOMY_COLUMNS:
        view.padding = 0, 0
    for index, column in enumerate(view.columns):
        column.no_wrap = True
        column.overflow = "crop" if palette.ascii else "ellipsis"
        if index in bars:
            column.ratio, column.justify = bars[index], "left"
    return view


def short_name(name: str, palette: Palette) -> Text:
    """Imported layers have long names that differ at their ends, so the start gives way."""
    text, room = plain(name), max(palette.width // 4, 8)
    if text.cell_len <= room:
        return text
    dots = ".." if palette.ascii else "…"
    tail = plain(text.plain[-room:])
    while tail.cell_len > room - len(dots):
        tail = tail[1:]
    return Text.assemble(dots, tail)


def kinds_in(works: Iterable[Work]) -> list[str]:
    total = Work.of(works)
    kinds = (*total.cycles_by_cause.items(), *total.dram_bytes.items())
    present = {kind for kind, amount in kinds if amount}
    return [kind for kind in dict(kinds) if kind in present]


def totals_view(summary: Summary, palette: Palette) -> RenderableType:
    if not summary.work:
        return Text("No layer record is selected, so there are no totals.", "dim")
    total = summary.total
    view = bar_table(palette, "", "time", "", "", "DRAM", "", "", bars={3: 1, 6: 1})
    for kind in kinds_in([total]):
        cycles, size_bytes = total.cycles_by_cause.get(kind, 0), total.dram_bytes.get(kind)
        row: list[RenderableType] = [
            plain(kind if kind == "compute" else f"wait for {label(kind)}"),
            si_seconds(summary.seconds(cycles)),
            percent(cycles, total.cycles),
            Bar({kind: cycles}, total.cycles, palette),
        ]
        if size_bytes is not None:
            share = percent(size_bytes, total.total_bytes)
            row += si_bytes(size_bytes), share, Bar({kind: size_bytes}, total.total_bytes, palette)
        view.add_row(*row)
    time = si_seconds(summary.seconds(total.cycles))
    view.add_row("total", time, "", "", si_bytes(total.total_bytes), style="bold")
    facts = (
        f"{total.cycles:,} cycles, {si_count(total.macs)} MACs, "
        f"{percent(total.pe_utilisation)} PE utilisation, {si_joules(total.total_joules)}"
    )
    return Group(view, Text(facts))


def row_name(key: RowKey, palette: Palette) -> Text:
    return Text.assemble(short_name(key.layer, palette), plain(f" {key.stage}" if key.stage else "", "dim"))


def tree_name(key: RowKey, palette: Palette) -> Text:
    """Where stages stand under their layer."""
    return plain(f"  {key.stage}") if key.stage else short_name(key.layer, palette)


def equalise_bars(view: Table, palette: Palette) -> Table:
    """Bars that are compared need one scale, but rich would give a column that is left over to the first."""
    bars = [column for column in view.columns if column.ratio]
    gaps = (len(view.columns) - 1) * (1 if palette.width < _ROOMY_COLUMNS else 2)
    taken = sum(
        max(cell_len(str(cell)) for cell in (column.header, *column.cells))
        for column in view.columns
        if not column.ratio
    )
    view.width = palette.width - max(palette.width - gaps - taken, 0) % len(bars)
    return view
