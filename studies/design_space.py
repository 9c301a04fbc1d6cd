"""The paper's section 5 in numbers: what it costs each mapping to retrieve ε, and what that saves."""

from collections.abc import Mapping
from typing import NamedTuple

from shiftbnn.components.mappings.base import Parts
from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.costs.resources import resources


class Design(NamedTuple):
    """Two platforms that differ only in where BW gets its ε."""

    stored: str
    retrieved: str


DESIGNS = {
    "RC": Design("rc-acc", "shift-bnn"),
    "MN, trees": Design("mn-acc", "mnshift-acc"),
    "MN, swap": Design("mn-acc", "mnswap-acc"),
    "K": Design("k-acc", "kshift-acc"),
    "BM": Design("bm-acc", "bmshift-acc"),
    "RC-plus": Design("rc-acc-plus", "shift-bnn-plus"),
}


class ReversalCost(NamedTuple):
    """What retrieval adds to one SPU. The LFSRs' own multiplexers stand apart: every mapping needs them."""

    parts: Parts
    lut: int
    ff: int
    lfsr_lut: int


def reversal_cost(design: Design, settings: Mapping[str, object] | None = None) -> ReversalCost:
    configs = [configure(name, {**(settings or {}), "spu.count": 1}) for name in design]
    parts = zip(*(config.hardware().mapping.parts for config in configs), strict=True)
    stored, retrieved = map(resources, configs)
    lfsr_lut = retrieved["GRNGs"].lut - stored["GRNGs"].lut
    return ReversalCost(
        Parts(*(after - before for before, after in parts)),
        retrieved.total.lut - stored.total.lut - lfsr_lut,
        retrieved.total.ff - stored.total.ff,
        lfsr_lut,
    )
