"""Energy is counted activity times unit costs, plus static power times time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from shiftbnn.components.controller.ledger import Account
from shiftbnn.components.ddr3.spec import BURST_BYTES, Ddr3Activity
from shiftbnn.native.ops import wide_bytes
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.costs.energy import Energy, summed

_ACCUMULATOR_BITS = 48


class Charge(NamedTuple):
    part: str  # a field of `Energy`
    cost: str  # the key of the setting that prices it
    joules: float


def by_part(charges: Iterable[Charge]) -> Energy:
    return Energy(**summed((each.part, each.joules) for each in charges))


def by_cost(charges: Iterable[Charge]) -> dict[str, float]:
    return summed((each.cost, each.joules) for each in charges)


def _charge(config: Config, part: str, cost: str, events: float) -> Charge:
    section, name = cost.split(".")
    return Charge(part, cost, events * getattr(getattr(config, section), name) / 1e12)


def dram_charges(activity: Ddr3Activity, config: Config) -> list[Charge]:
    """Whole bursts cross the pins, however little of one was asked for."""
    events = {
        "dram.activate_pj": activity.activates,
        "dram.read_burst_pj": activity.read_bursts,
        "dram.write_burst_pj": activity.write_bursts,
        "energy.dram_read_pj_per_bit": activity.read_bursts * BURST_BYTES * 8,
        "energy.dram_write_pj_per_bit": activity.write_bursts * BURST_BYTES * 8,
        "dram.refresh_pj": activity.refreshes,
        "dram.active_standby_pj": activity.active_standby_cycles,
        "dram.precharge_standby_pj": activity.precharge_standby_cycles,
    }
    return [_charge(config, "dram", cost, count) for cost, count in events.items()]


def chip_charges(account: Account, config: Config, bits: int) -> list[Charge]:
    """Assumption: a multiplier's energy grows with the square of the data's width, and the rest with it."""
    counted, moved, width = account.activity, account.dram_bytes, bits / 16
    # What the DMA engine moves also goes into, or comes out of, a buffer.
    nb_bits = (counted.nb_words - counted.partial_sums) * bits + (moved["features"] + moved["epsilon"]) * 8
    nb_bits += counted.partial_sums * min(8 * wide_bytes(bits), _ACCUMULATOR_BITS)
    wpb_bits = counted.wpb_words * bits + (moved["parameters"] + moved["gradients"]) * 8
    events = (
        ("pe_tiles", "mac_pj", counted.products * width**2),
        ("pe_tiles", "add_pj", counted.alu_operations * width),
        ("pe_tiles", "store_word_pj", counted.store_words * width),
        ("pe_tiles", "select_pj", counted.selections * width),
        ("adder_trees", "add_pj", counted.tree_additions * width),
        ("adder_trees", "gradient_sum_pj", counted.gradient_sums * width),
        ("shift_arrays", "shift_array_pj", counted.shift_cycles * config.tile_size**2 * width),
        ("function_units", "function_unit_pj", (counted.samples + counted.updates) * width),
        ("grngs", "grng_pj", counted.grng_shifts),
        ("grngs", "swap_pj", counted.epsilon_swaps),
        ("neuron_buffers", "nb_word_pj", nb_bits / 16),
        ("wpb", "wpb_word_pj", wpb_bits / 16),
    )
    return [_charge(config, part, f"energy.{cost}", count) for part, cost, count in events]


def static_charges(cycles: int, config: Config, *, devices: float, channels: int) -> Iterator[Charge]:
    """`devices` is how many FPGAs the design fills, 1 or more. A watt for a picosecond is a picojoule."""
    duration_ps = cycles * config.period_ps
    yield _charge(config, "static", "energy.static_watts", devices * duration_ps)
    yield _charge(config, "static", "energy.channel_watts", channels * duration_ps)
