"""QuantizeLinear and DequantizeLinear on feature maps. On weights they are simply evaluated.

A pair of them limits values to a range and rounds them. Quantisers drop a ReLU that the range makes
redundant, so the range is kept. The rounding gives way to the accelerator's own, and the report says so.
"""

import numpy as np
from onnx import TensorProto, helper

from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators.activations import clip, unknown_function
from shiftbnn.workloads.formats.onnx.operators.arithmetic import affine
from shiftbnn.workloads.formats.onnx.step import Feature, Probabilities, Quantised

_ZERO = Constant.of(0)


def quantise(draft: Draft, node: Node) -> Feature:
    x, scale, zero_point = node.feature(), node.weights(1), node.optional_weights(2)
    stated = helper.tensor_dtype_to_np_dtype(node.attributes.get("output_dtype") or TensorProto.UINT8)
    kind = stated if zero_point is None else zero_point.values.dtype
    y = unknown_function(
        draft, node.layer_name, x, "QuantizeLinear by channel, to under 8 bits or on its own"
    )
    step, zero = scale.number, (zero_point or _ZERO).as_type(np.float64).number
    if kind.kind in "iu" and step is not None and step > 0 and zero is not None:
        y.step.meaning = Quantised(step, zero, np.iinfo(kind).min, np.iinfo(kind).max)
    return y


def dequantise(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    scale, zero_point = (
        each.as_type(np.float64) for each in (node.weights(1), node.optional_weights(2) or _ZERO)
    )
    if isinstance(quantised := x.step.meaning, Quantised) and quantised[:2] == (
        scale.number,
        zero_point.number,
    ):
        step, zero, lowest, highest = quantised
        x, low, high = Feature(x.step.sources[0], x.layout), (lowest - zero) * step, (highest - zero) * step
        if isinstance(x.step.meaning, Probabilities) and low <= 0 and high + step >= 1:
            return x
        draft.left_out["the file's rounding of activations to integers"] += 1
        return clip(draft, node.layer_name, x, low, high)
    if scale.values.size > 1:
        trailing = [1] * (len(x.dims) - 1 - node.axis(len(x.dims), 1))
        scale, zero_point = scale.reshaped(-1, *trailing), zero_point.reshaped(-1, *trailing)
    return affine(draft, node.layer_name, x, scale, zero_point.times(scale).negated(), "DequantizeLinear")


OPERATORS = {"QuantizeLinear": quantise, "DequantizeLinear": dequantise}
