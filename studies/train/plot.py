"""The training curves as a picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from shiftbnn.errors import InputError, option
from shiftbnn.studies import figures
from shiftbnn.studies.train.state import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")
_LABELS = {
    "accuracy": ("cross-entropy (nats)", "accuracy"),
    "rmse": ("half the squared error, standardised", "RMSE"),
}


def check_plot(path: Path) -> None:
    """Before the run, which may take hours."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]}")
    figures.require_matplotlib(option("plot"))


def curves(rows: Sequence[Row], title: str, eval_split: str, score: str) -> "Figure":
    """`score` is "accuracy" or "rmse"."""
    from matplotlib.ticker import PercentFormatter

    figure = figures.new_figure(9, 3.6)
    figure.suptitle(figures.label(title))
    for place, (name, label) in enumerate(zip(("loss", score), _LABELS[score], strict=True), 1):
        axes = figure.add_subplot(1, 2, place)
        for column, split, marker in ((name, "training", ""), (f"eval_{name}", eval_split, "o")):
            if points := [(row.epoch, y) for row in rows if (y := getattr(row, column)) is not None]:
                style = {"marker": marker if len(points) > 1 else "o", "markersize": 4, "linewidth": 1.2}
                axes.plot([x for x, _ in points], [y for _, y in points], label=split)[0].set(**style)
        axes.set(xlabel="epoch", ylabel=label, xlim=(0, None), ylim=(0, None) if name != "accuracy" else None)
        axes.grid(alpha=0.3)
    if score == "accuracy":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right" if score == "accuracy" else "upper right")
    return figure
