"""An activation that is not part of the layer before it: a copy through write-back."""

from shiftbnn.components.layers.view import LayerView, product_task
from shiftbnn.components.schedule.elementwise import Access, MapPass
from shiftbnn.workloads.activations import needs_input


def forward(view: LayerView) -> list[MapPass]:
    return [view.copy_forward(view.layer.shape, {"x": Access(view.x()), "result": Access(view.y())})]


def backward(view: LayerView, number: int) -> list[MapPass]:
    """Usually the layer's readers have applied the slope already, since its output told it."""
    shape, activation = view.layer.shape, view.layer.activation
    operands = {"dy": Access(view.dy()), **view.dx()}
    if not needs_input(activation):
        return [view.copy_backward(shape, operands)]
    operands.pop("mask", None)  # x serves as the mask
    op = view.backward_op("activation_bw", own_curve=activation)
    return [MapPass(shape, {"x": Access(view.x()), **operands}, product_task, op)]
