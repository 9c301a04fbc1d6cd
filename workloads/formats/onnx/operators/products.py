"""Convolutions and matrix products."""

import math
from functools import partial

import numpy as np

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.layout import Layout, Loop, Over, count, in_layer_order
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators.arithmetic import affine, combine
from shiftbnn.workloads.formats.onnx.operators.views import transposed
from shiftbnn.workloads.formats.onnx.operators.windows import Window
from shiftbnn.workloads.formats.onnx.step import Feature, Padding, Parameters, layer_of


def conv(draft: Draft, node: Node) -> Feature:
    x, kernel, groups = draft.as_map(node.feature()), _weights(node), node.attributes.get("group", 1)
    _check_kernel(kernel, x, kernel.dims[1] * groups)
    outputs, inputs, *sides = kernel.dims
    window, source = Window.of(node, x.dims[2:], sides), x.step
    if isinstance(source.meaning, Padding) and source.meaning.value == 0:
        window, source = window.around(source.meaning), source.sources[0]
    layer = layer_of("conv", channels=outputs, groups=groups, bias=False, **window.keys)
    step = draft.add(node.layer_name, layer, source)
    if (bias := node.optional_weights(2)) and bias.dims != (outputs,):
        raise InputError(f"its bias, of shape {bias.dims}, does not fit its {outputs} outputs")
    weights = kernel.reshaped(outputs, inputs, window.rows.kernel, window.columns.kernel)
    step.meaning = Parameters(weights, bias and bias.as_type(np.float32), node.proto.input[1])
    return draft.map_of(step, len(x.dims))


