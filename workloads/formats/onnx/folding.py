"""Folds scales and shifts into their neighbours, where the result is the same function."""

from __future__ import annotations

from collections import Counter

import numpy as np

from shiftbnn.workloads.formats.onnx.step import Affine, Parameters, Step


def folded(last: Step, steps: list[Step], notes: Counter[str]) -> list[Step]:
    """The steps that lead to `last`, without the affine ones that a neighbour takes in."""
    steps = _leading_to(last, steps)
    readers = Counter(source for step in steps for source in step.sources)
    taken_by: dict[Step, Step] = {}
    for step in steps:
        step.sources = [taken_by.get(source, source) for source in step.sources]
        if not step.sources or readers[source := step.sources[0]] > 1:
            continue
        before, own = source.meaning, step.meaning
        if isinstance(own, Affine) and (both := _followed_by(before, own)):
            source.meaning, taken_by[step], readers[source] = both, source, readers[step]
            if isinstance(both, Parameters) and own.what == "batch norm":
                notes["batch norm, folded into the initial μ"] += 1
        elif isinstance(before, Affine) and isinstance(own, Parameters) and _must_go_forward(before, own):
            step.meaning, step.sources = _scaled_before(own, before), source.sources
    return _leading_to(taken_by.get(last, last), steps)


def _leading_to(last: Step, steps: list[Step]) -> list[Step]:
    needed = {last}
    for step in reversed(steps):
        if step in needed:
            needed.update(step.sources)
    return [step for step in steps if step in needed]


def _followed_by(first: object, affine: Affine) -> Parameters | Affine | None:
    """One step that does both, if there is one. A random shift can become a bias, and nothing else."""
    if isinstance(first, Parameters) and affine.is_per_channel and not (affine.scale and affine.scale.noises):
        return _scaled_after(first, affine)
    if isinstance(first, Affine) and not (first.is_random or affine.is_random):
        return _composed(first, affine)
    return None


def _must_go_forward(affine: Affine, parameters: Parameters) -> bool:
    """No layer has a scale for each pixel, but an FC layer has a weight for each."""
    is_fixed = not (affine.is_random or parameters.weights.noises)  # or the bias would depend on their ε
    return not affine.is_per_channel and len(parameters.weights.dims) == 2 and is_fixed


def _scaled_after(parameters: Parameters, affine: Affine) -> Parameters:
    weights, bias, tensor = parameters
    if scale := affine.scale:
        weights = weights.times(scale.as_type(np.float32).reshaped(-1, *[1] * (len(weights.dims) - 1)))
        bias = bias and bias.times(scale.reshaped(-1)).as_type(np.float32)
    if shift := affine.shift:
        bias = (bias.plus(shift.reshaped(-1)) if bias else shift.reshaped(-1)).as_type(np.float32)
    return Parameters(weights, bias, tensor)


def _scaled_before(parameters: Parameters, affine: Affine) -> Parameters:
    weights, bias, tensor = parameters
    outputs, inputs = weights.dims
    by_channel = weights.reshaped(outputs, affine.parts[0].dims[0], -1)
    if affine.shift:
        terms = by_channel.times(affine.shift)
        shift = terms.moved(lambda values: values.sum(axis=(1, 2)))
        bias = bias.plus(shift) if bias else shift
    if affine.scale:
        weights = by_channel.times(affine.scale).reshaped(outputs, inputs)
    return Parameters(weights, bias, tensor)


def _composed(first: Affine, second: Affine) -> Affine:
    scale, shift, _ = first
    if second.scale:
        scale, shift = (
            scale.times(second.scale) if scale else second.scale,
            shift and shift.times(second.scale),
        )
    if second.shift:
        shift = shift.plus(second.shift) if shift else second.shift
    return Affine(scale, shift, second.what if first.is_per_channel else first.what)
