"""A model's inputs: their sizes, and which of their axes are channels, rows and columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import onnx

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.formats.onnx.layout import map_shape
from shiftbnn.workloads.formats.onnx.node import RESHAPES
from shiftbnn.workloads.graph import Shape

_TAKE_WEIGHTS = ("Conv", "ConvTranspose", "Gemm", "MatMul", "BatchNormalization")
_COLOUR_CHANNELS = (1, 3)


class InputOrder(NamedTuple):
    """One way to take an input tensor for a map. All compute the same, but some need a copy."""

    shape: Shape
    channels_last: bool


def stated_dims(declared: onnx.ValueInfoProto) -> list[int]:
    """An axis of any size is 0 or less."""
    return [dim.dim_value for dim in declared.type.tensor_type.shape.dim]


def is_weight(
    declared: onnx.ValueInfoProto, readers: Sequence[onnx.NodeProto], first: onnx.ValueInfoProto | None
) -> bool:
    """A model exported without its parameters lists them as further inputs, after the `first` real one."""
    dims = stated_dims(declared)
    if min(dims, default=0) < 1:
        return False
    if first and (len(dims) < 2 or dims[0] != max([1, *stated_dims(first)[:1]])):
        return True  # it has no batch axis
    return all(
        (node.op_type in _TAKE_WEIGHTS and node.input[0] != declared.name)
        or (first and node.op_type in ("Transpose", "Identity"))
        for node in readers
    )


def input_dims(declared: onnx.ValueInfoProto, size: Sequence[int] | None) -> tuple[int, ...]:
    """`size` gives the axes that the file leaves open, or else all but the batch."""
    shown = [dim.dim_value or dim.dim_param or "?" for dim in declared.type.tensor_type.shape.dim]
    problem = f"its input {declared.name!r} has the shape {shown}"
    if not 2 <= len(shown) <= 4:
        raise InputError(f"{problem}; export it with a batch axis and 1 to 3 further axes")
    batch, *example = stated_dims(declared)
    free = [axis for axis, length in enumerate(example) if length < 1]
    if size is not None and len(size) == len(example):
        example = list(size)
    elif len(size or ()) == len(free):
        for axis, length in zip(free, size or (), strict=True):
            example[axis] = length
    else:
        sample = "x".join(["224"] * len(free) or map(str, example))
        how = option(f"load_network(path, input_size={sample!r})", flag=f"--input-size {sample}")
        wanted = "the sizes that it leaves open" if free else "the size of every axis but the batch"
        raise InputError(f"{problem}; give {wanted}, as in {how}")
    return max(batch, 1), *example


def likely_orders(dims: Sequence[int], first_operator: str) -> list[InputOrder]:
    """The likeliest first. `first_operator` is the first that does not act on each value alone."""
    first = InputOrder(map_shape(dims), False)
    last = InputOrder(map_shape([dims[0], dims[-1], *dims[1:-1]]), True)
    if len(dims) == 2:
        return [first]
    if first_operator in RESHAPES and len(dims) == 3:
        return [InputOrder(Shape(1, *dims[1:]), False), first, last]
    if first_operator in RESHAPES:
        is_last = dims[3] in _COLOUR_CHANNELS and dims[1] not in _COLOUR_CHANNELS
    else:
        is_last = first_operator in ("Transpose", "MatMul")
    return [last, first] if is_last else [first, last]
