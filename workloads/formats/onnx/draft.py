"""The steps so far, and the ways to bring a tensor into the order that a layer needs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import permutations

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.layout import Layout, Loop, Over, count, map_shape
from shiftbnn.workloads.formats.onnx.step import AddLayer, Feature, StandIn, Step, layer_of
from shiftbnn.workloads.graph import Shape

_REORDERING = "a reshape or transpose that changes a map's order"


class Draft:
    def __init__(self, batch: int) -> None:
        self.batch = batch  # the file's, or 1
        self.steps: list[Step] = []
        self.left_out: Counter[str] = Counter()  # nodes that change nothing in a prediction
        self.skipped: Counter[str] = Counter()  # nodes that would, and have no stand-in
        self.shapes_wanted_of_input: list[Shape] = []
        self._trial = NetworkBuilder("")  # checks each step as it comes, and works out its shape
        self._trial_names: dict[Step, str] = {}
        self._shuffles: dict[tuple[Step, int], Step] = {}  # so that all readers of one share its layer

    def add(self, name: str, add: AddLayer, *sources: Step, keeps_sign: bool = False) -> Step:
        step = Step(name, add, list(sources), Shape(0))
        self._trial_names[step] = step.add_to(self._trial, [self._trial_names[each] for each in sources])
        step.shape = self._trial.shape_of(self._trial_names[step])
        step.is_never_negative = keeps_sign and all(source.is_never_negative for source in sources)
        self.steps.append(step)
        return step

    def add_pointwise(self, name: str, add: AddLayer, x: Feature) -> Feature:
        """A step that acts on each value alone, so that the tensor's order does not matter."""
        step = self.add(name, add, x.step)
        step.is_like_input = x.step.is_like_input
        return Feature(step, x.layout)

    def map_of(self, step: Step, rank: int) -> Feature:
        """A step's output as [batch, channels], and then its columns, or its rows and columns."""
        dims = (self.batch, step.shape.channels, *step.shape[1:][4 - rank :])
        return Feature(step, Layout.of_map(dims, self.batch, step.shape))

    def is_map(self, x: Feature) -> bool:
        rank = len(x.dims)
        return (
            2 <= rank <= 4 and map_shape(x.dims) == x.shape and x.layout == self.map_of(x.step, rank).layout
        )

    def map_order(self, x: Feature) -> tuple[int, ...] | None:
        """The axes of `x` that are its layer's batch, channels, rows and columns, if it has them all."""
        for order in permutations(range(len(x.dims))) if len(x.dims) <= 4 else ():
            if (layout := x.layout.transposed(order)) and self.is_map(Feature(x.step, layout)):
                return order
        return None

    def as_map(self, x: Feature) -> Feature:
        """`x` as the plain output of a layer, as a convolution or a pool must read it."""
        if not 3 <= len(x.dims) <= 4:
            raise InputError(f"its input is {x.dims}; only maps of one or two dimensions are supported")
        if x.dims[0] != self.batch:
            raise InputError(f"its input is {x.dims}; the batch of {self.batch} must be the first axis")
        if not self.is_map(x):
            self.note_misfit([x], map_shape(x.dims))
        x = self.unshuffled(x)
        return x if self.is_map(x) else self.reordered(x, map_shape(x.dims), None)

    def with_channels(self, x: Feature, axes: Sequence[int]) -> Feature:
        """`x` from a layer whose channels are these axes, and whose pixels are the others."""
        parts = x.layout.parted(axes)
        if parts and count(parts[0], Over.PIXELS) == count(parts[1], Over.CHANNELS) == 1:
            return x
        return self.in_own_order(x, axes)

    def in_own_order(
        self, x: Feature, channel_axes: Sequence[int] = (1,), what: str = _REORDERING
    ) -> Feature:
        """A stand-in that holds `x` with these axes as its channels."""
        return self.reordered(x, *self._fresh(x.dims, channel_axes), what)

    def unshuffled(self, x: Feature) -> Feature:
        """If the channels of `x` are interleaved, a shuffle layer does that here."""
        if (found := x.layout.without_shuffle()) is None:
            return x
        groups, layout = found
        if (x.step, groups) not in self._shuffles:
            shuffle = layer_of("shuffle", groups=groups)
            self._shuffles[x.step, groups] = self.add("", shuffle, x.step, keeps_sign=True)
        return Feature(self._shuffles[x.step, groups], layout)

    def reordered(self, x: Feature, shape: Shape, layout: Layout | None, what: str = _REORDERING) -> Feature:
        """A stand-in that has this shape and layout, which is by default a map's."""
        layout = layout or Layout.of_map(x.dims, self.batch, shape)
        self.note_misfit([x], shape)
        return Feature(self.copy(what, [x], shape), layout)

    def moved(
        self,
        what: str,
        parts: Sequence[Feature],
        dims: Sequence[int],
        channel_axes: Iterable[int] | None = None,
    ) -> Feature:
        """A stand-in for any movement of data. By default its channels are the axes that were channels."""
        if channel_axes is None:
            axes = parts[0].layout.by_axis() or []
            channel_axes = [axis for axis, loops in enumerate(axes) if count(loops, Over.CHANNELS) > 1]
        shape, layout = self._fresh(dims, list(channel_axes))
        return Feature(self.copy(what, parts, shape), layout)

    def copy(self, what: str, parts: Sequence[Feature], shape: Shape) -> Step:
        """The stand-in's step."""
        step = self.add("", layer_of("rearrange", shape=list(shape)), *(part.step for part in parts))
        step.stand_in = StandIn(what, "a copy")
        return step

    def note_misfit(self, parts: Sequence[Feature], shape: Shape) -> None:
        """Tells the importer that another order of the input might save a step."""
        if any(part.step.is_like_input for part in parts):
            self.shapes_wanted_of_input.append(shape)

    def _fresh(self, dims: Sequence[int], channel_axes: Sequence[int]) -> tuple[Shape, Layout]:
        """The shape and layout of a layer that holds a tensor of these dims in their own order."""
        holders = [axis for axis, size in enumerate(dims) if size % self.batch == 0]
        if not holders:
            raise InputError(f"its result, {tuple(dims)}, mixes the batch's {self.batch} examples")
        batch_axis = min(holders, key=lambda axis: dims[axis] != self.batch)
        sizes = [size // self.batch if axis == batch_axis else size for axis, size in enumerate(dims)]
        roles = [Over.CHANNELS if axis in channel_axes else Over.PIXELS for axis in range(len(dims))]
        loops = []
        for axis, (size, role) in enumerate(zip(sizes, roles, strict=True)):
            inner = [sizes[later] for later in range(axis + 1, len(dims)) if roles[later] is role]
            loops += [Loop(Over.EXAMPLES, self.batch)] * (axis == batch_axis)
            loops.append(Loop(role, size, math.prod(inner)))
        sides = [1, *(loop.size for loop in loops if loop.over is Over.PIXELS and loop.size > 1)]
        return Shape(count(loops, Over.CHANNELS), math.prod(sides[:-1]), sides[-1]), Layout.of(dims, *loops)
