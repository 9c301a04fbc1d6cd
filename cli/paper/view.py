"""The scorecard in a terminal."""

import textwrap

from rich.console import Console
from rich.text import Text

from shiftbnn.cli.terminal import table
from shiftbnn.studies.paper import fit
from shiftbnn.studies.paper.claims import NOT_CHECKED
from shiftbnn.studies.paper.score import Score, Scorecard, with_unit

# Laid out by hand, since a table cannot hold a cause that spans its columns.
_ROW = "{:<23}{:<35}{:>8}{:>8}"
_WIDTH = 80
_EFFICIENCY_NOTE = (
    'The paper\'s "GOPS/W" ratios are too large for ratios of energy, and match its energy × delay. So they '
    "are scored against the gain in the energy-delay product (EDP)."
)


def print_scorecard(console: Console, scorecard: Scorecard) -> None:
    console.print("The paper's claims, and the model with physical constants only\n", style="bold")
    console.print(_ROW.format("id", "claim", "paper", "model") + " error", style="bold")
    console.print("─" * _WIDTH)
    for score in scorecard.default:
        _print_score(console, score)
    console.print(f"\n{scorecard.summary()}")
    if any(score.claim.quantity.no_gain for score in scorecard.default):
        console.print("A speedup's error is that of its gain over 1.")
    if any(score.gops_per_watt_ratio for score in scorecard.default):
        console.print(_EFFICIENCY_NOTE)
    console.print("\nNot checked here", style="bold")
    for claim, reason in NOT_CHECKED.items():
        _print_indented(console, f"{claim}: {reason}")
    if scorecard.paper_fit:
        _print_fit(console, scorecard)


def _figures(score: Score) -> tuple[str, str]:
    unit = score.claim.quantity.unit
    return with_unit(score.claim.paper, unit, "g"), with_unit(score.model, unit)


def _error(score: Score) -> Text:
    return Text(f"{score.error:+z6.0%}", "green" if score.agrees else "yellow")


def _print_score(console: Console, score: Score) -> None:
    console.print(Text(_ROW.format(score.claim.id, score.claim.text, *_figures(score))) + _error(score))
    if score.gops_per_watt_ratio is not None:
        console.print(_ROW.format("", "  true GOPS/W", "", with_unit(score.gops_per_watt_ratio, "×")))
    if score.cause:
        _print_indented(console, score.cause, "dim")


def _print_indented(console: Console, text: str, style: str = "") -> None:
    width = max(20, min(console.width, _WIDTH))
    console.print(textwrap.fill(text, width, initial_indent="    ", subsequent_indent="    "), style=style)


def _print_fit(console: Console, scorecard: Scorecard) -> None:
    console.print(f"\n{fit.LABEL}", style="bold yellow")
    for name, value in scorecard.profile._asdict().items():
        console.print(f"  {value:g} {fit.MEANINGS[name]}")
    view = table("id", "use", "paper", "paper-fit", "error", text_columns=2)
    for score in scorecard.paper_fit:
        view.add_row(score.claim.id, "fitted" if score.fitted else "scored", *_figures(score), _error(score))
    console.print()
    console.print(view)
    console.print(f"\n{scorecard.fit_summary()}")
