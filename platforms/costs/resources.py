"""FPGA resources and average power, from the paper's Table 2, from our synthesis, and from assumptions.

Both sources describe one SPU with a 4×4 tile at 16 bits, and Table 2 at 200 MHz. All scaling is assumed.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.costs.energy import TABLE_2_WATTS, EnergyCosts

# The board's XC7VX690T.
VC709 = {"lut": 433_200, "ff": 866_400, "dsp": 3_600, "bram": 1_470}


class Usage(NamedTuple):
    lut: int = 0
    ff: int = 0
    dsp: int = 0
    bram: int = 0  # BRAM36
    watts: float = 0.0  # on average, in a network of convolutions


# Paper, Table 2.
_PE_TILE = Usage(966, 469, 16, 0, 0.076)
_SHIFT_ARRAY = Usage(222, 464, 0, 0, 0.016)
_FUNCTION_UNITS = Usage(785, 399, 32, 0, 0.008)
_GRNGS = Usage(2277, 4224, 0, 0, 0.005)
_NEURON_BUFFERS = Usage(0, 0, 0, 48, 0.112)
_TABLE_2_SIZE, _TABLE_2_PES, _TABLE_2_BITS, _TABLE_2_MHZ, _TABLE_2_NB_KIB = 4, 16, 16, 200, 192

_BRAM_KIB = 4  # without the parity bits
_TREE_ADDERS = 12  # in one set of MN's trees
_EPSILON_BITS = 8

# Assumptions. A LUT6 holds two 2-to-1 multiplexers with one select, or one bit of an adder.
_MUX_LUTS_PER_BIT = 0.5
_MUX_INPUTS_PER_LUT = 4
_SUM_WORDS = 2  # a product, and so a tree's adder or a partial sum's port, is two data words wide
_SHIFT_REGISTER_BITS = 32  # of one LUT
_LINE_WORDS = 256  # the widest map that a line buffer is built for
_CONTROL_MODE = Usage(lut=64, ff=48)  # a state machine and three 16-bit address counters
_CONTROLLER = Usage(lut=8_000, ff=8_000)  # with the DMA engine and the crossbars
_MEMORY_INTERFACE = Usage(lut=12_000, ff=10_000)  # one 64-bit DDR3 controller and its PHY

_TABLE_2, _SCALED, _ASSUMED = "Table 2", "Table 2, scaled", "assumption"
_SYNTHESISED, _SYNTHESISED_AND_SCALED = "our RTL", "our RTL, scaled"


class Component(NamedTuple):
    name: str
    source: str
    usage: Usage  # of all its copies


@dataclass(frozen=True)
class Resources:
    components: tuple[Component, ...]

    def __getitem__(self, name: str) -> Usage:
        """Nothing, for a component that this design lacks."""
        return next((each.usage for each in self.components if each.name == name), Usage())

    @property
    def total(self) -> Usage:
        return Usage(*map(sum, zip(*(each.usage for each in self.components), strict=True)))

    @property
    def fractions(self) -> dict[str, float]:
        total = self.total
        return {kind: getattr(total, kind) / available for kind, available in VC709.items()}

    @property
    def utilisation(self) -> float:
        """The largest fraction that it takes of any of the VC709's resources."""
        return max(self.fractions.values())

    @property
    def exceeded(self) -> tuple[str, ...]:
        return tuple(kind for kind, fraction in self.fractions.items() if fraction > 1)

    @property
    def fits(self) -> bool:
        return not self.exceeded

    def to_dict(self) -> dict[str, Any]:
        return {
            "components": [
                {"name": name, "source": source, **usage._asdict()} for name, source, usage in self.components
            ],
            "total": self.total._asdict(),
            "available": dict(VC709),
            "utilisation": self.utilisation,
            "fits": self.fits,
            "exceeded": list(self.exceeded),
        }


def resources(config: Config) -> Resources:
    components = [
        *(Component(name, source, _times(one, config.spu_count)) for name, source, one in _Spu(config)),
        *_shared_components(config),
    ]
    return Resources(tuple(each for each in components if any(each.usage)))


@cache
def _synthesised(block: str) -> Usage:
    """benchmarks/rtl/synthesis.py writes these."""
    figures = json.loads(Path(__file__).with_name("synthesised.json").read_text())["blocks"][block]
    return Usage(figures["lut"], figures["ff"], figures["dsp"], figures["bram"])


