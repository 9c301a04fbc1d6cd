"""Writes a network, at its means, as an ONNX model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

from shiftbnn.errors import InputError
from shiftbnn.version import VERSION
from shiftbnn.workloads.formats.onnx.metadata import IS_REGRESSION, TAKES_RAW_VALUES
from shiftbnn.workloads.formats.onnx.operators.windows import Window
from shiftbnn.workloads.graph import LINEAR, RELU, Activation, Clip, Kind, Layer, Network, Shape, SourceInput

_OPSET, _IR_VERSION = 20, 9  # the first with Gelu
_MOST_WEIGHTS = 2**29 - 2**20  # in float32, within protobuf's 2 GiB
_PLAIN_CURVES = {
    "tanh": "Tanh",
    "sigmoid": "Sigmoid",
    "softplus": "Softplus",
    "mish": "Mish",
    "hard_swish": "HardSwish",
    "gelu": "Gelu",
}


class Rescaling(NamedTuple):
    """x · scale + shift, with one value or one for each channel."""

    scale: ArrayLike
    shift: ArrayLike


class _Tensor(NamedTuple):
    name: str
    is_flat: bool  # [batch, values], and otherwise [batch, channels, rows, columns]


def write_onnx(network: Network, before: Rescaling | None, after: Rescaling | None, summary: str) -> bytes:
    """With a rescaling `before`, the model takes a dataset's raw values, and its metadata says so."""
    if network.weights > _MOST_WEIGHTS:
        raise InputError(f"{network.name} has more weights than one ONNX file holds; export it as arrays")
    writer, shape = _Writer(network), network.layers[0].shape
    source = network.source_input or SourceInput(shape[:1] if shape.size == shape.channels else shape)
    tensors = [writer.rescaled(writer.input(source, shape), before)]
    for layer in network.layers[1:]:
        result = writer.layer(layer, [tensors[index] for index in layer.inputs])
        tensors.append(writer.activated(result, layer.activation))
    writer.rescaled(writer.flat(tensors[-1]), after)
    writer.nodes[-1].output[0] = "output"
    ends = {"input": source.dims, "output": (network.layers[-1].shape.size,)}
    first, last = (
        helper.make_tensor_value_info(n, TensorProto.FLOAT, ["batch", *dims]) for n, dims in ends.items()
    )
    model = helper.make_model(
        helper.make_graph(writer.nodes, network.name or "network", [first], [last], writer.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="shiftbnn",
        producer_version=VERSION,
        doc_string=summary,
    )
    facts = {TAKES_RAW_VALUES: before is not None, IS_REGRESSION: network.loss == "gaussian"}
    helper.set_model_props(model, {key: "true" for key, holds in facts.items() if holds})
    return bytes(model.SerializeToString())


class _Writer:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def input(self, source: SourceInput, shape: Shape) -> _Tensor:
        channels, height, width = shape
        if source.channels_last:
            rows = (
                "input"
                if source.dims == (height, width, channels)
                else self._reshaped("input", height, width, channels)
            )
            return _Tensor(self._node("Transpose", rows, perm=[0, 3, 1, 2]), False)
        if source.dims in (shape, (shape.size,) * (shape.size == channels)):
            return _Tensor("input", len(source.dims) == 1)
        return _Tensor(self._reshaped("input", *shape), False)

    def layer(self, layer: Layer, inputs: list[_Tensor]) -> _Tensor:
        """Without its activation."""
        x, name = inputs[0], layer.name
        parameters = [part for part in self.network.initial_means.get(name, ()) if part is not None]
        match layer.kind:
            case Kind.ACTIVATION:
                return x
            case Kind.AFFINE:
                return self.rescaled(x, Rescaling(layer.scale or 1, layer.shift or 0))
            case Kind.FC:
                return _Tensor(self._node("Gemm", self.flat(x).name, *parameters, name=name, transB=1), True)
        maps = [self._reshaped(each.name, -1, 1, 1) if each.is_flat else each.name for each in inputs]
        keys = Window(layer.rows, layer.columns).keys
        window = {
            "kernel_shape": keys["kernel"],
            "strides": keys["stride"],
            "pads": keys["padding"],
            "dilations": keys["dilation"],
        }
        match layer.kind:
            case Kind.CONV:
                result = self._node("Conv", *maps, *parameters, name=name, group=layer.groups, **window)
            case Kind.MAX_POOL:
                result = self._node("MaxPool", *maps, name=name, **window)
            case Kind.AVG_POOL:
                result = self._node(
                    "AveragePool", *maps, name=name, count_include_pad=int(layer.counts_padding), **window
                )
            case Kind.ADD | Kind.MULTIPLY:
                result = self._node("Add" if layer.kind is Kind.ADD else "Mul", *maps, name=name)
            case Kind.CONCAT:
                result = self._node("Concat", *maps, name=name, axis=1 + layer.setting("axis"))
            case Kind.SLICE:
                starts = np.array(layer.settings, np.int64)
                result = self._node(
                    "Slice", *maps, starts, starts + layer.shape, np.arange(1, 4, dtype=np.int64), name=name
                )
            case Kind.SHUFFLE:
                groups = self._reshaped(maps[0], layer.groups, layer.shape.channels // layer.groups, -1)
                result = self._reshaped(self._node("Transpose", groups, perm=[0, 2, 1, 3]), *layer.shape)
            case _:
                raise InputError(f"layer {name!r}: ONNX export has no form for a {layer.kind.value} layer")
        return _Tensor(result, False)

    def activated(self, x: _Tensor, activation: Activation) -> _Tensor:
        return x if activation == LINEAR else x._replace(name=self._activation(x.name, activation))

    def rescaled(self, x: _Tensor, rescaling: Rescaling | None) -> _Tensor:
        for operator, values, neutral in zip(("Mul", "Add"), rescaling or (), (1, 0), strict=False):
            by_channel = np.asarray(values, np.float32).reshape((-1,) if x.is_flat else (-1, 1, 1))
            if (by_channel != neutral).any():
                x = x._replace(name=self._node(operator, x.name, by_channel))
        return x

    def flat(self, x: _Tensor) -> _Tensor:
        return x if x.is_flat else _Tensor(self._node("Flatten", x.name), True)

    def _activation(self, x: str, activation: Activation) -> str:
        if activation == RELU:
            return self._node("Relu", x)
        if isinstance(activation, Clip):
            return self._node(
                "Clip", x, *("" if math.isinf(limit) else np.float32(limit) for limit in activation)
            )
        match activation:
            case ("gelu_tanh", _, _):
                return self._node("Gelu", x, approximate="tanh")
            case ("silu", _, _):
                return self._node("Mul", x, self._node("Sigmoid", x))
            case ("elu", alpha, beta):
                return self._node("Selu", x, alpha=float(alpha), gamma=float(beta))
            case ("leaky_relu", alpha, _):
                return self._node("LeakyRelu", x, alpha=float(alpha))
            case ("hard_sigmoid", alpha, beta):
                return self._node("HardSigmoid", x, alpha=float(alpha), beta=float(beta))
        return self._node(_PLAIN_CURVES[activation.name], x)

    def _reshaped(self, x: str, *dims: int) -> str:
        return self._node("Reshape", x, np.array([0, *dims], np.int64))

    def _node(self, operator: str, *operands: Any, **attributes: Any) -> str:
        """Arrays become initializers. Returns the output's name."""
        output = f"{operator.lower()}_{len(self.nodes)}"
        inputs = [each if isinstance(each, str) else f"{output}_{n}" for n, each in enumerate(operands)]
        for name, each in zip(inputs, operands, strict=True):
            if not isinstance(each, str):
                self.constants.append(numpy_helper.from_array(np.asarray(each), name))
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output
