from dataclasses import replace
from pathlib import Path

import pytest

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.toml import network_to_toml
from shiftbnn.workloads.load import BUILT_IN, load_network

SAMPLE = Path(__file__).parent / "samples" / "format1.toml"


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
