"""Activations: a clip between two bounds, or a curve that write-back looks up in a table."""

import math
import struct
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from shiftbnn.errors import InputError, unknown_name

MOST_PARAMETER = 100  # keeps every slope within the table's words


class Clip(NamedTuple):
    """Outputs are clipped, and errors pass only where low < output < high."""

    low: float = -math.inf
    high: float = math.inf


class Curve(NamedTuple):
    """One of CURVES. A parameter that it does not have is 0."""

    name: str
    alpha: float = 0.0
    beta: float = 0.0


Activation: TypeAlias = Clip | Curve
LINEAR = Clip()
RELU = Clip(0.0)


class Formula(NamedTuple):
    """What a curve is. The bits that a run computes come from native/csrc/activations/<name>.c."""

    value: Callable[[float, float, float], float]  # of x, alpha and beta
    alpha: float | None = None  # the default, if the curve has this parameter
    beta: float | None = None
    monotonic: bool = True  # then the output tells the slope, and BW does not need the pre-activation


def _sigmoid(x: float) -> float:
    return (1 + math.tanh(x / 2)) / 2


def _softplus(x: float) -> float:
    return max(x, 0) + math.log1p(math.exp(-abs(x)))


def _gelu_gate(x: float) -> float:
    return _sigmoid(math.sqrt(8 / math.pi) * (x + 0.044715 * x * x * x))


# Descriptors number the curves from 1 in this order, so new ones go at the end.
CURVES = {
    "tanh": Formula(lambda x, a, b: math.tanh(x)),
    "sigmoid": Formula(lambda x, a, b: _sigmoid(x)),
    "elu": Formula(lambda x, a, b: b * (x if x > 0 else a * math.expm1(x)), alpha=1, beta=1),
    "softplus": Formula(lambda x, a, b: _softplus(x)),
    "leaky_relu": Formula(lambda x, a, b: x if x > 0 else a * x, alpha=0.01),
    "hard_sigmoid": Formula(lambda x, a, b: min(max(a * x + b, 0), 1), alpha=1 / 6, beta=0.5),
    "silu": Formula(lambda x, a, b: x * _sigmoid(x), monotonic=False),
    "gelu": Formula(lambda x, a, b: x * (1 + math.erf(x / math.sqrt(2))) / 2, monotonic=False),
    "gelu_tanh": Formula(lambda x, a, b: x * _gelu_gate(x), monotonic=False),
    "mish": Formula(lambda x, a, b: x * math.tanh(_softplus(x)), monotonic=False),
    "hard_swish": Formula(lambda x, a, b: x * min(max(x + 3, 0), 6) / 6, monotonic=False),
}


def as_float32(value: float) -> float:
    """As descriptors and memory hold it. What is too large becomes infinite."""
    try:
        return float(struct.unpack("<f", struct.pack("<f", value))[0])
    except (OverflowError, struct.error):
        return math.inf if value > 0 else -math.inf


NAMED: dict[str, Activation] = {
    "none": LINEAR,
    "relu": RELU,
    "relu6": Clip(0.0, 6.0),
    **{
        name: Curve(name, as_float32(formula.alpha or 0), as_float32(formula.beta or 0))
        for name, formula in CURVES.items()
    },
    "selu": Curve("elu", as_float32(1.6732632423543772), as_float32(1.0507009873554805)),
}


def activation_called(function: str, alpha: float | None = None, beta: float | None = None) -> Activation:
    if (activation := NAMED.get(function.strip().lower())) is None:
        raise unknown_name("activation", function, NAMED)
    for parameter, value in (("alpha", alpha), ("beta", beta)):
        if value is None:
            continue
        if isinstance(activation, Clip) or getattr(CURVES[activation.name], parameter) is None:
            raise InputError(f"activation {function!r} has no {parameter}")
        if isinstance(value, bool) or not hasattr(value, "__float__"):
            raise InputError(f"the {parameter} of {function!r} must be a number, not {value!r}")
        activation = activation._replace(**{parameter: as_float32(value)})  # type: ignore[arg-type]
    return activation


def activation_name(activation: Activation) -> str:
    """As reports show it."""
    if isinstance(activation, Curve):
        return activation.name
    return {LINEAR: "", RELU: "relu"}.get(activation, "clip")


def needs_input(activation: Activation) -> bool:
    """Whether BW needs the pre-activation. Such an activation is always a layer of its own."""
    return isinstance(activation, Curve) and not CURVES[activation.name].monotonic


def combined(first: Activation, second: Activation) -> Activation | None:
    """One activation that a layer's write-back can apply in place of these two, if there is one."""
    if isinstance(first, Clip) and isinstance(second, Clip):
        both = Clip(max(first.low, second.low), min(first.high, second.high))
        return both if both.low < both.high else None
    return second if first == LINEAR and not needs_input(second) else None


def check_activation(activation: Activation) -> None:
    if isinstance(activation, Clip):
        low, high = activation
        if not low < high:  # refuses NaN too
            raise InputError(f"it clips from {low} to {high}; the lower limit must be below the upper")
        return
    if activation.name not in CURVES:
        raise unknown_name("activation", activation.name, CURVES)
    for parameter in ("alpha", "beta"):
        value = getattr(activation, parameter)
        if value and getattr(CURVES[activation.name], parameter) is None:
            raise InputError(f"activation {activation.name!r} has no {parameter}")
        if not 0 <= value <= MOST_PARAMETER:
            raise InputError(
                f"the {parameter} of {activation.name!r} is {value:g}; it must be 0 to {MOST_PARAMETER}"
            )
