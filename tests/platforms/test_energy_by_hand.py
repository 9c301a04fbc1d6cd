"""Energy against cases worked out by hand. Each sets one unit cost to 1 pJ and all others to 0."""

import re

import pytest

from shiftbnn import NetworkBuilder, configure, simulate
from shiftbnn.components.ddr3 import Ddr3Activity, Ddr3Spec
from support.soc import SMALL, Soc

FREE = {key: 0 for key in configure().settings() if re.search(r"_pj|_watts", key)}
LANES = 3
# The layer "conv" has 2 inputs, 3 outputs and 3×3 kernels, on a 4×4 map: one full patch of RC's PEs.
KERNELS, RESULTS, MACS, WEIGHTS = 2 * 3, 3 * 16, 2 * 3 * 9 * 16, 2 * 3 * 9 + 3
# The layer "fc" has 1,024 inputs and 64 outputs, with a μ and a σ of 16 bits for each weight and bias.
FC_BITS = 64 * 1025 * 2 * 16


def conv_network():
    net = NetworkBuilder("conv")
    net.fc(net.conv(net.conv(net.input(1, 4, 4), 2, 1), 3, 3, padding=1, name="conv"), 2)
    return net.build()


def fc_network():
    net = NetworkBuilder("fc")
    net.fc(net.input(1024), 64, name="fc")
    return net.build()


def conv_row(cost, stage, platform="shift-bnn", bits=16):
    result = simulate(conv_network(), platform, LANES, bits=bits, settings=FREE | {f"energy.{cost}": 1})
    (row,) = (each for each in result.layers if (each.name, each.stage) == ("conv", stage))
    return row


def picojoules(row, part):
    assert getattr(row.energy_joules, part) == pytest.approx(row.energy_joules.total)
    return row.energy_joules.total * 1e12


@pytest.mark.parametrize(
    ("cost", "part", "stage", "platform", "per_lane"),
    [
        ("mac_pj", "pe_tiles", "FW", "shift-bnn", MACS),
        ("mac_pj", "pe_tiles", "BW", "shift-bnn", MACS),
        ("mac_pj", "pe_tiles", "GC", "mn-acc", MACS),
        ("add_pj", "pe_tiles", "FW", "shift-bnn", 2 * RESULTS),  # a bias and a rounding each
        ("add_pj", "pe_tiles", "BW", "shift-bnn", 2 * 16),  # a rounding for each input's error
        ("shift_array_pj", "shift_arrays", "FW", "shift-bnn", KERNELS * 9 * 16),  # all 16 units, at each tap
        ("shift_array_pj", "shift_arrays", "FW", "mn-acc", 0),
        ("function_unit_pj", "function_units", "FW", "shift-bnn", WEIGHTS),
        ("function_unit_pj", "function_units", "FW", "mn-acc", WEIGHTS * 16),  # sampled again for each pixel
        ("function_unit_pj", "function_units", "BW", "rc-acc", KERNELS * 9),
        ("function_unit_pj", "function_units", "GC", "shift-bnn", 2 * WEIGHTS),  # a sample and an update
        ("grng_pj", "grngs", "FW", "rc-acc", WEIGHTS),
        ("grng_pj", "grngs", "BW", "rc-acc", 0),
        ("grng_pj", "grngs", "BW", "shift-bnn", WEIGHTS),  # the biases' ε is shifted past
        ("grng_pj", "grngs", "GC", "shift-bnn", WEIGHTS),
        # For each tap and pixel, the six kernels' ε cross the diagonal: 0 + 2 + 2 + 0 + 4 + 2 PE pitches.
        ("swap_pj", "grngs", "BW", "mnswap-acc", 9 * 16 * 10),
    ],
)
def test_each_lane_pays_for_its_own_events(cost, part, stage, platform, per_lane):
    assert picojoules(conv_row(cost, stage, platform), part) == pytest.approx(LANES * per_lane)


