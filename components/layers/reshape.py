"""The same values under another shape. Nothing moves."""

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import MapPass

ASSUMPTION = "a reshape only changes the strides with which the next layer reads, and costs nothing"


def forward(view: LayerView) -> list[MapPass]:
    return []


def backward(view: LayerView, number: int) -> list[MapPass]:
    return []
