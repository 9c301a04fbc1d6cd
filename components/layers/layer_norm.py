"""Layer norm over each group of a pixel's channels, with a frozen scale and shift."""

from shiftbnn.components.layers.normalising import Trips, normalising_pass
from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import Access, MapPass

ASSUMPTION = (
    "the PEs take five cycles for each value in FW and nine in BW; one function unit takes three for each "
    "mean, variance and inverse root. The scale and shift are frozen, and their traffic is not counted"
)

# Σ x and Σ x²; then the normalised value, its scale and shift, and write-back.
_FORWARD = Trips(additions=2, multiplications=3, reads=1, scalar_operations=3)
# The statistics and the normalised value n again; g = scale · dy, Σ g and Σ g·n; then two products for dx.
_BACKWARD = Trips(additions=3, multiplications=6, reads=3, scalar_operations=3)


def forward(view: LayerView) -> list[MapPass]:
    return [normalising_pass(view, {"x": Access(view.x()), "result": Access(view.y())}, _FORWARD)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    operands = {"x": Access(view.x()), "dy": Access(view.dy()), **view.dx()}
    return [normalising_pass(view, operands, _BACKWARD)]
