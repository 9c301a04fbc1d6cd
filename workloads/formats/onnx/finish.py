"""Makes a network of a draft: drops what nothing reads, folds scales into weights, and names the rest."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from shiftbnn.errors import InputError, counted
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.constant import Array, Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.layout import Layout, Over
from shiftbnn.workloads.formats.onnx.step import Affine, Feature, Parameters, Probabilities, StandIn, Step
from shiftbnn.workloads.graph import InitialMean, Network


def finish(name: str, draft: Draft, output: Feature, left_out: list[str]) -> Network:
    left_out, notes = list(left_out), Counter(draft.left_out)
    if isinstance(output.step.meaning, Probabilities):
        output = Feature(output.step.sources[0], output.layout)
        left_out.append("the final softmax (the loss includes it)")
    output = draft.unshuffled(output)
    if output.layout != Layout.of_map(output.dims, draft.batch, output.shape):
        if any(loop.over is Over.PIXELS for loop in output.layout.loops):  # such a network is only timed
            left_out.append("the order of the output's axes")
        else:
            output = draft.reordered(output, output.shape, None)
    steps = _folded(_leading_to(output.step, draft.steps), notes)

    parameters = {step: step.meaning for step in steps if isinstance(step.meaning, Parameters)}
    known = {step: each for step, each in parameters.items() if _is_known(each)}
    is_untrained = bool(parameters) and not known  # then the file has no function to be faithful to
    net, names = NetworkBuilder(name), dict[Step, str]()
    for step in steps:
        if isinstance(step.meaning, Affine):
            _settle_affine(step, step.meaning, is_untrained)
        names[step] = step.add_to(net, [names[source] for source in step.sources])

    stand_ins = Counter(step.stand_in for step in steps if step.stand_in)
    notes.update(step.left_out for step in steps if step.left_out)
    notes.update(draft.skipped)
    notes.update({f"{what}, timed as {timed_as}": count for (what, timed_as), count in stand_ins.items()})
    lacking = [*(each.what for each in stand_ins), *(() if is_untrained else draft.skipped)]
    noises = Counter(
        noise for each in parameters.values() for part in each[:2] if part for noise in part.noises
    )
    if max(noises.values(), default=0) > 1:
        lacking.append("one ε that serves several layers")
    if len({each.tensor for each in parameters.values()}) < len(parameters):
        left_out.append("weight sharing (each layer has its own copy)")
    if absent := len(parameters) - len(known):
        left_out.append(f"initial μ of {absent} of {len(parameters)} layers (the file has no values)")
    network = net.build(
        left_out=[*(f"{what} ({counted(count, 'node')})" for what, count in notes.items()), *left_out],
        timing_only=f"the accelerator cannot compute {', or '.join(lacking)}" if lacking else "",
    )
    biased = {names[step] for step, each in parameters.items() if each.bias is not None}
    named = {names[step]: each for step, each in known.items()}
    return replace(
        network,
        layers=tuple(
            replace(layer, bias=True) if layer.name in biased else layer for layer in network.layers
        ),
        initial_means={name: _means(name, each) for name, each in named.items()},
        initial_sigmas={name: _sigmas(name, each) for name, each in named.items() if _is_random(each)},
    )


def _leading_to(last: Step, steps: list[Step]) -> list[Step]:
    needed = {last}
    for step in reversed(steps):
        if step in needed:
            needed.update(step.sources)
    return [step for step in steps if step in needed]


def _folded(steps: list[Step], notes: Counter[str]) -> list[Step]:
    """Without the affine steps that a neighbour can take in exactly."""
    readers = Counter(source for step in steps for source in step.sources)
    taken_by: dict[Step, Step] = {}
    for step in steps:
        step.sources = [taken_by.get(source, source) for source in step.sources]
        if not step.sources or readers[source := step.sources[0]] > 1:
            continue
        match source.meaning, step.meaning:
            case Parameters() as parameters, Affine(is_per_channel=True) as affine if _can_scale(affine):
                source.meaning = _scaled_after(parameters, affine)
                if affine.what == "batch norm":
                    notes["batch norm, folded into the initial μ"] += 1
            case Affine() as first, Affine() as second if not any(
                p.noises for p in first.parts + second.parts
            ):
                source.meaning = _composed(first, second)
            case Affine(is_per_channel=False) as affine, Parameters() as parameters if _can_take(
                parameters, affine
            ):
                step.meaning, step.sources = _scaled_before(parameters, affine), source.sources
                continue
            case _:
                continue
        taken_by[step], readers[source] = source, readers[step]
    return _leading_to(taken_by.get(steps[-1], steps[-1]), steps)


def _can_scale(affine: Affine) -> bool:
    return affine.scale is None or affine.scale.sigma is None


def _can_take(parameters: Parameters, affine: Affine) -> bool:
    """Only an FC layer has a weight for each pixel, and only fixed weights make a fixed bias."""
    return len(parameters.weights.dims) == 2 and not any(
        part.noises for part in (parameters.weights, *affine.parts)
    )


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


def _settle_affine(step: Step, affine: Affine, is_untrained: bool) -> None:
    """Gives the step its values, now that no more will be folded into it."""
    if not affine.is_per_channel:
        step.add = partial(_with_constant_maps, affine=affine)
        step.stand_in = StandIn(f"{affine.what} that differs from pixel to pixel", "an operation on two maps")
    elif any(part.noises for part in affine.parts):
        step.stand_in = StandIn("a random scale or shift outside a conv or FC layer", "a fixed one")
    elif all(part.is_known for part in affine.parts):
        scale = 1.0 if affine.scale is None else affine.scale.values.ravel()
        shift = 0.0 if affine.shift is None else affine.shift.values.ravel()
        step.add = partial(NetworkBuilder.affine, scale=scale, shift=shift)
    elif is_untrained:
        step.left_out = f"the values of {affine.what}"
    else:
        step.stand_in = StandIn(f"{affine.what} whose values are not in the file", "a scale of 1")


def _with_constant_maps(net: NetworkBuilder, source: str, *, name: str, affine: Affine) -> str:
    constant = partial(net.layer, "constant", shape=list(net.shape_of(source)))
    if affine.scale:
        source = net.multiply(source, constant(), name="" if affine.shift else name)
    return net.add(source, constant(), name=name) if affine.shift else source


def _is_known(parameters: Parameters) -> bool:
    """A part of a layer's values would mislead."""
    return parameters.weights.is_known and (parameters.bias is None or parameters.bias.is_known)


def _is_random(parameters: Parameters) -> bool:
    return bool(parameters.weights.noises or (parameters.bias and parameters.bias.noises))


def _means(name: str, parameters: Parameters) -> InitialMean:
    weights, bias, _ = parameters
    return InitialMean(_finite(name, weights.values), None if bias is None else _finite(name, bias.values))


def _sigmas(name: str, parameters: Parameters) -> InitialMean:
    def sigma(part: Constant) -> Array:
        return _finite(name, np.zeros(part.dims) if part.sigma is None else part.sigma)

    return InitialMean(sigma(parameters.weights), None if parameters.bias is None else sigma(parameters.bias))


def _finite(name: str, values: Array) -> Array:
    values = np.ascontiguousarray(values, np.float32)
    if not np.isfinite(values).all():
        raise InputError(f"layer {name!r}: its weights or biases include NaN or infinity")
    return values
