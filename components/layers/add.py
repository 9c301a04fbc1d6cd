"""The sum of two maps: a copy of the first, with the second as write-back's addend."""

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import Access, MapPass


def forward(view: LayerView) -> list[MapPass]:
    operands = {"x": Access(view.x(0)), "addend": Access(view.x(1)), "result": Access(view.y())}
    return [view.copy_forward(view.layer.shape, operands)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    return [view.copy_backward(view.layer.shape, {"dy": Access(view.dy()), **view.dx(number)}, number)]
