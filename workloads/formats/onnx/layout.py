"""Where each value of an ONNX tensor lies in a layer's output.

Reshapes and transposes move no data, so the importer only follows them. It describes a tensor as a nest of
loops over the examples, channels and pixels of a layer. An operator then looks at the loops to learn what
it really acts on, whatever the tensor's axes are called.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import chain
from typing import Any, NamedTuple

from numpy.typing import NDArray

from shiftbnn.workloads.graph import Shape


class Over(IntEnum):
    EXAMPLES = 0
    CHANNELS = 1
    PIXELS = 2  # in raster order


class Loop(NamedTuple):
    over: Over
    size: int
    stride: int = 1


Loops = tuple[Loop, ...]


def merged(loops: Iterable[Loop]) -> Loops:
    """The shortest nest that visits the same values in the same order, so that equal orders compare equal."""
    nest: list[Loop] = []
    for loop in loops:
        if nest and nest[-1].over is loop.over and nest[-1].stride == loop.size * loop.stride:
            nest[-1] = loop._replace(size=nest[-1].size * loop.size)
        elif loop.size != 1:
            nest.append(loop)
    return tuple(nest)


def count(loops: Iterable[Loop], over: Over) -> int:
    return math.prod(loop.size for loop in loops if loop.over is over)


class Layout(NamedTuple):
    dims: tuple[int, ...]  # the tensor's
    loops: Loops  # outermost first; they visit the tensor's values in row-major order

    @classmethod
    def of(cls, dims: Iterable[int], *loops: Loop) -> Layout:
        return cls(tuple(dims), merged(loops))

    @classmethod
    def of_map(cls, dims: Iterable[int], batch: int, shape: Shape, *, channels_last: bool = False) -> Layout:
        inner = Loop(Over.CHANNELS, shape.channels), Loop(Over.PIXELS, shape.height * shape.width)
        return cls.of(dims, Loop(Over.EXAMPLES, batch), *(inner[::-1] if channels_last else inner))

    def by_axis(self) -> list[Loops] | None:
        """Each axis's loops. None if a reshape has cut across them, as from 2×3 to 3×2."""
        waiting, axes = list(self.loops), []
        for size in reversed(self.dims):
            inside: list[Loop] = []
            while size > 1:
                loop = waiting.pop()
                taken = min(size, loop.size)
                if size % taken or loop.size % taken:
                    return None
                if taken < loop.size:
                    waiting.append(Loop(loop.over, loop.size // taken, loop.stride * taken))
                inside.insert(0, loop._replace(size=taken))
                size //= taken
            axes.append(tuple(inside))
        return axes[::-1]

    def transposed(self, order: Sequence[int]) -> Layout | None:
        if (axes := self.by_axis()) is None:
            return None
        return Layout.of((self.dims[axis] for axis in order), *chain(*(axes[axis] for axis in order)))

    def parted(self, chosen: Iterable[int]) -> tuple[Loops, Loops] | None:
        """The loops of the chosen axes, and those of the others."""
        chosen = sorted(chosen)
        others = [axis for axis in range(len(self.dims)) if axis not in chosen]
        if chosen == list(range(len(others), len(self.dims))):  # only the boundary between them matters
            halves = (math.prod(self.dims[axis] for axis in axes) for axes in (others, chosen))
            axes = self._replace(dims=tuple(halves)).by_axis()
            return None if axes is None else (axes[1], axes[0])
        if (axes := self.by_axis()) is None:
            return None
        return merged(chain(*(axes[i] for i in chosen))), merged(chain(*(axes[i] for i in others)))

    def channel_blocks(self, axis: int) -> ChannelBlocks | None:
        """None unless going along `axis` goes through the channels from first to last."""
        if (axes := self.by_axis()) is None:
            return None
        outer, inner = list(chain(*axes[:axis])), list(chain(*axes[axis:]))
        is_over_channels = axes[axis] and inner[0].over is Over.CHANNELS
        blocks = inner.pop(0) if is_over_channels else Loop(Over.CHANNELS, 1, count(inner, Over.CHANNELS))
        if count(outer, Over.CHANNELS) > 1 or blocks.stride != count(inner, Over.CHANNELS):
            return None
        return ChannelBlocks(merged(outer), merged(inner), self.dims[axis] // blocks.size, blocks.stride)

    def without_shuffle(self) -> tuple[int, Layout] | None:
        """If the channels come as a shuffle of g groups puts them: g, and the layout after that layer."""
        places = [place for place, loop in enumerate(self.loops) if loop.over is Over.CHANNELS]
        if len(places) != 2 or places[1] != places[0] + 1:
            return None
        first, last = places
        whole = Loop(Over.CHANNELS, count(self.loops, Over.CHANNELS))
        return self.loops[last].size, Layout.of(
            self.dims, *self.loops[:first], whole, *self.loops[last + 1 :]
        )


class ChannelBlocks(NamedTuple):
    """An axis that steps through equal blocks of channels, between the loops outside and inside it."""

    outer: Loops
    inner: Loops
    length: int  # of a block along the axis
    channels: int  # in a block

    def layout(self, dims: Sequence[int], axis: int) -> Layout:
        """Of a tensor that has fewer or more such blocks."""
        blocks = Loop(Over.CHANNELS, dims[axis] // self.length, self.channels)
        return Layout.of(dims, *self.outer, blocks, *self.inner)


def in_layer_order(values: NDArray[Any], loops: Loops) -> NDArray[Any]:
    """Sorts the last axis, which `loops` run along, by example, then channel, then pixel."""
    order = sorted(range(len(loops)), key=lambda place: (loops[place].over, -loops[place].stride))
    if order == sorted(order):
        return values
    nested = values.reshape(-1, *(loop.size for loop in loops))
    return nested.transpose(0, *(place + 1 for place in order)).reshape(values.shape)


def map_shape(dims: Sequence[int]) -> Shape:
    """The shape of a channels-first tensor. A sequence is a map of one row."""
    _, channels, *pixels = dims
    return Shape(channels, *[1, 1, *pixels][-2:])
