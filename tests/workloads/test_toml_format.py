from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.toml import network_to_toml
from shiftbnn.workloads.graph import RELU, Kind, SourceInput
from shiftbnn.workloads.load import BUILT_IN, load_network
from support.timed_networks import transformer, u_net

SAMPLE = Path(__file__).parent / "samples" / "format1.toml"
SAMPLE_2 = SAMPLE.with_name("format2.toml")


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "net.toml").write_text(text, encoding)
        return load_network(tmp_path / "net.toml")

    return load


def test_format_1():
    net = NetworkBuilder("café")
    stem = net.relu(net.conv(net.input(3, 16, 16), 8, (3, 5), stride=2, padding=(1, 2, 0, 1), name="stem"))
    x = net.conv(stem, 8, 3, padding=2, dilation=2, groups=8, bias=False, name="depthwise")
    x = net.add(stem, net.clip(x, -1, 1.5))
    largest = net.max_pool(net.relu(x, name="rectified"), 2, name="largest")
    mean = net.avg_pool(x, 3, stride=2, padding=1, counts_padding=True, name="mean")
    net.fc(net.global_pool(net.clip(net.shuffle(net.concat(largest, mean), 2), 0, 6)), 10)
    assert load_network(SAMPLE) == net.build(left_out=["batch norm"])


@pytest.mark.parametrize("source", [*BUILT_IN, SAMPLE])
def test_round_trip(load, source):
    network = load_network(source)
    assert load(network_to_toml(network)) == network


def test_round_trip_of_independent_layers_with_odd_names(load):
    net = NetworkBuilder('a "b" \\ \n\x1b[31m\x7f\xa0μ')
    net.clip(net.fc(net.input(4), 2, name="#'\t"), high=1e-7)
    net.conv(net.input(1, 4, 4), 2, 1)
    text = network_to_toml(net.build())
    assert "\x1b" not in text
    assert load(text) == net.build()
    assert load(text).timing_only == "it has more than one input"


