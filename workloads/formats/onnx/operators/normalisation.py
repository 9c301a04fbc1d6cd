"""Batch norm, which is frozen, and the operators that normalise each example by its own values."""

import math
from collections.abc import Sequence

import numpy as np

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.layout import Over, count
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators.arithmetic import affine
from shiftbnn.workloads.formats.onnx.step import Feature, Probabilities, StandIn, layer_of

_FIRST_OPSET_WITH_ONE_SOFTMAX_AXIS = 13  # before it, a softmax covers its axis and all later ones


def batch_norm(draft: Draft, node: Node) -> Feature:
    x, operands = node.feature(), [node.weights(position) for position in range(1, 5)]
    if any(operand.sigma is not None for operand in operands):
        raise InputError("its scale or shift is random, and the accelerator's is frozen")
    if node.attributes.get("training_mode") or any(node.proto.output[1:]):
        draft.skipped["the statistics of each batch, in a batch norm that was exported for training"] += 1
    dims = (*operands[0].dims, *[1] * (len(x.dims) - 1 - len(operands[0].dims)))
    gain, offset, mean, variance = (each.values.astype(np.float64).reshape(dims) for each in operands)
    scale = gain / np.sqrt(variance + node.attributes.get("epsilon", 1e-5))
    is_known = all(each.is_known for each in operands) and not all(each.is_filler for each in operands)
    parts = Constant(scale, is_known), Constant(offset - mean * scale, is_known)
    return affine(draft, node.layer_name, x, *parts, "batch norm")


def softmax(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    rank = len(x.dims)
    is_old = node.opset < _FIRST_OPSET_WITH_ONE_SOFTMAX_AXIS
    axes = range(node.axis(rank, 1), rank) if is_old else [node.axis(rank, -1)]
    y = _normalised(draft, node, "softmax", x, axes)
    if y.step.sources == [x.step] and math.prod(x.dims[axis] for axis in axes) == x.shape.channels:
        y.step.meaning = Probabilities()
    return y


def layer_norm(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    rank = len(x.dims)
    first_axis = 2 if node.operator == "InstanceNormalization" else node.axis(rank, -1)
    y = _normalised(draft, node, "layer_norm", x, range(first_axis, rank))
    if node.operator != "LayerNormalization":
        y.step.stand_in = StandIn(node.operator, "a layer norm")
    return y


def _normalised(draft: Draft, node: Node, kind: str, x: Feature, axes: Sequence[int]) -> Feature:
    """The unit works on a group of one pixel's channels. Other axes are made channels first."""
    parts = x.layout.parted(axes)
    if parts and count(parts[0], Over.EXAMPLES) > 1:
        raise InputError("it normalises over the batch")
    if parts is None or count(parts[0], Over.PIXELS) > 1:
        x = draft.in_own_order(x, axes, f"{node.operator} over other axes than the channels")
    groups = x.shape.channels // math.prod(x.dims[axis] for axis in axes)
    return Feature(draft.add(node.layer_name, layer_of(kind, groups=groups), x.step), x.layout)


def local_response(draft: Draft, node: Node) -> Feature:
    draft.skipped["LRN"] += 1
    return node.feature()


OPERATORS = {
    "BatchNormalization": batch_norm,
    "LRN": local_response,
    **dict.fromkeys(("Softmax", "LogSoftmax"), softmax),
    **dict.fromkeys(("LayerNormalization", "RMSNormalization", "InstanceNormalization"), layer_norm),
}
