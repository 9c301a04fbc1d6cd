"""Fits the paper-fit profile, and makes the tables and the picture of docs/results/paper.md.

python benchmarks/paper.py            prints them
python benchmarks/paper.py --write    puts them in docs/results/paper.md and studies/paper/fit.py
"""

import argparse
import textwrap
from statistics import fmean

import numpy as np
from pages import ROOT, replace_once, table, write_picture, write_section
from scipy.optimize import least_squares

from shiftbnn.cli.progress import progress
from shiftbnn.studies.cores import usable_cores
from shiftbnn.studies.figures import new_figure
from shiftbnn.studies.paper import fit
from shiftbnn.studies.paper.claims import CLAIMS, Claim, claims_named
from shiftbnn.studies.paper.runs import Runs, run_cases
from shiftbnn.studies.paper.score import Score, Scorecard, with_unit

# Claims are ratios, so they fix only the costs' proportions. This picks the nearest to the physical ones:
# a tenfold change of a cost weighs as much as an error of 2% on one claim.
_WEIGHT_PER_DECADE = 0.02
_DRAM_PJ_PER_BIT = 25  # roughly the default's, against which a change counts as tenfold
_STARTS = ((0, 0, 0, 0), (1, 0, 1, 1), (2, 1, 3, 0))
# The page explains these, where they miss. The command explains every miss.
_EXPLAINED = (
    "epsilon-time",
    "accesses-lenet-rc",
    "speedup-deep",
    "saving-rc",
    "saving-mnshift",
    "efficiency-mnshift",
)
_PAPER_COLOUR, _AGREES_COLOUR, _MISSES_COLOUR = "#333333", "#0072b2", "#d55e00"


def _profile(decades: np.ndarray) -> fit.Profile:
    dram, *others = 10.0**decades
    return fit.Profile((dram - 1) * _DRAM_PJ_PER_BIT, *others)


def fit_profile(claims: list[Claim], runs: Runs) -> fit.Profile:
    """Least squares on the relative errors, from a few starts, to two digits."""

    def errors(decades: np.ndarray) -> list[float]:
        repriced = _profile(decades).repriced(runs)
        return [claim.model(repriced) / claim.paper - 1 for claim in claims] + [
            *(_WEIGHT_PER_DECADE * decades)
        ]

    fits = [least_squares(errors, start, bounds=([-1e-9, -6, -6, -6], 6)) for start in _STARTS]
    best = _profile(min(fits, key=lambda each: each.cost).x)
    return fit.Profile(*(float(f"{constant:.2g}") for constant in best))


def scorecard(card: Scorecard) -> str:
    def row(score: Score) -> list[str]:
        claim, unit = score.claim, score.claim.quantity.unit
        figures = with_unit(claim.paper, unit, "g"), with_unit(score.model, unit), f"{score.error:+z.0%}"
        return [f"`{claim.id}`", *figures]

    return f"{card.summary()}\n\n" + table(["Claim", "Paper", "Model", "Error"], map(row, card.default))


def causes(card: Scorecard) -> str:
    explained = [score for score in card.default if score.claim.id in _EXPLAINED and score.cause]
    items = (f"- `{score.claim.id}`: {score.cause}" for score in explained)
    return "\n".join(
        textwrap.fill(item, 120, subsequent_indent="  ", break_on_hyphens=False) for item in items
    )


def _dram_share(runs: Runs) -> float:
    (claim,) = claims_named(["saving-rc"])
    return fmean(pair.baseline.energy.dram / pair.baseline.energy.total for pair in claim.pairs(runs))


def paper_fit(card: Scorecard, runs: Runs) -> str:
    *constants, last = (f"{value:g} {fit.MEANINGS[name]}" for name, value in card.profile._asdict().items())
    text = (
        f"The fit is {', '.join(constants)}, and {last}. The DRAM would then take "
        f"{_dram_share(card.profile.repriced(runs)):.0%} of RC-Acc's energy, where by default it takes "
        f"{_dram_share(runs):.0%}. {card.fit_summary()}"
    )
    return textwrap.fill(text, 120, break_on_hyphens=False)


def picture(card: Scorecard):
    """Each claim as the paper states it and as the model finds it."""
    percents = [score for score in card.default if score.claim.quantity.unit == "%"]
    ratios = [score for score in card.default if score.claim.quantity.unit == "×"]
    figure = new_figure(8, 8.6)
    panels = figure.subplots(2, height_ratios=[len(ratios), len(percents)])
    for axes, scores in zip(panels, (ratios, percents), strict=True):
        for place, score in enumerate(scores):
            colour = _AGREES_COLOUR if score.agrees else _MISSES_COLOUR
            axes.plot([score.claim.paper, score.model], [place, place], color=colour, linewidth=1.2)
            axes.plot(
                score.claim.paper, place, "o", color=_PAPER_COLOUR, markerfacecolor="white", markersize=8
            )
            axes.plot(score.model, place, "o" if score.agrees else "D", color=colour, markersize=5)
        axes.set_yticks(range(len(scores)), [score.claim.text for score in scores], fontsize=9)
        axes.set_ylim(len(scores) - 0.4, -0.6)
        axes.grid(alpha=0.25)
    upper, lower = panels
    upper.set_xscale("log")
    upper.set_xticks([1, 2, 5, 10, 20, 40], [f"{ratio}×" for ratio in (1, 2, 5, 10, 20, 40)])
    upper.minorticks_off()
    lower.set_xticks(range(0, 101, 20), [f"{percent}%" for percent in range(0, 101, 20)])
    upper.plot([], "o", color=_PAPER_COLOUR, markerfacecolor="white", markersize=8, label="The paper")
    upper.plot([], "o", color=_AGREES_COLOUR, markersize=5, label="The model, within 15%")
    upper.plot([], "D", color=_MISSES_COLOUR, markersize=5, label="The model, further off")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def publish(runs: Runs, *, write: bool) -> None:
    card = Scorecard.of(CLAIMS, runs, fit_profile(claims_named(fit.FITTED_ON), runs))
    sections = {"scorecard": scorecard(card), "causes": causes(card), "fit": paper_fit(card, runs)}
    print(*sections.values(), sep="\n\n")
    if write:
        constants = f"PAPER_FIT = Profile{tuple(card.profile)}\n"
        replace_once(ROOT / "studies" / "paper" / "fit.py", r"PAPER_FIT = [^\n]*\n", constants)
        for name, text in sections.items():
            write_section("results/paper.md", name, text)
        write_picture(picture(card), "paper")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--write", action="store_true", help="update the constants, the page and its picture")
    write = parser.parse_args().write
    with progress("runs") as on_progress:
        runs = run_cases([case for claim in CLAIMS for case in claim.cases()], usable_cores(), on_progress)
    publish(runs, write=write)


if __name__ == "__main__":
    main()
