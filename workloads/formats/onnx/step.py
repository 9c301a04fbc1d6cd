"""A layer that the network may get, and an ONNX tensor as a view of its output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.constant import Array, Constant
from shiftbnn.workloads.formats.onnx.layout import Layout
from shiftbnn.workloads.graph import Shape

AddLayer = Callable[..., str]
"""Called as `add(net, *sources, name=name)`, like a method of NetworkBuilder."""


def layer_of(kind: str, **keys: object) -> AddLayer:
    """By its kind and keys in a network file."""

    def add(net: NetworkBuilder, *sources: str, name: str) -> str:
        return net.layer(kind, *sources, name=name, **keys)

    return add


class StandIn(NamedTuple):
    """Something that the accelerator does not compute, and what takes its time."""

    what: str
    timed_as: str


class Parameters(NamedTuple):
    """A conv or FC layer's, in the shapes of `InitialMean`."""

    weights: Constant
    bias: Constant | None
    tensor: str  # the weights' name in the file

    @property
    def parts(self) -> list[Constant]:
        return [self.weights, self.bias] if self.bias else [self.weights]

    @property
    def is_known(self) -> bool:
        """A part of a layer's values would mislead."""
        return all(part.is_known for part in self.parts)

    @property
    def is_random(self) -> bool:
        return any(part.noises for part in self.parts)


class Affine(NamedTuple):
    """x · scale + shift. Each is [channels, 1], or [channels, pixels] if it differs between pixels."""

    scale: Constant | None
    shift: Constant | None
    what: str

    @property
    def parts(self) -> list[Constant]:
        return [part for part in (self.scale, self.shift) if part is not None]

    @property
    def is_per_channel(self) -> bool:
        return all(part.dims[1] == 1 for part in self.parts)

    @property
    def is_random(self) -> bool:
        return any(part.noises for part in self.parts)


class Padding(NamedTuple):
    """Rows and columns of one value around the source. A window that reads them may do without the step."""

    sides: tuple[int, int, int, int]  # top, left, bottom, right
    value: float


class Quantised(NamedTuple):
    """The source as integers. A DequantizeLinear that undoes this does without the step."""

    scale: float
    zero_point: float
    lowest: int
    highest: int


class Probabilities(NamedTuple):
    """A softmax over all channels. At the network's end, the loss does it."""


class Sampled(NamedTuple):
    """A function of one number, by its values on a grid."""

    values: Array
    is_single_pass: bool  # whether the steps that compute it are no more than scales and activations


@dataclass(eq=False)
class Step:
    name: str  # empty, for the builder to number
    add: AddLayer
    sources: list[Step]
    shape: Shape
    meaning: Parameters | Affine | Padding | Quantised | Probabilities | None = None
    stand_in: StandIn | None = None
    left_out: str = ""  # what the step lacks without being a stand-in
    is_never_negative: bool = False
    is_like_input: bool = False  # it is the input, or acts on each of the input's values alone
    # Each earlier step of which this one is a function value by value, the earliest first.
    function_of: dict[Step, Sampled] = field(default_factory=dict)

    def add_to(self, net: NetworkBuilder, sources: Sequence[str]) -> str:
        return self.add(net, *sources, name=net.unused_name(self.name))


class Feature(NamedTuple):
    """A tensor that depends on the network's input."""

    step: Step
    layout: Layout

    @property
    def dims(self) -> tuple[int, ...]:
        return self.layout.dims

    @property
    def shape(self) -> Shape:
        return self.step.shape

    def reshaped(self, dims: Sequence[int]) -> Feature:
        return Feature(self.step, self.layout._replace(dims=tuple(dims)))

    def lies_like(self, other: Feature) -> bool:
        return (self.shape, self.layout) == (other.shape, other.layout)
