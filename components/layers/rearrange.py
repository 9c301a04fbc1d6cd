"""Any other movement of data, such as a transpose: every input is read once, and the output written once."""

from collections.abc import Mapping

from shiftbnn.components.layers.view import LayerView, copy_task, stretched
from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.elementwise import Access, MapPass
from shiftbnn.workloads.graph import Shape

ASSUMPTION = "a transpose or other rearrangement is one copy through the buffers, in long bursts"


def _along(maps: FeatureMaps, whole: Shape) -> Access:
    """As one run of values, of which each tile takes its share."""
    flat = Shape(maps.shape.size)
    return Access(maps.viewed_as(flat), stretched(whole, flat))


def _copy(operands: Mapping[str, FeatureMaps]) -> MapPass:
    longest = Shape(max(maps.shape.size for maps in operands.values()))
    return MapPass(longest, {name: _along(maps, longest) for name, maps in operands.items()}, copy_task)


def forward(view: LayerView) -> list[MapPass]:
    inputs = {f"x{number}": view.x(number) for number in range(len(view.layer.inputs))}
    return [_copy(inputs | {"result": view.y()})]


def backward(view: LayerView, number: int) -> list[MapPass]:
    """It reads as many errors as it writes, or all if there are fewer."""
    dy = view.dy().viewed_as(Shape(min(view.layer.shape.size, view.source(number).shape.size)))
    return [_copy({"dy": dy} | {name: each.maps for name, each in view.dx(number).items()})]
