"""Arithmetic on a feature map and a constant, or on two feature maps."""

import math
from functools import partial

import numpy as np

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.constant import Array, Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.layout import Loop, Over, count, in_layer_order
from shiftbnn.workloads.formats.onnx.node import Node, Value
from shiftbnn.workloads.formats.onnx.operators.activations import clip, unknown_function
from shiftbnn.workloads.formats.onnx.step import Affine, Feature, StandIn
from shiftbnn.workloads.graph import Shape

_MOST_VALUES = 2**28  # in a constant that has to be spread over a whole tensor
_MINUS_ONE = Constant.of(-1)


def arithmetic(draft: Draft, node: Node) -> Feature:
    operands = [operand for operand in node.operands if operand is not None]
    operator = "Add" if node.operator in ("Sum", "Mean") else node.operator
    if node.attributes.get("broadcast") and "axis" in node.attributes:  # before operator set 7
        first, second = operands
        dims = second.dims + (1,) * (len(first.dims) - node.attributes["axis"] - len(second.dims))
        operands[1] = second.reshaped(*dims) if isinstance(second, Constant) else second.reshaped(dims)
    if operator in ("Add", "Mul", "Max", "Min"):
        operands.sort(key=lambda operand: isinstance(operand, Constant))
    result: Value = operands[0]
    for other in operands[1:]:
        if isinstance(result, Constant):
            assert isinstance(other, Feature)
            result = _after_constant(draft, node.layer_name, operator, result, other)
        elif isinstance(other, Constant):
            result = _before_constant(draft, node.layer_name, operator, result, other)
        else:
            result = combine(draft, node.layer_name, operator, result, other)
    assert isinstance(result, Feature)
    if node.operator == "Mean":
        return affine(draft, "", result, Constant.of(1 / len(operands)), None, "a mean")
    return result


def negate(draft: Draft, node: Node) -> Feature:
    return affine(draft, node.layer_name, node.feature(), _MINUS_ONE, None, "Neg")


def _before_constant(draft: Draft, name: str, operator: str, x: Feature, constant: Constant) -> Feature:
    x = _spread(draft, x, constant.dims)
    if _truncates_or_wraps(operator, constant):
        return unknown_function(draft, name, x, f"{operator} in {constant.values.dtype}")
    constant = constant.as_type(np.float64)
    what = f"{operator} by a constant"
    match operator:
        case "Add" | "Sub":
            return affine(draft, name, x, None, constant if operator == "Add" else constant.negated(), what)
        case "Mul" | "Div":
            return affine(draft, name, x, constant if operator == "Mul" else constant.inverted(), None, what)
        case "Max" if (low := constant.number) is not None:
            return clip(draft, name, x, low, math.inf)
        case "Min" if (high := constant.number) is not None:
            return clip(draft, name, x, -math.inf, high)
    return unknown_function(draft, name, x, f"{operator} with a constant")


def _after_constant(draft: Draft, name: str, operator: str, constant: Constant, x: Feature) -> Feature:
    x = _spread(draft, x, constant.dims)
    if operator == "Sub" and not _truncates_or_wraps(operator, constant):
        return affine(draft, name, x, _MINUS_ONE, constant.as_type(np.float64), "Sub from a constant")
    return unknown_function(draft, name, x, f"{operator} of a constant by a feature map")


def _truncates_or_wraps(operator: str, constant: Constant) -> bool:
    """Both operands have one type, so an integer constant means integer arithmetic."""
    kind = constant.values.dtype
    is_narrow = kind.itemsize < 4 and operator in ("Add", "Sub", "Mul")
    return kind.kind in "iu" and (operator == "Div" or is_narrow)


def affine(
    draft: Draft, name: str, x: Feature, scale: Constant | None, shift: Constant | None, what: str
) -> Feature:
    """x · scale + shift, for constants that broadcast to `x`. `finish` gives the layer its values."""
    if x.layout.by_axis() is None and any(part and part.values.size > 1 for part in (scale, shift)):
        x = draft.in_own_order(x)
    y = draft.add_pointwise(name, partial(NetworkBuilder.affine, scale=1.0, shift=0.0), x)
    y.step.meaning = Affine(scale and _by_channel(scale, x), shift and _by_channel(shift, x), what)
    return y


