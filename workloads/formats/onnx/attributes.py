"""ONNX's ways of stating shapes, windows and per-channel constants, in the layer graph's terms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.values import Constant, Feature, Node
from shiftbnn.workloads.graph import Axis, Shape


def map_shape(dims: Sequence[int]) -> Shape:
    """The shape of a channels-first tensor. A sequence is a map of one row."""
    _, channels, *pixels = dims
    return Shape(channels, *[1, 1, *pixels][-2:])


def window_of(node: Node, x: Feature, kernel: Sequence[int]) -> tuple[Axis, Axis]:
    """A Conv's or a pool's window, with the padding of a Pad node before it."""
    count = len(x.dims) - 2
    strides, dilations = (node.attributes.get(name, [1] * count) for name in ("strides", "dilations"))
    pads = node.attributes.get("pads", [0] * 2 * count)
    rule = node.attributes.get("auto_pad", b"NOTSET")
    axes = [Axis(), Axis()]
    for size, *fields in zip(x.dims[2:], kernel, strides, dilations, pads[:count], pads[count:], strict=True):
        axis = Axis(*fields)
        if rule in (b"SAME_UPPER", b"SAME_LOWER"):
            total = max((math.ceil(size / axis.stride) - 1) * axis.stride + axis.reach - size, 0)
            before = total // 2 if rule == b"SAME_UPPER" else total - total // 2
            axis = axis._replace(before=before, after=total - before)
        axes.append(axis)
    rows, columns = axes[-2:]
    top, left, bottom, right = x.padding
    return (
        rows._replace(before=rows.before + top, after=rows.after + bottom),
        columns._replace(before=columns.before + left, after=columns.after + right),
    )


def rounded_up(axis: Axis, size: int) -> Axis:
    """A pool's ceil_mode: one more window over the edge, if it starts inside the input."""
    overhang = (axis.reach - size - axis.before - axis.after) % axis.stride
    wider = axis._replace(after=axis.after + overhang)
    return wider if (wider.output_size(size) - 1) * axis.stride < axis.before + size else axis


def clip_limit(node: Node, name: str, position: int, unbounded: float) -> float:
    (limit,) = np.ravel(node.setting(name, position, unbounded)).tolist()
    # Exporters write the largest float32 for "no limit".
    return math.copysign(math.inf, limit) if abs(limit) >= float(np.finfo(np.float32).max) else limit


def per_channel(constant: Constant, x: Feature) -> NDArray[np.float64]:
    """A constant that is broadcast against `x`, as one value for each channel of x's layer."""
    if np.broadcast_shapes(constant.dims, (1, *x.dims[1:])) != (1, *x.dims[1:]):
        raise InputError(f"its constant, of shape {constant.dims}, does not fit its input, {x.dims}")
    channels = x.shape.channels
    dims = (1,) * (len(x.dims) - len(constant.dims)) + constant.dims
    if x.order is None and x.dims[1] == channels and math.prod(dims[2:]) == 1:
        return np.broadcast_to(constant.values.ravel(), channels).astype(np.float64)
    places = x.places()
    values = np.empty(places.size)
    values[places] = np.broadcast_to(constant.values.reshape(dims[1:]), places.shape)
    by_channel = values.reshape(channels, -1)
    if (by_channel != by_channel[:, :1]).any():
        raise InputError("its constant differs from pixel to pixel; only one value per channel is supported")
    return by_channel[:, 0]
