"""Operators that need no layer: they change how a tensor is indexed, or nothing at all."""

from collections.abc import Sequence

from shiftbnn.errors import InputError
from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.node import RESHAPES, Node
from shiftbnn.workloads.formats.onnx.step import Feature


def reshape(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    return x.reshaped(node.reshaped_dims(x.dims))


def transpose(draft: Draft, node: Node) -> Feature:
    x = node.feature()
    axes = range(len(x.dims))
    order = node.attributes.get("perm", axes[::-1])
    if sorted(order) != list(axes):
        raise InputError(f"{order} is no order of {len(axes)} axes")
    return transposed(draft, x, order)


def transposed(draft: Draft, x: Feature, order: Sequence[int]) -> Feature:
    if layout := x.layout.transposed(order):
        return Feature(x.step, layout)
    return transposed(draft, draft.in_own_order(x), order)


def identity(draft: Draft, node: Node) -> Feature:
    if node.operator != "Identity" and not node.casts_to_float:
        raise InputError("only a cast to floating point is supported")
    return node.feature()


def dropout(draft: Draft, node: Node) -> Feature:
    if any(node.setting("training_mode", 2, ())):
        draft.skipped["dropout that stays on in prediction"] += 1
    else:
        draft.left_out["dropout"] += 1
    return node.feature()


PASSED_OVER = {**dict.fromkeys(("Identity", "Cast", "CastLike"), identity), "Dropout": dropout}
OPERATORS = {**dict.fromkeys(RESHAPES, reshape), "Transpose": transpose, **PASSED_OVER}
