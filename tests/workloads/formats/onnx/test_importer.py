import random
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from shiftbnn import simulate
from shiftbnn.errors import InputError
from shiftbnn.workloads.load import load_network
from support.onnx_models import Model


def conv(m, x="x", **attributes):
    return m.Conv(x, m.normal(4, 4, 1, 1), m.normal(4), **attributes)


@pytest.fixture
def m():
    return Model(1, 4, 6, 6)


def test_the_models_in_the_onnx_wheel_agree_with_its_shape_inference():
    paths = sorted(Path(onnx.__file__).parent.glob("backend/test/data/light/light_*.onnx"))
    if not paths:
        pytest.skip("this onnx package has no sample models")
    counts = {}
    for path in paths:
        network = load_network(path)
        graph = onnx.shape_inference.infer_shapes(onnx.load(path), data_prop=True).graph
        dims = {
            tensor.name: [dim.dim_value for dim in tensor.type.tensor_type.shape.dim]
            for tensor in (*graph.value_info, *graph.input, *graph.output)
        }
        nodes = [node for node in graph.node if node.op_type in ("Conv", "Gemm")]
        expected = [(np.prod(dims[node.input[1]]), np.prod(dims[node.output[0]])) for node in nodes]
        assert [(network.weights_of(x), x.shape.size) for x in network.layers if x.has_weights] == expected
        assert network.is_classifier and not network.timing_only and not network.initial_means
        counts[path.stem] = network.weights, network.forward_macs
    assert counts["light_squeezenet"] == (1_231_552, 349_151_936)


def test_what_is_left_out_is_named(tmp_path):
    m = Model(8, 4, 6, 6)
    statistics = [np.ones(4, np.float32)] * 4
    x = m.BatchNormalization(conv(m, m.Mul("x", np.float32(2))), *statistics)
    x = m.BatchNormalization(m.Dropout(m.LRN(x, size=3)), *statistics)
    x = m.Conv(x, m.nodes[1].input[1])
    m.Identity(m.Softmax(m.Reshape(m.GlobalMaxPool(x), [8, -1])))
    assert load_network(m.save(tmp_path)).left_out == (
        "dropout (1 node)",
        "batch norm, folded into the initial μ (2 nodes)",
        "LRN (1 node)",
        "the batch size of 8 (set it with batch)",
        "the final softmax (the loss includes it)",
        "weight sharing (each layer has its own copy)",
    )


def test_nothing_is_folded_into_a_layer_that_has_another_reader(tmp_path, m):
    x = conv(m)
    m.Add(x, m.Mul(m.Identity(x), np.float32(3)))
    network = load_network(m.save(tmp_path))
    assert [layer.scale for layer in network.layers if layer.scale] == [(3, 3, 3, 3)]
    assert network.initial_means["conv1"].weights.tobytes() == m.initializers[0].raw_data


def test_only_the_first_output_is_kept(tmp_path, m):
    other = m.Resize("x")
    conv(m, name="/block/block.0/conv/Conv")
    proto = m.proto()
    proto.graph.output.append(helper.make_tensor_value_info(other, TensorProto.FLOAT, None))
    onnx.save(proto, tmp_path / "model.onnx")
    network = load_network(tmp_path / "model.onnx")
    assert [layer.name for layer in network.layers] == ["input", "block.0/conv"]
    assert network.left_out == ("output 't0'",)


ONES = np.ones(4, np.float32)
STAND_INS = {
    "a reshape or transpose": lambda m: conv(m, m.Transpose(conv(m), perm=[0, 1, 3, 2])),
    "Add by a constant that differs from pixel to pixel": lambda m: conv(m, m.Add("x", m.normal(6, 6))),
    "ReduceMean over other axes": lambda m: m.ReduceMean(conv(m), [1]),
    "Pad that no convolution": lambda m: m.MaxPool(m.Pad("x", [0, 0, 1, 1] * 2), kernel_shape=[2, 2]),
    "Pad that no": lambda m: conv(m, m.Pad("x", [0, 0, 1, 1] * 2, mode="reflect")),
    "counts only some padding": lambda m: m.AveragePool(
        "x", kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4, ceil_mode=1, count_include_pad=1
    ),
    "Div of two feature maps": lambda m: m.Div("x", conv(m)),
    "a broadcast before Add": lambda m: m.Add("x", m.GlobalAveragePool("x")),
    "PRelu with these settings": lambda m: m.PRelu("x", m.normal(4, 1, 1)),
    "Erf": lambda m: m.Mul("x", m.Add(m.Erf("x"), np.float32(1))),
    "LRN": lambda m: m.LRN(conv(m), size=3),
    "dropout that stays on": lambda m: m.Dropout(conv(m), np.float32(0.5), np.array(True)),
    "the statistics of each batch": lambda m: m.BatchNormalization("x", *[ONES] * 4, training_mode=1),
    "QuantizeLinear": lambda m: m.Cast(m.QuantizeLinear("x", np.float32(0.1)), to=TensorProto.FLOAT),
    "Softmax over other axes": lambda m: m.Softmax(m.GlobalAveragePool(m.Softmax(conv(m))), axis=1),
    "a random scale": lambda m: m.Add("x", m.RandomNormal(shape=[4, 1, 1])),
}


