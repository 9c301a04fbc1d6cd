"""The kinds that can be timed but not computed, and the assumptions that all further kinds bring."""

import pytest

from shiftbnn import InputError, NetworkBuilder, simulate
from shiftbnn.components.layers.catalog import file_of
from shiftbnn.workloads.graph import Kind
from support.timed_networks import transformer, u_net

SAMPLES = 2
APART = {"schedule.resident_maps": False, "schedule.fusion": False}


def rows_of(network, **settings):
    """Each pass by itself, from memory to memory."""
    result = simulate(network, samples=SAMPLES, settings=settings | APART)
    return {(row.name, row.stage): row for row in result.layers}


@pytest.fixture(scope="module")
def rows():
    return rows_of(u_net()) | rows_of(transformer())


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind.form.inputs and "bias" not in kind.form.keys])
def test_every_kind_has_its_file(kind):
    file = file_of(kind)
    assert callable(file.forward) and callable(file.backward)
    assert kind.form.computed or file.ASSUMPTION


def test_vit_b_16_has_pytorchs_counts():
    """torchvision's vit_b_16 with 10 classes: its conv and linear weights, and half of PyTorch's FLOPs."""
    network = transformer(width=768, heads=12, side=14, depth=12, patch=16)
    assert (network.weights, network.forward_macs) == (85_532_160, 17_563_067_904)


def test_a_transposed_convolution_has_pytorchs_shape_and_counts():
    network = u_net()
    layers = {layer.name: layer for layer in network.layers}
    assert layers["overlapping.fold"].shape == (6, 16, 16)
    assert network.weights_of(layers["overlapping"]) == 8 * 3 * 3 * 3
    assert network.macs_of(layers["overlapping"]) == 8 * 8 * 8 * 3 * 3 * 3


@pytest.mark.parametrize("nb_kib", [192, 1])
def test_attention_does_each_product_once_in_fw_and_twice_in_bw(nb_kib):
    rows, macs = rows_of(transformer(), **{"nb.kib": nb_kib}), 17 * 17 * 32
    for name in ("matmul1", "matmul2"):
        assert (rows[name, "FW"].macs, rows[name, "BW"].macs) == (SAMPLES * macs, 2 * SAMPLES * macs)
        assert macs / 16 < rows[name, "FW"].compute_cycles


@pytest.mark.parametrize(
    ("name", "stage", "words"),
    [
        ("nearest", "FW", 8 * 8 * 8 + 8 * 16 * 16),
        ("overlapping.fold", "FW", 6 * 9 * 8 * 8 + 6 * 16 * 16),
        ("overlapping.fold", "BW", 6 * 9 * 8 * 8 + 6 * 16 * 16),
        ("linear", "BW", 8 * 16 * 16 + 2 * 8 * 8 * 8),  # with the ReLU's mask
        ("nearest", "BW", 8 * 16 * 16 + 3 * 8 * 8 * 8),  # and the other resize's errors
        ("softmax1", "FW", 2 * 4 * 17 * 17),
        ("softmax1", "BW", 3 * 4 * 17 * 17),
        ("layer_norm1", "FW", 2 * 32 * 17),
        ("rearrange1", "FW", 2 * 32 * 17),
        ("matmul1", "FW", 2 * 32 * 17 + 4 * 17 * 17),
    ],
)
def test_a_pass_that_fits_moves_each_map_once(rows, name, stage, words):
    assert rows[name, stage].dram_bytes.features == words * 2 * SAMPLES


def test_what_only_changes_strides_is_free_and_interpolation_is_not(rows):
    assert not {"reshape1", "tiled.fold", "constant1"} & {name for name, _ in rows}
    pipeline = 13
    nearest, linear = (rows[name, "FW"].compute_cycles - pipeline for name in ("nearest", "linear"))
    assert (nearest, linear) == (8 * 16, 5 * 8 * 16)


def test_small_buffers_cut_every_pass_into_tiles(rows):
    cut = rows_of(u_net(), **{"nb.kib": 1}) | rows_of(transformer(), **{"nb.kib": 1})
    for name in ("linear", "overlapping.fold", "softmax1", "layer_norm1", "rearrange1", "matmul2"):
        for key in ((name, "FW"), (name, "BW")):
            assert cut[key].tiles > rows[key].tiles
            assert cut[key].dram_bytes.features >= rows[key].dram_bytes.features


@pytest.mark.parametrize("network", [transformer(), u_net()], ids=lambda network: network.name)
def test_residency_and_fusion_keep_the_macs(network):
    settings = {"spu.count": 2, "batch": 2}
    apart, together = (
        simulate(network, samples=3, settings=settings | dict.fromkeys(APART, on)) for on in (False, True)
    )
    assert together.macs == apart.macs
    assert together.dram_bytes.features < apart.dram_bytes.features


def test_a_functional_run_is_refused_with_every_kind_that_it_lacks():
    with pytest.raises(InputError, match="timed but not computed: functional mode lacks fold, resize layers"):
        simulate(u_net(), functional=True)


def test_a_run_names_the_units_that_the_papers_spu_lacks():
    named = simulate(transformer(), samples=1).to_json()["assumptions"]
    assert set(named) == {
        "constant",
        "reshape",
        "layer_norm",
        "rearrange",
        "matmul",
        "softmax",
        "activation_table",
    }
    assert simulate("b-lenet", samples=1).assumptions == {}


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net, x: net.matmul(x, net.constant(5)), "whole columns of 4 values"),
        (lambda net, x: net.softmax(x, groups=3), "3 groups do not divide 4 input channels"),
        (lambda net, x: net.reshape(x, 5), "the number of values must stay"),
        (lambda net, x: net.resize(x, 0, 4), "the height must be a whole number from 1"),
        (lambda net, x: net.layer("resize", x, shape=[2, 4, 4]), "the channels must stay"),
        (lambda net, x: net.layer("fold", x, shape=[2, 6, 6], kernel=2, stride=2), "but its input is 4×3×3"),
        (lambda net, x: net.conv_transpose(x, 2, 2, output_padding=1), "output padding must be .* 0 to 0"),
        (lambda net, x: net.slice(x, (3, 3)), "the number of channels must be a whole number from 1"),
        (lambda net, x: net.layer("sofmax", x), "did you mean 'softmax'"),
    ],
)
def test_mistakes(add, message):
    net = NetworkBuilder("wrong")
    with pytest.raises(InputError, match=message):
        add(net, net.input(4, 3, 3))
