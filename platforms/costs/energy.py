"""Energy: counted activity times unit costs, plus static power times time."""

from dataclasses import astuple, dataclass

from shiftbnn.components.controller.ledger import Account
from shiftbnn.components.ddr3.spec import BURST_BYTES, Ddr3Activity, Ddr3Spec
from shiftbnn.platforms.config.settings import setting

# The paper's Table 2 gives each block's average power in one SPU of Shift-BNN, at 200 MHz and 16 bits.
_PJ_PER_CYCLE_AND_WATT = 5000
_TABLE_2_PES = 16
# Its NB words per cycle on 3×3 kernels, where most cycles go. For one kernel and one full patch, FW reads
# 48 words in 9 cycles, BW 48 and 32 partial sums in 9, and GC about 64 in 16.
_TABLE_2_NB_WORDS = (48 + 80 + 64) / (9 + 9 + 16)
_WORD_PJ = round(0.112 * _PJ_PER_CYCLE_AND_WATT / _TABLE_2_NB_WORDS, 1)


def _cost(default: float, unit: str, source: str) -> float:
    return setting(default, unit, source, within=(0, 1e9))


@dataclass(frozen=True)
class EnergyCosts:
    """On-chip costs are those of 16-bit data."""

    mac_pj: float = _cost(
        0.076 * _PJ_PER_CYCLE_AND_WATT / _TABLE_2_PES,
        "pJ",
        "paper, Table 2: PE tile 0.076 W, 16 MACs a cycle",
    )
    add_pj: float = _cost(2.4, "pJ", "assumption: an add or compare is a tenth of a MAC")
    shift_array_pj: float = _cost(
        0.016 * _PJ_PER_CYCLE_AND_WATT / _TABLE_2_PES,
        "pJ",
        "paper, Table 2: 0.016 W; per unit and moving cycle",
    )
    function_unit_pj: float = _cost(
        0.008 * _PJ_PER_CYCLE_AND_WATT, "pJ", "paper, Table 2: 0.008 W, one sample or update a cycle"
    )
    grng_pj: float = _cost(0.005 * _PJ_PER_CYCLE_AND_WATT, "pJ", "paper, Table 2: 0.005 W, one shift a cycle")
    swap_pj: float = _cost(5.0, "pJ", "assumption: an ε travels one PE pitch for one shift-unit move")
    store_word_pj: float = _cost(23.75, "pJ", "assumption: a word of a PE's store costs as much as a MAC")
    select_pj: float = _cost(20.0, "pJ", "assumption: a 16:1 multiplexer and its wire are 4 shift-unit moves")
    nb_word_pj: float = _cost(_WORD_PJ, "pJ", "paper, Table 2: 0.112 W, at 5.6 words a cycle on 3×3 kernels")
    wpb_word_pj: float = _cost(_WORD_PJ, "pJ", "assumption: the same block RAM as NB")
    dram_read_pj_per_bit: float = _cost(
        3.2, "pJ/bit", "I/O and termination, from DRAMPower's per-pin figures"
    )
    dram_write_pj_per_bit: float = _cost(
        16.6, "pJ/bit", "I/O and termination, from DRAMPower's per-pin figures"
    )
    static_watts: float = _cost(1.0, "W", "assumption: leakage and clock tree, per FPGA's worth of logic")
    channel_watts: float = _cost(0.5, "W", "assumption: the memory interface, per DDR3 channel")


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
        return Energy(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def dram_pj(activity: Ddr3Activity, spec: Ddr3Spec, costs: EnergyCosts) -> float:
    """Whole bursts cross the pins, however little of one was asked for."""
    pins = (
        activity.read_bursts * costs.dram_read_pj_per_bit
        + activity.write_bursts * costs.dram_write_pj_per_bit
    )
    return sum(activity.core_energy_pj(spec).values()) + pins * BURST_BYTES * 8


def energy_of(
    account: Account,
    costs: EnergyCosts,
    *,
    bits: int,
    pe_count: int,
    seconds: float,
    channels: int,
    devices: float,
    dram: float,
) -> Energy:
    """`dram` is the account's share of `dram_pj`. `devices` is how many FPGAs the design fills, 1 or more.

    Assumption: a multiplier's energy grows with the square of the data's width, and all else in proportion.
    """
    events, moved, width = account.activity, account.dram_bytes, bits / 16
    # What the DMA engine moves also goes into, or comes out of, a buffer.
    nb_words = events.nb_words + (moved["features"] + moved["epsilon"]) * 8 / bits
    wpb_words = events.wpb_words + (moved["parameters"] + moved["gradients"]) * 8 / bits
    picojoules = Energy(
        dram=dram,
        pe_tiles=events.products * costs.mac_pj * width**2
        + (
            events.alu_operations * costs.add_pj
            + events.store_words * costs.store_word_pj
            + events.selections * costs.select_pj
        )
        * width,
        adder_trees=events.tree_additions * costs.add_pj * width,
        shift_arrays=events.shift_cycles * pe_count * costs.shift_array_pj * width,
        function_units=(events.samples + events.updates) * costs.function_unit_pj * width,
        grngs=events.grng_shifts * costs.grng_pj + events.epsilon_swaps * costs.swap_pj,
        neuron_buffers=nb_words * costs.nb_word_pj * width,
        wpb=wpb_words * costs.wpb_word_pj * width,
        static=(devices * costs.static_watts + channels * costs.channel_watts) * seconds * 1e12,
    )
    return Energy(*(part / 1e12 for part in vars(picojoules).values()))
