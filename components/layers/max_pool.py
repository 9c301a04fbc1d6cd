"""Max pooling."""

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.layers.windows import pool_backward, pool_forward
from shiftbnn.components.schedule.elementwise import Access, MapPass, Place
from shiftbnn.native.ops import Opcode


def forward(view: LayerView) -> list[MapPass]:
    return [pool_forward(view, view.forward_op(Opcode.MAX_POOL_FW))]


def backward(view: LayerView, number: int) -> list[MapPass]:
    """One trip finds each window's largest input again, and one routes the error there."""
    operands = {"x": Access(view.x(), Place.inputs), **view.dx(box=Place.kept)}
    operands.pop("mask", None)  # x serves as the mask
    return [pool_backward(view, view.backward_op(Opcode.MAX_POOL_BW), operands, unpools=True)]
