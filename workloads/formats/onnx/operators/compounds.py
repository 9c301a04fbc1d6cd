"""Recognises an activation that an exporter has spelt out in several nodes, such as x · sigmoid(x).

Exporters order those nodes in many ways, so this matches no patterns. It follows what the nodes do to a grid
of numbers, and compares the result with each of the accelerator's tables.
"""

import math
from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from shiftbnn.workloads.activations import CURVES
from shiftbnn.workloads.formats.onnx.constant import Array, Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators.activations import by_table, curve_of, limits_of
from shiftbnn.workloads.formats.onnx.step import Feature, Sampled, Step
from shiftbnn.workloads.graph import Curve

_POSITIVE = np.concatenate([np.geomspace(2**-12, 2**-4, 9), np.arange(1, 65) / 8, np.geomspace(10, 1e9, 24)])
_GRID = np.concatenate([-_POSITIVE[::-1], [0], _POSITIVE])
_TOLERANCE = 2e-5  # for constants typed to five digits. GELU's two forms differ by 25 times as much
_LONGEST_CHAIN = 12
_CANDIDATES = [Curve(name) for name, each in CURVES.items() if each.alpha is None and each.beta is None]

_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mul": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "Max": lambda *operands: reduce(np.maximum, operands),
    "Min": lambda *operands: reduce(np.minimum, operands),
    "Neg": np.negative,
    "Exp": np.exp,
    "Log": np.log,
    "Reciprocal": np.reciprocal,
    "Erf": np.vectorize(math.erf),
}


def simplified(draft: Draft, node: Node, result: Feature) -> Feature:
    """`result`, or one table that gives the same values. The steps that it replaces are then never read."""
    first, *others = node.features
    is_new = all(result.step is not x.step for x in node.features)
    if not (is_new and all(x.lies_like(result) for x in node.features) and (function := _function_of(node))):
        return result
    needs_more = bool(others) or result.step.stand_in is not None
    for base in [*first.step.function_of, first.step][-_LONGEST_CHAIN:]:
        operands = [_as_function_of(base, operand) for operand in node.operands if operand is not None]
        if None not in operands:
            known = [each for each in operands if each is not None]
            is_single_pass = not needs_more and all(each.is_single_pass for each in known)
            result.step.function_of[base] = Sampled(
                function(*(each.values for each in known)), is_single_pass
            )
    for base, sampled in result.step.function_of.items():
        curve = None if sampled.is_single_pass else _curve_like(sampled.values)
        if curve and (table := by_table(draft, node.layer_name, Feature(base, result.layout), curve)):
            table.step.function_of = result.step.function_of
            return table
    return result


def _function_of(node: Node) -> Callable[..., Array] | None:
    if node.operator in ("Relu", "Clip"):
        return lambda x, *limits: np.clip(x, *limits_of(node))
    if curve := curve_of(node):
        return lambda x, *slope: _on_grid(curve) if x is _GRID else _values(curve, x)
    return _FUNCTIONS.get(node.operator)


def _as_function_of(base: Step, operand: Feature | Constant) -> Sampled | None:
    if isinstance(operand, Constant):
        return None if (number := operand.number) is None else Sampled(np.array(number), True)
    return Sampled(_GRID, True) if operand.step is base else operand.step.function_of.get(base)


def _curve_like(values: Array) -> Curve | None:
    matches = (c for c in _CANDIDATES if np.allclose(values, _on_grid(c), rtol=_TOLERANCE, atol=_TOLERANCE))
    return next(matches, None)


def _values(curve: Curve, x: Array) -> Array:
    value = CURVES[curve.name].value
    return np.array([value(each, curve.alpha, curve.beta) if math.isfinite(each) else math.nan for each in x])


@cache
def _on_grid(curve: Curve) -> Array:
    return _values(curve, _GRID)
