"""Chooses the tile sizes and the loop order of a conv or FC pass: the cheapest of those that fit."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.schedule.candidates import Candidates
from shiftbnn.components.schedule.estimate import Estimate
from shiftbnn.components.schedule.tiling import Problem, Tiling, TooSmall
from shiftbnn.components.terms import Stage

# Outermost first. The reduction is innermost, so that no partial sum ever leaves the chip.
_ORDERS: dict[tuple[Stage, ...], tuple[str, ...]] = {
    ("FW",): ("LPMN", "MLPN"),
    ("BW",): ("LPNM", "NLPM"),
    ("GC",): ("MNLP", "NMLP"),
    ("BW", "GC"): ("LPNM",),
}


def _estimates(problem: Problem, candidates: Candidates) -> list[Estimate]:
    # Only BW has enough beside its partial sums (errors, masks) for a second slot to be worth giving up.
    choices = (False, True) if problem.stages == ("BW",) else (False,)
    return [
        Estimate(problem, candidates, order, single_buffers_results)
        for single_buffers_results in choices
        for order in _ORDERS[problem.stages]
    ]


def _fits(problem: Problem, candidates: Candidates, estimate: Estimate) -> NDArray[np.bool_]:
    hardware = problem.hardware
    has_room = (estimate.wpb_bytes <= hardware.wpb_bytes) & (estimate.nb_bytes <= hardware.nb_bytes)
    return np.broadcast_to(candidates.legal & has_room, candidates.shape)


def legal_tilings(problem: Problem) -> list[Tiling]:
    """All that `best_tiling` chooses from."""
    candidates = Candidates(problem)
    return [
        estimate.tiling(tuple(place))
        for estimate in _estimates(problem, candidates)
        for place in np.argwhere(_fits(problem, candidates, estimate))
    ]


@lru_cache(maxsize=4096)
def best_tiling(problem: Problem) -> Tiling | TooSmall:
    candidates = Candidates(problem)
    estimates, tilings = _estimates(problem, candidates), []
    for estimate in estimates:
        if (fits := _fits(problem, candidates, estimate)).any():
            cheapest = np.argmin(np.where(fits, estimate.cost, np.inf))
            output, input_, pixel = map(int, np.unravel_index(cheapest, candidates.shape))
            tilings.append(estimate.tiling((output, input_, pixel)))
    if not tilings:
        # The grid ends in the fewest channels, and the last estimate gives the fewest slots.
        smallest = estimates[-1]
        return TooSmall(int(smallest.wpb_bytes[-1, -1].min()), int(smallest.nb_bytes[-1, -1].min()))
    return min(tilings, key=lambda tiling: tiling.cost)
