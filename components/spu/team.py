"""How several SPUs share the tiles of one lane of a plain network.

Each takes some of a tile's results and sums them whole, so no sum crosses from one SPU to another.
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from shiftbnn.components.geometry import Convolution, Phases
from shiftbnn.components.mappings.base import ConvTile, Mapping
from shiftbnn.components.terms import Stage, ceil_div


class Team(NamedTuple):
    """Into how many parts each loop of a tile is dealt. Their product is the number of SPUs."""

    groups: int = 1
    outputs: int = 1
    inputs: int = 1
    rows: int = 1


_REDUCTION: dict[Stage, str] = {"FW": "inputs", "BW": "outputs", "GC": "rows"}


def _teams(stage: Stage, spus: int) -> Iterator[Team]:
    loops = [loop for loop in Team._fields if loop != _REDUCTION[stage]]
    for first in range(1, spus + 1):
        for second in range(1, spus // first + 1):
            yield Team(**dict(zip(loops, (first, second, spus // (first * second)), strict=True)))


@lru_cache(maxsize=1024)
def best_team(mapping: Mapping, layer: Convolution, stage: Stage, spus: int) -> Team:
    """The one whose busiest SPU has the least of the whole layer to do."""
    if spus == 1:
        return Team()
    unrolling = mapping.unrolling(layer, stage)
    height = 1 if layer.dense else layer.source.height if stage == "BW" else layer.result.height
    steps = (
        layer.groups,
        ceil_div(layer.outputs, unrolling.outputs),
        ceil_div(layer.inputs, unrolling.inputs),
        ceil_div(height, unrolling.pixels),
    )
    # Channels are preferred to rows, of which a tile may hold only a few.
    return min(
        _teams(stage, spus),
        key=lambda team: (math.prod(map(ceil_div, steps, team)), -team.outputs * team.inputs),
    )


def _dealt(total: int, parts: int, unit: int) -> list[int]:
    """In whole units, the largest part first. Later parts may be empty."""
    size = ceil_div(total, parts * unit) * unit
    return [max(0, min(size, total - part * size)) for part in range(parts)]


def dealt_rows(phases: Phases, parts: int, unit: int) -> list[Phases]:
    by_phase = [[(share, taps) for share in _dealt(pixels, parts, unit)] for pixels, taps in phases]
    return list(zip(*by_phase, strict=True))


def shares(mapping: Mapping, tile: ConvTile, spus: int) -> Counter[ConvTile]:
    """Each SPU's part of a tile, with how many SPUs have such a part."""
    team, unrolling = (
        best_team(mapping, tile.layer, tile.stage, spus),
        mapping.unrolling(tile.layer, tile.stage),
    )
    parts = product(
        _dealt(tile.groups, team.groups, 1),
        _dealt(tile.outputs, team.outputs, unrolling.outputs),
        _dealt(tile.inputs, team.inputs, unrolling.inputs),
        dealt_rows(tile.rows, team.rows, unrolling.pixels),
    )
    return Counter(
        tile._replace(groups=groups, outputs=outputs, inputs=inputs, rows=rows)
        for groups, outputs, inputs, rows in parts
        if groups and outputs and inputs and any(pixels for pixels, _ in rows)
    )