@pytest.mark.parametrize("what", STAND_INS)
def test_a_stand_in_is_timed_and_named_and_never_computed(tmp_path, m, what):
    m.Conv(STAND_INS[what](m), m.normal(2, 1 if what.startswith("Reduce") else 4, 1, 1))
    path = m.save(tmp_path)
    assert any(what in note for note in simulate(path, samples=1).left_out)
    with pytest.raises(InputError, match=f"timed but not computed: .*{what}"):
        simulate(path, samples=1, functional=True)


@pytest.mark.parametrize(("axis", "opset", "is_the_loss"), [(1, 19, True), (-1, 19, False), (1, 11, True)])
def test_only_a_softmax_over_the_classes_is_the_loss(tmp_path, axis, opset, is_the_loss):
    m = Model(1, 4, 1, 1, opset=opset)
    m.Flatten(m.Softmax(conv(m), axis=axis))
    assert load_network(m.save(tmp_path)).why_not_computed == (
        "" if is_the_loss else "functional mode lacks softmax layers"
    )


def test_an_attribute_of_a_later_operator_set_is_not_ignored(tmp_path):
    m = Model(1, 4, 1, 1, opset=99)
    m.Relu(conv(m), offset=1.0)
    assert load_network(m.save(tmp_path)).timing_only.endswith("Relu's attribute 'offset'")


def test_attention_needs_no_copies(tmp_path):
    m, (tokens, heads, width) = Model(2, 5, 12), (5, 3, 4)
    normal = m.Transpose(m.LayerNormalization("x", np.ones(12, np.float32)), perm=[1, 0, 2])
    packed = m.Reshape(m.MatMul(normal, m.normal(12, 36)), [tokens, 2, 3, heads, width])
    q, k, v = (m.Transpose(m.Gather(packed, np.int64(i), axis=2), perm=[1, 2, 0, 3]) for i in range(3))
    weighted = m.MatMul(m.Softmax(m.MatMul(q, m.Transpose(k, perm=[0, 1, 3, 2]))), v)
    m.Add(
        "x", m.MatMul(m.Reshape(m.Transpose(weighted, perm=[0, 2, 1, 3]), [2, tokens, 12]), m.normal(12, 12))
    )
    network = load_network(m.save(tmp_path))
    kinds = " ".join(layer.kind.value for layer in network.layers[1:])
    assert kinds == "layer_norm conv slice slice slice matmul softmax matmul conv add"
    assert network.forward_macs == tokens * 12 * 48 + 2 * heads * tokens * tokens * width


@pytest.mark.parametrize(
    "build",
    [
        lambda m: m.ConvTranspose("x", m.normal(4, 3, 2, 2), strides=[2, 2]),
        lambda m: m.ConvTranspose(
            "x", m.normal(4, 3, 3, 3), strides=[2, 3], pads=[1, 0, 0, 1], output_padding=[1, 2]
        ),
        lambda m: m.ConvTranspose("x", m.normal(4, 3, 3, 3), strides=[2, 2], auto_pad="SAME_UPPER"),
        lambda m: m.ConvTranspose("x", m.normal(4, 3, 3, 3), dilations=[2, 1], pads=[1, 0, 0, 0]),
        lambda m: m.Resize("x", "", np.float32([1, 1, 1.5, 2]), mode="linear"),
        lambda m: m.Resize("x", "", "", [1, 4, 5, 9]),
        lambda m: m.DepthToSpace("x", blocksize=2),
    ],
)
def test_maps_that_grow_have_the_sizes_of_onnxs_shape_inference(tmp_path, m, build):
    build(m)
    (output,) = onnx.shape_inference.infer_shapes(m.proto()).graph.output
    expected = [dim.dim_value for dim in output.type.tensor_type.shape.dim]
    assert [1, *load_network(m.save(tmp_path)).layers[-1].shape] == expected


def test_all_unsupported_operators_are_named_at_once(tmp_path, m):
    x = m.LSTM(
        m.Transpose(m.Reshape("x", [1, 4, 36]), perm=[1, 0, 2]), m.Sin(m.normal(1, 8, 36)), m.normal(1, 8, 2)
    )
    conv(m, m.Einsum(m.Einsum(x, equation="..."), equation="..."), domain="com.example")
    with pytest.raises(InputError) as refusal:
        load_network(m.save(tmp_path))
    assert str(refusal.value).endswith(
        "not supported: 'Sin' on constants (1 node), 'LSTM' (1 node), 'Einsum' (2 nodes), "
        "'Conv' of the domain 'com.example' (1 node)"
    )