def _by_channel(constant: Constant, x: Feature) -> Constant:
    """As [channels, 1] of the layer under `x`, or as [channels, pixels] if the pixels differ."""
    if np.broadcast_shapes(constant.dims, x.dims) != x.dims:
        raise InputError(f"its constant, of shape {constant.dims}, does not fit its input, {x.dims}")
    dims = (1,) * (len(x.dims) - len(constant.dims)) + constant.dims
    axes = x.layout.by_axis() or [()] * len(dims)
    varying = [loop for size, loops in zip(dims, axes, strict=True) if size > 1 for loop in loops]
    # Along the loops that it does not vary with, one value will do, unless they go with some that it does.
    kinds = {Over.CHANNELS, *(loop.over for loop in varying)}
    loops = varying + [
        loop
        for size, nest in zip(dims, axes, strict=True)
        if size == 1
        for loop in nest
        if loop.over in kinds
    ]
    if constant.values.size == 1:
        loops = [Loop(Over.CHANNELS, x.shape.channels)]
    if (size := math.prod(loop.size for loop in loops)) > _MOST_VALUES:
        raise InputError(f"its constant would cover {size:,} values; the limit is {_MOST_VALUES:,}")

    def laid_out(values: Array) -> Array:
        repeated = np.repeat(values.ravel(), size // values.size)
        return in_layer_order(repeated, tuple(loops)).reshape(
            count(loops, Over.EXAMPLES), x.shape.channels, -1
        )

    whole = constant.moved(laid_out)
    if whole.sigma is not None and whole.dims[0] > 1:
        raise InputError("its constant is drawn for each example")
    if (whole.values != whole.values[:1]).any() and not np.isnan(whole.values).any():
        raise InputError("its constant differs between the batch's examples")
    is_even = whole.is_known and whole.sigma is None and (whole.values == whole.values[..., :1]).all()
    return whole.moved(lambda values: values[0, :, :1] if is_even else values[0])


def combine(draft: Draft, name: str, operator: str, x: Feature, y: Feature) -> Feature:
    """An operation on two feature maps."""
    if operator == "Sub":
        operator, y = "Add", affine(draft, "", y, _MINUS_ONE, None, "Sub")
    if math.prod(x.dims) < math.prod(y.dims):  # only the sizes matter to what is not commutative
        x, y = y, x
    x = _spread(draft, x, y.dims)
    y = y.reshaped((1,) * (len(x.dims) - len(y.dims)) + y.dims)
    fits = Feature.lies_like if operator == "Add" else _can_multiply
    if not fits(x, y):
        x, y = draft.unshuffled(x), draft.unshuffled(y)
    if not fits(x, y) and x.dims != y.dims:
        y = draft.reordered(y, x.shape, x.layout, f"a broadcast before {operator}")
    elif not fits(x, y):
        x, y = (y, x) if x.step.is_like_input else (x, y)
        y = draft.reordered(y, x.shape, x.layout)
    add = (
        NetworkBuilder.add
        if operator in ("Add", "Max", "Min") and x.lies_like(y)
        else NetworkBuilder.multiply
    )
    step = draft.add(name, add, x.step, y.step, keeps_sign=True)
    if operator not in ("Add", "Mul"):
        timed_as = "an add" if add is NetworkBuilder.add else "a product"
        step.stand_in = StandIn(f"{operator} of two feature maps", timed_as)
    return Feature(step, x.layout)


def _can_multiply(x: Feature, y: Feature) -> bool:
    """Whether `y` lies like `x`, or has one value for each of its channels or for each of its pixels."""
    parts = x.layout.parted(axis for axis, size in enumerate(x.dims) if size == y.dims[axis])
    if x.dims == y.dims or parts is None:
        return x.lies_like(y)
    shared, spread = parts
    shape_without = {Over.PIXELS: Shape(x.shape.channels), Over.CHANNELS: x.shape._replace(channels=1)}
    over = {loop.over for loop in spread}
    return y.layout.loops == shared and len(over) == 1 and y.shape == shape_without.get(over.pop())


def _spread(draft: Draft, x: Feature, other_dims: tuple[int, ...]) -> Feature:
    """`x` with the dims that it has after broadcasting."""
    dims = np.broadcast_shapes(x.dims, other_dims)
    x = x.reshaped((1,) * (len(dims) - len(x.dims)) + x.dims)
    return x if x.dims == dims else draft.moved("a broadcast that enlarges a feature map", [x], dims)


OPERATORS = {
    **dict.fromkeys(("Add", "Sum", "Mean", "Sub", "Mul", "Div", "Pow", "Max", "Min"), arithmetic),
    "Neg": negate,
}
