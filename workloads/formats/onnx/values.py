"""What an ONNX tensor is to the importer: a constant, or a view of a layer's output."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import external_data_helper, helper, numpy_helper

from shiftbnn.errors import InputError
from shiftbnn.workloads.graph import Shape

_MAX_COMPUTED_VALUES = 2**26  # in a tensor that the importer itself has to work out

RESHAPES = ("Reshape", "Flatten", "Squeeze", "Unsqueeze")
# What exporters compute shapes and weights with. On constants, onnx's own evaluator runs them.
_ELEMENTWISE = ("Add", "Sub", "Mul", "Div", "Pow", "Neg", "Sqrt", "Floor", "Ceil", "Equal", "Where", "Cast")
_EVALUATED = (*_ELEMENTWISE, "Gather", "Slice", "Concat")


@dataclass(frozen=True, eq=False)
class Constant:
    values: NDArray[Any]
    is_known: bool = True  # if not, only the shape means anything

    @classmethod
    def unknown(cls, dims: Sequence[int]) -> Constant:
        return cls(np.broadcast_to(np.float32(1), tuple(dims)), is_known=False)

    @property
    def dims(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_filler(self) -> bool:
        """One value repeated, as ConstantOfShape makes it."""
        return self.values.size > 1 and not any(self.values.strides)


@dataclass(frozen=True, eq=False)
class Feature:
    """Reshapes and transposes move no data: they change only `dims` and `order`."""

    layer: str
    shape: Shape  # the layer's
    dims: tuple[int, ...]  # the tensor's, batch first
    order: NDArray[np.int32] | None = None  # each value's place in the layer's output, if any has moved
    padding: tuple[int, ...] = (0, 0, 0, 0)  # from a Pad node, for the next window to take in
    can_fold: bool = False  # nothing else reads this conv or FC layer, so its weights may be rescaled
    is_rectified: bool = False

    def places(self) -> NDArray[np.int32]:
        return (_in_order(self.shape.size) if self.order is None else self.order).reshape(self.dims[1:])

    def with_places(self, places: NDArray[np.int32]) -> Feature:
        order = None if np.array_equal(places.ravel(), _in_order(places.size)) else places.ravel()
        return replace(self, dims=(self.dims[0], *places.shape), order=order)

    def channels_last(self, dims: Sequence[int]) -> Feature:
        places = _in_order(self.shape.size).reshape(self.shape).transpose(1, 2, 0)
        return self.with_places(places.reshape(dims[1:]))

    def lies_like(self, other: Feature) -> bool:
        if (self.shape, self.dims) != (other.shape, other.dims):
            return False
        return self.order is other.order or np.array_equal(self.places(), other.places())

    def shuffle_groups(self) -> int | None:
        """The groups of the channel shuffle that gives this order, if one does."""
        channels, pixels = self.shape.channels, self.shape.height * self.shape.width
        if self.order is None or channels < 2 or not (group_size := int(self.order[pixels]) // pixels):
            return None
        if channels % group_size:
            return None
        shuffled = _in_order(self.shape.size).reshape(-1, group_size, pixels).transpose(1, 0, 2)
        return channels // group_size if np.array_equal(shuffled.ravel(), self.order) else None


Value: TypeAlias = Constant | Feature


class Node:
    """An ONNX node with its operands looked up."""

    def __init__(self, proto: onnx.NodeProto, operands: Sequence[Value | None]) -> None:
        self.proto = proto
        self.operator = proto.op_type
        self.operands = operands
        self.attributes = {a.name: helper.get_attribute_value(a) for a in proto.attribute}

    def feature(self, position: int = 0) -> Feature:
        if not isinstance(operand := self.operands[position], Feature):
            raise InputError(f"its input {position + 1} must come from the network's input, not a constant")
        return operand

    def constant(self, position: int) -> Constant | None:
        operand = self.operands[position] if position < len(self.operands) else None
        if isinstance(operand, Feature):
            raise InputError(
                f"its input {position + 1} is a feature map; the accelerator needs a constant there"
            )
        return operand

    def weights(self, position: int = 1) -> Constant:
        if (weights := self.constant(position)) is None:
            raise InputError(f"its input {position + 1} is missing")
        return weights

    def setting(self, name: str, position: int, default: Any = None) -> Any:
        """What older operator sets give as an attribute and newer ones as an input."""
        if (operand := self.constant(position)) is None:
            return self.attributes.get(name, default)
        if not operand.is_known:
            raise InputError(f"its {name!r} is kept in a file that is missing")
        if operand.values.size > 64:
            raise InputError(f"its {name!r} has {operand.values.size:,} values")
        return operand.values.ravel().tolist()


def stored_constant(tensor: onnx.TensorProto, folder: Path) -> Constant:
    if external_data_helper.uses_external_data(tensor):
        location = next((entry.value for entry in tensor.external_data if entry.key == "location"), "")
        if not (folder / location).exists():
            return Constant.unknown(tensor.dims)
    try:
        return Constant(numpy_helper.to_array(tensor, str(folder)))  # refuses files outside the folder
    except (onnx.checker.ValidationError, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"the tensor {tensor.name!r} cannot be read: {error}") from None


def compute_constant(node: Node, opset: int, folder: Path) -> Constant:
    """The output of a node that does not depend on the network's input."""
    if node.operator == "Constant":
        (value,) = node.attributes.values()
        return (
            stored_constant(value, folder)
            if isinstance(value, onnx.TensorProto)
            else Constant(np.array(value))
        )
    if node.operator == "ConstantOfShape":
        fill = stored_constant(node.attributes["value"], folder).values if node.attributes else np.float32(0)
        return Constant(np.broadcast_to(fill.reshape(()), node.setting("shape", 0)))
    if node.operator not in (*_EVALUATED, *RESHAPES, "Identity", "Transpose"):
        raise InputError("the operator is not supported on constants; fold them before exporting")
    first = node.weights(0)
    if node.operator in RESHAPES:
        return replace(first, values=first.values.reshape(reshaped_dims(node, first.dims)))
    if node.operator == "Transpose":
        return replace(first, values=first.values.transpose(node.attributes.get("perm")))
    if node.operator == "Identity" or (node.operator == "Cast" and (first.is_filler or not first.is_known)):
        return first
    from onnx.reference import ReferenceEvaluator  # slow to import, and most models do without

    operands = {name: node.weights(position) for position, name in enumerate(node.proto.input) if name}
    dims = [operand.dims for operand in operands.values()]
    if node.operator in _ELEMENTWISE:
        _check_computable(math.prod(np.broadcast_shapes(*dims)))
    elif node.operator == "Gather":
        _check_computable(math.prod(dims[0]) // dims[0][node.attributes.get("axis", 0)] * math.prod(dims[1]))
    _check_computable(sum(math.prod(operands[name].dims) for name in node.proto.input if name))
    feeds = {name: operand.values for name, operand in operands.items()}
    (values,) = ReferenceEvaluator(node.proto, opsets={"": opset}).run(None, feeds)
    return Constant(np.asarray(values), all(operand.is_known for operand in operands.values()))


def reshaped_dims(node: Node, dims: tuple[int, ...]) -> tuple[int, ...]:
    blank = Constant.unknown(dims).values  # takes no memory, and lets numpy check the axes
    if node.operator == "Flatten":
        axis = node.attributes.get("axis", 1)
        return math.prod(dims[:axis]), math.prod(dims[axis:])
    if node.operator == "Unsqueeze":
        return np.expand_dims(blank, tuple(node.setting("axes", 1))).shape
    if node.operator == "Squeeze":
        axes = node.setting("axes", 1)
        return blank.squeeze(None if axes is None else tuple(axes)).shape
    target = node.setting("shape", 1)
    return blank.reshape([size or dims[axis] for axis, size in enumerate(target)]).shape


def _in_order(count: int) -> NDArray[np.int32]:
    _check_computable(count)
    return np.arange(count, dtype=np.int32)


def _check_computable(count: int) -> None:
    if count > _MAX_COMPUTED_VALUES:
        raise InputError(
            f"it would rearrange or compute {count:,} values; the limit is {_MAX_COMPUTED_VALUES:,}"
        )
