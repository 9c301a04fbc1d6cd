"""How far each unit cost may be from the truth."""

from typing import NamedTuple


class Range(NamedTuple):
    """`low` and `high` are factors on the cost that a run used."""

    low: float
    high: float
    source: str


_AVERAGE = Range(0.75, 1.5, "Table 2 read as the power of busy PEs, or as an average over half-idle ones")
_SAMPLING = Range(0.2, 1.5, "gate toggles on ASIC libraries put a shift and a sample as low as 0.6 MACs")
_WIRE = Range(0.5, 4.0, "assumption: nothing here was placed or routed")
_DRAM_CORE = Range(1.0, 1.23, "the VC709 runs its DDR3 at 1.5 V, not 1.35 V: the square of the ratio")
_PINS = Range(0.5, 2.0, "assumption: the board's termination and its 1.5 V are not modelled")

RANGES = {
    "energy.mac_pj": _AVERAGE,
    "energy.add_pj": Range(0.5, 5.0, "assumption: an adder of LUTs may cost half a DSP's MAC"),
    "energy.shift_array_pj": _AVERAGE,
    "energy.function_unit_pj": _SAMPLING,
    "energy.grng_pj": _SAMPLING,
    "energy.swap_pj": _WIRE,
    "energy.gradient_sum_pj": _WIRE,
    "energy.store_word_pj": Range(0.25, 1.5, "a store has 640 B, and CACTI gives 1.5 MACs for a 12 KiB bank"),
    "energy.select_pj": _WIRE,
    "energy.nb_word_pj": Range(0.6, 1.5, "CACTI gives 1.5 MACs for a word of a 12 KiB bank"),
    "energy.wpb_word_pj": Range(0.6, 12.0, "CACTI gives 12 times as much for a 192 KiB array as for 4 KiB"),
    "energy.dram_read_pj_per_bit": _PINS,
    "energy.dram_write_pj_per_bit": _PINS,
    "energy.static_watts": Range(0.5, 2.0, "assumption: leakage depends on the part and its temperature"),
    "energy.channel_watts": Range(0.5, 3.0, "assumption: the PHY's power is not published with Table 2"),
    "dram.activate_pj": _DRAM_CORE,
    "dram.read_burst_pj": _DRAM_CORE,
    "dram.write_burst_pj": _DRAM_CORE,
    "dram.refresh_pj": _DRAM_CORE,
    "dram.active_standby_pj": Range(0.84, 1.23, "the VC709's controller closes idle rows; and its 1.5 V"),
    "dram.precharge_standby_pj": _DRAM_CORE,
}
