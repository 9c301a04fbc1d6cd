import importlib

import pytest

from shiftbnn import simulate
from shiftbnn.platforms.catalog import MAIN_PLATFORMS
from shiftbnn.studies.design_space import DESIGNS, reversal_cost
from shiftbnn.workloads.builder import NetworkBuilder
from support.needs import ROOT

every_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=list(DESIGNS))


def awkward_network():
    """Kernels larger and smaller than the tile, a stride, a 1×1 kernel and an FC layer."""
    net = NetworkBuilder("awkward")
    x = net.relu(net.conv(net.input(3, 13, 11), 6, 3, padding=1))
    x = net.relu(net.conv(x, 7, 5, stride=2, padding=2))
    net.fc(net.relu(net.conv(x, 18, 1)), 10)
    return net.build()


@every_design
@pytest.mark.parametrize(
    "settings", [{}, {"wpb.kib": 2, "nb.kib": 8, "spu.count": 2}], ids=["roomy", "tight"]
)
def test_retrieval_gives_the_same_values_and_moves_no_epsilon(design, settings):
    stored, retrieved = (
        simulate(awkward_network(), name, 3, batch=5, settings=settings, functional=True) for name in design
    )
    assert stored.digest == retrieved.digest
    assert stored.dram_bytes.epsilon > 0
    assert retrieved.dram_bytes.epsilon == retrieved.footprint_bytes.epsilon == 0
    timed = simulate(awkward_network(), design.retrieved, 3, batch=5, settings=settings)
    assert timed.layers == retrieved.layers


def test_compare_keeps_the_papers_four():
    assert MAIN_PLATFORMS == ("mn-acc", "mnshift-acc", "rc-acc", "shift-bnn")


def test_bm_computes_on_four_examples_in_the_time_of_one():
    def multiplying_cycles(batch):
        layers = simulate(awkward_network(), "bm-acc", batch=batch).layers
        return sum(layer.compute_cycles for layer in layers if layer.macs)

    assert multiplying_cycles(4) == pytest.approx(multiplying_cycles(1), rel=0.05)


def test_k_is_as_fast_as_rc_on_fc_layers():
    assert simulate("b-mlp", "kshift-acc").cycles == simulate("b-mlp", "shift-bnn").cycles


def test_swapping_and_a_second_set_of_trees_differ_only_in_energy():
    trees, swap = (simulate(awkward_network(), name) for name in ("mnshift-acc", "mnswap-acc"))
    assert trees.cycles == swap.cycles
    assert trees.energy_joules.adder_trees > swap.energy_joules.adder_trees
    assert trees.energy_joules.grngs < swap.energy_joules.grngs


@pytest.mark.parametrize("size", [3, 4, 8])
def test_what_reversal_adds(size):
    parts = {name: reversal_cost(design, {"tile.size": size}).parts for name, design in DESIGNS.items()}
    pes = [(row, column) for row in range(size) for column in range(size)]
    transposing = [2 * abs(row - column) for row, column in pes]
    turning = [abs(size - 1 - 2 * row) + abs(size - 1 - 2 * column) for row, column in pes]
    for name, lengths in (("MN, swap", transposing), ("K", turning)):
        assert (parts[name].swap_links, parts[name].swap_length) == (sum(map(bool, lengths)), sum(lengths))
    assert {name for name in parts if parts[name].tree_adders} == {"MN, trees", "BM"}
    assert {name for name in parts if parts[name].second_buffer_ports} == {"BM"}
    assert all(each.control_modes == 1 for each in parts.values())


def test_every_mapping_pays_alike_for_its_lfsrs():
    reversing, forward_only = 2277, 1056  # Table 2's, and synthesised
    assert {reversal_cost(design).lfsr_lut for design in DESIGNS.values()} == {reversing - forward_only}


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("design_space")


def test_the_docs_show_todays_hardware(benchmark):
    page = (ROOT / "docs/results/design-space.md").read_text(encoding="utf-8")
    assert benchmark.hardware() in page, "run python benchmarks/design_space.py --only hardware --write"


def test_the_docs_show_about_todays_ratios_on_b_lenet(benchmark):
    page = (ROOT / "docs/results/design-space.md").read_text(encoding="utf-8")
    section = page.partition("<!--generated:energy_delay-->")[2].partition("<!--end-->")[0]
    rows = [line.split(" | ") for line in section.splitlines() if line.startswith("| `")]
    documented = {row[0].strip("|` "): float(row[2]) for row in rows}
    today = {name: float(benchmark.energy_delay_over_shift_bnn("B-LeNet", name)) for name in documented}
    assert len(today) == 10
    assert documented == pytest.approx(today, rel=0.05), "run python benchmarks/design_space.py --write"
