"""Two traces side by side: what changed in all, in each layer, and why."""

from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from shiftbnn.cli.terminal import plain, si_bytes, si_joules, si_seconds
from shiftbnn.cli.trace.views.bars import Bar, Palette, label, percent
from shiftbnn.cli.trace.views.layers import Rows, change, diff_columns, layer_table, seconds_by_cause
from shiftbnn.cli.trace.views.tables import bar_table, equalise_bars, heading, kinds_in
from shiftbnn.cli.trace.views.words import bottleneck
from shiftbnn.traces.summary import Summary
from shiftbnn.traces.totals import Work

_SETTINGS_SHOWN = 8
_NOTABLE_ENERGY = 0.01  # of the total


def caveats(before: Summary, after: Summary) -> Iterator[str]:
    """Reasons why the two are not the same work, or not the same model."""
    for what, first, second in (
        ("releases", before.header.version, after.header.version),
        ("networks", before.header.network, after.header.network),
        ("numbers of samples", before.header.samples, after.header.samples),
        ("numbers of steps", before.steps, after.steps),
    ):
        if first != second:
            hint = "; --step picks the same from both" if "steps" in what else ""
            yield f"the traces have different {what}, {first} and {second}{hint}"


def diff_heading(before: Summary, after: Summary, filters: str) -> RenderableType:
    titles = [
        Text.assemble((f"{letter}  ", "bold"), heading(summary, shown))
        for letter, summary, shown in (("A", before, ""), ("B", after, filters))
    ]
    return Group(*titles, *_changed_settings(before, after))


def diff_views(before: Summary, after: Summary, palette: Palette, by_stage: bool) -> Iterator[RenderableType]:
    """The totals, the layers, and the findings in words."""
    if not before.work or not after.work:
        yield Text("A trace has no finished layer, so there is nothing to compare.", "dim")
        return
    first, second = before.rows(by_stage), after.rows(by_stage)
    yield _totals(before, after, palette)
    layers = layer_table(first | second, diff_columns(before, first, after, second, palette), palette)
    yield Group(equalise_bars(layers, palette), palette.legend(kinds_in([before.total, after.total])))
    yield plain(" ".join(_findings(before, after, first, second)))


def _flattened(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _changed_settings(before: Summary, after: Summary) -> Iterator[Text]:
    first, second = dict(_flattened(before.header.config)), dict(_flattened(after.header.config))
    changes = [
        f"{key} {first.get(key, 'unset')} to {second.get(key, 'unset')}"
        for key in first | second
        if first.get(key) != second.get(key)
        and not isinstance((first | second)[key], list)
        and (first.get(key), second.get(key)) != (before.header.platform, after.header.platform)
    ]
    if len(changes) > _SETTINGS_SHOWN:
        changes[_SETTINGS_SHOWN:] = [f"and {len(changes) - _SETTINGS_SHOWN} more"]
    if changes:
        yield plain(f"Settings that change: {', '.join(changes)}", "dim")


def _totals(before: Summary, after: Summary, palette: Palette) -> RenderableType:
    first, second = before.total, after.total
    view = bar_table(palette, "", "A", "", "B", "", "change", bars={2: 1, 4: 1})

    def add(
        name: str, a: dict[str, float], b: dict[str, float], full: float, unit: Callable[[float], str]
    ) -> None:
        sums = sum(a.values()), sum(b.values())
        bars = Bar(a, full, palette), Bar(b, full, palette)
        title = plain(name, "" if name[0] == " " else "bold")
        view.add_row(title, unit(sums[0]), bars[0], unit(sums[1]), bars[1], change(*sums))

    sections: list[tuple[str, str, dict[str, float], dict[str, float], Callable[[float], str]]] = [
        ("time", "wait for ", seconds_by_cause(before, first), seconds_by_cause(after, second), si_seconds),
        ("DRAM traffic", "", dict(first.dram_bytes), dict(second.dram_bytes), si_bytes),
    ]
    for title, prefix, a, b, unit in sections:
        full = max(sum(a.values()), sum(b.values()))
        add(title, a, b, full, unit)
        for kind in a | b:
            if a.get(kind) or b.get(kind):
                name = kind if kind == "compute" else prefix + label(kind)
                add(f"  {name}", {kind: a.get(kind, 0)}, {kind: b.get(kind, 0)}, full, unit)
    for part, joules_a, joules_b in _energy_rows(first, second):
        view.add_row(part, si_joules(joules_a), "", si_joules(joules_b), "", change(joules_a, joules_b))
    return equalise_bars(view, palette)


def _energy_rows(first: Work, second: Work) -> Iterator[tuple[Text, float, float]]:
    """The total, and the parts that explain its change."""
    yield Text("energy", "bold"), first.total_joules, second.total_joules
    for part in first.energy_joules | second.energy_joules:
        joules_a, joules_b = first.energy_joules.get(part, 0), second.energy_joules.get(part, 0)
        if abs(joules_a - joules_b) > _NOTABLE_ENERGY * first.total_joules:
            yield plain(f"  {part}"), joules_a, joules_b


def _findings(before: Summary, after: Summary, first: Rows, second: Rows) -> Iterator[str]:
    a, b = seconds_by_cause(before, before.total), seconds_by_cause(after, after.total)
    time_a, time_b = before.seconds(before.total.cycles), after.seconds(after.total.cycles)
    if time_a == time_b or not time_a or not time_b:
        yield "A and B take the same time." if time_a == time_b else "One of them takes no time."
    else:
        sign, word = (1, "less") if time_b < time_a else (-1, "more")
        gap = abs(time_a - time_b)
        yield f"B takes {si_seconds(gap)} {word}, a speedup of {time_a / time_b:.2f}x."
        gains = {cause: sign * (a.get(cause, 0) - b.get(cause, 0)) for cause in a | b}
        cause = max(gains, key=gains.__getitem__)
        yield f"It spends {si_seconds(gains[cause])} {word} {_doing(cause)}" + _offset(gains, gap, sign)
        shared = {
            key: sign * (before.seconds(work.cycles) - after.seconds(second[key].cycles))
            for key, work in first.items()
            if key in second
        }
        if len(shared) > 1 and first.keys() == second.keys():
            key = max(shared, key=shared.__getitem__)
            name = " ".join(key).strip()
            yield f"The largest change is in {name}, {si_seconds(shared[key])} {word}."
    epsilon_a, epsilon_b = before.total.dram_bytes["epsilon"], after.total.dram_bytes["epsilon"]
    if bool(epsilon_a) != bool(epsilon_b):
        storer, retriever, total = ("A", "B", before.total) if epsilon_a else ("B", "A", after.total)
        moved = epsilon_a or epsilon_b
        share = percent(moved, total.total_bytes)
        yield f"{storer} moves {si_bytes(moved)} of ε, {share} of its DRAM traffic; {retriever} moves none."
    limit = bottleneck(after.total)
    mostly = "computing" if limit == "compute" else f"waiting, above all for {label(limit)}"
    yield f"B spends most of its time {mostly}."


def _doing(cause: str) -> str:
    return "computing" if cause == "compute" else f"waiting for {label(cause)}"


def _offset(gains: dict[str, float], gap: float, sign: int) -> str:
    """The end of the sentence, with the cause that moved the other way, if it matters."""
    cause = min(gains, key=gains.__getitem__)
    if -gains[cause] < 0.1 * gap:
        return "."
    return f", but {si_seconds(-gains[cause])} {'more' if sign > 0 else 'less'} {_doing(cause)}."