def test_as_notepad_saves_it_in_capitals(load):
    network = load_network(SAMPLE)
    text = SAMPLE.read_text("utf-8").replace("kind", "Kind").replace("layer", "LAYER").replace("relu", "ReLU")
    assert load(text.replace("\n", "\r\n").replace('"conv"', '"Conv"'), "utf-16") == network
    assert load(text.replace('name = "café"', "")) == replace(network, name="net")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 3", "in format 3, but this version reads formats 1 to 2; upgrade"),
        ("left_out", "leftout", "unknown key 'leftout'; did you mean 'left_out'"),
        ("[[layer]]", "[[level]]", r"no \[\[layer\]\] tables"),
        ("dilation", "dilatoin", r"net.toml, \[\[layer\]\] at line 19: unknown key 'dilatoin'; did you mean"),
        ('"max_pool"', '"maxpool"', "did you mean 'max_pool'"),
        ("outputs = 10", "", "the key 'outputs' is missing"),
        ("outputs = 10", 'outputs = "10"', "'outputs' must be a whole number, not '10'"),
        ("outputs = 10", "outputs = 99999999999", "from 1 to 16,777,216"),
        ("kernel = 2", "kernel = 2.5", "the kernel must be a whole number"),
        ("kernel = 2", "kernel = []", "the kernel must be one number or"),
        ("[3, 16, 16]", "[16, 16]", r"'shape' must be \[channels, height, width\]"),
        ("[-1, 1.5]", "[nan, 1]", "the lower limit must be below the upper"),
        ('"relu6"', '"cube"', "unknown activation 'cube'; choose from none, relu, relu6"),
        ('from = "add1"', 'from = "add2"', "unknown earlier layer 'add2'; did you mean 'add1'"),
        ('from = ["stem", "depthwise"]', "", "kind 'add' takes 2 inputs, not 1"),
        ('["largest", "mean"]', '["mean", "mean"]', "'largest': it does not lead to the output"),
    ],
)
def test_mistakes(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(SAMPLE.read_text("utf-8").replace(old, new))


def test_format_2():
    net = NetworkBuilder("gated")
    x = net.affine(net.input(2, 6, 6), [0.003921569, -2.5], 0.125)
    stem = net.activation(net.conv(x, 4, 3, name="stem"), "silu", name="stem.silu")
    gate = net.activation(net.fc(net.global_pool(stem), 4, name="gate"), "hard_sigmoid", alpha=0.2)
    x = net.multiply(gate, stem, name="gated")
    net.fc(net.concat(x, net.activation(net.slice(x, rows=(2, 3), name="strip"), "tanh"), axis=1), 2)
    source = SourceInput((6, 6, 2), channels_last=True, is_integer=True)
    assert load_network(SAMPLE_2) == net.build(loss="gaussian", source_input=source)


def test_a_file_claims_the_lowest_format_that_holds_it():
    first_lines = [network_to_toml(load_network(each)).split("\n")[0] for each in (SAMPLE, SAMPLE_2)]
    assert first_lines == ["format = 1", "format = 2"]


def test_every_kind_survives_the_round_trip(load):
    networks = [load_network(SAMPLE), load_network(SAMPLE_2), transformer(), u_net()]
    assert {layer.kind for network in networks for layer in network.layers} == set(Kind)
    assert [load(network_to_toml(network)) for network in networks] == networks


def test_constants_keep_every_bit(load):
    values = np.random.default_rng(0).integers(0x7F80_0000, size=500, dtype=np.uint32).view(np.float32)
    net = NetworkBuilder("constants")
    net.affine(net.input(len(values)), values, -values)
    layer = load(network_to_toml(net.build())).layers[1]
    assert (layer.scale, layer.shift) == (tuple(values.tolist()), tuple((-values).tolist()))


def test_a_transposed_convolution_is_one_table(load):
    text = '[[layer]]\nkind = "input"\nshape = [4, 5, 5]\n[[layer]]\nkind = "conv_transpose"\n'
    network = load(text + 'channels = 6\nkernel = 3\nstride = 2\npadding = 1\nactivation = "relu"')
    assert (network.weights, network.layers[-1].shape) == (4 * 6 * 9, (6, 9, 9))
    assert network.layers[-1].activation == RELU


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"gaussian"', '"gauss"', "unknown loss 'gauss'; did you mean 'gaussian'"),
        ("[6, 6, 2]", "[6, 0]", "each of 'dims' must be a whole number from 1"),
        ("-2.5]", "-2.5, 1]", "its scale has 3 values for 2 channels"),
        ("-2.5]", "1e39]", "its scale must be finite in float32"),
        ("0.125", "nan", "its shift must be finite"),
        ("0.125", '"0.125"', "'shift' must be a number, or a list"),
        ("0.125", "[]", "'shift' must be a number, or a list"),
        ("alpha = 0.2", "alpha = -0.2", "the alpha of 'hard_sigmoid' is -0.2; it must be 0 to 100"),
        ("alpha = 0.2", "gamma = 0.2", "unknown key 'gamma'"),
        ('"hard_sigmoid"', '"tanh"', "activation 'tanh' has no alpha"),
        ('["stem", "gate"]', '["gate", "stem"]', "it combines 4×1×1 with 4×4×4; the second must have"),
        ("first_row = 2", "first_row = 4", "it takes rows 4 to 4 of the 4 that there are"),
        ("first_row = 2", "first_row = -1", "'first_row' must be a whole number from 0"),
        ("axis = 1", "axis = 2", "it joins 4×4×4 to 4×1×4; channels and heights must be equal"),
        ("axis = 1", "axis = 3", "the axis must be a whole number from 0 to 2"),
    ],
)
def test_mistakes_in_format_2(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(SAMPLE_2.read_text("utf-8").replace(old, new))
