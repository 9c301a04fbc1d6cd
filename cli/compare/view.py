"""Several runs of one network in the terminal, a column each."""

from collections.abc import Callable, Sequence
from itertools import combinations
from operator import attrgetter

from rich.console import Console
from rich.table import Table
from rich.text import Text

from shiftbnn.cli.run.view import heading, print_caveats
from shiftbnn.cli.terminal import KIND_LABELS, plain, si_bytes, si_joules, si_seconds, table
from shiftbnn.platforms.costs.ranges import RANGES
from shiftbnn.platforms.results import RunResult
from shiftbnn.studies.bounds import Bound

_TITLES = (
    "MN-Acc",
    "MNShift-Acc",
    "MNSwap-Acc",
    "RC-Acc",
    "Shift-BNN",
    "K-Acc",
    "KShift-Acc",
    "BM-Acc",
    "BMShift-Acc",
    "DNN",
    "RC-Acc-plus",
    "Shift-BNN-plus",
)
_PAPER_NAMES = {title.lower(): title for title in _TITLES}
_LABEL_WIDTH, _COLUMN_WIDTH = 18, 12
_RATIOS = {
    "time": "seconds",
    "DRAM traffic": "dram_bytes.total",
    "footprint": "footprint_bytes.total",
    "energy": "energy_joules.total",
    "energy × delay": "energy_delay_joule_seconds",
}


def _on_chip_joules(result: RunResult) -> float:
    energy = result.energy_joules
    return energy.total - energy.dram - energy.static


def _title(platform: str) -> str:
    return _PAPER_NAMES.get(platform, platform)


def print_comparison(console: Console, results: Sequence[RunResult], changes: Sequence[str]) -> None:
    """Platforms that do not fit side by side go in further tables."""
    console.print(heading(max(results, key=attrgetter("samples")), changes))
    column_width = max(_COLUMN_WIDTH, *(len(result.platform) + 1 for result in results))
    per_table = max(1, (console.width - _LABEL_WIDTH) // column_width)
    for first in range(0, len(results), per_table):
        console.print()
        console.print(_table(results[first : first + per_table], results[-1]))
    print_caveats(console, results[0])


def print_bounds(console: Console, results: Sequence[RunResult], bounds: Sequence[Bound]) -> None:
    console.print()
    reference = _title(results[-1].platform)
    console.print(plain(f"Energy over {reference}'s, with every unit cost anywhere in its range", "bold"))
    view = table("", "matters most", "lowest", "now", "highest", text_columns=2)
    for bound in bounds[:-1]:
        ratios = [f"{ratio:.2f}×" for ratio in bound.energy_ratio] if bound.energy_ratio else ["–"] * 3
        view.add_row(plain(_title(bound.platform)), bound.matters_most or "–", *ratios)
    console.print(view)
    console.print()
    for cost in dict.fromkeys(bound.matters_most for bound in bounds if bound.matters_most):
        low, high, source = RANGES[cost]
        console.print(f"{cost}, {low:g} to {high:g} times: {source}", style="dim")
    pairs = [
        f"{_title(first.platform)} and {_title(second.platform)}"
        for first, second in combinations(bounds, 2)
        if second.platform in first.can_swap_with
    ]
    verdict = f"can flip between {'; '.join(pairs)}" if pairs else "cannot flip"
    console.print(plain(f"The ranking by energy {verdict}."))


def _table(results: Sequence[RunResult], reference: RunResult) -> Table:
    view = table("", *(_title(result.platform) for result in results))

    def row(label: str, measure: str | Callable[[RunResult], float], show: Callable[[float], str]) -> None:
        of = attrgetter(measure) if isinstance(measure, str) else measure
        view.add_row(
            label, *(show(of(result)) for result in results), style="" if label[0] == " " else "bold"
        )

    if len({result.samples for result in (*results, reference)}) > 1:
        row("Samples", "samples", str)
    row("Time", "seconds", si_seconds)
    row("  PE utilisation", "pe_utilisation", "{:.0%}".format)
    for label, bytes_ in (("DRAM traffic", "dram_bytes"), ("DRAM footprint", "footprint_bytes")):
        row(label, f"{bytes_}.total", si_bytes)
        for kind, kind_label in KIND_LABELS.items():
            if kind != "gradients" or any(result.dram_bytes.gradients for result in results):
                row(f"  {kind_label}", f"{bytes_}.{kind}", si_bytes)
    row("Energy", "energy_joules.total", si_joules)
    row("  DRAM traffic", lambda result: result.energy_joules.dram - result.dram_standby_joules, si_joules)
    row("  DRAM standby", "dram_standby_joules", si_joules)
    row("  on chip", _on_chip_joules, si_joules)
    row("  static", "energy_joules.static", si_joules)
    row("GOPS/W", "gops_per_watt", "{:.3g}".format)
    if results[0].digest:
        view.add_row("Digest", *(str(result.digest)[:10] for result in results), style="bold")
    view.add_section()
    view.add_row(Text("Over ", "bold") + plain(_title(reference.platform)))
    for label, measure in _RATIOS.items():
        of, last = attrgetter(measure), attrgetter(measure)(reference)
        view.add_row(f"  {label}", *(f"{of(result) / last:.2f}×" if last else "–" for result in results))
    return view
