"""The -plus designs: held mode's cycles and events against cases worked out by hand, and its values."""

import pytest

from shiftbnn import NetworkBuilder, configure, simulate
from shiftbnn.components.geometry import Convolution
from shiftbnn.components.mappings.base import ConvTile
from shiftbnn.components.spu.pe_tile import PIPELINE_CYCLES
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.native.ops import Epsilon
from shiftbnn.workloads.graph import Axis, Shape
from support.spus import work_of

TWINS = ("shift-bnn-plus", "rc-acc-plus")


def mapping_of(platform="shift-bnn-plus"):
    return configure(platform).hardware().mapping


def layer_of(inputs, outputs, side, kernel, groups=1):
    """Without padding; `side` is the result's."""
    source, axis = Shape(inputs, side + kernel - 1, side + kernel - 1), Axis(kernel)
    return Convolution(source, Shape(outputs, side, side), axis, axis, groups, True)


def end_cycle(stage, outputs, inputs, side, platform="shift-bnn-plus", layer_inputs=None):
    """Of a tile of 3×3 kernels that has a whole sum."""
    mapping, layer = mapping_of(platform), layer_of(layer_inputs or inputs, outputs, side, 3)
    source = Epsilon.FORWARD if stage == "FW" else Epsilon.BACKWARD if mapping.reverses else Epsilon.LOADED
    tile = ConvTile(layer, stage, 1, outputs, inputs, ((side, 3),), ((side, 3),))
    task = ConvolutionTask(tile, source, True, True, True, skips=layer_inputs is not None)
    return work_of(mapping, task, stage).cycles - PIPELINE_CYCLES


def test_fw_fills_the_stores_as_it_goes():
    # Two blocks of outputs. Each pixel takes 20 kernels and a bias.
    assert end_cycle("FW", 32, 20, 7) == 2 * 49 * (20 * 9 + 1)


def test_the_pes_wait_while_the_grngs_skip():
    # The last block's skip begins while the pipeline drains.
    assert end_cycle("FW", 32, 20, 7, layer_inputs=30) == end_cycle("FW", 32, 20, 7) + 2 * 10 * 9 - 8


def test_bw_is_paced_by_the_pes_on_a_large_map_and_by_the_loader_on_a_small_one():
    load = 16 * 16 * 9
    assert end_cycle("BW", 32, 16, 7, "rc-acc-plus") == load + 49 * 32 * 9
    assert end_cycle("BW", 32, 16, 2, "rc-acc-plus") == 2 * load + 4 * 16 * 9
    assert end_cycle("BW", 32, 16, 2) == 2 * (load + 1) + 4 * 16 * 9  # the GRNGs pass the biases


def test_gc_ends_when_the_last_gradient_has_passed_the_queue_and_the_updaters():
    assert end_cycle("GC", 16, 4, 13) == 169 * (4 * 9 + 1) + 10 + 1


@pytest.mark.parametrize(
    ("platform", "stays"), [("shift-bnn-plus", 4), ("rc-acc-plus", 1), ("shift-bnn", 64)]
)
def test_a_reversed_sum_stays_in_its_pe_for_16_outputs(platform, stays):
    tile = ConvTile(layer_of(16, 64, 4, 1), "BW", 1, 64, 16, ((4, 1),), ((4, 1),))
    assert mapping_of(platform).sum_visits(tile) == 16 * 16 * stays


@pytest.mark.parametrize(
    ("layer", "held"),
    [
        (layer_of(64, 64, 7, 3), {"FW", "BW", "GC"}),
        (layer_of(3, 6, 28, 5), {"GC"}),
        (layer_of(6, 16, 10, 5), {"FW", "GC"}),
        (layer_of(32, 32, 14, 3, groups=32), set()),
        (layer_of(64, 64, 14, 13), set()),
        (layer_of(64, 64, 1, 1), set()),
    ],
    ids=["wide", "few outputs", "few inputs", "depthwise", "kernel over a chunk", "dense"],
)
def test_which_stages_run_in_held_mode(layer, held):
    for mapping in map(mapping_of, TWINS):
        assert {stage for stage in ("FW", "BW", "GC") if mapping.holds(layer, stage)} == held


def network():
    """Held and patch modes, a stride, a 1×1 kernel, and channel counts that 16 does not divide."""
    net = NetworkBuilder("mixed")
    x = net.relu(net.conv(net.input(2, 14, 14), 4, 3, padding=1))
    x = net.relu(net.conv(x, 30, 3, padding=1))
    x = net.relu(net.conv(x, 31, 3, stride=2, padding=1, name="strided"))
    net.fc(net.relu(net.conv(x, 32, 1)), 10)
    return net.build()


def test_the_twins_have_one_digest_whatever_the_machine():
    machines = [{}, {"wpb.kib": 3, "nb.kib": 6, "spu.count": 2}, {"nb.kib": 20, "spu.count": 1}]
    runs = [
        simulate(network(), name, 3, settings=each, functional=True) for name in TWINS for each in machines
    ]
    assert len({run.digest for run in runs}) == 1
    assert len({run.cycles for run in runs}) == len(runs)
    assert [run.dram_bytes.epsilon > 0 for run in runs] == [False] * 3 + [True] * 3


def test_every_word_of_the_stores_and_every_selection_is_paid_for():
    def picojoules(cost, stage):
        free = {key: 0 for key in configure().settings() if key.startswith("energy.")}
        settings = free | {f"energy.{cost}": 1, "clock.mhz": 1}  # with no transfer to hide, one tile is best
        rows = simulate(network(), "shift-bnn-plus", 1, settings=settings).layers
        (row,) = (each for each in rows if (each.name, each.stage) == ("strided", stage))
        assert row.tiles == 1
        return row.energy_joules.pe_tiles * 1e12

    weights, results = 31 * (30 * 9 + 1), 31 * 49
    assert picojoules("store_word_pj", "FW") == pytest.approx(weights * (49 + 1))
    assert picojoules("store_word_pj", "GC") == pytest.approx(weights * 49 + results)
    assert picojoules("select_pj", "BW") == pytest.approx(31 * 30 * 9)


def test_dense_layers_run_as_on_shift_bnn():
    plus, plain = (simulate("b-mlp", name) for name in ("shift-bnn-plus", "shift-bnn"))
    assert plus.layers == plain.layers


@pytest.mark.parametrize("rival", ["shift-bnn", "mnshift-acc", "rc-acc-plus"])
def test_it_has_the_lower_energy_delay_product_on_b_lenet(rival):
    ours, theirs = (simulate("b-lenet", name) for name in ("shift-bnn-plus", rival))
    assert ours.energy_delay_joule_seconds < theirs.energy_delay_joule_seconds
