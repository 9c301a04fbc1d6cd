"""Works out the nodes that do not depend on the network's input: shapes, and weights with their σ."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnx
from onnx import external_data_helper, numpy_helper

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.node import RESHAPES, Node

_MOST_VALUES = 2**28  # in a tensor that the importer has to work out
_FIRST_OPSET_WITH_QUANTISERS = 19  # in onnx's evaluator; they mean the same in older sets

# What exporters compute shapes and weights with. onnx's own evaluator runs these.
_ELEMENTWISE = (
    *("Add", "Sub", "Mul", "Div", "Mod", "Pow", "Min", "Max", "Clip", "Neg", "Abs", "Reciprocal", "Sqrt"),
    *("Exp", "Log", "Softplus", "Sigmoid", "Tanh", "Relu", "Floor", "Ceil", "Round", "Cast", "CastLike"),
    *("Equal", "Greater", "Less", "Not", "Where"),
)
_QUANTISERS = ("QuantizeLinear", "DequantizeLinear")
_INDEXING = ("Gather", "Slice", "Split", "Concat", "Range", "ScatterND")
_EVALUATED = (*_ELEMENTWISE, *_QUANTISERS, *_INDEXING, "ReduceL2", "ReduceProd")
_SOURCES = ("Constant", "ConstantOfShape", "RandomNormal", "RandomNormalLike")
CONSTANT_OPERATORS = frozenset((*_EVALUATED, *_SOURCES, *RESHAPES, "Identity", "Transpose", "Expand"))

_OF_GAUSSIANS: dict[str, Callable[[Constant, Constant], Constant]] = {
    "Add": Constant.plus,
    "Sub": lambda first, second: first.plus(second.negated()),
    "Mul": Constant.times,
    "Div": lambda first, second: first.times(second.inverted()),
}


def stored_constant(tensor: onnx.TensorProto, folder: Path) -> Constant:
    if external_data_helper.uses_external_data(tensor):
        location = next((entry.value for entry in tensor.external_data if entry.key == "location"), "")
        if not (folder / location).exists():
            return Constant.unknown(tensor.dims)
    try:
        return Constant(numpy_helper.to_array(tensor, str(folder)))  # refuses files outside the folder
    except (onnx.checker.ValidationError, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"the tensor {tensor.name!r} cannot be read: {error}") from None


def evaluate(node: Node, folder: Path) -> list[Constant]:
    if node.operator in _SOURCES:
        return [_created(node, folder)]
    if (view := _view(node)) is not None:
        return [view]
    operands = {name: node.weights(position) for position, name in enumerate(node.proto.input) if name}
    _check_size(node, [operands[name].dims for name in node.proto.input if name])
    if any(operand.sigma is not None for operand in operands.values()):
        if node.operator not in _OF_GAUSSIANS:
            raise InputError("its input is random, and the result is not μ + σ·ε")
        return [_OF_GAUSSIANS[node.operator](node.weights(0), node.weights(1))]
    from onnx.reference import ReferenceEvaluator  # slow to import, and most models do without

    opset = max(node.opset, _FIRST_OPSET_WITH_QUANTISERS) if node.operator in _QUANTISERS else node.opset
    feeds = {name: operand.values for name, operand in operands.items()}
    results = ReferenceEvaluator(node.proto, opsets={"": opset}).run(None, feeds)
    is_known = all(operand.is_known for operand in operands.values())
    return [Constant(np.asarray(values), is_known) for values in results]


def _created(node: Node, folder: Path) -> Constant:
    if node.operator == "Constant":
        ((form, value),) = node.attributes.items()
        if isinstance(value, onnx.TensorProto):
            return stored_constant(value, folder)
        return Constant(np.array(value, np.float32 if "float" in form else np.int64))
    if node.operator == "ConstantOfShape":
        fill = stored_constant(node.attributes["value"], folder).values if node.attributes else np.float32(0)
        return Constant(np.broadcast_to(fill.reshape(()), node.setting("shape", 0)))
    dims = node.weights(0).dims if node.operands else tuple(node.attributes["shape"])
    mean, sigma = (
        np.broadcast_to(np.float32(value), dims)
        for value in (node.attributes.get("mean", 0), abs(node.attributes.get("scale", 1)))
    )
    return Constant(mean, True, sigma, frozenset(node.proto.output))


def _view(node: Node) -> Constant | None:
    """The result, if it is the first operand's values in other places. That takes no memory."""
    first = node.weights(0)
    if node.operator in RESHAPES:
        return first.reshaped(*node.reshaped_dims(first.dims))
    if node.operator == "Transpose":
        return first.moved(lambda values: values.transpose(node.attributes.get("perm")))
    if node.operator == "Expand":
        dims = np.broadcast_shapes(first.dims, node.setting("shape", 1))
        return first.moved(lambda values: np.broadcast_to(values, dims))
    if node.operator == "CastLike" and node.casts_to_float:
        return first if first.values.dtype.kind == "f" else first.as_type(np.float32)
    is_weights = not first.is_known or first.sigma is not None or (first.is_filler and first.values.ndim > 1)
    if node.operator == "Identity" or (node.operator == "Cast" and is_weights and node.casts_to_float):
        return first
    return None


def _check_size(node: Node, dims: list[tuple[int, ...]]) -> None:
    size = sum(map(math.prod, dims))
    if node.operator in _ELEMENTWISE and node.operator != "CastLike":
        size = math.prod(np.broadcast_shapes(*dims))
    elif node.operator == "Gather":
        size = max(size, math.prod(dims[0]) // dims[0][node.attributes.get("axis", 0)] * math.prod(dims[1]))
    elif node.operator == "Range":
        (start,), (limit,), (delta,) = (
            node.setting(name, n) for n, name in enumerate(("start", "limit", "delta"))
        )
        size = math.ceil((limit - start) / delta)
    if size > _MOST_VALUES:
        raise InputError(f"it would compute {size:,} values; the limit is {_MOST_VALUES:,}")
