"""Pools, and reductions that are pools."""

import math

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.layout import Layout, Loop, Over, count
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators.arithmetic import affine
from shiftbnn.workloads.formats.onnx.operators.windows import Window
from shiftbnn.workloads.formats.onnx.step import Feature, Padding, StandIn, Step, layer_of
from shiftbnn.workloads.graph import Axis, Kind

_AS_GOOD_AS_MINUS_INFINITY = -1e30


def pool(draft: Draft, node: Node) -> Feature:
    x = draft.as_map(node.feature())
    kind = Kind.MAX_POOL if node.operator == "MaxPool" else Kind.AVG_POOL
    stated = Window.of(node, x.dims[2:], node.attributes["kernel_shape"])
    window = stated.rounded_up(*x.shape[1:]) if node.attributes.get("ceil_mode") else stated
    counts = kind is Kind.AVG_POOL and stated.is_padded and bool(node.attributes.get("count_include_pad"))
    counts_all = window == stated and (counts or not stated.is_padded)  # the overhang never counts
    source = x.step
    if isinstance(padding := source.meaning, Padding) and _can_take_in(kind, window, source, counts_all):
        source, window, counts = source.sources[0], window.around(padding), kind is Kind.AVG_POOL
    step = add_pool(draft, node.layer_name, kind, window, source, counts_padding=counts)
    if counts and not counts_all:
        step.stand_in = StandIn("an average pool that counts only some padding", "one that counts all")
    return draft.map_of(step, len(x.dims))


def _can_take_in(kind: Kind, window: Window, pad: Step, counts_all: bool) -> bool:
    """Whether a Pad node's values act as the pool's own padding would."""
    assert isinstance(pad.meaning, Padding)
    (source,), value = pad.sources, pad.meaning.value
    for axis, size in zip(window.around(pad.meaning), source.shape[1:], strict=True):
        last_start = (axis.output_size(size) - 1) * axis.stride - axis.before
        if axis.before >= axis.reach or last_start >= size or axis.dilation > size:
            return False  # a window could hold nothing but padding
    if kind is Kind.AVG_POOL:
        return value == 0 and counts_all
    return value <= (0 if source.is_never_negative else _AS_GOOD_AS_MINUS_INFINITY)


def add_pool(
    draft: Draft, name: str, kind: Kind, window: Window, source: Step, *, counts_padding: bool = False
) -> Step:
    keys = {"counts_padding": True} if counts_padding else {}
    return draft.add(name, layer_of(kind.value, **window.keys, **keys), source, keeps_sign=True)


def reduce(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    every_axis = range(len(x.dims))
    if node.operator.startswith("Global"):
        axes = list(every_axis[2:])
    elif not (axes := sorted(every_axis[axis] for axis in node.setting("axes", 1, []))):
        axes = [] if node.attributes.get("noop_with_empty_axes") else list(every_axis)
    kept_dims = [1 if axis in axes else size for axis, size in enumerate(x.dims)]
    other_dims = [size for axis, size in enumerate(x.dims) if axis not in axes]
    dims = kept_dims if node.attributes.get("keepdims", 1) else other_dims
    if (length := math.prod(x.dims[axis] for axis in axes)) == 1:
        return x.reshaped(dims)
    if (found := _window_over(x, axes)) is None:
        parts = x.layout.parted(axes)
        if parts and count(parts[0], Over.EXAMPLES) > 1:
            raise InputError("it reduces over the batch")
        others = [axis for axis in every_axis if axis not in axes]
        x = draft.in_own_order(x, others, f"{node.operator} over other axes than rows and columns")
        if (found := _window_over(x, axes)) is None:
            raise InputError("it reduces over the batch")
    window, loops = found
    kind = Kind.MAX_POOL if "Max" in node.operator else Kind.AVG_POOL
    y = Feature(add_pool(draft, node.layer_name, kind, window, x.step), Layout.of(dims, *loops))
    return affine(draft, "", y, Constant.of(length), None, "a sum") if node.operator == "ReduceSum" else y


def _window_over(x: Feature, axes: list[int]) -> tuple[Window, list[Loop]] | None:
    """If the axes are all rows, all columns or both: the window over them, and the loops that remain."""
    if (parts := x.layout.parted(axes)) is None:
        return None
    (reduced, others), (_, height, width) = parts, x.shape
    if count(reduced, Over.PIXELS) == height * width == math.prod(loop.size for loop in reduced):
        return Window(Axis(height), Axis(width)), list(others)
    if reduced == (Loop(Over.PIXELS, height, width),):
        return Window(Axis(height), Axis()), list(others)
    if reduced == (Loop(Over.PIXELS, width),):
        rows = [
            each._replace(stride=each.stride // width) if each.over is Over.PIXELS else each
            for each in others
        ]
        return Window(Axis(), Axis(width)), rows
    return None


OPERATORS = {
    **dict.fromkeys(("MaxPool", "AveragePool"), pool),
    **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceMax", "ReduceSum"), reduce),
}
