"""Fits the paper-fit profile, and makes the tables of docs/results/paper.md.

python benchmarks/paper.py            prints them
python benchmarks/paper.py --write    puts them in docs/results/paper.md and studies/paper/fit.py
"""

import argparse
import re
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy.optimize import least_squares

from shiftbnn.cli.progress import progress
from shiftbnn.platforms.catalog import configure
from shiftbnn.studies.cores import usable_cores
from shiftbnn.studies.paper import fit
from shiftbnn.studies.paper.claims import CLAIMS, Claim, claims_named
from shiftbnn.studies.paper.runs import Runs, run_case, run_cases
from shiftbnn.studies.paper.score import Score, Scorecard, with_unit

ROOT = Path(__file__).resolve().parents[1]
# Claims are ratios, so they fix only the costs' proportions. This picks the nearest to the physical ones:
# a tenfold change of a cost weighs as much as an error of 2% on one claim.
_WEIGHT_PER_DECADE = 0.02
_DRAM_PJ_PER_BIT = 25  # roughly the default's, against which a change counts as tenfold
_STARTS = ((0, 0, 0, 0), (1, 0, 1, 1), (2, 1, 3, 0))
_MEMORY_PERIOD_FACTORS = (0.25, 0.5, 1, 2, 4)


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


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def _figures(score: Score) -> list[str]:
    unit = score.claim.quantity.unit
    model = with_unit(score.model, unit)
    if score.gops_per_watt_ratio is not None:
        model += f" (GOPS/W {with_unit(score.gops_per_watt_ratio, '×')})"
    return [with_unit(score.claim.paper, unit, "g"), model, f"{score.error:+.0%}"]


def _default_section(card: Scorecard) -> str:
    rows = [
        [f"`{each.claim.id}`", each.claim.text, *_figures(each), each.cause or ""] for each in card.default
    ]
    return f"{card.summary()}\n\n" + _table(["id", "Claim", "Paper", "Model", "Error", "Cause"], rows)


def _dram_share(runs: Runs) -> float:
    (claim,) = claims_named(["saving-rc"])
    return fmean(pair.baseline.energy.dram / pair.baseline.energy.total for pair in claim.pairs(runs))


def _fit_section(card: Scorecard, runs: Runs) -> str:
    shares = _dram_share(card.profile.repriced(runs)), _dram_share(runs)
    meaning = "The DRAM would take {:.0%} of RC-Acc's energy, where by default it takes {:.0%}.".format(
        *shares
    )
    constants = "".join(
        f"- {value:g} {fit.MEANINGS[name]}\n" for name, value in card.profile._asdict().items()
    )
    rows = [[f"`{s.claim.id}`", "fitted" if s.fitted else "scored", *_figures(s)] for s in card.paper_fit]
    return f"{constants}\n{meaning}\n{card.fit_summary()}\n\n" + _table(
        ["id", "Use", "Paper", "paper-fit", "Error"], rows
    )


def _memory_section() -> str:
    """B-MLP's timing claims on faster and slower memories."""
    claims = claims_named(["epsilon-time", "speedup-mlp"])
    rows = [["the paper", *(with_unit(claim.paper, "×", "g") for claim in claims)]]
    for factor in _MEMORY_PERIOD_FACTORS:
        settings = {"dram.tck_ps": round(configure().dram.tck_ps * factor)}
        runs = {case: run_case(case, settings) for claim in claims for case in claim.cases()}
        peak = configure(settings=settings).dram.peak_bytes_per_second
        rows.append([f"{peak / 1e9:.3g} GB/s", *(with_unit(claim.model(runs), "×") for claim in claims)])
    return _table(["Memory's peak rate", *(f"`{claim.id}`" for claim in claims)], rows)


def _replace(path: Path, pattern: str, new: str) -> None:
    text, count = re.subn(pattern, lambda _: new, path.read_text(encoding="utf-8"), flags=re.DOTALL)
    if count != 1:
        raise SystemExit(f"{path} has {count} places that match {pattern!r}; it must have one")
    path.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--write", action="store_true", help="update the constants and the page")
    write = parser.parse_args().write
    with progress("runs") as on_progress:
        runs = run_cases([case for claim in CLAIMS for case in claim.cases()], usable_cores(), on_progress)
    card = Scorecard.of(CLAIMS, runs, fit_profile(claims_named(fit.FITTED_ON), runs))
    sections = {
        "default": _default_section(card),
        "fit": _fit_section(card, runs),
        "memory": _memory_section(),
    }
    print(*sections.values(), sep="\n")
    if write:
        constants = f"PAPER_FIT = Profile{tuple(card.profile)}\n"
        _replace(ROOT / "studies" / "paper" / "fit.py", r"PAPER_FIT = [^\n]*\n", constants)
        for name, text in sections.items():
            start, end = f"<!-- generated: {name} -->\n", "<!-- end -->"
            _replace(ROOT / "docs/results/paper.md", f"{start}.*?{end}", f"{start}{text}\n{end}")


if __name__ == "__main__":
    main()
