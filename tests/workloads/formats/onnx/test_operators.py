"""An imported network, at its initial means, computes what onnx's reference evaluator does."""

import numpy as np
import pytest
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from shiftbnn.workloads.load import load_network
from support.onnx_models import Model, as_image, float_forward


def conv(m, x="x", outputs=6, inputs=4, **attributes):
    return m.Conv(x, m.normal(outputs, inputs, 3, 2), m.normal(outputs), **attributes)


def batch_norm(m, x, channels=6):
    statistics = [m.normal(channels) for _ in range(3)]
    return m.BatchNormalization(x, *statistics, abs(m.normal(channels)), epsilon=0.01)


def shuffle(m, x, groups):
    split = m.Reshape(x, [0, groups, -1, 7, 7])
    return m.Reshape(m.Transpose(split, perm=[0, 2, 1, 3, 4]), [0, 6, 7, 7])


def fc(m, x, inputs):
    return m.Gemm(x, m.normal(5, inputs), m.normal(5), transB=1)


def view_by_batch_size(m, x):
    batch = m.Unsqueeze(m.Gather(m.Shape(x), np.int64(0)), [0])
    return m.Reshape(x, m.Concat(batch, m.Constant(value_ints=[-1]), axis=0))


def residual(m):
    x = conv(m)
    return m.Relu(m.Sum(x, m.Relu(x), m.Conv(x, m.normal(6, 6, 1, 1))))


def shuffle_read_twice(m):
    x = shuffle(m, conv(m), 3)
    return m.Add(m.MaxPool(x, kernel_shape=[2, 2]), m.AveragePool(x, kernel_shape=[2, 2]))


def filled_bias(m):
    bias = m.ConstantOfShape([6], value=numpy_helper.from_array(np.float32([0.5])))
    return m.Conv("x", m.normal(6, 4, 1, 1), bias)


def number(value):
    return np.float32(value)


def gelu(m, x):
    return m.Mul(m.Mul(x, m.Add(m.Erf(m.Div(x, number(2**0.5))), number(1))), number(0.5))


def gelu_tanh(m, x):
    cubic = m.Add(x, m.Mul(number(0.044715), m.Pow(x, number(3))))
    return m.Mul(m.Mul(number(0.5), x), m.Add(number(1), m.Tanh(m.Mul(cubic, number(0.797885)))))


def hard_swish(m, x):
    return m.Div(m.Mul(x, m.Clip(m.Add(x, number(3)), number(0), number(6))), number(6))


def silu(m, x):
    return m.Mul(m.Sigmoid(x), x)


def swap_halves(m):
    x = shuffle(m, conv(m), 2)
    m.nodes.append(helper.make_node("Split", [x], ["left", "right"], axis=1, num_outputs=2))
    return m.Concat(m.Relu("right"), "left", axis=1)


def quantised_weights(m):
    scales = abs(m.normal(6)) / 20
    integers = m.QuantizeLinear(m.normal(6, 4, 1, 1), scales, np.arange(6, dtype=np.int8), axis=0)
    return m.Conv("x", m.DequantizeLinear(integers, scales, np.arange(6, dtype=np.int8), axis=0))