def conv_transpose(draft: Draft, node: Node) -> Feature:
    x, kernel, groups = draft.as_map(node.feature()), _weights(node), node.attributes.get("group", 1)
    _check_kernel(kernel, x, kernel.dims[0])
    window = Window.of(node, x.dims[2:], kernel.dims[2:])
    sides = [size * axis.stride for size, axis in zip(x.shape[1:], window, strict=True)]
    extras = [0, 0, *node.attributes.get("output_padding", ())][-2:]
    cuts = [axis.before + axis.after - extra for axis, extra in zip(window, extras, strict=True)]
    if "output_shape" in node.attributes or node.attributes.get("auto_pad", b"").startswith(b"SAME"):
        sides = [1, *node.attributes.get("output_shape", sides)[2 - len(x.dims) :]][-2:]
        each = zip(x.shape[1:], window, sides, strict=True)
        cuts = [(size - 1) * axis.stride + axis.reach - wanted for size, axis, wanted in each]
    add = partial(
        NetworkBuilder.conv_transpose,
        channels=kernel.dims[1] * groups,
        kernel=[axis.kernel for axis in window],
        stride=[axis.stride for axis in window],
        dilation=[axis.dilation for axis in window],
        # The layer is only timed, so it does not matter at which end rows and columns are cut.
        padding=[*(max(cut, 0) // 2 for cut in cuts), *((max(cut, 0) + 1) // 2 for cut in cuts)],
        output_padding=[max(-cut, 0) for cut in cuts],
        groups=groups,
        bias=node.optional_weights(2) is not None,
    )
    return draft.map_of(draft.add(node.layer_name, add, x.step), len(x.dims))


def matrix_product(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    if node.attributes.get("transA"):
        x = _mirrored(draft, x)
    alpha, beta = (node.attributes.get(name, 1.0) for name in ("alpha", "beta"))
    if isinstance(other := node.operands[1], Feature):
        y = _of_two_maps(draft, node, x, _mirrored(draft, other) if node.attributes.get("transB") else other)
    else:
        y = _by_weights(draft, node, x)
    if alpha != 1:
        y = affine(draft, "", y, Constant.of(alpha), None, "Gemm's alpha")
    if len(node.operands) < 3 or (addend := node.operands[2]) is None:
        return y
    if isinstance(addend, Constant):
        return affine(draft, "", y, None, addend.as_type(np.float64).times(Constant.of(beta)), "a bias")
    if beta != 1:
        addend = affine(draft, "", addend, Constant.of(beta), None, "Gemm's beta")
    return combine(draft, "", "Add", y, addend)


def _by_weights(draft: Draft, node: Node, x: Feature) -> Feature:
    """An FC layer if the last axis holds a whole example, and otherwise a 1×1 convolution."""
    matrix = _weights(node)
    if len(matrix.dims) > 2 and math.prod(matrix.dims[:-2]) == 1 and len(matrix.dims) <= len(x.dims):
        matrix = matrix.reshaped(*matrix.dims[-2:])
    if len(matrix.dims) not in (1, 2):
        raise InputError(f"its weights have the shape {matrix.dims}; only a matrix or a vector is supported")
    is_vector, last = len(matrix.dims) == 1, [len(x.dims) - 1]
    if is_vector or not node.attributes.get("transB"):
        matrix = matrix.moved(lambda values: np.atleast_2d(values.T))
    outputs, inputs = matrix.dims
    if inputs != x.dims[-1]:
        raise InputError(f"its weights are for {inputs} inputs, not {x.dims[-1]}")
    parts = x.layout.parted(last)
    is_whole = parts is not None and all(loop.over is Over.EXAMPLES for loop in parts[1])
    if not is_whole:
        x = draft.with_channels(x, last)
        parts = x.layout.parted(last)
    assert parts is not None
    summed, others = parts
    if count(summed, Over.EXAMPLES) > 1:
        raise InputError("it sums over the batch")
    if matrix.is_known:
        matrix = matrix.moved(lambda values: in_layer_order(values, summed))
    fc, pointwise = (
        layer_of("fc", outputs=outputs, bias=False),
        layer_of("conv", channels=outputs, kernel=1, bias=False),
    )
    step = draft.add(node.layer_name, fc if is_whole else pointwise, x.step)
    weights = matrix if is_whole else matrix.reshaped(outputs, inputs, 1, 1)
    step.meaning = Parameters(weights, None, node.proto.input[1])
    dims = x.dims[:-1] if is_vector else (*x.dims[:-1], outputs)
    return Feature(step, Layout.of(dims, *others, Loop(Over.CHANNELS, outputs)))


def _of_two_maps(draft: Draft, node: Node, x: Feature, y: Feature) -> Feature:
    """Attention's products. The rows of `x` are pixels, and each head is a group of channels."""
    if min(len(x.dims), len(y.dims)) < 2 or x.dims[-1] != y.dims[-2]:
        raise InputError(f"its inputs, {x.dims} and {y.dims}, are not matrices that can be multiplied")
    leading = np.broadcast_shapes(x.dims[:-2], y.dims[:-2])
    heads, mixed = divmod(math.prod(leading), draft.batch)
    if mixed:
        raise InputError("it multiplies the batch's examples with each other")
    x, y = (
        each
        if math.prod(each.dims[:-2]) == math.prod(leading)
        else draft.moved("a broadcast before MatMul", [each], (*leading, *each.dims[-2:]))
        for each in (x, y)
    )
    rows, columns = x.dims[-2], y.dims[-1]
    x = draft.with_channels(x, [axis for axis in range(len(x.dims)) if axis != len(x.dims) - 2])
    step = draft.add(node.layer_name, layer_of("matmul", groups=heads), x.step, y.step)
    outer = Loop(Over.EXAMPLES, draft.batch), Loop(Over.CHANNELS, heads, columns)
    inner = Loop(Over.PIXELS, rows), Loop(Over.CHANNELS, columns)
    return Feature(step, Layout.of((*leading, rows, columns), *outer, *inner))


def _mirrored(draft: Draft, x: Feature) -> Feature:
    """With its last two axes swapped."""
    axes = list(range(len(x.dims)))
    return transposed(draft, x, axes[:-2] + axes[:-3:-1])


def _weights(node: Node) -> Constant:
    """Equal weights stand in for ones that were stripped, and would be a poor start for training."""
    weights = node.weights(1)
    return Constant.unknown(weights.dims) if weights.is_filler else weights.as_type(np.float32)


def _check_kernel(kernel: Constant, x: Feature, channels: int) -> None:
    if len(kernel.dims) != len(x.dims):
        raise InputError(f"its weights, of shape {kernel.dims}, do not fit its input, {x.dims}")
    if channels != x.shape.channels:
        raise InputError(f"its weights are for {channels} channels, not {x.shape.channels}")


OPERATORS = {"Conv": conv, "ConvTranspose": conv_transpose, "Gemm": matrix_product, "MatMul": matrix_product}
