"""Operators that cut, join, pad or resize feature maps."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators.pools import add_pool
from shiftbnn.workloads.formats.onnx.operators.views import transposed
from shiftbnn.workloads.formats.onnx.operators.windows import Window
from shiftbnn.workloads.formats.onnx.step import Feature, Padding, StandIn, Step, layer_of
from shiftbnn.workloads.graph import Axis, Kind, Shape


def concat(draft: Draft, node: Node) -> Feature:
    all_dims = [operand.dims for operand in node.operands if operand is not None]
    axis = node.axis(len(all_dims[0]), 1)
    if len({_with(dims, axis, 0) for dims in all_dims}) > 1:
        raise InputError(f"it joins tensors that differ along other axes: {', '.join(map(str, all_dims))}")
    dims = _with(all_dims[0], axis, sum(each[axis] for each in all_dims))
    if len(node.features) < len(all_dims):
        return draft.moved("Concat with a constant", node.features, dims)
    if len(all_dims) == 1:
        return node.feature()
    parts = [draft.unshuffled(part) for part in node.features]
    steps, order = [part.step for part in parts], draft.map_order(parts[0])
    if (
        order
        and order.index(axis) > 0
        and all(draft.is_map(transposed(draft, part, order)) for part in parts)
    ):
        along = 0 if order.index(axis) == 1 else order.index(axis) + 3 - len(dims)
        join = partial(NetworkBuilder.concat, axis=along)
        return _in_order(draft, draft.add(node.layer_name, join, *steps, keeps_sign=True), order)
    blocks, *others = {part.layout.channel_blocks(axis) for part in parts}
    if blocks and not others and len({part.shape[1:] for part in parts}) == 1:
        step = draft.add(node.layer_name, NetworkBuilder.concat, *steps, keeps_sign=True)
        return Feature(step, blocks.layout(dims, axis))
    return draft.moved("Concat of maps that lie differently", parts, dims)


def split(draft: Draft, node: Node) -> list[Feature]:
    x, count = node.feature(), len(node.proto.output)
    axis = node.axis(len(x.dims), 0)
    size = x.dims[axis]
    even = [min(part * math.ceil(size / count), size) for part in range(1, count + 1)]
    ends = list(accumulate(lengths)) if (lengths := node.setting("split", 1)) else even
    if len(ends) != count or ends[-1] != size:
        raise InputError(f"its {count} parts, of sizes {lengths}, do not make up its input's {size}")
    return [_taken(draft, node, x, axis, range(start, end)) for start, end in pairwise([0, *ends])]


def slice_(draft: Draft, node: Node) -> Feature:
    x, starts, ends = node.feature(), node.setting("starts", 1), node.setting("ends", 2)
    axes, steps = node.setting("axes", 3, range(len(starts))), node.setting("steps", 4, [1] * len(starts))
    for axis, *bounds in zip(axes, starts, ends, steps, strict=True):
        x = _taken(draft, node, x, range(len(x.dims))[axis], range(x.dims[axis])[slice(*bounds)])
    return x


def gather(draft: Draft, node: Node) -> Feature:
    x, indices = node.feature(), node.weights(1)
    axis = node.axis(len(x.dims), 0)
    dims = (*x.dims[:axis], *indices.dims, *x.dims[axis + 1 :])
    places = [range(x.dims[axis])[index] for index in node.setting("indices", 1)]
    if places == list(run := range(places[0], places[0] + len(places))):
        return _taken(draft, node, x, axis, run).reshaped(dims)
    return draft.moved("Gather of scattered values", [x], _with(x.dims, axis, len(places))).reshaped(dims)


def _taken(draft: Draft, node: Node, x: Feature, axis: int, places: range) -> Feature:
    if not places:
        raise InputError("its result is empty")
    if places == range(x.dims[axis]):
        return x
    x, dims = draft.unshuffled(x), _with(x.dims, axis, len(places))
    order, stride = draft.map_order(x), places.step if len(places) > 1 else 1
    start, stop = places[0], places[-1] + 1
    if order and order.index(axis) > 1 and stride > 0:
        is_rows = order.index(axis) == 2 and len(dims) == 4
        step = x.step
        if start or stop + stride <= x.dims[axis]:
            rows, columns = ((start, stop), None) if is_rows else (None, (start, stop))
            cut = partial(NetworkBuilder.slice, rows=rows, columns=columns)
            step = draft.add(node.layer_name, cut, step, keeps_sign=True)
        if stride > 1:  # a pool over one value skips the others
            window = Window(Axis(1, stride), Axis()) if is_rows else Window(Axis(), Axis(1, stride))
            step = add_pool(draft, node.layer_name, Kind.MAX_POOL, window, step)
        return _in_order(draft, step, order)
    blocks = x.layout.channel_blocks(axis)
    if blocks and stride == 1 and start % blocks.length == stop % blocks.length == 0:
        first, end = (place // blocks.length * blocks.channels for place in (start, stop))
        cut = partial(NetworkBuilder.slice, channels=(first, end))
        return Feature(draft.add(node.layer_name, cut, x.step, keeps_sign=True), blocks.layout(dims, axis))
    return draft.moved(f"{node.operator} that takes no block of a map", [x], dims)


def pad(draft: Draft, node: Node) -> Feature:
    x, amounts = node.feature(), node.setting("pads", 1)
    rank = len(x.dims)
    before, after = [0] * rank, [0] * rank
    axes = node.setting("axes", 3, range(rank))
    for axis, first, last in zip(axes, amounts[: len(axes)], amounts[len(axes) :], strict=True):
        before[axis], after[axis] = first, last
    if not any(amounts):
        return x
    x = draft.unshuffled(x)
    what, order = "Pad that no convolution or pool can take in", draft.map_order(x)
    is_around_map = order and not any(before[axis] or after[axis] for axis in order[:2]) and min(amounts) >= 0
    if not (order and is_around_map and node.attributes.get("mode", b"constant") == b"constant"):
        draft.note_misfit([x], x.shape)
        return draft.moved(what, [x], [sum(sizes) for sizes in zip(before, x.dims, after, strict=True)])
    top, left = [0, *(before[axis] for axis in order[2:])][-2:]
    bottom, right = [0, *(after[axis] for axis in order[2:])][-2:]
    channels, height, width = x.shape
    step = draft.copy(what, [x], Shape(channels, top + height + bottom, left + width + right))
    (value,) = np.ravel(node.setting("value", 2, 0.0)).tolist()
    step.meaning = Padding((top, left, bottom, right), value)
    return _in_order(draft, step, order)


def resize(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    is_old = node.operator == "Upsample" or node.opset < 11  # then it has no region of interest
    scales, sizes = node.setting("scales", 1 if is_old else 2), node.setting("sizes", 3)
    axes, dims = node.attributes.get("axes", range(len(x.dims))), list(x.dims)
    if node.attributes.get("keep_aspect_ratio_policy", b"stretch") != b"stretch":
        raise InputError("keep_aspect_ratio_policy is not supported; give the sizes themselves")
    for axis, value in zip(axes, sizes or scales, strict=True):
        dims[axis] = value if sizes else math.floor(np.float32(value) * np.float32(dims[axis]))
    order = draft.map_order(x) or tuple(range(len(dims)))
    if any(dims[axis] != x.dims[axis] for axis in order[:2]):
        return draft.moved(f"{node.operator} of other axes than rows and columns", [x], dims)
    mode = node.attributes.get("mode", b"nearest")
    height, width = [1, *(dims[axis] for axis in order[2:])][-2:]
    add = layer_of("resize", shape=[dims[order[1]], height, width], linear=int(mode != b"nearest"))
    step = draft.add(node.layer_name, add, draft.as_map(transposed(draft, x, order)).step)
    if mode == b"cubic":
        step.stand_in = StandIn("a cubic Resize", "a linear one")
    return _in_order(draft, step, order)


def repeat(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    if node.operator == "Expand":
        dims = np.broadcast_shapes(x.dims, node.setting("shape", 1))
    else:
        dims = tuple(size * times for size, times in zip(x.dims, node.setting("repeats", 1), strict=True))
    x = x.reshaped((1,) * (len(dims) - len(x.dims)) + x.dims)
    return x if dims == x.dims else draft.moved(node.operator, [x], dims)


def trade_depth_and_space(draft: Draft, node: Node) -> Feature:
    x, side = draft.as_map(node.feature()), node.attributes["blocksize"]
    batch, channels, height, width = x.dims
    if node.operator == "DepthToSpace":
        dims = batch, channels // side**2, height * side, width * side
    else:
        dims = batch, channels * side**2, height // side, width // side
    return draft.moved(node.operator, [x], dims, [1])


def _in_order(draft: Draft, step: Step, map_order: Sequence[int]) -> Feature:
    """A step's output with its axes where `Draft.map_order` found those of the input."""
    return transposed(draft, draft.map_of(step, len(map_order)), np.argsort(map_order).tolist())


def _with(dims: Sequence[int], axis: int, size: int) -> tuple[int, ...]:
    return (*dims[:axis], size, *dims[axis + 1 :])


OPERATORS: dict[str, Callable[[Draft, Node], Feature | list[Feature]]] = {
    "Concat": concat,
    "Split": split,
    "Slice": slice_,
    "Gather": gather,
    "Pad": pad,
    **dict.fromkeys(("Resize", "Upsample"), resize),
    **dict.fromkeys(("Expand", "Tile"), repeat),
    **dict.fromkeys(("DepthToSpace", "SpaceToDepth"), trade_depth_and_space),
}
