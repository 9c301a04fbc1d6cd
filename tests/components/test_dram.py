"""Any DRAM can stand in for the DDR3."""

import pytest

from shiftbnn import Ddr3, simulate
from support.example_parts import FIXED_LATENCY
from support.part_contracts import DramContract


class TestTheDdr3(DramContract):
    kind = Ddr3


class TestTheFixedLatencyExample(DramContract):
    kind = FIXED_LATENCY.parts.dram


def test_an_own_dram_decides_the_time_and_its_energy():
    ddr3, own = simulate("b-mlp", "rc-acc"), simulate("b-mlp", FIXED_LATENCY)
    assert own.dram_bytes == ddr3.dram_bytes
    assert own.dram_bytes.total / 256e9 < own.seconds < ddr3.seconds / 3
    assert own.energy_joules.dram == pytest.approx(own.dram_bytes.total * 8 * 4e-12)
