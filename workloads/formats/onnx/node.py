"""An ONNX node with its operands looked up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import onnx
from onnx import TensorProto, helper

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.constant import Constant
from shiftbnn.workloads.formats.onnx.step import Feature

Value: TypeAlias = Constant | Feature

RESHAPES = ("Reshape", "Flatten", "Squeeze", "Unsqueeze")
FLOAT_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.FLOAT16, TensorProto.BFLOAT16)
_NEWEST_OPSET = 24
_MOST_SETTING_VALUES = 4096
_NAMED_BY_MODULE = ("Conv", "ConvTranspose", "Gemm", "MatMul", "MaxPool", "AveragePool", "GlobalAveragePool")


def value_inputs(proto: onnx.NodeProto) -> Sequence[str]:
    """Without those of which only the shape or the type matters."""
    return list(proto.input)[: {"Shape": 0, "CastLike": 1}.get(proto.op_type)]


class Node:
    def __init__(self, proto: onnx.NodeProto, operands: Sequence[Value | None], opset: int) -> None:
        self.proto, self.operands, self.opset = proto, operands, opset
        self.operator = proto.op_type
        self.attributes = {a.name: helper.get_attribute_value(a) for a in proto.attribute}

    @property
    def layer_name(self) -> str:
        """PyTorch's "/layer1/layer1.0/conv1/Conv" becomes "layer1.0/conv1"."""
        parts = [part for part in str(self.proto.name).split("/") if part]
        if len(parts) > 1 and parts[-1] in _NAMED_BY_MODULE:
            parts.pop()
        pairs = zip(parts, [*parts[1:], ""], strict=False)
        return "/".join(part for part, inner in pairs if not inner.startswith(f"{part}."))

    @property
    def features(self) -> list[Feature]:
        operands = self.operands[: len(value_inputs(self.proto))]
        return [operand for operand in operands if isinstance(operand, Feature)]

    @property
    def casts_to_float(self) -> bool:
        if self.operator == "Cast":
            return self.attributes["to"] in FLOAT_TYPES
        like = self.operands[1]
        return not isinstance(like, Constant) or like.values.dtype.kind == "f"

    @property
    def unknown_attributes(self) -> set[str]:
        """Those that came after the operator sets that this importer was written for."""
        if self.opset <= _NEWEST_OPSET:
            return set()
        return self.attributes.keys() - onnx.defs.get_schema(self.operator, _NEWEST_OPSET).attributes.keys()

    def feature(self, position: int = 0) -> Feature:
        if not isinstance(operand := self.operands[position], Feature):
            raise InputError(f"its input {position + 1} must come from the network's input, not a constant")
        return operand

    def optional_weights(self, position: int) -> Constant | None:
        operand = self.operands[position] if position < len(self.operands) else None
        if isinstance(operand, Feature):
            raise InputError(
                f"its input {position + 1} is a feature map; the accelerator needs a constant there"
            )
        return operand

    def weights(self, position: int) -> Constant:
        if (weights := self.optional_weights(position)) is None:
            raise InputError(f"its input {position + 1} is missing")
        return weights

    def setting(self, name: str, position: int, default: Any = None) -> Any:
        """What older operator sets give as an attribute and newer ones as an input."""
        if (operand := self.optional_weights(position)) is None:
            return self.attributes.get(name, default)
        if not operand.is_known:
            raise InputError(f"its {name!r} is kept in a file that is missing")
        if operand.sigma is not None:
            raise InputError(f"its {name!r} is random")
        if operand.values.size > _MOST_SETTING_VALUES:
            raise InputError(f"its {name!r} has {operand.values.size:,} values")
        return operand.values.ravel().tolist()

    def axis(self, rank: int, default: int) -> int:
        """Its attribute `axis`, counted from the front."""
        return range(rank)[int(self.attributes.get("axis", default))]

    def reshaped_dims(self, dims: tuple[int, ...]) -> tuple[int, ...]:
        """What one of the `RESHAPES` makes of a tensor."""
        blank = Constant.unknown(dims).values  # takes no memory, and lets numpy check the axes
        if self.operator == "Flatten":
            axis = self.attributes.get("axis", 1)
            return math.prod(dims[:axis]), math.prod(dims[axis:])
        if self.operator == "Unsqueeze":
            return np.expand_dims(blank, tuple(self.setting("axes", 1))).shape
        if self.operator == "Squeeze":
            axes = self.setting("axes", 1)
            return blank.squeeze(None if axes is None else tuple(axes)).shape
        return blank.reshape([size or dims[axis] for axis, size in enumerate(self.setting("shape", 1))]).shape
