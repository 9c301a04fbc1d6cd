"""Chooses the tile sizes and the loop order of a conv or FC pass."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.hardware import Hardware
from shiftbnn.components.schedule.candidates import Candidates, sizes_to_try
from shiftbnn.components.schedule.estimate import Estimate
from shiftbnn.components.schedule.tiling import Problem, Style, Tiling, TooSmall
from shiftbnn.components.terms import Stage

# Outermost first. The reduction is innermost, so that no partial sum ever leaves the chip.
_ORDERS: dict[tuple[Stage, ...], tuple[str, ...]] = {
    ("FW",): ("LPMN", "MLPN"),
    ("BW",): ("LPNM", "NLPM"),
    ("GC",): ("MNLP", "NMLP"),
    ("BW", "GC"): ("LPNM", "NLPM"),
}
# A pass has no reason to pay for fewer tiles once it is simulated in a moment, or far faster than it runs.
_FEW_TILES = 256
_LONG_TILE_CYCLES = 1 << 18


def best_tiling(problem: Problem) -> Tiling | TooSmall:
    """Of those that fit and cost hardly more than the cheapest, the one with the fewest tiles."""
    return _shortlist(*problem[:-1]).best(problem.nb_bytes)


def legal_tilings(problem: Problem) -> list[Tiling]:
    """All that `best_tiling` chooses from."""
    candidates = Candidates(problem.layer, sizes_to_try(problem), problem.waves)
    estimates = [Estimate(problem, candidates, style) for style in _styles(problem)]
    return [
        each.tiling(tuple(place))
        for each in estimates
        for place in np.argwhere(_fitting(problem, candidates, each))
    ]


def _styles(problem: Problem) -> list[Style]:
    # Only BW has enough beside its partial sums (errors, masks) for a second slot to be worth giving up.
    choices = (False, True) if problem.stages == ("BW",) else (False,)
    styles = [Style(order, single_buffers) for single_buffers in choices for order in _ORDERS[problem.stages]]
    if problem.may_save_rows:
        # In LPMN, more pixels come only after all other rows, so the rows would have to be found again.
        return [each._replace(saves_rows=True) for each in styles if each.order != "LPMN"] + styles
    return styles


def _fitting(problem: Problem, candidates: Candidates, estimate: Estimate) -> NDArray[np.bool_]:
    has_room = (estimate.wpb_bytes <= problem.hardware.wpb_bytes) & (estimate.nb_bytes <= problem.nb_bytes)
    return np.broadcast_to(estimate.is_legal & has_room, candidates.shape)


class _Shortlist:
    """The candidates that could win in some part of NB, since the choice of resident maps asks about many."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._sizes, self._styles = problem, sizes_to_try(problem), _styles(problem)
        self._tolerance = 1 + problem.hardware.schedule.tile_slack
        self._tilings: dict[int, Tiling] = {}
        candidates = Candidates(problem.layer, self._sizes, problem.waves)
        self._shape = (len(self._styles), *candidates.shape)
        estimates = [Estimate(problem, candidates, style) for style in self._styles]
        # The grid ends in the fewest channels, and the last style gives the fewest slots.
        least_needs = (needs[-1, -1].min() for needs in (estimates[-1].wpb_bytes, estimates[-1].nb_bytes))
        self._too_small = TooSmall(*map(int, least_needs))

        fitting = [_fitting(problem, candidates, each) for each in estimates]
        numbers = np.flatnonzero(fitting)
        nb_bytes, costs, tiles = np.concatenate(
            [
                [
                    np.broadcast_to(grid, fits.shape)[fits]
                    for grid in (each.nb_bytes, each.cost, candidates.tiles)
                ]
                for each, fits in zip(estimates, fitting, strict=True)
            ],
            axis=1,
        )
        by_size = np.argsort(nb_bytes)
        least_cost_so_far = np.minimum.accumulate(costs[by_size])
        kept = by_size[costs[by_size] <= least_cost_so_far * self._tolerance]
        tiles = np.maximum(tiles, np.maximum(_FEW_TILES, costs / _LONG_TILE_CYCLES))
        kept = kept[np.lexsort((kept, costs[kept], tiles[kept]))]  # by tiles, then by cost
        self._numbers, self._nb_bytes, self._costs = numbers[kept], nb_bytes[kept], costs[kept]
        self._ample_bytes = int(self._nb_bytes.max(initial=0))
        self._with_ample_room = self._best_within(problem.nb_bytes)

    def best(self, nb_bytes: int) -> Tiling | TooSmall:
        return self._with_ample_room if nb_bytes >= self._ample_bytes else self._best_within(nb_bytes)

    def _best_within(self, nb_bytes: int) -> Tiling | TooSmall:
        costs = np.where(self._nb_bytes <= nb_bytes, self._costs, np.inf)
        least = costs.min(initial=np.inf)
        if least == np.inf:
            return self._too_small
        number = int(self._numbers[(costs <= least * self._tolerance).argmax()])
        if number not in self._tilings:
            style, output, input_, pixel = map(int, np.unravel_index(number, self._shape))
            alone = Candidates(
                self._problem.layer, self._sizes.only(output, input_, pixel), self._problem.waves
            )
            self._tilings[number] = Estimate(self._problem, alone, self._styles[style]).tiling((0, 0, 0))
        return self._tilings[number]


@lru_cache(maxsize=16384)
def _shortlist(hardware: Hardware, *others: Any) -> _Shortlist:
    """Of a problem's fields but the last, which is its room in NB."""
    return _Shortlist(Problem._make((hardware, *others, hardware.nb_bytes)))
