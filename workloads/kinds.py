"""The list of layer kinds. The graph, the builder, network files and descriptors all learn a kind from here.

What the hardware does for a kind is in components/layers/, in the file of the kind's name.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

from shiftbnn.workloads import shapes

if TYPE_CHECKING:
    from shiftbnn.workloads.graph import Layer

WINDOW = ("kernel", "stride", "padding", "dilation")
MOST_SETTINGS = 3  # a descriptor has room for this many


class Form(NamedTuple):
    """What a layer of some kind is made of."""

    shape: Callable[[Layer, Sequence[shapes.Shape]], shapes.Shape]
    keys: tuple[str, ...] = ()  # which of the keys in layer_keys.py it has
    settings: tuple[str, ...] = ()  # its own further keys: whole numbers, 0 by default
    inputs: int = 1
    more_inputs: bool = False
    computed: bool = True  # otherwise it can only be timed


_FIRSTS = ("first_channel", "first_row", "first_column")


class Kind(Enum):
    """Descriptors number the kinds from 0 in this order, so new ones go at the end."""

    INPUT = "input", Form(shapes.stated, ("shape",), inputs=0)
    CONV = "conv", Form(shapes.convolved, ("channels", *WINDOW, "groups", "bias"))
    # It takes any shape, flattened channel by channel as in PyTorch and ONNX.
    FC = "fc", Form(shapes.flattened, ("outputs", "bias"))
    MAX_POOL = "max_pool", Form(shapes.pooled, WINDOW)
    AVG_POOL = "avg_pool", Form(shapes.pooled, (*WINDOW, "counts_padding"))
    ADD = "add", Form(shapes.unchanged, inputs=2)
    CONCAT = "concat", Form(shapes.joined, settings=("axis",), inputs=2, more_inputs=True)
    SHUFFLE = "shuffle", Form(shapes.unchanged, ("groups",))
    ACTIVATION = "activation", Form(shapes.unchanged)
    AFFINE = "affine", Form(shapes.unchanged, ("scale", "shift"))
    MULTIPLY = "multiply", Form(shapes.broadcast, inputs=2)
    SLICE = "slice", Form(shapes.sliced, ("shape",), settings=_FIRSTS)
    RESIZE = "resize", Form(shapes.resized, ("shape",), settings=("linear",), computed=False)
    FOLD = "fold", Form(shapes.folded, ("shape", *WINDOW), computed=False)
    MATMUL = "matmul", Form(shapes.multiplied, ("groups",), inputs=2, computed=False)
    SOFTMAX = "softmax", Form(shapes.unchanged, ("groups",), computed=False)
    LAYER_NORM = "layer_norm", Form(shapes.unchanged, ("groups",), computed=False)
    RESHAPE = "reshape", Form(shapes.reshaped, ("shape",), computed=False)
    REARRANGE = "rearrange", Form(shapes.stated, ("shape",), more_inputs=True, computed=False)
    CONSTANT = "constant", Form(shapes.stated, ("shape",), inputs=0, computed=False)

    _value_: str
    form: Form

    def __new__(cls, name: str, form: Form | None = None) -> Kind:
        kind = object.__new__(cls)
        assert form is not None
        kind._value_, kind.form = name, form
        return kind


POOLS = (Kind.MAX_POOL, Kind.AVG_POOL)
FIRST_KINDS = tuple(Kind)[:9]  # those of version 1 of network files and descriptors
