"""Draws Pareto fronts: time against energy, coloured by resources."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from shiftbnn.errors import InputError, option
from shiftbnn.studies.figures import label, new_figure, require_matplotlib, save
from shiftbnn.studies.output_files import check_output
from shiftbnn.studies.sweep.pareto import Front, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PANELS = 36
_SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_path(path: Path) -> None:
    """Before the sweep, so that nobody waits for a plot that cannot be made."""
    require_matplotlib(option("plot"))
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_SUFFIXES)}")
    check_output(path, may_exist=True)


def plot_fronts(fronts: Sequence[Front], path: Path) -> list[str]:
    """A panel per front, with the points numbered as in the printed tables. Returns warnings."""
    columns = min(len(fronts), max(2, math.ceil(math.sqrt(len(fronts)))))
    rows = math.ceil(len(fronts) / columns)
    figure = new_figure(5.6 * columns, 4.2 * rows)
    for number, front in enumerate(fronts, 1):
        _draw(figure.add_subplot(rows, columns, number), front)
    return save(figure, path)


def _places(rows: Sequence[Values]) -> tuple[list[float], list[float]]:
    return [row["seconds"] * 1e3 for row in rows], [row["energy_joules"] * 1e3 for row in rows]


def _draw(axes: "Axes", front: Front) -> None:
    if front.beaten:
        axes.scatter(*_places(front.beaten), marker="x", color="0.55", s=16, zorder=3, label="beaten")
    shares = [100 * row["fpga_share"] for row in front.best]
    dots = axes.scatter(*_places(front.best), c=shares, edgecolors="black", s=70, label="Pareto front")
    axes.figure.colorbar(dots, ax=axes, label="scarcest resource, % of the VC709")
    numbers: dict[tuple[str, str], list[int]] = {}  # points that coincide share a label
    for number, (time, energy) in enumerate(zip(*_places(front.best), strict=True), 1):
        numbers.setdefault((f"{time:.3g}", f"{energy:.3g}"), []).append(number)
    for (x, y), its in numbers.items():
        text = ",".join(map(str, its))
        axes.annotate(text, (float(x), float(y)), xytext=(5, 5), textcoords="offset points", fontsize=8)
    times, energies = _places(front.best + front.beaten)
    for values, set_scale in ((times, axes.set_xscale), (energies, axes.set_yscale)):
        set_scale("log" if 0 < 20 * min(values) < max(values) else "linear")
    axes.set(title=label(front.work), xlabel="time per step, ms", ylabel="energy per step, mJ")
    axes.margins(0.08)
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
