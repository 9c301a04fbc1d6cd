"""Functions of one value."""

import math
from functools import partial

import numpy as np

from shiftbnn.errors import InputError
from shiftbnn.workloads.activations import CURVES
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.step import Feature, Probabilities, StandIn
from shiftbnn.workloads.graph import Curve

_PLAIN_CURVES = {
    "Tanh": "tanh",
    "Sigmoid": "sigmoid",
    "Softplus": "softplus",
    "Mish": "mish",
    "HardSwish": "hard_swish",
}
_WITH_SETTINGS = ("Gelu", "Swish", "LeakyRelu", "PRelu", "Elu", "Celu", "Selu", "HardSigmoid")
_WITHOUT_TABLE = ("Abs", "Erf", "Exp", "Log", "Reciprocal", "Softsign", "Sqrt", "ThresholdedRelu")
_SELU_ALPHA, _SELU_GAMMA = 1.67326319217681884765625, 1.05070102214813232421875  # ONNX's defaults


def limits_of(node: Node) -> tuple[float, float]:
    """Of a Relu or a Clip."""

    def limit(name: str, position: int, unbounded: float) -> float:
        (value,) = np.ravel(node.setting(name, position, unbounded)).tolist()
        # Exporters write the largest float32 for "no limit".
        return math.copysign(math.inf, value) if abs(value) >= float(np.finfo(np.float32).max) else value

    return (
        (0.0, math.inf)
        if node.operator == "Relu"
        else (limit("min", 1, -math.inf), limit("max", 2, math.inf))
    )


def curve_of(node: Node) -> Curve | None:
    """The accelerator's table for this node, if it has one."""
    setting = node.attributes.get
    match node.operator:
        case "Gelu":
            return Curve("gelu_tanh" if setting("approximate") == b"tanh" else "gelu")
        case "Swish" if setting("alpha", 1.0) == 1:
            return Curve("silu")
        case "LeakyRelu":
            return Curve("leaky_relu", setting("alpha", 0.01))
        case "PRelu" if (slope := node.weights(1).number) is not None:
            return Curve("leaky_relu", slope)
        case "Elu":
            return Curve("elu", setting("alpha", 1.0), 1.0)
        case "Celu" if setting("alpha", 1.0) == 1:
            return Curve("elu", 1.0, 1.0)
        case "Selu":
            return Curve("elu", setting("alpha", _SELU_ALPHA), setting("gamma", _SELU_GAMMA))
        case "HardSigmoid":
            return Curve("hard_sigmoid", setting("alpha", 0.2), setting("beta", 0.5))
    return Curve(_PLAIN_CURVES[node.operator]) if node.operator in _PLAIN_CURVES else None


def activation(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    if node.operator in ("Relu", "Clip"):
        return clip(draft, node.layer_name, x, *limits_of(node))
    if node.operator == "Log" and isinstance(x.step.meaning, Probabilities):
        return x  # both are the loss's work at the network's end, and only timed elsewhere
    if (curve := curve_of(node)) and (y := by_table(draft, node.layer_name, x, curve)):
        return y
    what = f"{node.operator} with these settings" if node.operator in _WITH_SETTINGS else node.operator
    return unknown_function(draft, node.layer_name, x, what)


def clip(draft: Draft, name: str, x: Feature, low: float, high: float) -> Feature:
    if (low, high) == (-math.inf, math.inf):
        return x
    y = draft.add_pointwise(name, partial(NetworkBuilder.clip, low=low, high=high), x)
    y.step.is_never_negative = low >= 0 or (x.step.is_never_negative and high >= 0)
    return y


def by_table(draft: Draft, name: str, x: Feature, curve: Curve) -> Feature | None:
    """None if the table cannot have such an alpha or beta."""
    settings = {key: getattr(curve, key) for key in ("alpha", "beta") if getattr(CURVES[curve.name], key)}
    add = partial(NetworkBuilder.activation, function=curve.name, **settings)
    try:
        y = draft.add_pointwise(name, add, x)
    except InputError:
        return None
    y.step.is_never_negative = curve.name in ("sigmoid", "hard_sigmoid", "softplus")
    return y


def unknown_function(draft: Draft, name: str, x: Feature, what: str) -> Feature:
    y = draft.add_pointwise(name, partial(NetworkBuilder.activation, function="tanh"), x)
    y.step.stand_in = StandIn(what, "tanh")
    return y


OPERATORS = dict.fromkeys(("Relu", "Clip", *_PLAIN_CURVES, *_WITH_SETTINGS, *_WITHOUT_TABLE), activation)
