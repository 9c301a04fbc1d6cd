"""A softmax inside a network, over each group of a pixel's channels."""

from shiftbnn.components.layers.normalising import Trips, normalising_pass
from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import Access, MapPass

ASSUMPTION = (
    "the PEs take four cycles for each value in FW and in BW, with the exponential from a table; "
    "one function unit takes a cycle for each reciprocal"
)

# The maximum, the exponential and the sum; then the product with the sum's reciprocal.
_FORWARD = Trips(additions=3, multiplications=1, reads=2, scalar_operations=1)
# dx = y · (dy − Σ y·dy)
_BACKWARD = Trips(additions=2, multiplications=2, reads=2, scalar_operations=0)


def forward(view: LayerView) -> list[MapPass]:
    return [normalising_pass(view, {"x": Access(view.x()), "result": Access(view.y())}, _FORWARD)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    operands = {"second": Access(view.y()), "dy": Access(view.dy()), **view.dx()}
    return [normalising_pass(view, operands, _BACKWARD)]