PADS = [0, 0, 1, 2, 0, 0, 0, 1]
WINDOW = {"kernel_shape": [3, 3], "strides": [2, 2]}
CASES = {
    "conv": (lambda m: conv(m, strides=[2, 1], dilations=[1, 3], pads=[0, 1, 2, 3]), "conv"),
    "groups": (lambda m: conv(m, inputs=2, group=2), "conv"),
    "depthwise": (lambda m: conv(m, outputs=8, inputs=1, group=4), "conv"),
    "same upper": (lambda m: conv(m, auto_pad="SAME_UPPER"), "conv"),
    "same lower": (lambda m: conv(m, auto_pad="SAME_LOWER", strides=[2, 1]), "conv"),
    "pad, conv": (lambda m: conv(m, m.Pad("x", PADS), pads=[1, 0, 0, 1]), "conv"),
    "pad, mean": (lambda m: m.AveragePool(m.Pad("x", PADS), **WINDOW), "avg_pool"),
    "pad, max": (lambda m: m.MaxPool(m.Pad(m.Relu("x"), PADS), **WINDOW), "activation max_pool"),
    "max": (lambda m: m.MaxPool("x", pads=[1, 0, 1, 1], dilations=[1, 2], **WINDOW), "max_pool"),
    "max, ceil": (lambda m: m.MaxPool("x", ceil_mode=1, **WINDOW), "max_pool"),
    "max, ceil in padding": (
        lambda m: m.MaxPool("x", ceil_mode=1, kernel_shape=[2, 2], strides=[2, 2], pads=[1] * 4),
        "max_pool",
    ),
    "mean": (lambda m: m.AveragePool("x", pads=[1] * 4, **WINDOW), "avg_pool"),
    "mean of all": (lambda m: m.AveragePool("x", pads=[1] * 4, count_include_pad=1, **WINDOW), "avg_pool"),
    "mean, ceil": (lambda m: m.AveragePool("x", ceil_mode=1, **WINDOW), "avg_pool"),
    "global": (lambda m: m.Add(m.GlobalMaxPool("x"), m.GlobalAveragePool("x")), "max_pool avg_pool add"),
    "reduce": (lambda m: fc(m, m.ReduceMean("x", [-1, -2], keepdims=0), 4), "avg_pool fc"),
    "clip": (lambda m: m.Clip(m.Relu(conv(m)), "", np.float32(2)), "conv"),
    "batch norm": (lambda m: m.Relu(batch_norm(m, m.Conv("x", m.normal(6, 4, 1, 1)))), "conv"),
    "scale, shift": (
        lambda m: m.Sub(m.normal(6, 1, 1), m.Div(m.Mul(m.normal(), conv(m)), m.normal(1))),
        "conv",
    ),
    "filled bias": (filled_bias, "conv"),
    "residual": (residual, "conv activation conv add add"),
    "concat": (lambda m: m.Concat("x", m.Relu("x"), "x", axis=-3), "activation concat"),
    "shuffle": (lambda m: conv(m, shuffle(m, conv(m), 2), inputs=6), "conv shuffle conv"),
    "shuffle last": (lambda m: batch_norm(m, shuffle(m, conv(m), 2)), "conv shuffle"),
    "shuffle read twice": (shuffle_read_twice, "conv shuffle max_pool avg_pool add"),
    "gemm": (lambda m: m.Gemm(m.Flatten("x"), m.normal(288, 5), m.normal(1, 5), alpha=0.5, beta=2.0), "fc"),
    "matmul": (lambda m: m.Add(m.MatMul(m.Flatten("x"), m.Transpose(m.normal(5, 288))), m.normal(5)), "fc"),
    "computed shape": (lambda m: batch_norm(m, fc(m, view_by_batch_size(m, "x"), 288), 5), "fc"),
    "channels last": (lambda m: fc(m, m.Flatten(m.Transpose(conv(m), perm=[0, 2, 3, 1])), 294), "conv fc"),
    "norm after relu": (lambda m: m.Relu(batch_norm(m, m.Relu(conv(m)))), "conv affine"),
    "scaled input": (lambda m: conv(m, m.Div(m.Sub("x", m.normal(4, 1, 1)), number(3))), "affine conv"),
    "norm after flatten": (lambda m: fc(m, batch_norm(m, m.Flatten(conv(m)), 294), 294), "conv fc"),
    "difference": (lambda m: m.Sub(conv(m), conv(m)), "conv conv add"),
    "pad with -inf": (lambda m: m.MaxPool(m.Pad("x", PADS, number(-np.inf)), **WINDOW), "max_pool"),
    "squeeze, excite": (lambda m: m.Mul(m.Sigmoid(m.GlobalAveragePool("x")), "x"), "avg_pool multiply"),
    "split": (swap_halves, "conv shuffle slice slice concat"),
    "every other row": (lambda m: m.Slice("x", [1], [99], [2], [2]), "slice max_pool"),
    "gelu": (lambda m: gelu(m, conv(m)), "conv activation"),
    "gelu by tanh": (lambda m: gelu_tanh(m, conv(m)), "conv activation"),
    "hard swish": (lambda m: hard_swish(m, conv(m)), "conv activation"),
    "silu after a scale": (lambda m: silu(m, m.Mul(conv(m), number(2))), "conv activation"),
    "cast like": (lambda m: m.Mul(conv(m), m.CastLike(np.int64(2), "x")), "conv"),
    "mish": (lambda m: m.Mul("x", m.Tanh(m.Softplus("x"))), "activation"),
    "quantised weights": (quantised_weights, "conv"),
    "dropout": (lambda m: m.Identity(m.Dropout(conv(m))), "conv"),
}


