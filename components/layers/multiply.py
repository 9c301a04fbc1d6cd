"""The product of two maps. The second may have one value for each channel, or for each pixel."""

from shiftbnn.components.layers.view import LayerView, product_task
from shiftbnn.components.schedule.elementwise import Access, Box, BoxOf, MapPass, Place

ASSUMPTION = "both operands of a PE's multiplier can come from NBin, one pair a cycle"


def _per_pixel(place: Place) -> Box:
    return place.outputs()._replace(channel=0, channels=1)


def _spread(view: LayerView) -> tuple[str, BoxOf]:
    """How the second input spreads over the first: as the operations' names say it, and a tile's part."""
    whole, second = view.layer.shape, view.source(1).shape
    if second == whole:
        return "values", Place.outputs
    return ("channels", Place.per_channel) if second.channels == whole.channels else ("pixels", _per_pixel)


def _second(view: LayerView) -> Access:
    spread, box = _spread(view)
    return Access(view.x(1), box, stays=spread == "channels")


def forward(view: LayerView) -> list[MapPass]:
    operands = {"second": _second(view), "x": Access(view.x(0)), "result": Access(view.y())}
    op = view.forward_op(f"multiply_{_spread(view)[0]}_fw")
    return [MapPass(view.layer.shape, operands, product_task, op)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    """Each input's error is dy times the other input, summed over wherever it was spread."""
    shape, (spread, box) = view.layer.shape, _spread(view)
    if number == 0 or spread == "values":
        other = Access(view.x(0)) if number else _second(view)
        operands = {"second": other, "dy": Access(view.dy()), **view.dx(number)}
        return [MapPass(shape, operands, product_task, view.backward_op(f"multiply_{spread}_bw", number))]
    operands = {
        "x": Access(view.x(0)),
        "dy": Access(view.dy()),
        **view.dx(1, box, stays=spread == "channels"),
    }
    op = view.backward_op(f"multiply_{spread}_sum", 1)
    return [MapPass(shape, operands, product_task, op, shape.channels if spread == "pixels" else 1)]
