"""The few candidates of a pass that could win, for whichever part of NB the resident maps leave it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.schedule.candidates import Grid, Sizes, candidates_for
from shiftbnn.components.schedule.estimate import Estimate
from shiftbnn.components.schedule.needs import Needs
from shiftbnn.components.schedule.tiling import Problem, Style, TooSmall

# A pass has no reason to pay for fewer tiles once it is simulated in a moment, or far faster than it runs.
_FEW_TILES = 256
_LONG_TILE_CYCLES = 1 << 18
# The list goes up to this multiple of the least cost. A room in which the best is dearer gets its own list.
_MOST_LISTED_COST = 1.1


class Choice(NamedTuple):
    cost: float
    nb_bytes: int
    style: Style
    sizes: Sizes  # one of each


class Shortlist:
    """For rooms up to the problem's own. A candidate's number counts through the styles, then the grid."""

    def __init__(self, problem: Problem, styles: Sequence[Style]) -> None:
        candidates = candidates_for(problem)
        estimate, needs = Estimate(problem, candidates), [Needs(problem, candidates, each) for each in styles]
        self._styles, self._shape = styles, (len(styles), *candidates.shape)
        self._sizes = candidates.sizes
        self._tolerance = 1 + problem.hardware.schedule.tile_slack
        self.least_pe_cycles = estimate.least_pe_cycles
        # The grid ends in the fewest channels, and the last style gives the fewest slots.
        least_needs = needs[-1].wpb_bytes[-1, -1].min(), needs[-1].nb_bytes[-1, -1].min()
        self.too_small = TooSmall(*map(int, least_needs))

        self.least_nb_bytes = min(each.nb_bytes.min() for each in needs)
        costs = [np.where(each.fit(problem.nb_bytes), estimate.cost(each), np.inf) for each in needs]
        self._most_cost = min(each.min() for each in costs) * _MOST_LISTED_COST
        listed = []
        for style, (its_needs, its_costs) in enumerate(zip(needs, costs, strict=True)):
            places = np.flatnonzero(its_costs < self._most_cost * self._tolerance)
            grids = np.broadcast_arrays(its_needs.nb_bytes, its_costs, candidates.tiles)
            listed.append([style * its_costs.size + places, *(grid.take(places) for grid in grids)])
        numbers, nb_bytes, listed_costs, tiles = map(np.concatenate, zip(*listed, strict=True))
        kept = self._contenders(nb_bytes, listed_costs, tiles)
        self._numbers, self._nb_bytes, self._costs = numbers[kept], nb_bytes[kept], listed_costs[kept]
        self._ample_bytes = int(self._nb_bytes.max(initial=0))
        self._with_ample_room = self._best_within(self._ample_bytes)

    def _contenders(self, nb_bytes: Grid, costs: Grid, tiles: Grid) -> NDArray[np.intp]:
        """Those that no smaller one undercuts by more than the slack, by their tiles and then their cost."""
        by_size = np.argsort(nb_bytes)
        least_cost_so_far = np.minimum.accumulate(costs[by_size])
        kept = by_size[costs[by_size] <= least_cost_so_far * self._tolerance]
        few_enough = np.maximum(_FEW_TILES, costs[kept] / _LONG_TILE_CYCLES)
        return kept[np.lexsort((kept, costs[kept], np.maximum(tiles[kept], few_enough)))]

    def best(self, nb_bytes: int) -> Choice | None:
        """None if the winner for that room is not on this list."""
        return self._with_ample_room if nb_bytes >= self._ample_bytes else self._best_within(nb_bytes)

    def _best_within(self, nb_bytes: int) -> Choice | None:
        costs = np.where(self._nb_bytes <= nb_bytes, self._costs, np.inf)
        least = costs.min(initial=np.inf)
        if least >= self._most_cost:
            return None
        rank = (costs <= least * self._tolerance).argmax()
        style, *place = map(int, np.unravel_index(self._numbers[rank], self._shape))
        return Choice(
            float(costs[rank]), int(self._nb_bytes[rank]), self._styles[style], self._sizes.only(*place)
        )
