"""Writes small ONNX models, and runs an imported network in floating point to compare with them."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from shiftbnn.workloads.activations import CURVES
from shiftbnn.workloads.graph import Curve, Kind


class Model:
    """`model.Relu("x")` adds a node and returns its output's name. Arrays become initializers."""

    def __init__(self, *dims, opset=19):
        self.inputs = [helper.make_tensor_value_info("x", TensorProto.FLOAT, dims)]
        self.opset = opset
        self.nodes, self.initializers = [], []
        self.random = np.random.default_rng(0)

    def normal(self, *dims):
        return np.asarray(self.random.normal(size=dims), np.float32)

    def __getattr__(self, operator):
        def add_node(*operands, **attributes):
            output = f"t{len(self.nodes)}"
            self.nodes.append(helper.make_node(operator, map(self._name, operands), [output], **attributes))
            return output

        return add_node

    def _name(self, operand):
        if isinstance(operand, str):
            return operand
        self.initializers.append(numpy_helper.from_array(np.asarray(operand), f"c{len(self.initializers)}"))
        return self.initializers[-1].name

    def proto(self):
        output = helper.make_tensor_value_info(self.nodes[-1].output[0], TensorProto.FLOAT, None)
        graph = helper.make_graph(self.nodes, "test", self.inputs, [output], self.initializers)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", self.opset)])

    def save(self, folder, **options):
        onnx.save(self.proto(), folder / "model.onnx", **options)
        return folder / "model.onnx"


def float_forward(network, image):
    """The output for one [channels, height, width] input, with every weight at its initial mean."""
    maps = [image]
    for layer in network.layers[1:]:
        x, *others = (maps[index] for index in layer.inputs)
        weights, bias = network.initial_means.get(layer.name, (None, None))
        match layer.kind:
            case Kind.CONV:
                taps = _windows(layer, x, 0.0)
                taps = taps.reshape(layer.groups, -1, *taps.shape[1:])
                kernels = weights.reshape(layer.groups, -1, *weights.shape[1:])
                x = np.einsum("gchwij,gmcij->gmhw", taps, kernels)
            case Kind.FC:
                x = weights @ x.ravel()
            case Kind.MAX_POOL:
                x = _windows(layer, x, -np.inf).max(axis=(3, 4))
            case Kind.AVG_POOL:
                x = np.nanmean(_windows(layer, x, 0.0 if layer.counts_padding else np.nan), axis=(3, 4))
            case Kind.ADD:
                x = x + others[0]
            case Kind.MULTIPLY:
                x = x * others[0]
            case Kind.AFFINE:
                x = x * np.reshape(layer.scale or 1, (-1, 1, 1)) + np.reshape(layer.shift or 0, (-1, 1, 1))
            case Kind.SLICE:
                x = x[tuple(slice(a, a + n) for a, n in zip(layer.settings, layer.shape, strict=True))]
            case Kind.CONCAT:
                x = np.concatenate([x, *others], layer.setting("axis"))
            case Kind.SHUFFLE:
                x = x.reshape(layer.groups, -1, *x.shape[1:]).swapaxes(0, 1)
        x = x.reshape(layer.shape) + (bias[:, None, None] if layer.bias else 0)
        if isinstance(curve := layer.activation, Curve):
            maps.append(np.vectorize(CURVES[curve.name].value, "d")(x, curve.alpha, curve.beta))
        else:
            maps.append(np.clip(x, *layer.activation))
    return maps[-1]


def as_image(network, example):
    """One example of the file's input as [channels, height, width]."""
    channels, height, width = network.layers[0].shape
    if network.source_input.channels_last:
        return example.reshape(height, width, channels).transpose(2, 0, 1)
    return example.reshape(channels, height, width)


def _windows(layer, x, fill):
    rows, columns = layer.rows, layer.columns
    padded = np.pad(x, [(0, 0), rows[3:], columns[3:]], constant_values=fill)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (rows.reach, columns.reach), axis=(1, 2))
    return windows[:, :: rows.stride, :: columns.stride, :: rows.dilation, :: columns.dilation]