def test_an_adder_tree_adds_once_for_each_pair_of_products():
    energy = conv_row("add_pj", "FW", "mn-acc").energy_joules
    assert energy.adder_trees * 1e12 == pytest.approx(LANES * MACS / 2)


def test_the_wpb_is_filled_and_read_once_for_all_lanes():
    assert picojoules(conv_row("wpb_word_pj", "FW"), "wpb") == pytest.approx(2 * 2 * WEIGHTS)


@pytest.mark.parametrize(("platform", "stored_epsilon"), [("shift-bnn", 0), ("rc-acc", WEIGHTS)])
def test_nb_pays_for_the_pes_words_and_for_the_dma_engines(platform, stored_epsilon):
    row = conv_row("nb_word_pj", "FW", platform)
    # A patch loads 16 words, then a column for 6 of the taps and a row for 2.
    words = LANES * (KERNELS * (16 + 8 * 4) + RESULTS + stored_epsilon) + row.dram_bytes.features / 2
    assert picojoules(row, "neuron_buffers") == pytest.approx(words)


@pytest.mark.parametrize(("bits", "sum_bits"), [(8, 48), (16, 48), (32, 32)])
def test_a_partial_sum_is_charged_its_width(bits, sum_bits):
    spilling, keeping = (conv_row("nb_word_pj", "BW", name, bits) for name in ("shift-bnn", "rc-acc"))
    # Each of 2 × 16 errors sums three kernels, and so goes to NBout and back twice.
    spills = 2 * 16 * 2 * 2 * sum_bits / 16
    epsilon = LANES * KERNELS * 9 * bits / 16 + keeping.dram_bytes.epsilon / 2
    features = (spilling.dram_bytes.features - keeping.dram_bytes.features) / 2
    extra = picojoules(spilling, "neuron_buffers") - picojoules(keeping, "neuron_buffers")
    assert extra == pytest.approx(LANES * spills - epsilon + features)


def test_the_lanes_gradients_are_summed_across_the_spus():
    assert picojoules(conv_row("gradient_sum_pj", "GC"), "adder_trees") == pytest.approx(
        (LANES - 1) * 2 * WEIGHTS
    )


@pytest.mark.parametrize(
    ("cost", "power"),
    [
        ("mac_pj", 2),
        ("add_pj", 1),
        ("shift_array_pj", 1),
        ("function_unit_pj", 1),
        ("nb_word_pj", 1),
        ("wpb_word_pj", 1),
        ("grng_pj", 0),
    ],
)
def test_a_cost_grows_with_a_power_of_the_width(cost, power):
    narrow, usual, wide = (conv_row(cost, "FW", bits=bits).energy_joules.total for bits in (8, 16, 32))
    assert (usual / narrow, wide / usual) == pytest.approx((2**power, 2**power))


def fc_step(cost, **options):
    result = simulate(fc_network(), samples=1, settings=FREE | {cost: 1}, **options)
    return result, result.energy_joules.total * 1e12


@pytest.mark.parametrize(
    ("cost", "count"),
    [
        ("energy.dram_read_pj_per_bit", 2 * FC_BITS),
        ("energy.dram_write_pj_per_bit", FC_BITS),
        ("dram.read_burst_pj", 2 * FC_BITS / 512),
        ("dram.write_burst_pj", FC_BITS / 512),
    ],
)
def test_a_step_reads_the_parameters_twice_and_writes_them_once(cost, count):
    """Inputs, results, LFSR states and partly used bursts add a little."""
    assert count <= fc_step(cost)[1] <= 1.1 * count


def test_every_row_that_the_dram_opens_is_paid_for():
    records = []
    _, total_pj = fc_step("dram.activate_pj", on_record=records.append, trace_level="transaction")
    assert total_pj == pytest.approx(sum(each["activates"] for each in records if each["type"] == "ddr3"))
    assert total_pj >= FC_BITS / 8 / 8192


