"""Finds the file of a layer's kind, and asks it for the layer's passes."""

from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Protocol, cast

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import MapPass
from shiftbnn.components.schedule.round import Round
from shiftbnn.native.ops import Arithmetic
from shiftbnn.workloads.graph import Curve, Kind, Layer, Network

_TABLE = (
    "write-back looks activations and their slopes up in a table, in no extra cycle; "
    "the table's area and energy are not counted"
)
_GAUSSIAN_LOSS = "one function unit subtracts each target and scales the difference, in a cycle each"


class KindFile(Protocol):
    """What the file of a kind without weights defines.

    If the paper's SPU lacks a unit that the kind needs, the file also says what stands in, as ASSUMPTION.
    """

    def forward(self, view: LayerView) -> Sequence[MapPass]: ...

    def backward(self, view: LayerView, number: int) -> Sequence[MapPass]:
        """Sends errors to the layer's input of this number."""

    def constants(self, layer: Layer, arithmetic: Arithmetic) -> bytes:
        """Only for a kind with a scale and a shift: those, as its passes read them from memory."""


@cache
def file_of(kind: Kind) -> KindFile:
    return cast(KindFile, import_module(f"{__package__}.{kind.value}"))


def forward_passes(round_: Round, index: int) -> Sequence[MapPass]:
    view = LayerView(round_, index)
    return file_of(view.layer.kind).forward(view) if view.layer.inputs else []


def backward_passes(round_: Round, index: int, has_errors: set[int]) -> Sequence[MapPass]:
    """For each input that learns. `has_errors` holds the layers that already got some, and grows."""
    view = LayerView(round_, index, has_errors)
    passes: list[MapPass] = []
    for number, source in enumerate(view.layer.inputs):
        shares_errors = round_.layout.error_owner[source] != source
        if round_.layout.has_error[source] and not shares_errors:
            passes += file_of(view.layer.kind).backward(view, number)
            has_errors.add(source)
    return passes


def assumptions(network: Network) -> dict[str, str]:
    """By name, each unit that this network needs and the paper's SPU lacks, and how it is modelled."""
    found = {}
    for layer in network.layers:
        if layer.kind is not Kind.INPUT and not layer.has_weights:
            found[layer.kind.value] = getattr(file_of(layer.kind), "ASSUMPTION", "")
        if isinstance(layer.activation, Curve):
            found["activation_table"] = _TABLE
    if network.loss == "gaussian":
        found["gaussian_loss"] = _GAUSSIAN_LOSS
    return {name: text for name, text in found.items() if text}