def _times(usage: Usage, copies: int) -> Usage:
    return Usage(*(value * copies for value in usage))  # type: ignore[arg-type]


def _usage(lut: float = 0, ff: float = 0, dsp: float = 0, bram: float = 0, watts: float = 0) -> Usage:
    return Usage(math.ceil(lut), math.ceil(ff), math.ceil(dsp), math.ceil(bram), watts)


def _watts(config: Config, pj_per_cycle: float) -> float:
    return pj_per_cycle * config.clock_mhz / 1e6


def _shared_components(config: Config) -> Iterator[Component]:
    hardware, costs, channels = config.hardware(), config.energy, config.dram.channels
    words = hardware.mapping.parts.busy_generators * (1 + hardware.epsilon.bayesian)
    watts = _watts(config, words * costs.wpb_word_pj * config.bits / _TABLE_2_BITS)
    yield Component("WPB", _ASSUMED, _usage(bram=config.wpb_kib / _BRAM_KIB, watts=watts))
    # For each function unit, a tree over the SPUs for Δμ, and another for Δσ.
    adders = (config.spu_count - 1) * hardware.mapping.pe_count * (1 + hardware.epsilon.bayesian)
    sum_bits = adders * _SUM_WORDS * config.bits
    yield Component("gradient sums", _ASSUMED, _usage(sum_bits, sum_bits))
    yield Component("controller and DMA", _ASSUMED, _CONTROLLER)
    interface = _MEMORY_INTERFACE._replace(watts=costs.channel_watts)
    yield Component("DDR3 interfaces", _ASSUMED, _times(interface, channels))
    yield Component("leakage and clocks", _ASSUMED, Usage(watts=costs.static_watts))


