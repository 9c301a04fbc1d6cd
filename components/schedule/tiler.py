"""Chooses the tile sizes and the loop order of a conv or FC pass."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.hardware import Hardware
from shiftbnn.components.schedule.candidates import Candidates, Grid, sizes_to_try
from shiftbnn.components.schedule.estimate import Estimate
from shiftbnn.components.schedule.needs import Needs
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
    estimate, tilings = Estimate(problem, candidates), []
    for style in _styles(problem):
        needs = Needs(problem, candidates, style)
        costs = estimate.cost(needs)
        for place in map(tuple, np.argwhere(needs.fit(problem.nb_bytes))):
            tilings.append(needs.tiling(place, float(costs[place])))
    return tilings


def _styles(problem: Problem) -> list[Style]:
    # Only BW has enough beside its partial sums (errors, masks) for a second slot to be worth giving up.
    choices = (False, True) if problem.stages == ("BW",) else (False,)
    orders = _ORDERS[problem.stages]
    if len(problem.stages) > 1 and problem.waves == 1:
        orders = orders[:1]  # with whole maps and one wave, they are the same
    styles = [Style(order, single_buffers) for single_buffers in choices for order in orders]
    if problem.may_save_rows:
        # In LPMN, more pixels come only after all other rows, so the rows would have to be found again.
        return [each._replace(saves_rows=True) for each in styles if each.order != "LPMN"] + styles
    return styles


class _Shortlist:
    """The candidates that could win in some part of NB, since the choice of resident maps asks about many.

    A candidate's number counts through the styles and then through the grid of sizes.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._sizes, self._styles = problem, sizes_to_try(problem), _styles(problem)
        self._tolerance = 1 + problem.hardware.schedule.tile_slack
        candidates = Candidates(problem.layer, self._sizes, problem.waves)
        self._shape = (len(self._styles), *candidates.shape)
        needs = [Needs(problem, candidates, style) for style in self._styles]
        # The grid ends in the fewest channels, and the last style gives the fewest slots.
        least_needs = needs[-1].wpb_bytes[-1, -1].min(), needs[-1].nb_bytes[-1, -1].min()
        self._too_small = TooSmall(*map(int, least_needs))

        estimate, figures = Estimate(problem, candidates), np.empty((3, *self._shape))
        for number, each in enumerate(needs):
            for row, grid in zip(
                figures, (each.nb_bytes, estimate.cost(each), candidates.tiles), strict=True
            ):
                row[number] = grid
        numbers = np.flatnonzero([each.fit(problem.nb_bytes) for each in needs])
        nb_bytes, costs, tiles = figures.reshape(3, -1).take(numbers, axis=1)
        kept = self._contenders(nb_bytes, costs, tiles)
        self._numbers, self._nb_bytes, self._costs = numbers[kept], nb_bytes[kept], costs[kept]
        self._ample_bytes = int(self._nb_bytes.max(initial=0))
        self._tilings: dict[int, Tiling] = {}
        self._with_ample_room = self._best_within(problem.nb_bytes)

    def _contenders(self, nb_bytes: Grid, costs: Grid, tiles: Grid) -> NDArray[np.intp]:
        """Those that no smaller one undercuts by more than the slack, by their tiles and then their cost."""
        by_size = np.argsort(nb_bytes)
        least_cost_so_far = np.minimum.accumulate(costs[by_size])
        kept = by_size[costs[by_size] <= least_cost_so_far * self._tolerance]
        few_enough = np.maximum(_FEW_TILES, costs[kept] / _LONG_TILE_CYCLES)
        return kept[np.lexsort((kept, costs[kept], np.maximum(tiles[kept], few_enough)))]

    def best(self, nb_bytes: int) -> Tiling | TooSmall:
        return self._with_ample_room if nb_bytes >= self._ample_bytes else self._best_within(nb_bytes)

    def _best_within(self, nb_bytes: int) -> Tiling | TooSmall:
        costs = np.where(self._nb_bytes <= nb_bytes, self._costs, np.inf)
        least = costs.min(initial=np.inf)
        if least == np.inf:
            return self._too_small
        rank = int((costs <= least * self._tolerance).argmax())
        if rank not in self._tilings:
            problem = self._problem
            style, *place = map(int, np.unravel_index(self._numbers[rank], self._shape))
            alone = Candidates(problem.layer, self._sizes.only(*place), problem.waves)
            self._tilings[rank] = Needs(problem, alone, self._styles[style]).tiling(
                (0, 0, 0), float(costs[rank])
            )
        return self._tilings[rank]


@lru_cache(maxsize=16384)
def _shortlist(hardware: Hardware, *others: Any) -> _Shortlist:
    """Of a problem's fields but the last, which is its room in NB."""
    return _Shortlist(Problem._make((hardware, *others, hardware.nb_bytes)))