def check(model, path, inputs, kinds, tolerance=1e-4):
    network = load_network(path)
    assert " ".join(layer.kind.value for layer in network.layers[1:]) == kinds
    assert not network.timing_only
    (expected,) = ReferenceEvaluator(model.proto()).run(None, {"x": inputs})
    computed = float_forward(network, as_image(network, inputs))
    np.testing.assert_allclose(computed.ravel(), expected.ravel(), rtol=1e-4, atol=tolerance)
    return network


@pytest.mark.parametrize("case", CASES)
def test_operators(tmp_path, case):
    build, kinds = CASES[case]
    m = Model("batch", 4, 9, 8)
    build(m)
    check(m, m.save(tmp_path), m.normal(1, 4, 9, 8), kinds)


def test_channels_last_input(tmp_path):
    m = Model(1, 9, 8, 4)
    conv(m, m.Transpose("x", perm=[0, 3, 1, 2]))
    check(m, m.save(tmp_path), m.normal(1, 9, 8, 4), "conv")


@pytest.mark.parametrize(
    ("dims", "to_map"),
    [
        ((36,), lambda m: m.Reshape(m.Mul("x", number(2)), [-1, 4, 3, 3])),
        ((36,), lambda m: m.Transpose(m.Reshape(m.Neg("x"), [-1, 3, 3, 4]), perm=[0, 3, 1, 2])),
        ((5, 5, 4), lambda m: m.Transpose(m.Sub("x", m.normal(4)), perm=[0, 3, 1, 2])),
        ((5, 5, 4), lambda m: m.Transpose(m.Pad(m.Neg("x"), [0, 1, 1, 0] * 2), perm=[0, 3, 1, 2])),
    ],
)
def test_the_input_is_laid_out_as_the_first_convolution_reads_it(tmp_path, dims, to_map):
    m = Model(1, *dims)
    conv(m, to_map(m))
    check(m, m.save(tmp_path), m.normal(1, *dims), "affine conv")


def test_quantised_activations_keep_the_relu_that_their_range_implies(tmp_path):
    m, step = Model(1, 4, 9, 8), number(0.02)
    m.DequantizeLinear(m.QuantizeLinear(conv(m), step, np.int8(-128)), step, np.int8(-128))
    network = check(m, m.save(tmp_path), m.normal(1, 4, 9, 8), "conv", tolerance=0.0101)
    assert network.layers[1].activation == pytest.approx((0, 5.1))
    assert network.left_out == ("the file's rounding of activations to integers (1 node)",)


def test_a_matmul_on_each_token_is_a_convolution(tmp_path):
    m = Model(1, 6, 4)
    tokens = m.Relu(m.Add(m.MatMul("x", m.normal(4, 3)), m.normal(3)))
    fc(m, m.Flatten(tokens), 18)
    check(m, m.save(tmp_path), m.normal(1, 6, 4), "conv fc")


def test_one_dimensional_maps(tmp_path):
    m = Model(1, 2, 12)
    m.MaxPool(m.Conv(m.Pad("x", [0, 0, 1, 0, 0, 2]), m.normal(3, 2, 4), strides=[2]), kernel_shape=[2])
    check(m, m.save(tmp_path), m.normal(1, 2, 12), "conv max_pool")


def test_an_old_operator_set_with_settings_as_attributes(tmp_path):
    m = Model(1, 4, 9, 8, opset=9)
    x = m.Mul(conv(m, m.Pad("x", pads=PADS)), m.Unsqueeze(m.normal(6), axes=[1, 2]))
    m.Clip(x, min=-1.0, max=float(np.finfo(np.float32).max))
    assert check(m, m.save(tmp_path), m.normal(1, 4, 9, 8), "conv").layers[1].activation == (-1, np.inf)


def test_weights_in_an_external_file(tmp_path):
    m = Model(1, 4, 9, 8)
    conv(m)
    path = m.save(tmp_path, save_as_external_data=True, location="weights", size_threshold=0)
    check(m, path, m.normal(1, 4, 9, 8), "conv")


def test_the_overhang_of_ceil_mode_is_not_counted_as_padding(tmp_path):
    """As in ONNX Runtime. The reference evaluator counts it."""
    m = Model(1, 1, 4, 4)
    m.AveragePool("x", ceil_mode=1, count_include_pad=1, **WINDOW)
    assert float_forward(load_network(m.save(tmp_path)), np.ones((1, 4, 4))).ravel().tolist() == [1] * 4
