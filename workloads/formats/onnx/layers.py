"""Turns the ONNX operators that act on feature maps into layers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto

from shiftbnn.errors import InputError
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx.attributes import (
    clip_limit,
    map_shape,
    per_channel,
    rounded_up,
    window_of,
)
from shiftbnn.workloads.formats.onnx.values import RESHAPES, Feature, Node, reshaped_dims
from shiftbnn.workloads.formats.onnx.weights import Weights
from shiftbnn.workloads.graph import Axis, Kind, Layer, Network, Shape

_FLOAT_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16, TensorProto.BFLOAT16)
_PASSED_OVER = {"Identity": "", "Cast": "", "Dropout": "dropout", "LRN": "LRN"}
_OTHER_ACTIVATIONS = (
    *("Elu", "Gelu", "HardSigmoid", "HardSwish", "LeakyRelu", "Mish", "PRelu"),
    *("Selu", "Sigmoid", "Softplus", "Swish", "Tanh"),
)


class Translator:
    """Takes nodes in execution order and builds the network."""

    def __init__(self, name: str) -> None:
        self.net = NetworkBuilder(name)
        self.weights = Weights()
        self._left_out: Counter[str] = Counter()
        self._stand_ins: dict[str, str] = {}  # operators that can be timed but not computed
        self._shuffles: dict[tuple[str, int], str] = {}  # so that all readers of one share its layer
        self._handlers: dict[str, Callable[[Node], Feature]] = {
            **dict.fromkeys(("MaxPool", "AveragePool"), self._pool),
            **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceMax"), self._reduce),
            **dict.fromkeys(("Gemm", "MatMul"), self._matrix_product),
            **dict.fromkeys(("Add", "Sum", "Sub", "Mul", "Div"), self._arithmetic),
            **dict.fromkeys(("Relu", "Clip", *_OTHER_ACTIVATIONS), self._activation),
            **dict.fromkeys(RESHAPES, self._reshape),
            **dict.fromkeys(_PASSED_OVER, self._pass_over),
            "BatchNormalization": self._batch_norm,
            "Concat": self._concat,
            "Conv": self._conv,
            "Pad": self._pad,
            "Transpose": self._transpose,
        }

    def translate(self, node: Node) -> Feature:
        if node.operator not in self._handlers:
            raise InputError("the accelerator has no unit for this operator")
        is_padded = any(isinstance(x, Feature) and any(x.padding) for x in node.operands)
        if is_padded and node.operator not in ("Conv", "MaxPool", "AveragePool"):
            raise InputError("it reads a Pad node, which only a convolution or a pool can take in")
        return self._handlers[node.operator](node)

    def finish(self, output: Feature, left_out: list[str]) -> Network:
        if any(output.padding):
            raise InputError("it ends in a Pad node, which only a convolution or a pool can take in")
        if groups := output.shuffle_groups():
            self.net.shuffle(output.layer, groups)
        elif output.order is not None:
            left_out = [*left_out, "the order of the output's axes"]
        counted = [f"{what} ({count} node{'s' * (count > 1)})" for what, count in self._left_out.items()]
        lacking = ", ".join(f"{operator} (timed as {what})" for operator, what in self._stand_ins.items())
        network = self.net.build(
            left_out=[*counted, *left_out], timing_only=lacking and f"functional mode lacks {lacking}"
        )
        return self.weights.put_into(network)

    def _conv(self, node: Node) -> Feature:
        x, kernel = self._as_map(node.feature()), node.weights()
        if len(kernel.dims) != len(x.dims):
            raise InputError(f"its weights, of shape {kernel.dims}, do not fit its input, {x.dims}")
        rows, columns = window_of(node, x, kernel.dims[2:])
        groups = node.attributes.get("group", 1)
        if kernel.dims[1] * groups != x.shape.channels:
            raise InputError(
                f"its weights are for {kernel.dims[1] * groups} channels, not {x.shape.channels}"
            )
        y = self._add(node, Layer("", Kind.CONV, Shape(kernel.dims[0]), (), rows, columns, groups), x)
        values = kernel.values.reshape(*kernel.dims[:2], rows.kernel, columns.kernel)
        self.weights.add(y.layer, node.proto.input[1], replace(kernel, values=values), node.constant(2))
        return replace(y, can_fold=True)

    def _matrix_product(self, node: Node) -> Feature:
        x, matrix = node.feature(), node.weights()
        if len(matrix.dims) != 2 or node.attributes.get("transA"):
            raise InputError("only a feature map times a two-dimensional weight matrix is supported")
        values = matrix.values if node.attributes.get("transB") else matrix.values.T
        outputs, inputs = values.shape
        if inputs != x.dims[-1]:
            raise InputError(f"its weights are for {inputs} inputs, not {x.dims[-1]}")
        dims = (*x.dims[:-1], outputs)
        if inputs == x.shape.size:
            y = replace(self._add(node, Layer("", Kind.FC, Shape(outputs)), x), dims=dims)
            if x.order is not None and matrix.is_known and not matrix.is_filler:
                values = values[:, np.argsort(x.order)]
        elif inputs == x.shape.channels and x.lies_like(x.channels_last(x.dims)):
            y = self._add(node, Layer("", Kind.CONV, Shape(outputs)), x).channels_last(dims)
            values = values[:, :, None, None]
        else:
            raise InputError(f"it must sum over all of its {x.shape} input, or over the channels alone")
        factors = node.attributes.get("alpha", 1.0), node.attributes.get("beta", 1.0)
        self.weights.add(
            y.layer, node.proto.input[1], replace(matrix, values=values), node.constant(2), *factors
        )
        return replace(y, can_fold=True)

    def _pool(self, node: Node) -> Feature:
        x = self._as_map(node.feature())
        kernel = node.attributes["kernel_shape"]
        rows, columns = window_of(node, x, kernel)
        has_own_padding = (rows.before, columns.before, rows.after, columns.after) != x.padding
        counts_own = has_own_padding and bool(node.attributes.get("count_include_pad"))
        exact = rows, columns
        if node.attributes.get("ceil_mode"):
            rows, columns = rounded_up(rows, x.shape.height), rounded_up(columns, x.shape.width)
        if node.operator == "MaxPool":
            if any(x.padding) and not x.is_rectified:
                self._stand_ins["MaxPool over padded zeros"] = "a plain max pool"
            y = self._add(node, Layer("", Kind.MAX_POOL, x.shape, (), rows, columns), x)
            return replace(y, is_rectified=x.is_rectified)
        counts = counts_own or any(x.padding)
        if counts and ((rows, columns) != exact or has_own_padding != counts_own):
            self._stand_ins["AveragePool that counts only some padding"] = "one that counts all"
        return self._add(node, Layer("", Kind.AVG_POOL, x.shape, (), rows, columns, counts_padding=counts), x)

    def _reduce(self, node: Node) -> Feature:
        x = self._as_map(node.feature())
        pixel_axes = list(range(2, len(x.dims)))
        if node.operator.startswith("Reduce") and pixel_axes != sorted(
            axis % len(x.dims) for axis in node.setting("axes", 1, [])
        ):
            raise InputError("only a reduction over all of a map's rows and columns is supported")
        kind = Kind.MAX_POOL if "Max" in node.operator else Kind.AVG_POOL
        y = self._add(node, Layer("", kind, x.shape, (), Axis(x.shape.height), Axis(x.shape.width)), x)
        return y if node.attributes.get("keepdims", 1) else replace(y, dims=y.dims[:2])

    def _activation(self, node: Node) -> Feature:
        x, low, high = node.feature(), 0.0, math.inf
        if node.operator == "Clip":
            low, high = clip_limit(node, "min", 1, -math.inf), clip_limit(node, "max", 2, math.inf)
        elif node.operator != "Relu":
            self._stand_ins[node.operator] = "ReLU"
        name = self.net.clip(x.layer, low, high, name=self._name_of(node))
        return replace(x, layer=name, can_fold=False, is_rectified=low >= 0)

    def _arithmetic(self, node: Node) -> Feature:
        features = [operand for operand in node.operands if isinstance(operand, Feature)]
        if len(features) < len(node.operands):
            return self._with_constant(node)
        if node.operator not in ("Add", "Sum"):
            self._stand_ins[f"{node.operator} of two feature maps"] = "an add"
        total = features[0]
        for other in features[1:]:
            if total.dims != other.dims:
                raise InputError(
                    f"its inputs are {total.dims} and {other.dims}; broadcasting is not supported"
                )
            if not total.lies_like(other):
                total, other = self._as_map(total), self._as_map(other)
            name = self.net.add(total.layer, other.layer, name=self._name_of(node))
            total = Feature(name, total.shape, total.dims, total.order)
        return total

    def _with_constant(self, node: Node) -> Feature:
        first, _ = node.operands
        position = int(isinstance(first, Feature))
        x = node.feature(1 - position)
        constant = node.weights(position)
        if node.attributes.get("broadcast") and "axis" in node.attributes:  # before operator set 7
            trailing = len(x.dims) - node.attributes["axis"] - len(constant.dims)
            constant = replace(constant, values=constant.values.reshape(constant.dims + (1,) * trailing))
        values = per_channel(constant, x)
        scale: NDArray[np.float64] | None
        shift: NDArray[np.float64] | None
        match node.operator, position:
            case "Add" | "Sum", _:
                scale, shift = None, values
            case "Sub", 1:
                scale, shift = None, -values
            case "Sub", 0:
                scale, shift = -np.ones_like(values), values
            case "Mul", _:
                scale, shift = values, None
            case "Div", 1:
                scale, shift = 1 / values, None
            case _:
                raise InputError("the accelerator cannot divide by a feature map")
        if x.can_fold:
            self.weights.fold(x.layer, scale, shift, is_known=constant.is_known)
        else:
            self._left_out[f"{node.operator} by a constant"] += 1
        return replace(x, is_rectified=False)

    def _batch_norm(self, node: Node) -> Feature:
        x = node.feature()
        operands = [node.weights(position) for position in range(1, 5)]
        gain, offset, mean, variance = (
            per_channel(replace(c, values=c.values.reshape(-1, *[1] * (len(x.dims) - 2))), x)
            for c in operands
        )
        scale = gain / np.sqrt(variance + node.attributes.get("epsilon", 1e-5))
        is_known = all(operand.is_known for operand in operands)
        is_folded = x.can_fold and self.weights.fold(x.layer, scale, offset - mean * scale, is_known=is_known)
        self._left_out["batch norm, folded into the initial μ" if is_folded else "batch norm"] += 1
        return replace(x, is_rectified=False)

    def _concat(self, node: Node) -> Feature:
        parts = [node.feature(position) for position in range(len(node.operands))]
        if len(parts) == 1:
            return parts[0]
        if node.attributes.get("axis", 1) % len(parts[0].dims) != 1:
            raise InputError("only joining along the channels, axis 1, is supported")
        parts = [part if len(part.dims) == 2 and part.order is None else self._as_map(part) for part in parts]
        name = self.net.concat(*(part.layer for part in parts), name=self._name_of(node))
        batch, _, *pixels = parts[0].dims
        return Feature(name, self.net.shape_of(name), (batch, sum(part.dims[1] for part in parts), *pixels))

    def _pad(self, node: Node) -> Feature:
        x, pads = node.feature(), list(node.setting("pads", 1))
        if not any(pads):
            return x
        x = self._as_map(x)
        before, after = pads[: len(x.dims)], pads[len(x.dims) :]
        is_zero = node.attributes.get("mode", b"constant") == b"constant" and not np.any(
            node.setting("value", 2, 0)
        )
        if node.constant(3) or len(before) != len(after) or any(before[:2] + after[:2]) or min(pads) < 0:
            raise InputError("only adding rows and columns is supported")
        if not is_zero:
            self._stand_ins["Pad with other values than zero"] = "zero padding"
        dims = tuple(map(sum, zip(x.dims, before, after, strict=True)))
        return replace(x, dims=dims, padding=(*before[-2:], *after[-2:]), can_fold=False)

    def _reshape(self, node: Node) -> Feature:
        x = node.feature()
        dims = reshaped_dims(node, x.dims)
        if len(dims) < 2 and x.dims[0] == 1:
            dims = (1, *(dims or (1,)))
        if dims[0] != x.dims[0]:
            raise InputError(f"it makes {dims} of {x.dims}; the batch must stay the first axis")
        return replace(x, dims=dims)

    def _transpose(self, node: Node) -> Feature:
        x = node.feature()
        first, *others = node.attributes.get("perm", range(len(x.dims))[::-1])
        if first != 0:
            raise InputError("the batch must stay the first axis")
        return x.with_places(x.places().transpose([axis - 1 for axis in others]))

    def _pass_over(self, node: Node) -> Feature:
        if node.operator == "Cast" and node.attributes["to"] not in _FLOAT_TYPES:
            raise InputError("only a cast to floating point is supported")
        if what := _PASSED_OVER[node.operator]:
            self._left_out[what] += 1
        return replace(node.feature(), can_fold=False) if node.operator == "LRN" else node.feature()

    def _as_map(self, x: Feature) -> Feature:
        """`x` as the plain output of a layer, which a pending channel shuffle becomes here."""
        if any(x.padding):
            return x
        if groups := x.shuffle_groups():
            if (x.layer, groups) not in self._shuffles:
                self._shuffles[x.layer, groups] = self.net.shuffle(x.layer, groups)
            x = Feature(self._shuffles[x.layer, groups], x.shape, x.dims)
        if len(x.dims) > 4:
            raise InputError("maps of more than two dimensions are not supported")
        if x.order is not None or map_shape(x.dims) != x.shape:
            raise InputError(
                f"it reads a {x.shape} map that was reshaped or transposed to {x.dims[1:]}; "
                "only flattening and channel shuffles are supported"
            )
        return x

    def _add(self, node: Node, layer: Layer, x: Feature) -> Feature:
        name = self.net.append(replace(layer, name=self._name_of(node)), x.layer)
        channels, height, width = shape = self.net.shape_of(name)
        return Feature(name, shape, (x.dims[0], channels, *(height, width)[max(4 - len(x.dims), 0) :]))

    def _name_of(self, node: Node) -> str:
        """PyTorch's "/layer1/layer1.0/conv1/Conv" becomes "layer1.0/conv1"."""
        parts = [part for part in str(node.proto.name).split("/") if part]
        if len(parts) > 1 and parts[-1] in (
            "Conv",
            "Gemm",
            "MatMul",
            "MaxPool",
            "AveragePool",
            "GlobalAveragePool",
        ):
            parts.pop()
        kept = [
            part
            for part, inner in zip(parts, [*parts[1:], ""], strict=False)
            if not inner.startswith(f"{part}.")
        ]
        return self.net.unused_name("/".join(kept))
