"""Maps joined along one axis: a copy of each into its place."""

from shiftbnn.components.layers.view import LayerView, moved
from shiftbnn.components.schedule.elementwise import Access, BoxOf, MapPass


def _place_of(view: LayerView, number: int) -> BoxOf:
    axis, offset = view.layer.setting("axis"), [0, 0, 0]
    offset[axis] = sum(view.source(earlier).shape[axis] for earlier in range(number))
    return moved(offset)


def forward(view: LayerView) -> list[MapPass]:
    return [
        view.copy_forward(
            view.source(number).shape,
            {"x": Access(view.x(number)), "result": Access(view.y(), _place_of(view, number))},
        )
        for number in range(len(view.layer.inputs))
    ]


def backward(view: LayerView, number: int) -> list[MapPass]:
    operands = {"dy": Access(view.dy(), _place_of(view, number)), **view.dx(number)}
    return [view.copy_backward(view.source(number).shape, operands, number)]
