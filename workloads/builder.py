"""Describe a network in Python. Shapes are worked out, and mistakes reported, as each layer is added."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.workloads.activations import (
    LINEAR,
    Clip,
    activation_called,
    activation_name,
    combined,
    needs_input,
)
from shiftbnn.workloads.graph import (
    POOLS,
    InitialMean,
    Kind,
    Layer,
    Network,
    Shape,
    SourceInput,
    check_layer_count,
    output_shape,
)
from shiftbnn.workloads.layer_keys import Sizes, layer_from_keys, spread
from shiftbnn.workloads.layer_keys import window as window
from shiftbnn.workloads.shapes import check_axis, check_range

KIND_NAMES = {kind.value: kind for kind in Kind}
_INFERRED = Shape(0)


class NetworkBuilder:
    """Each method adds a layer that reads `source` and returns the new layer's name, to be read in turn.

    >>> net = NetworkBuilder("tiny")
    >>> x = net.relu(net.conv(net.input(1, 28, 28), 8, kernel=3, padding=1))
    >>> x = net.fc(net.max_pool(x, 2), 10)
    >>> net.build().weights
    15752
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._layers: list[Layer] = []
        self._indices: dict[str, int] = {}
        self._numbers: Counter[str] = Counter()
        self._repeats: Counter[str] = Counter()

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

    def layer(self, kind: str, /, *sources: str, name: str = "", **keys: Any) -> str:
        """A layer of any kind, with the keys that it has in a network file."""
        if kind not in KIND_NAMES:
            raise unknown_name("kind", kind, KIND_NAMES)
        return self.append(layer_from_keys(KIND_NAMES[kind], keys, name), *sources)

    def append(self, layer: Layer, *sources: str) -> str:
        """Add any layer, filling in its inputs, its shape and, if that is empty, its name."""
        check_layer_count(len(self._layers) + 1)
        name = layer.name or self._next_name(layer)
        if needs_input(activation := layer.activation) and layer.kind is not Kind.ACTIVATION:
            self.append(replace(layer, name=name, activation=LINEAR), *sources)
            own_name = self.unused_name(f"{name}.{activation_name(activation)}")
            return self._follow(name, Layer(own_name, Kind.ACTIVATION, _INFERRED, activation=activation))
        try:
            if name in self._indices:
                raise InputError("the name is taken; every layer needs a name of its own")
            inputs = tuple(map(self._index_of, sources))
            shape = output_shape(layer, [self._layers[index].shape for index in inputs])
        except InputError as error:
            raise InputError(f"layer {name!r}: {error}") from None
        self._indices[name] = len(self._layers)
        self._layers.append(replace(layer, name=name, inputs=inputs, shape=shape))
        return name

    def _follow(self, name: str, layer: Layer) -> str:
        """Adds the second part of what the caller knows as one layer. Its readers get that part's output."""
        self._indices[name] = self._indices[self.append(layer, name)]
        return name

    def shape_of(self, name: str) -> Shape:
        return self._layers[self._index_of(name)].shape

    def unused_name(self, wanted: str) -> str:
        """`wanted`, numbered if it is taken: for files whose names repeat."""
        name = wanted
        while name in self._indices:
            self._repeats[wanted] += 1
            name = f"{wanted}#{self._repeats[wanted] + 1}"
        return name

    def build(
        self,
        *,
        left_out: Iterable[str] = (),
        timing_only: str = "",
        initial_means: Mapping[str, InitialMean] | None = None,
        initial_sigmas: Mapping[str, InitialMean] | None = None,
        source_input: SourceInput | None = None,
        loss: str = "softmax",
    ) -> Network:
        """The network whose output is the layer added last."""
        if not timing_only and sum(layer.kind is Kind.INPUT for layer in self._layers) > 1:
            timing_only = "it has more than one input"
        layers = _fuse_activations(self._layers)
        means, sigmas = dict(initial_means or {}), dict(initial_sigmas or {})
        return Network(self.name, layers, tuple(left_out), timing_only, means, sigmas, source_input, loss)

    def _index_of(self, name: str) -> int:
        if name not in self._indices:
            raise unknown_name("earlier layer", str(name), list(self._indices)[-20:])
        return self._indices[name]

    def _next_name(self, layer: Layer) -> str:
        if layer.kind is Kind.INPUT and not self._layers:
            return "input"
        stem = "pool" if layer.kind in POOLS else "act" if layer.kind is Kind.ACTIVATION else layer.kind.value
        while True:
            self._numbers[stem] += 1
            if (name := f"{stem}{self._numbers[stem]}") not in self._indices:
                return name


def _fuse_activations(layers: Sequence[Layer]) -> tuple[Layer, ...]:
    readers = Counter(source for layer in layers for source in layer.inputs)
    fused: list[Layer] = []
    moved_to: list[int] = []
    for layer in layers:
        inputs = tuple(moved_to[source] for source in layer.inputs)
        if layer.kind is Kind.ACTIVATION and readers[layer.inputs[0]] == 1:
            producer = fused[inputs[0]]
            both = combined(producer.activation, layer.activation)
            if producer.inputs and both is not None:
                fused[inputs[0]] = replace(producer, activation=both)
                moved_to.append(inputs[0])
                continue
        moved_to.append(len(fused))
        fused.append(replace(layer, inputs=inputs))
    return tuple(fused)
