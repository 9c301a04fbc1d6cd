"""Describe a network in Python. Shapes are worked out, and mistakes reported, as each layer is added."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from shiftbnn.errors import InputError
from shiftbnn.workloads.activations import (
    Clip,
    activation_called,
)
from shiftbnn.workloads.assembly import Assembly
from shiftbnn.workloads.graph import (
    Kind,
    Layer,
    Shape,
)
from shiftbnn.workloads.layer_keys import Sizes, layer_from_keys, spread
from shiftbnn.workloads.layer_keys import window as window
from shiftbnn.workloads.shapes import check_axis, check_range

_INFERRED = Shape(0)


class NetworkBuilder(Assembly):
    """Each method adds a layer that reads `source` and returns the new layer's name, to be read in turn.

    >>> net = NetworkBuilder("tiny")
    >>> x = net.relu(net.conv(net.input(1, 28, 28), 8, kernel=3, padding=1))
    >>> x = net.fc(net.max_pool(x, 2), 10)
    >>> net.build().weights
    15752
    """

    def input(self, channels: int, height: int = 1, width: int = 1, *, name: str = "") -> str:
        return self.append(Layer(name, Kind.INPUT, Shape(channels, height, width)))

    def conv(
        self,
        source: str,
        channels: int,
        kernel: Sizes,
        *,
        stride: Sizes = 1,
        padding: Sizes = 0,
        dilation: Sizes = 1,
        groups: int = 1,
        bias: bool = True,
        name: str = "",
    ) -> str:
        rows, columns = window(kernel, stride, padding, dilation)
        return self.append(Layer(name, Kind.CONV, Shape(channels), (), rows, columns, groups, bias), source)

    def fc(self, source: str, outputs: int, *, bias: bool = True, name: str = "") -> str:
        """A fully connected layer. It flattens its input."""
        return self.append(Layer(name, Kind.FC, Shape(outputs), bias=bias), source)

    def max_pool(
        self, source: str, kernel: Sizes, *, stride: Sizes | None = None, padding: Sizes = 0, name: str = ""
    ) -> str:
        """The stride defaults to the kernel's size."""
        rows, columns = window(kernel, kernel if stride is None else stride, padding)
        return self.append(Layer(name, Kind.MAX_POOL, _INFERRED, (), rows, columns), source)

    def avg_pool(
        self,
        source: str,
        kernel: Sizes,
        *,
        stride: Sizes | None = None,
        padding: Sizes = 0,
        counts_padding: bool = False,
        name: str = "",
    ) -> str:
        """The stride defaults to the kernel's size. With `counts_padding`, padding counts as zeros."""
        rows, columns = window(kernel, kernel if stride is None else stride, padding)
        layer = Layer(name, Kind.AVG_POOL, _INFERRED, (), rows, columns, counts_padding=counts_padding)
        return self.append(layer, source)

    def global_pool(self, source: str, *, name: str = "") -> str:
        """The mean of each channel."""
        return self.avg_pool(source, self.shape_of(source)[1:], stride=1, name=name)

    def add(self, first: str, second: str, *, name: str = "") -> str:
        return self.append(Layer(name, Kind.ADD, _INFERRED), first, second)

    def multiply(self, first: str, second: str, *, name: str = "") -> str:
        """Value by value. One of the two may have a single value for each channel, or for each pixel."""
        if self.shape_of(first).size < self.shape_of(second).size:
            first, second = second, first
        return self.layer("multiply", first, second, name=name)

    def affine(self, source: str, scale: Any = 1, shift: Any = 0, *, name: str = "") -> str:
        """scale·x + shift, never trained. Each is one number, or a sequence with one for each channel."""
        return self.layer("affine", source, scale=scale, shift=shift, name=name)

    def concat(self, *sources: str, axis: int = 0, name: str = "") -> str:
        """Join feature maps along their channels, or with `axis` 1 or 2 along their rows or columns."""
        return self.layer("concat", *sources, axis=axis, name=name)

    def slice(
        self,
        source: str,
        channels: tuple[int, int] | None = None,
        rows: tuple[int, int] | None = None,
        columns: tuple[int, int] | None = None,
        *,
        name: str = "",
    ) -> str:
        """Each range is (start, stop), and defaults to all."""
        given = zip((channels, rows, columns), self.shape_of(source), strict=True)
        starts, stops = zip(*(bounds or (0, size) for bounds, size in given), strict=True)
        shape = Shape(*(stop - start for start, stop in zip(starts, stops, strict=True)))
        return self.append(Layer(name, Kind.SLICE, shape, settings=starts), source)

    def shuffle(self, source: str, groups: int, *, name: str = "") -> str:
        """Interleave the channels of `groups` groups, as ShuffleNet does."""
        return self.append(Layer(name, Kind.SHUFFLE, _INFERRED, groups=groups), source)

    def relu(self, source: str, *, name: str = "") -> str:
        return self.clip(source, 0.0, name=name)

    def clip(self, source: str, low: float = -math.inf, high: float = math.inf, *, name: str = "") -> str:
        """It becomes part of `source`, at no cost, unless another layer reads the unclipped values."""
        activation = Clip(float(low), float(high))
        return self.append(Layer(name, Kind.ACTIVATION, _INFERRED, activation=activation), source)

    def activation(
        self,
        source: str,
        function: str,
        *,
        alpha: float | None = None,
        beta: float | None = None,
        name: str = "",
    ) -> str:
        """By name, such as "tanh". A monotonic one becomes part of `source`, as a clip does."""
        activation = activation_called(function, alpha, beta)
        return self.append(Layer(name, Kind.ACTIVATION, _INFERRED, activation=activation), source)

    # The kinds below can be timed but not computed.

    def conv_transpose(
        self,
        source: str,
        channels: int,
        kernel: Sizes,
        *,
        stride: Sizes = 1,
        padding: Sizes = 0,
        output_padding: Sizes = 0,
        dilation: Sizes = 1,
        groups: int = 1,
        bias: bool = True,
        activation: Any = "none",
        name: str = "",
    ) -> str:
        """Two layers: a 1×1 convolution with a channel for each tap, and one that puts the taps in place."""
        rows, columns = axes = window(kernel, stride, padding, dilation)
        check_range("the number of output channels", channels)
        sizes = []
        for axis, size, extra in zip(
            axes, self.shape_of(source)[1:], spread("output padding", output_padding), strict=True
        ):
            check_axis(axis)
            check_range("the output padding", extra, 0, axis.stride - 1)
            sizes.append((size - 1) * axis.stride + axis.reach - axis.before - axis.after + extra)
        if groups and channels % groups:
            raise InputError(f"{groups} groups do not divide {channels} output channels")
        taps = self.conv(
            source, channels * rows.kernel * columns.kernel, 1, groups=groups, bias=bias, name=name
        )
        keys = {"kernel": kernel, "stride": stride, "padding": padding, "dilation": dilation}
        fold = layer_from_keys(Kind.FOLD, keys | {"shape": [channels, *sizes], "activation": activation})
        return self._follow(taps, replace(fold, name=self.unused_name(f"{taps}.fold")))

    def resize(self, source: str, height: int, width: int, *, linear: bool = False, name: str = "") -> str:
        shape = self.shape_of(source).channels, height, width
        return self.layer("resize", source, shape=shape, linear=int(linear), name=name)

    def matmul(self, first: str, second: str, *, groups: int = 1, name: str = "") -> str:
        """In each group, a pixel's K channels in `first` times K × N values of `second` give N channels."""
        return self.layer("matmul", first, second, groups=groups, name=name)

    def softmax(self, source: str, *, groups: int = 1, name: str = "") -> str:
        """Over each group of a pixel's channels. The loss has a softmax of its own."""
        return self.layer("softmax", source, groups=groups, name=name)

    def layer_norm(self, source: str, *, groups: int = 1, name: str = "") -> str:
        """Over each group of a pixel's channels."""
        return self.layer("layer_norm", source, groups=groups, name=name)

    def reshape(self, source: str, channels: int, height: int = 1, width: int = 1, *, name: str = "") -> str:
        """The same values under another shape, at no cost."""
        return self.layer("reshape", source, shape=(channels, height, width), name=name)

    def rearrange(
        self, sources: str | Sequence[str], channels: int, height: int = 1, width: int = 1, *, name: str = ""
    ) -> str:
        """Any movement of data from one or more layers, such as a transpose, at the cost of a copy."""
        sources = [sources] if isinstance(sources, str) else sources
        return self.layer("rearrange", *sources, shape=(channels, height, width), name=name)

    def constant(self, channels: int, height: int = 1, width: int = 1, *, name: str = "") -> str:
        """A frozen map, such as a position embedding."""
        return self.layer("constant", shape=(channels, height, width), name=name)
