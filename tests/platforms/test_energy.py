import pytest

from shiftbnn import configure, simulate

COSTS = [
    key
    for key in configure().settings()
    if key.startswith(("energy.", "dram.")) and ("_pj" in key or "watts" in key)
]


def energy_with_only(cost, platform="rc-acc"):
    result = simulate("b-mlp", platform, settings=dict.fromkeys(COSTS, 0) | {cost: 1})
    return result, result.energy_joules.total


def test_a_mac_costs_its_unit_energy():
    result, joules = energy_with_only("energy.mac_pj")
    assert joules == result.energy_joules.pe_tiles == pytest.approx(result.macs * 1e-12)


def test_static_power_is_paid_for_the_whole_step():
    result, joules = energy_with_only("energy.channel_watts")
    assert joules == result.energy_joules.static == pytest.approx(2 * result.seconds)


@pytest.mark.parametrize(("platform", "stages"), [("rc-acc", (1, 1)), ("shift-bnn", (2, 3))])
def test_grngs_shift_once_per_weight_in_each_stage_that_uses_them(platform, stages):
    _, joules = energy_with_only("energy.grng_pj", platform)
    shifts = stages[0] * 785 * 200 + stages[1] * (2 * 201 * 200 + 201 * 10)
    assert joules == pytest.approx(16 * shifts * 1e-12, rel=0.003)  # BW skips the biases


def test_the_pins_carry_whole_bursts():
    result, written = energy_with_only("energy.dram_write_pj_per_bit")
    _, read = energy_with_only("energy.dram_read_pj_per_bit")
    assert 1 <= (read + written) / (result.dram_bytes.total * 8e-12) < 1.05


def test_the_reference_run_gives_table_2_back():
    result = simulate("b-vgg", "shift-bnn", samples=16)
    listed = {"pe_tiles": 76, "shift_arrays": 16, "function_units": 8, "grngs": 5, "neuron_buffers": 112}
    milliwatts = {part: 1e3 * getattr(result.energy_joules, part) / result.seconds / 16 for part in listed}
    assert milliwatts == pytest.approx(listed, rel=0.01), "run python benchmarks/calibration.py --write"


def test_standby_is_the_part_of_the_drams_energy_that_moves_nothing():
    idle = dict.fromkeys(("dram.refresh_pj", "dram.active_standby_pj", "dram.precharge_standby_pj"), 0)
    usual, without = simulate("b-lenet"), simulate("b-lenet", settings=idle)
    assert without.dram_standby_joules == 0 < usual.dram_standby_joules
    for row, traffic in zip(usual.layers, without.layers, strict=True):
        assert row.energy_joules.dram - row.dram_standby_joules == pytest.approx(traffic.energy_joules.dram)
    # Two channels draw between 432 and 513 pJ in a cycle of 1.25 ns, and 0.14 W more to refresh.
    assert 0.69 + 0.13 < usual.dram_standby_joules / usual.seconds < 0.82 + 0.15
    assert sum(usual.joules_by_cost.values()) == pytest.approx(usual.energy_joules.total)


def test_efficiency_follows_from_the_totals():
    result = simulate("b-lenet")
    watts = result.energy_joules.total / result.seconds
    assert result.gops_per_watt == pytest.approx(2 * result.macs / result.seconds / 1e9 / watts)
    assert result.energy_delay_joule_seconds == pytest.approx(watts * result.seconds**2)


def test_a_design_larger_than_the_fpga_leaks_more():
    fits, twice, four_times = (simulate("b-mlp", settings={"spu.count": count}) for count in (16, 64, 128))
    assert fits.cycles == four_times.cycles
    assert fits.energy_joules.static < twice.energy_joules.static < four_times.energy_joules.static
