"""The unit costs of energy, and the parts that a run's energy is reported in."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from operator import add

from shiftbnn.components.setting import setting

# The paper's Table 2: each block's average power in one SPU, and the setting that is calibrated on it.
TABLE_2_WATTS = {
    "pe_tiles": ("mac_pj", 0.076),
    "shift_arrays": ("shift_array_pj", 0.016),
    "function_units": ("function_unit_pj", 0.008),
    "grngs": ("grng_pj", 0.005),
    "neuron_buffers": ("nb_word_pj", 0.112),
}
# The run that must give those powers back, on shift-bnn with every default. The paper names none.
REFERENCE_NETWORK = "b-vgg"
# What the DRAM uses whether or not any data moves.
DRAM_STANDBY_COSTS = ("dram.refresh_pj", "dram.active_standby_pj", "dram.precharge_standby_pj")

# Written by `python benchmarks/calibration.py --write`.
_CALIBRATED_PJ = (30.5, 5.07, 59.8, 36.7, 74.8)
_MAC_PJ, _MOVE_PJ, _FUNCTION_UNIT_PJ, _GRNG_PJ, _WORD_PJ = _CALIBRATED_PJ
_ADD_PJ = _MAC_PJ / 10
_PINS = "I/O and termination, from DRAMPower's per-pin figures"


def _cost(default: float, source: str, unit: str = "pJ") -> float:
    return setting(round(default, 2), unit, source, within=(0, 1e9))


def _table_2(part: str) -> str:
    return f"paper, Table 2: {TABLE_2_WATTS[part][1]} W over a step of B-VGG"


@dataclass(frozen=True)
class EnergyCosts:
    """On-chip costs are those of 16-bit data."""

    mac_pj: float = _cost(_MAC_PJ, _table_2("pe_tiles"))
    add_pj: float = _cost(_ADD_PJ, "assumption: an add or compare is a tenth of a MAC")
    shift_array_pj: float = _cost(_MOVE_PJ, _table_2("shift_arrays") + "; per unit that moves")
    function_unit_pj: float = _cost(_FUNCTION_UNIT_PJ, _table_2("function_units") + "; per sample or update")
    grng_pj: float = _cost(_GRNG_PJ, _table_2("grngs") + "; per shift")
    swap_pj: float = _cost(_MOVE_PJ, "assumption: an ε travels one PE pitch for one shift-unit move")
    gradient_sum_pj: float = _cost(
        2 * (_ADD_PJ + _MOVE_PJ), "assumption: two words move to the next SPU, and are added there"
    )
    store_word_pj: float = _cost(_MAC_PJ, "assumption: a word of a PE's store costs as much as a MAC")
    select_pj: float = _cost(
        4 * _MOVE_PJ, "assumption: a 16:1 multiplexer and its wire are 4 shift-unit moves"
    )
    nb_word_pj: float = _cost(_WORD_PJ, _table_2("neuron_buffers"))
    wpb_word_pj: float = _cost(_WORD_PJ, "assumption: the same block RAM as NB")
    dram_read_pj_per_bit: float = _cost(3.2, _PINS, "pJ/bit")
    dram_write_pj_per_bit: float = _cost(16.6, _PINS, "pJ/bit")
    static_watts: float = _cost(1.0, "assumption: leakage and clock tree, per FPGA's worth of logic", "W")
    channel_watts: float = _cost(0.5, "assumption: the memory interface, per DDR3 channel", "W")


@dataclass(frozen=True)
class Energy:
    """In joules, by component."""

    dram: float = 0.0
    pe_tiles: float = 0.0
    adder_trees: float = 0.0
    shift_arrays: float = 0.0
    function_units: float = 0.0
    grngs: float = 0.0
    neuron_buffers: float = 0.0
    wpb: float = 0.0
    static: float = 0.0

    @property
    def total(self) -> float:
        return sum(vars(self).values())

    def gops_per_watt(self, macs: int) -> float:
        """A MAC is two operations. It is 0 if every energy cost was set to 0."""
        return 2 * macs / self.total / 1e9 if self.total else 0.0

    def __add__(self, other: "Energy") -> "Energy":
        return Energy(*map(add, vars(self).values(), vars(other).values()))


def summed(amounts: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Adds up the joules that have one name."""
    sums: defaultdict[str, float] = defaultdict(float)
    for name, joules in amounts:
        sums[name] += joules
    return dict(sums)
