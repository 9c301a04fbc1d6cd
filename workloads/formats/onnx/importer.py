"""Reads an ONNX model. Shapes are worked out here, so the file needs none but its input's."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import onnx.inliner
from google.protobuf.message import DecodeError  # type: ignore[import-untyped, unused-ignore]

from shiftbnn.errors import InputError, counted, option
from shiftbnn.workloads.builder import NetworkBuilder
from shiftbnn.workloads.formats.onnx import inputs
from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.evaluation import CONSTANT_OPERATORS, evaluate, stored_constant
from shiftbnn.workloads.formats.onnx.finish import finish
from shiftbnn.workloads.formats.onnx.inputs import InputOrder
from shiftbnn.workloads.formats.onnx.layout import Layout
from shiftbnn.workloads.formats.onnx.metadata import IS_REGRESSION, TAKES_RAW_VALUES
from shiftbnn.workloads.formats.onnx.node import FLOAT_TYPES, Node, Value, value_inputs
from shiftbnn.workloads.formats.onnx.operators import ON_EACH_VALUE, OPERATORS, translate
from shiftbnn.workloads.formats.onnx.step import Feature
from shiftbnn.workloads.graph import MAX_LAYERS, Network, SourceInput
from shiftbnn.workloads.text import read_bytes

MAX_ONNX_BYTES = 2**31  # protobuf's own limit
MAX_NODES = 10 * MAX_LAYERS

_STANDARD_DOMAINS = ("", "ai.onnx")
# What numpy, onnx and this importer raise on attributes and operands of the wrong number or type.
_MALFORMED = (
    *(ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError),
    onnx.checker.ValidationError,
)


def read_onnx(path: Path, input_size: Sequence[int] | None = None) -> Network:
    data = read_bytes(path, MAX_ONNX_BYTES)
    try:
        model = onnx.load_model_from_string(data)
    except DecodeError:
        model = onnx.ModelProto()
    if not model.graph.node or not model.graph.output:
        raise InputError(f"{path}: the file is truncated or is no ONNX model")
    try:
        if model.functions:
            model = onnx.inliner.inline_local_functions(model)
        if len(model.graph.node) > MAX_NODES:
            raise InputError(f"the model has more nodes than the limit of {MAX_NODES:,}")
        with np.errstate(all="ignore"):  # weights that come out as NaN are refused at the end
            return _Importer(model, path).network(input_size)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _MALFORMED as error:
        raise InputError(f"{path}: the model is malformed: {error}") from None


class _Importer:
    """Walks the nodes that lead to the model's first output."""

    def __init__(self, model: onnx.ModelProto, path: Path) -> None:
        self.graph, self.path = model.graph, path
        self.metadata = {entry.key for entry in model.metadata_props}
        self.opset = next((o.version for o in model.opset_import if o.domain in _STANDARD_DOMAINS), 1)
        self.output = self.graph.output[0].name
        self.nodes = _leading_to(self.output, self.graph.node)
        self.readers: dict[str, list[onnx.NodeProto]] = defaultdict(list)
        for node in self.nodes:
            for name in value_inputs(node):
                self.readers[name].append(node)
        needed = {name for node in self.nodes for name in node.input}
        self.values: dict[str, Value] = {
            tensor.name: stored_constant(tensor, path.parent)
            for tensor in self.graph.initializer
            if tensor.name in needed
        }
        self.inputs: list[onnx.ValueInfoProto] = []
        declared_inputs = [i for i in self.graph.input if i.name in needed and i.name not in self.values]
        for declared in declared_inputs:
            if inputs.is_weight(declared, self.readers[declared.name], next(iter(self.inputs), None)):
                self.values[declared.name] = Constant.unknown(inputs.stated_dims(declared))
            else:
                self.inputs.append(declared)

    def network(self, input_size: Sequence[int] | None) -> Network:
        self._check_operators()
        if not self.inputs:
            raise InputError(f"its output {self.output!r} does not depend on an input")
        dims = [inputs.input_dims(each, None if n else input_size) for n, each in enumerate(self.inputs)]
        order, draft, output = self._best_draft(dims)
        left_out = [f"output {other.name!r}" for other in self.graph.output[1:]]
        if draft.batch > 1:
            left_out.append(f"the batch size of {draft.batch} (set it with {option('batch')})")
        is_raw = (
            TAKES_RAW_VALUES in self.metadata or self.inputs[0].type.tensor_type.elem_type not in FLOAT_TYPES
        )
        network = finish(self.path.stem, draft, output, left_out)
        return replace(
            network,
            source_input=SourceInput(dims[0][1:], order.channels_last, is_raw),
            loss="gaussian" if IS_REGRESSION in self.metadata else "softmax",
        )

    def _check_operators(self) -> None:
        """Names all that are unsupported at once, so that nobody finds them one export at a time."""
        features, unsupported = {declared.name for declared in self.inputs}, Counter[str]()
        for node in self.nodes:
            reads_feature = not features.isdisjoint(value_inputs(node))
            features.update(node.output if reads_feature else ())
            if node.domain not in _STANDARD_DOMAINS:
                unsupported[f"{node.op_type!r} of the domain {node.domain!r}"] += 1
            elif reads_feature and node.op_type not in OPERATORS:
                unsupported[repr(node.op_type)] += 1
            elif not reads_feature and node.op_type not in (*CONSTANT_OPERATORS, "Shape"):
                unsupported[f"{node.op_type!r} on constants"] += 1
        if unsupported:
            listed = ", ".join(f"{what} ({counted(count, 'node')})" for what, count in unsupported.items())
            raise InputError(f"it has operators that are not supported: {listed}")

    def _best_draft(self, dims: Sequence[tuple[int, ...]]) -> tuple[InputOrder, Draft, Feature]:
        """The host can lay the input out in any order. This finds one that the first layers read as it is."""
        likeliest, *others = self._orders(0, dims)
        draft, output = self._draft(dims, likeliest)
        if wanted := draft.shapes_wanted_of_input:
            others += [InputOrder(wanted[0], is_last) for is_last in (False, True)]
            for order in (each for each in others if each.shape.size == likeliest.shape.size):
                other_draft, other_output = self._draft(dims, order)
                if not other_draft.shapes_wanted_of_input:
                    return order, other_draft, other_output
        return likeliest, draft, output

    def _orders(self, number: int, dims: Sequence[tuple[int, ...]]) -> list[InputOrder]:
        tensor = self.inputs[number].name
        for node in self.nodes:
            if tensor in value_inputs(node):
                if node.op_type not in ON_EACH_VALUE:
                    return inputs.likely_orders(dims[number], node.op_type)
                tensor = node.output[0]
        return inputs.likely_orders(dims[number], "")

    def _draft(self, dims: Sequence[tuple[int, ...]], first_order: InputOrder) -> tuple[Draft, Feature]:
        draft = Draft(batch=dims[0][0])
        for number, declared in enumerate(self.inputs):
            if dims[number][0] != draft.batch:
                raise InputError(f"its inputs have batches of {draft.batch} and {dims[number][0]}")
            shape, channels_last = self._orders(number, dims)[0] if number else first_order
            step = draft.add("", partial(NetworkBuilder.input, **shape._asdict()))
            step.is_like_input = not number
            layout = Layout.of_map(dims[number], draft.batch, shape, channels_last=channels_last)
            self.values[declared.name] = Feature(step, layout)
        for proto in self.nodes:
            try:
                self.values.update(zip(proto.output, self._run(draft, proto), strict=False))
            except _MALFORMED as error:
                cause = error if isinstance(error, InputError) else f"it is malformed: {error!r}"
                name = proto.name or proto.output[0]
                raise InputError(f"node {name!r} ({proto.op_type!r}): {cause}") from None
        if not isinstance(output := self.values.get(self.output), Feature):
            raise InputError(f"its output {self.output!r} does not depend on an input")
        return draft, output

    def _run(self, draft: Draft, proto: onnx.NodeProto) -> Sequence[Value]:
        for name in proto.input:
            if name and name not in self.values:
                raise InputError(f"it reads {name!r}, which is no supported output of an earlier node")
        node = Node(proto, [self.values[name] if name else None for name in proto.input], self.opset)
        if node.operator == "Shape":
            dims = self.values[proto.input[0]].dims[node.attributes.get("start") : node.attributes.get("end")]
            return [Constant(np.array(dims, np.int64))]
        return translate(draft, node) if node.features else evaluate(node, self.path.parent)


def _leading_to(output: str, nodes: Sequence[onnx.NodeProto]) -> list[onnx.NodeProto]:
    needed, kept = {output}, []
    for node in reversed(nodes):
        if any(name in needed for name in node.output if name):
            needed.update(node.input)
            kept.append(node)
    return kept[::-1]
