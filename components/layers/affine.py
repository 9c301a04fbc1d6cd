"""A frozen scale and shift for each channel, such as batch norm with its stored statistics."""

import math
import struct

from shiftbnn.components.layers.view import LayerView, product_task
from shiftbnn.components.schedule.elementwise import Access, MapPass, Place
from shiftbnn.errors import InputError
from shiftbnn.native.ops import Arithmetic
from shiftbnn.workloads.graph import Layer

ASSUMPTION = "each PE scales and shifts one value a cycle, with a 16-bit multiplier and a shifter"

_FIXED = struct.Struct("<hhi")  # multiplier, its fraction bits, offset
_FLOAT = struct.Struct("<ff")  # scale, shift
_MULTIPLIER_BITS = 15
_FRACTION_RANGE = (-14, 62)  # outside it, a product saturates or vanishes
_OFFSET_FRACTION = 8  # more than the activations have


def _constants(view: LayerView) -> Access:
    return Access(view.round.constants(view.index), Place.per_channel, stays=True, kind="parameters")


def forward(view: LayerView) -> list[MapPass]:
    operands = {"second": _constants(view), "x": Access(view.x()), "result": Access(view.y())}
    return [MapPass(view.layer.shape, operands, product_task, view.forward_op("affine_fw"))]


def backward(view: LayerView, number: int) -> list[MapPass]:
    operands = {"second": _constants(view), "dy": Access(view.dy()), **view.dx()}
    return [MapPass(view.layer.shape, operands, product_task, view.backward_op("affine_bw"))]


def constants(layer: Layer, arithmetic: Arithmetic) -> bytes:
    scales, shifts = (
        values * (layer.shape.channels // len(values))
        for values in (layer.scale or (1,), layer.shift or (0,))
    )
    if arithmetic.bits == 32:
        return b"".join(map(_FLOAT.pack, scales, shifts))
    one = 2 ** (arithmetic.activation_fraction + _OFFSET_FRACTION)
    offsets = [math.floor(shift * one + 0.5) for shift in shifts]
    if max(map(abs, offsets)) >= 2**31:
        raise InputError(
            f"layer {layer.name!r} shifts by {max(shifts, key=abs):g}, but with format.activation="
            f"{arithmetic.activation_fraction} a shift must be within ±{2**31 / one:g}; "
            "lower that, or use 32 bits"
        )
    return b"".join(
        _FIXED.pack(*_multiplier(scale), offset) for scale, offset in zip(scales, offsets, strict=True)
    )


def _multiplier(scale: float) -> tuple[int, int]:
    """Each channel has its own number of fraction bits, so that a small scale keeps its precision."""
    least, most = _FRACTION_RANGE
    fraction = min(max(_MULTIPLIER_BITS - math.frexp(scale)[1], least), most)
    limit = 2**_MULTIPLIER_BITS - 1
    return min(max(math.floor(math.ldexp(scale, fraction) + 0.5), -limit), limit), fraction
