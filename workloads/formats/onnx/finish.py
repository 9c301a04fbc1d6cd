"""Makes a network of a draft, with its weights, and with notes on all that differs from the file."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from shiftbnn.errors import InputError, counted
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.constant import Array, Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.folding import folded
from shiftbnn.workloads.formats.onnx.layout import Layout
from shiftbnn.workloads.formats.onnx.step import Affine, Feature, Parameters, Probabilities, StandIn, Step
from shiftbnn.workloads.graph import InitialMean, Network


def finish(name: str, draft: Draft, output: Feature, left_out: list[str]) -> Network:
    last, output_notes = _last_step(draft, output)
    notes = Counter(draft.left_out)
    steps = folded(last, draft.steps, notes)
    parameters = {step: step.meaning for step in steps if isinstance(step.meaning, Parameters)}
    # A file without any weights has no function to be faithful to.
    is_untrained = bool(parameters) and not any(each.is_known for each in parameters.values())
    net, names = NetworkBuilder(name), dict[Step, str]()
    for step in steps:
        if isinstance(step.meaning, Affine):
            _settle_affine(step, step.meaning, is_untrained)
        names[step] = step.add_to(net, [names[source] for source in step.sources])

    stand_ins = Counter(step.stand_in for step in steps if step.stand_in)
    notes.update(step.left_out for step in steps if step.left_out)
    notes.update(draft.skipped)
    notes.update({f"{what}, timed as {timed_as}": count for (what, timed_as), count in stand_ins.items()})
    counted_notes = [f"{what} ({counted(count, 'node')})" for what, count in notes.items()]
    lacking = [each.what for each in stand_ins] + ([] if is_untrained else list(draft.skipped))
    noises = [noise for each in parameters.values() for part in each.parts for noise in part.noises]
    if len(set(noises)) < len(noises):
        lacking.append("one ε that serves several layers")
    network = net.build(
        left_out=[*counted_notes, *left_out, *output_notes],
        timing_only=f"the accelerator cannot compute {', or '.join(lacking)}" if lacking else "",
    )
    return _with_parameters(network, {names[step]: each for step, each in parameters.items()})


def _last_step(draft: Draft, output: Feature) -> tuple[Step, list[str]]:
    """The step whose channels are the file's outputs in their order, and what that leaves out."""
    left_out = []
    if isinstance(output.step.meaning, Probabilities):
        output = Feature(output.step.sources[0], output.layout)
        left_out.append("the final softmax (the loss includes it)")
    output = draft.unshuffled(output)
    if output.layout == Layout.of_map(output.dims, draft.batch, output.shape):
        return output.step, left_out
    if output.shape.size > output.shape.channels:  # a network that ends in a map is only timed anyway
        return output.step, [*left_out, "the order of the output's axes"]
    return draft.reordered(output, output.shape, None).step, left_out


def _with_parameters(network: Network, parameters: dict[str, Parameters]) -> Network:
    known = {name: each for name, each in parameters.items() if each.is_known}
    biased = {name for name, each in parameters.items() if each.bias}
    left_out = list(network.left_out)
    if len({each.tensor for each in parameters.values()}) < len(parameters):
        left_out.append("weight sharing (each layer has its own copy)")
    if absent := len(parameters) - len(known):
        left_out.append(f"initial μ of {absent} of {len(parameters)} layers (the file has no values)")
    return replace(
        network,
        layers=tuple(replace(each, bias=True) if each.name in biased else each for each in network.layers),
        left_out=tuple(left_out),
        initial_means={name: _means(name, each) for name, each in known.items()},
        initial_sigmas={name: _sigmas(name, each) for name, each in known.items() if each.is_random},
    )


def _settle_affine(step: Step, affine: Affine, is_untrained: bool) -> None:
    """Gives the step its values, now that no more will be folded into it."""
    if not affine.is_per_channel:
        step.add = partial(_with_constant_maps, affine=affine)
        step.stand_in = StandIn(f"{affine.what} that differs from pixel to pixel", "an operation on two maps")
    elif affine.is_random:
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
