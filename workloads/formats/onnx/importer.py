"""Reads an ONNX model. Shapes are worked out here, so the file needs none but its input's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
from google.protobuf.message import DecodeError  # type: ignore[import-untyped, unused-ignore]

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.attributes import map_shape
from shiftbnn.workloads.formats.onnx.layers import Translator
from shiftbnn.workloads.formats.onnx.values import (
    RESHAPES,
    Constant,
    Feature,
    Node,
    Value,
    compute_constant,
    stored_constant,
)
from shiftbnn.workloads.graph import MAX_LAYERS, Network, Shape
from shiftbnn.workloads.text import read_bytes

MAX_ONNX_BYTES = 2**31  # protobuf's own limit
MAX_NODES = 10 * MAX_LAYERS

_STANDARD_DOMAINS = ("", "ai.onnx")
_TAKE_WEIGHTS = ("Conv", "Gemm", "MatMul", "BatchNormalization")
# What numpy, onnx and this importer raise on attributes and operands of the wrong number or type.
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)


def read_onnx(path: Path) -> Network:
    data = read_bytes(path, MAX_ONNX_BYTES)
    try:
        model = onnx.load_model_from_string(data)
    except DecodeError:
        model = onnx.ModelProto()
    if not model.graph.node or not model.graph.output:
        raise InputError(f"{path}: the file is truncated or is no ONNX model")
    try:
        if len(model.graph.node) > MAX_NODES:
            raise InputError(f"the model has more nodes than the limit of {MAX_NODES:,}")
        with np.errstate(all="ignore"):  # weights that come out as NaN are refused at the end
            return _Importer(model, path).network()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _MALFORMED as error:
        raise InputError(f"{path}: the model is malformed: {error}") from None


class _Importer:
    """Walks the nodes that lead to the model's first output."""

    def __init__(self, model: onnx.ModelProto, path: Path) -> None:
        self.graph = model.graph
        self.folder = path.parent
        self.opset = next((o.version for o in model.opset_import if o.domain in _STANDARD_DOMAINS), 1)
        self.translator = Translator(path.stem)
        self.left_out = [f"output {output.name!r}" for output in self.graph.output[1:]]
        self.output = self.graph.output[0].name
        self.nodes = _leading_to(self.output, self.graph.node)
        self.readers: dict[str, list[onnx.NodeProto]] = defaultdict(list)
        for node in self.nodes:
            for name in node.input if node.op_type != "Shape" else ():
                self.readers[name].append(node)
        self.last_tensors = {self.output}  # the output, and what it is only a reshaping of
        for node in reversed(self.nodes):
            if node.op_type in (*RESHAPES, "Identity") and node.output[0] in self.last_tensors:
                self.last_tensors.update(node.input[:1])
        self.values: dict[str, Value] = {}

    def network(self) -> Network:
        needed = {name for node in self.nodes for name in node.input}
        for tensor in self.graph.initializer:
            if tensor.name in needed:
                self.values[tensor.name] = stored_constant(tensor, self.folder)
        inputs = [i for i in self.graph.input if i.name in needed and i.name not in self.values]
        for number, declared in enumerate(inputs):
            self.values[declared.name] = self._input(declared, is_first=not number)
        for proto in self.nodes:
            try:
                self.values[proto.output[0]] = self._run(proto)
            except _MALFORMED as error:
                cause = error if isinstance(error, InputError) else f"it is malformed: {error!r}"
                raise InputError(
                    f"node {proto.name or proto.output[0]!r} ({proto.op_type!r}): {cause}"
                ) from None
        if not isinstance(output := self.values.get(self.output), Feature):
            raise InputError(f"its output {self.output!r} does not depend on an input")
        return self.translator.finish(output, self.left_out)

    def _input(self, declared: onnx.ValueInfoProto, *, is_first: bool) -> Value:
        stated = declared.type.tensor_type.shape.dim
        dims = [dim.dim_value for dim in stated]
        readers = self.readers[declared.name]
        # A model exported without its parameters lists them as further inputs.
        is_weight = all(
            (node.op_type in _TAKE_WEIGHTS and node.input[0] != declared.name)
            or (not is_first and (len(dims) < 2 or node.op_type in ("Transpose", "Identity")))
            for node in readers
        )
        if is_weight and dims and min(dims) > 0:
            return Constant.unknown(dims)
        if not 2 <= len(dims) <= 4 or min(dims[1:]) < 1:
            shown = [dim.dim_value or dim.dim_param or "?" for dim in stated]
            raise InputError(
                f"its input {declared.name!r} has the shape {shown}; "
                "export it with a batch axis and 1 to 3 further axes of fixed size"
            )
        dims[0] = max(dims[0], 1)
        if dims[0] > 1:
            self.left_out.append(f"the batch size of {dims[0]} (set it with --batch)")
        operator = readers[0].op_type if readers else ""
        is_channels_last = len(dims) > 2 and operator in ("Transpose", "MatMul")
        if operator in RESHAPES and len(dims) == 4:
            is_channels_last = dims[3] in (1, 3) and dims[1] not in (1, 3)
        if operator in RESHAPES and len(dims) == 3:
            shape = Shape(1, *dims[1:])
        else:
            shape = map_shape([dims[0], dims[-1], *dims[1:-1]] if is_channels_last else dims)
        feature = Feature(self.translator.net.input(*shape), shape, tuple(dims))
        return feature.channels_last(dims) if is_channels_last else feature

    def _run(self, proto: onnx.NodeProto) -> Value:
        if proto.domain not in _STANDARD_DOMAINS:
            raise InputError(f"operators of the domain {proto.domain!r} are not supported")
        for name in proto.input:
            if name and name not in self.values:
                raise InputError(f"it reads {name!r}, which is not the first output of an earlier node")
        node = Node(proto, [self.values[name] if name else None for name in proto.input])
        if node.operator == "Shape":
            dims = self.values[proto.input[0]].dims[node.attributes.get("start") : node.attributes.get("end")]
            return Constant(np.array(dims, np.int64))
        if not any(isinstance(operand, Feature) for operand in node.operands):
            return compute_constant(node, self.opset, self.folder)
        if node.operator in ("Softmax", "LogSoftmax") and proto.output[0] in self.last_tensors:
            self.left_out.append("the final softmax (the loss includes it)")
            return node.feature()
        feature = self.translator.translate(node)
        return replace(feature, can_fold=feature.can_fold and len(self.readers[proto.output[0]]) == 1)


def _leading_to(output: str, nodes: Sequence[onnx.NodeProto]) -> list[onnx.NodeProto]:
    needed, kept = {output}, []
    for node in reversed(nodes):
        if any(name in needed for name in node.output if name):
            needed.update(node.input)
            kept.append(node)
    return kept[::-1]
