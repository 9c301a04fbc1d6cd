"""What each ONNX operator does to feature maps, in a file for each family."""

from collections.abc import Callable, Sequence

from shiftbnn.workloads.formats.onnx.draft import Draft
from shiftbnn.workloads.formats.onnx.node import Node
from shiftbnn.workloads.formats.onnx.operators import (
    activations,
    arithmetic,
    compounds,
    movement,
    normalisation,
    pools,
    products,
    quantisation,
    views,
)
from shiftbnn.workloads.formats.onnx.step import Feature

OPERATORS: dict[str, Callable[[Draft, Node], Feature | list[Feature]]] = {
    **activations.OPERATORS,
    **arithmetic.OPERATORS,
    **movement.OPERATORS,
    **normalisation.OPERATORS,
    **pools.OPERATORS,
    **products.OPERATORS,
    **quantisation.OPERATORS,
    **views.OPERATORS,
}
ON_EACH_VALUE = frozenset(
    (*activations.OPERATORS, *arithmetic.OPERATORS, *quantisation.OPERATORS, *views.PASSED_OVER)
)


def translate(draft: Draft, node: Node) -> Sequence[Feature]:
    """The node's outputs."""
    draft.skipped.update(f"{node.operator}'s attribute {name!r}" for name in sorted(node.unknown_attributes))
    result = OPERATORS[node.operator](draft, node)
    return result if isinstance(result, list) else [compounds.simplified(draft, node, result)]