def test_missing_and_truncated_weight_files(tmp_path, m):
    conv(m)
    path = m.save(tmp_path, save_as_external_data=True, location="weights", size_threshold=0)
    (tmp_path / "weights").write_bytes(b"short")
    with pytest.raises(InputError, match="the tensor 'c0' cannot be read"):
        load_network(path)
    (tmp_path / "weights").unlink()
    network = load_network(path)
    assert (network.weights, network.layers[1].bias, network.initial_means) == (16, True, {})
    assert network.left_out == ("initial μ of 1 of 1 layers (the file has no values)",)


def test_weights_are_not_read_from_outside_the_models_folder(tmp_path, m):
    conv(m)
    proto = onnx.load(
        m.save(tmp_path, save_as_external_data=True, location="weights", size_threshold=0),
        load_external_data=False,
    )
    for tensor in proto.graph.initializer:
        tensor.external_data[0].value = "../weights"
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "model.onnx").write_bytes(proto.SerializeToString())
    with pytest.raises(InputError, match="the tensor 'c0' cannot be read"):
        load_network(tmp_path / "inner" / "model.onnx")


def test_weights_that_are_inputs(tmp_path, m):
    m.inputs.insert(0, helper.make_tensor_value_info("w", TensorProto.FLOAT, [5, 4, 3, 3]))
    m.Conv("x", "w")
    network = load_network(m.save(tmp_path))
    assert (len(network.layers), network.weights, network.timing_only) == (2, 180, "")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: m.Conv("x", "x", name="own"), "node 'own' .'Conv'.: its input 2 is a feature map"),
        (lambda m: conv(m, m.Reshape("x", [4, 4, 3, 3])), "the batch of 1 must be the first axis"),
        (lambda m: m.Concat("x", m.GlobalMaxPool("x"), axis=1), "differ along other axes"),
        (lambda m: m.Div("x", np.float32(0)), "must be finite"),
        (lambda m: m.Conv("x", m.normal(4, 3, 1, 1)), "its weights are for 3 channels, not 4"),
        (lambda m: m.Conv("x", m.normal(4, 4, 1, 1) * np.inf), "NaN or infinity"),
        (lambda m: m.Conv("x", m.ConstantOfShape([2**30, 4, 1, 1])), "from 1 to 16,777,216"),
        (lambda m: m.Conv("x", m.Neg(m.ConstantOfShape([2**30, 4, 1, 1]))), "the limit is 268,435,456"),
        (lambda m: m.MaxPool("x"), "'MaxPool'.: it is malformed"),
        (lambda m: m.Add("x", "absent"), "it reads 'absent'"),
    ],
)
def test_errors_name_the_node(tmp_path, m, build, message):
    build(m)
    with pytest.raises(InputError, match=f"model.onnx: .*{message}"):
        load_network(m.save(tmp_path))


@pytest.mark.parametrize(
    ("size", "shape"), [("5", (4, 5, 6)), ((4, 8, 9), (4, 8, 9)), ("4 × 2X3", (4, 2, 3)), (7, (4, 7, 6))]
)
def test_an_option_gives_the_inputs_size(tmp_path, size, shape):
    m = Model("n", 4, "height", 6)
    conv(m)
    assert load_network(m.save(tmp_path), input_size=size).layers[0].shape == shape


@pytest.mark.parametrize(
    ("size", "message"),
    [
        (None, r"\['n', 4, 'height', 6\].*load_network\(path, input_size='224'\)$"),
        ("5x5", "leaves open"),
        ("0", "above 0"),
        ("", "above 0"),
    ],
)
def test_a_missing_or_wrong_size_is_refused(tmp_path, size, message):
    m = Model("n", 4, "height", 6)
    conv(m)
    with pytest.raises(InputError, match=message):
        load_network(m.save(tmp_path), input_size=size)


def test_a_damaged_file_never_raises_anything_but_an_input_error(tmp_path, m):
    x = m.MaxPool(m.Relu(conv(m, pads=[1] * 4, strides=[1, 1])), kernel_shape=[2, 2], ceil_mode=1)
    m.Gemm(m.Reshape(m.GlobalAveragePool(m.Concat(x, x, axis=1)), [1, -1]), m.normal(8, 2))
    path = m.save(tmp_path)
    intact, chooser, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(500):
        damaged = bytearray(intact)
        damaged[chooser.randrange(len(damaged))] = chooser.choice([0, 1, 2, 7, 127, 255])
        path.write_bytes(damaged)
        try:
            load_network(path)
        except InputError as error:
            refused += str(path) in str(error)
    assert refused > 200


def test_the_extra_is_named_if_onnx_is_not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(InputError, match=r'pip install "\.\[onnx\]"'):
        load_network("model.onnx")