class _Spu:
    """The components of one SPU.

    Assumption: logic grows with the number of units and the data's width, multipliers with the width's square
    but never below one DSP, and power with the events of one cycle.
    """

    def __init__(self, config: Config) -> None:
        hardware = config.hardware()
        self._config, self._costs = config, config.energy
        self._policy, self._parts = hardware.epsilon, hardware.mapping.parts
        self._pes, self._width = hardware.mapping.pe_count, config.bits / _TABLE_2_BITS
        self._sum_bits = _SUM_WORDS * config.bits

    def __iter__(self) -> Iterator[Component]:
        yield self._tabled("PE tiles", _PE_TILE, self._pe_tile())
        yield self._tabled("shift arrays", _SHIFT_ARRAY, self._shift_array())
        yield self._tabled("function units", _FUNCTION_UNITS, self._function_units())
        if self._policy.bayesian:
            yield from self._generators()
        yield self._tabled("NBin and NBout", _NEURON_BUFFERS, self._neuron_buffers())
        yield from self._from_our_rtl()
        for name, usage in self._assumed().items():
            yield Component(name, _ASSUMED, usage)

    @staticmethod
    def _tabled(name: str, listed: Usage, usage: Usage) -> Component:
        unchanged = all(math.isclose(*pair) for pair in zip(listed, usage, strict=True))
        return Component(name, _TABLE_2 if unchanged else _SCALED, usage)

    def _average_watts(self, part: str, activity: float) -> float:
        """Table 2's, for `activity` times as many events a cycle, at this design's unit cost and clock."""
        cost, listed_watts = TABLE_2_WATTS[part]
        price: float = getattr(self._costs, cost) / getattr(EnergyCosts(), cost)
        return listed_watts * activity * price * self._config.clock_mhz / _TABLE_2_MHZ

    def _scaled(self, listed: Usage, units: float, watts: float, less_luts: float = 0) -> Usage:
        share = units / _TABLE_2_PES
        return _usage(
            listed.lut * share * self._width - less_luts,
            listed.ff * share * self._width,
            listed.dsp * share * max(1, self._width**2),
            watts=watts,
        )

    def _pe_tile(self) -> Usage:
        # In Table 2 every PE has the second accumulation mode's multiplexer.
        lacking = (self._pes - self._parts.partial_sum_ports) * self._sum_bits * _MUX_LUTS_PER_BIT
        watts = self._average_watts("pe_tiles", self._pes / _TABLE_2_PES * self._width**2)
        return self._scaled(_PE_TILE, self._pes, watts, lacking)

    def _shift_array(self) -> Usage:
        units = self._parts.shift_units
        watts = self._average_watts("shift_arrays", units / _TABLE_2_PES * self._width)
        return self._scaled(_SHIFT_ARRAY, units, watts)

    def _function_units(self) -> Usage:
        # A plain network needs the updater but no sampler: half a unit.
        share = 1 if self._policy.bayesian else 0.5
        watts = self._average_watts("function_units", self._parts.busy_generators * share * self._width)
        return self._scaled(_FUNCTION_UNITS, self._pes * share, watts)

    def _like(self, name: str, block: Usage, share: float, watts: float = 0) -> Component:
        """So many times a block of our RTL."""
        usage = _usage(block.lut * share, block.ff * share, watts=watts)
        return Component(name, _SYNTHESISED if share == 1 else _SYNTHESISED_AND_SCALED, usage)

    def _generators(self) -> Iterator[Component]:
        """A baseline can read its stored ε again, so its LFSRs need only be shift registers."""
        share = self._pes / _TABLE_2_PES
        watts = self._average_watts("grngs", self._parts.busy_generators)
        if not self._policy.reverses:
            yield self._like("GRNGs", _synthesised("GRNGs (forward only)"), share, watts)
            return
        yield self._tabled("GRNGs", _GRNGS, _usage(_GRNGS.lut * share, _GRNGS.ff * share, watts=watts))
        # They let a GRNG give its ε again, for the next patch or for GC. Table 2 has no room for them.
        saving, plain = _synthesised("GRNGs (reversing, saved states)"), _synthesised("GRNGs (reversing)")
        yield self._like("saved LFSR states", Usage(saving.lut - plain.lut, saving.ff - plain.ff), share)

    def _neuron_buffers(self) -> Usage:
        """A bank serves a row of PEs, so power follows the tile's side and not the capacity."""
        config = self._config
        watts = self._average_watts("neuron_buffers", config.tile_size / _TABLE_2_SIZE * self._width)
        bram = _NEURON_BUFFERS.bram * config.nb_kib / _TABLE_2_NB_KIB
        return _usage(bram=bram, watts=watts)

    def _from_our_rtl(self) -> Iterator[Component]:
        parts, costs, width = self._parts, self._costs, self._width
        share = self._pes / _TABLE_2_PES * width
        tree_watts = _watts(self._config, parts.tree_adders * costs.add_pj * width)
        yield self._like(
            "adder trees", _synthesised("adder trees"), parts.tree_adders / _TREE_ADDERS * width, tree_watts
        )
        yield self._like("gradient queues", _synthesised("gradient queue"), share)
        if parts.pe_store_words:  # they also serve as kernel stores
            watts = _watts(self._config, self._pes * costs.store_word_pj * width)
            yield self._like(
                "PE stores", _synthesised("PE stores (320 words)"), share * parts.pe_store_words / 320, watts
            )
        else:
            stores = parts.kernel_stores / _TABLE_2_PES * width
            yield self._like("kernel stores", _synthesised("PE stores (128 words)"), stores)

    def _assumed(self) -> dict[str, Usage]:
        config, parts = self._config, self._parts
        swap_bits = parts.swap_links * _EPSILON_BITS
        swap_watts = _watts(config, parts.swap_length * self._costs.swap_pj)
        port_bits = parts.second_buffer_ports * config.bits
        line_luts = parts.line_buffers * self._sum_bits * _LINE_WORDS / _SHIFT_REGISTER_BITS
        selector_luts = (
            math.ceil(self._pes / _MUX_INPUTS_PER_LUT) * config.bits if parts.pe_store_words else 0
        )
        return {
            "ε swap links": _usage(swap_bits * _MUX_LUTS_PER_BIT, swap_bits, watts=swap_watts),
            # The same block RAM, behind a second set of output registers and multiplexers.
            "second input buffers": _usage(port_bits, port_bits),
            "line buffers": _usage(line_luts, parts.line_buffers * self._sum_bits),
            "sampler multiplexers": _usage(selector_luts),
            "control modes": _times(_CONTROL_MODE, parts.control_modes),
        }
