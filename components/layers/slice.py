"""A box cut out of a map: a copy."""

from collections.abc import Iterator

from shiftbnn.components.layers.view import LayerView, copy_task, moved
from shiftbnn.components.schedule.elementwise import Access, MapPass
from shiftbnn.workloads.graph import Layer, Shape


def forward(view: LayerView) -> list[MapPass]:
    operands = {"x": Access(view.x(), moved(view.layer.settings)), "result": Access(view.y())}
    return [view.copy_forward(view.layer.shape, operands)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    """The first layer to send errors to a map must write all of it, so zeros go around the box."""
    operands = {"dy": Access(view.dy()), **view.dx(box=moved(view.layer.settings))}
    passes = [view.copy_backward(view.layer.shape, operands)]
    for start, shape in () if view.accumulates() else _around(view.layer, view.source().shape):
        zeros = {"result": view.dx(box=moved(start))["result"]}
        passes.append(MapPass(shape, zeros, copy_task, view.backward_op("slice_zeros")))
    return passes


def _around(layer: Layer, whole: Shape) -> Iterator[tuple[list[int], Shape]]:
    """The start and shape of up to six boxes that make up the rest of the map."""
    start, size = [0, 0, 0], list(whole)
    for axis in (1, 2, 0):  # whole rows first, which make the longest bursts
        first, count = layer.settings[axis], layer.shape[axis]
        for begin, end in ((0, first), (first + count, whole[axis])):
            if begin < end:
                start[axis], size[axis] = begin, end - begin
                yield list(start), Shape(*size)
        start[axis], size[axis] = first, count
