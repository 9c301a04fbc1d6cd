"""Sets the model's figures beside the paper's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.paper import fit
from shiftbnn.studies.paper.claims import EFFICIENCY, NOT_CHECKED, Claim
from shiftbnn.studies.paper.measures import gops_per_watt_gain
from shiftbnn.studies.paper.runs import Runs
from shiftbnn.version import VERSION

TOLERANCE = 0.15
TARGET_POINTS = 10


@dataclass(frozen=True)
class Score:
    claim: Claim
    model: float
    by_network: dict[str, float]
    gops_per_watt_ratio: float | None  # the true one, where the claim is scored as energy × delay
    fitted: bool = False
    cause: str | None = None

    @property
    def error(self) -> float:
        """A speedup is scored on its gain over 1, or none at all would be within 15% of 1.17×."""
        return (self.model - self.claim.paper) / (self.claim.paper - self.claim.quantity.no_gain)

    @property
    def agrees(self) -> bool:
        return abs(self.error) <= TOLERANCE

    @property
    def meets_target(self) -> bool | None:
        """Only what follows from counting bytes has a target, since it rests on no assumed cost."""
        if self.claim.id.startswith("traffic-"):
            return self.agrees
        if self.claim.id.startswith(("share-", "footprint")):
            return abs(self.model - self.claim.paper) <= TARGET_POINTS
        return None

    def to_json(self) -> dict[str, Any]:
        claim = self.claim
        return {
            "id": claim.id,
            "claim": claim.text,
            "unit": claim.quantity.unit,
            "paper": float(claim.paper),
            "model": self.model,
            "error": self.error,
            "fitted": self.fitted,
            "cause": self.cause,
            "meets_target": self.meets_target,
            "gops_per_watt_ratio": self.gops_per_watt_ratio,
            "by_network": self.by_network,
        }


def _score(claim: Claim, runs: Runs) -> Score:
    by_network = {name: replace(claim, networks=(name,)).model(runs) for name in claim.networks}
    true_ratio = fmean(map(gops_per_watt_gain, claim.pairs(runs))) if claim.quantity is EFFICIENCY else None
    return Score(claim, claim.model(runs), by_network, true_ratio)


def _explained(score: Score, runs: Runs) -> Score:
    claim = score.claim
    if score.agrees and score.meets_target is not False:
        return score
    return replace(score, cause=claim.quantity.explain(claim.pairs(runs), claim.paper))


@dataclass(frozen=True)
class Scorecard:
    default: list[Score]
    profile: fit.Profile
    paper_fit: list[Score]  # of the claims that depend on energy; the profile changes no other

    @classmethod
    def of(cls, claims: Sequence[Claim], runs: Runs, profile: fit.Profile = fit.PAPER_FIT) -> "Scorecard":
        repriced = profile.repriced(runs)
        paper_fit = [
            replace(_score(claim, repriced), fitted=claim.id in fit.FITTED_ON)
            for claim in claims
            if claim.quantity.needs_energy
        ]
        return cls([_explained(_score(claim, runs), runs) for claim in claims], profile, paper_fit)

    def summary(self) -> str:
        targets = [score.meets_target for score in self.default if score.meets_target is not None]
        text = f"{_agreeing(self.default)} claims are within {TOLERANCE:.0%}."
        if targets:
            text += (
                f" {sum(targets)} of {len(targets)} meet their target: {TOLERANCE:.0%} on traffic, and "
                f"{TARGET_POINTS} points on shares and footprint."
            )
        return text

    def fit_summary(self) -> str:
        held_out = [score for score in self.paper_fit if not score.fitted]
        ids = {score.claim.id for score in held_out}
        before = [score for score in self.default if score.claim.id in ids]
        return (
            f"Of the energy claims that it was not fitted on, {_agreeing(held_out)} are within "
            f"{TOLERANCE:.0%}; with the default profile, {_agreeing(before)}."
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "format": JSON_FORMAT,
            "version": VERSION,
            "profile": "default",
            "claims": [score.to_json() for score in self.default],
            "not_checked": [{"claim": claim, "reason": reason} for claim, reason in NOT_CHECKED.items()],
            "paper_fit": {
                "label": fit.LABEL,
                "constants": self.profile._asdict(),
                "fitted_on": list(fit.FITTED_ON),
                "claims": [score.to_json() for score in self.paper_fit],
            },
        }


def _agreeing(scores: Sequence[Score]) -> str:
    return f"{sum(score.agrees for score in scores)} of {len(scores)}"


def with_unit(value: float, unit: str, form: str = "") -> str:
    digits = format(value, form or (".1f" if unit == "%" or value >= 9.995 else ".2f"))
    return f"{digits} {unit}" if unit.isalpha() else digits + unit
