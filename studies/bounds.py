"""How far a ratio of energies can move while every unit cost stays in its range.

Energy is linear in the unit costs, and they decide no schedule, so finished runs are simply priced again.
A cost moves by the same factor on both platforms, and independently of the other costs. So the bounds are the
worst case, not a confidence interval.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from shiftbnn.platforms.costs.ranges import RANGES
from shiftbnn.platforms.results import RunResult

Joules = Mapping[str, float]  # by the setting that prices them
Factors = Mapping[str, float]  # on those settings; 1 where there is none
_ROUNDING = 1e-9


class Ratio(NamedTuple):
    low: float
    nominal: float
    high: float

    def spans(self, value: float) -> bool:
        return self.low < value - _ROUNDING and value + _ROUNDING < self.high


class Bound(NamedTuple):
    """Of one platform over the reference."""

    platform: str
    energy_ratio: Ratio | None  # None if the reference takes no energy
    matters_most: str | None  # the cost whose own range moves the ratio furthest
    can_swap_with: tuple[str, ...]  # the platforms that it may take more or less energy than

    def to_json(self) -> dict[str, Any]:
        ratio = self.energy_ratio._asdict() if self.energy_ratio else dict.fromkeys(Ratio._fields)
        return self._asdict() | {"energy_ratio": ratio, "can_swap_with": list(self.can_swap_with)}


def energy_bounds(results: Sequence[RunResult]) -> list[Bound]:
    """Over the last of the results."""
    joules = [result.joules_by_cost for result in results]

    def rivals(mine: Joules) -> tuple[str, ...]:
        ratios = zip(results, (ratio_range(mine, theirs) for theirs in joules), strict=True)
        return tuple(result.platform for result, ratio in ratios if ratio and ratio.spans(1))

    return [
        Bound(result.platform, ratio_range(mine, joules[-1]), _matters_most(mine, joules[-1]), rivals(mine))
        for result, mine in zip(results, joules, strict=True)
    ]


def ratio_range(subject: Joules, reference: Joules) -> Ratio | None:
    if not any(reference.values()):
        return None
    low, high = (_ratio(subject, reference, worst_factors(subject, reference, up)) for up in (False, True))
    return Ratio(low, _ratio(subject, reference, {}), high)


def worst_factors(subject: Joules, reference: Joules, upward: bool) -> Factors:
    """Those that give the highest ratio, or the lowest.

    Raising a cost raises the ratio if that cost's own ratio is above it. So put every cost at the end that
    helps, and repeat with the new ratio until it stands still (Dinkelbach's method).
    """
    factors: Factors = {}
    while True:
        ratio = _ratio(subject, reference, factors)
        better = {
            cost: each.high if (subject.get(cost, 0) > ratio * reference.get(cost, 0)) == upward else each.low
            for cost, each in RANGES.items()
        }
        gain = _ratio(subject, reference, better) - ratio
        if (gain if upward else -gain) <= 0:
            return factors
        factors = better


def _matters_most(subject: Joules, reference: Joules) -> str | None:
    if not any(reference.values()):
        return None
    swings = {
        cost: abs(_ratio(subject, reference, {cost: high}) - _ratio(subject, reference, {cost: low}))
        for cost, (low, high, _) in RANGES.items()
    }
    cost = max(swings, key=swings.__getitem__)
    return cost if swings[cost] > _ROUNDING else None


def _ratio(subject: Joules, reference: Joules, factors: Factors) -> float:
    def total(joules: Joules) -> float:
        return sum(amount * factors.get(cost, 1) for cost, amount in joules.items())

    return total(subject) / total(reference)
