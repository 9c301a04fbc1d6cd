"""Chooses the tile sizes and the loop order of a conv or FC pass."""

from functools import lru_cache
from typing import Any

import numpy as np

from shiftbnn.components.schedule.candidates import Candidates, candidates_for
from shiftbnn.components.schedule.estimate import Estimate
from shiftbnn.components.schedule.needs import Needs
from shiftbnn.components.schedule.shortlist import Choice, Shortlist
from shiftbnn.components.schedule.tiling import Problem, Style, Tiling, TooSmall
from shiftbnn.components.terms import Stage

# Outermost first. The reduction is innermost, so that no partial sum ever leaves the chip.
_ORDERS: dict[tuple[Stage, ...], tuple[str, ...]] = {
    ("FW",): ("LPMN", "MLPN"),
    ("BW",): ("LPNM", "NLPM"),
    ("GC",): ("MNLP", "NMLP"),
    ("BW", "GC"): ("LPNM", "NLPM"),
}
# Saved rows are searched only if they could take more than this share off the cost.
_LEAST_GAIN_FROM_SAVED_ROWS = 0.02


def best_choice(problem: Problem) -> Choice | TooSmall:
    """Of the candidates that fit and cost hardly more than the cheapest, the one with the fewest tiles."""
    choice, least_pe_cycles = _search(problem, saving_rows=False)
    if isinstance(choice, TooSmall) or choice.cost * (1 - _LEAST_GAIN_FROM_SAVED_ROWS) <= least_pe_cycles:
        return choice
    other = _search(problem, saving_rows=True)[0] if problem.may_save_rows else choice
    return other if isinstance(other, Choice) and other.cost < choice.cost else choice


def best_tiling(problem: Problem) -> Tiling | TooSmall:
    """The best choice in full, which takes longer to work out."""
    choice = best_choice(problem)
    return choice if isinstance(choice, TooSmall) else _tiling(choice, *problem[:-1])


def legal_tilings(problem: Problem) -> list[Tiling]:
    """All that the tiler chooses from."""
    candidates, tilings = candidates_for(problem), []
    estimate = Estimate(problem, candidates)
    for style in _styles(problem, False) + (_styles(problem, True) if problem.may_save_rows else []):
        needs = Needs(problem, candidates, style)
        costs = estimate.cost(needs)
        for place in map(tuple, np.argwhere(needs.fit(problem.nb_bytes))):
            tilings.append(needs.tiling(place, float(costs[place])))
    return tilings


def _styles(problem: Problem, saving_rows: bool) -> list[Style]:
    # Only BW has enough beside its partial sums (errors, masks) for a second slot to be worth giving up.
    choices = (False, True) if problem.stages == ("BW",) else (False,)
    orders = _ORDERS[problem.stages]
    if len(problem.stages) > 1 and problem.waves == 1:
        orders = orders[:1]  # with whole maps and one wave, they are the same
    styles = [Style(order, single_buffers) for single_buffers in choices for order in orders]
    if saving_rows:
        # In LPMN, more pixels come only after all other rows, so the rows would have to be found again.
        return [each._replace(saves_rows=True) for each in styles if each.order != "LPMN"]
    return styles


def _search(problem: Problem, *, saving_rows: bool) -> tuple[Choice | TooSmall, float]:
    """Also the least cycles for which any tiling keeps the PEs busy. One list serves most rooms."""
    shortlist = _shortlist(saving_rows, *problem[:-1], problem.hardware.nb_bytes)
    choice = shortlist.best(problem.nb_bytes)
    if choice is None and problem.nb_bytes >= shortlist.least_nb_bytes:
        choice = _shortlist(saving_rows, *problem).best(problem.nb_bytes)
    return choice or shortlist.too_small, shortlist.least_pe_cycles


# These two take a problem field by field, so that callers can leave out its last, which is its room.


@lru_cache(maxsize=16384)
def _shortlist(saving_rows: bool, *fields: Any) -> Shortlist:
    problem = Problem(*fields)
    return Shortlist(problem, _styles(problem, saving_rows))


@lru_cache(maxsize=4096)
def _tiling(choice: Choice, *fields: Any) -> Tiling:
    problem = Problem._make((*fields, choice.nb_bytes))
    alone = Candidates(problem.layer, choice.sizes, problem.waves)
    return Needs(problem, alone, choice.style).tiling((0, 0, 0), choice.cost)