def test_a_ddr3_on_its_own_prices_each_count_by_its_own_cost():
    parts = ("activate", "read_burst", "write_burst", "refresh", "active_standby", "precharge_standby")
    spec = Ddr3Spec(**{f"{part}_pj": 10**power for power, part in enumerate(parts)})
    assert sum(Ddr3Activity(1, 2, 3, 4, 5, 6).core_energy_pj(spec).values()) == 654321


def test_a_dram_that_is_the_bottleneck_stands_by_with_open_rows():
    active, precharge = (
        simulate(fc_network(), "rc-acc", settings=FREE | {f"dram.{state}_standby_pj": 1}).energy_joules.total
        for state in ("active", "precharge")
    )
    assert active > 3 * precharge > 0


def test_both_channels_stand_by_in_every_cycle_and_refresh_on_time():
    result, active_pj = fc_step("dram.active_standby_pj")
    cycles = result.seconds / 1.25e-9
    assert active_pj + fc_step("dram.precharge_standby_pj")[1] == pytest.approx(2 * cycles, abs=4)
    assert fc_step("dram.refresh_pj")[1] == pytest.approx(2 * cycles / 6240, abs=2)


@pytest.mark.parametrize(("cost", "watts"), [("energy.static_watts", 1), ("energy.channel_watts", 2)])
def test_static_power_runs_with_the_clocks_seconds(cost, watts):
    result = simulate(conv_network(), settings=FREE | {cost: 1, "clock.mhz": 125})
    assert result.energy_joules.static == pytest.approx(watts * result.cycles * 8e-9)


def test_a_hosts_memory_and_its_interface_are_not_the_accelerators_to_pay_for():
    costs = {"energy.channel_watts": 1, "energy.dram_read_pj_per_bit": 1, "dram.activate_pj": 1}
    soc = Soc(settings=SMALL | FREE | costs, functional=False)
    soc.run()
    assert {row.energy_joules.total for row in soc.acc.layers} == {0}


def test_a_plain_weight_is_one_word_of_the_wpb():
    forward, *_ = simulate(fc_network(), "dnn", settings=FREE | {"energy.wpb_word_pj": 1}).layers
    assert picojoules(forward, "wpb") == pytest.approx(2 * 64 * 1025)  # filled once, and read once


def test_gradient_sums_that_outlive_a_round_pass_through_the_wpb():
    two_rounds = {"samples": 2, "spu.count": 1, "schedule.most_waves": 1}
    *_, row = simulate(fc_network(), settings=FREE | two_rounds | {"energy.wpb_word_pj": 1}).layers
    moved_words = (row.dram_bytes.parameters + row.dram_bytes.gradients) / 2
    assert row.dram_bytes.gradients > 0
    # In each round the samplers read μ and σ, and in the last the updaters write them. They write
    # the two sums, of four words each, in the first round, and read them in the second.
    assert picojoules(row, "wpb") == pytest.approx(2 * (3 + 8) * 64 * 1025 + moved_words)


def test_pooling_compares_each_input_once():
    net = NetworkBuilder("pooled")
    net.fc(net.max_pool(net.input(8, 16, 16), 2), 2)
    pool, *_ = simulate(net.build(), samples=LANES, settings=FREE | {"energy.add_pj": 1}).layers
    assert picojoules(pool, "pe_tiles") == pytest.approx(LANES * 8 * 16 * 16)


def test_a_relu_costs_bw_a_read_of_nb_for_each_error():
    def words_of_the_pes(relu):
        net = NetworkBuilder("masked")
        x = net.fc(net.input(4), 20)
        net.fc(net.relu(x) if relu else x, 2)
        rows = simulate(net.build(), samples=LANES, settings=FREE | {"energy.nb_word_pj": 1}).layers
        (row,) = (each for each in rows if each.stage == "BW")
        return picojoules(row, "neuron_buffers") - row.dram_bytes.features / 2

    assert words_of_the_pes(relu=True) - words_of_the_pes(relu=False) == pytest.approx(LANES * 20)
