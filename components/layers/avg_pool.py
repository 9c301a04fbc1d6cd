"""Average pooling."""

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.layers.windows import pool_backward, pool_forward
from shiftbnn.components.schedule.elementwise import MapPass, Place
from shiftbnn.native.ops import Opcode


def forward(view: LayerView) -> list[MapPass]:
    return [pool_forward(view, view.forward_op(Opcode.AVG_POOL_FW, counts_padding=view.layer.counts_padding))]


def backward(view: LayerView, number: int) -> list[MapPass]:
    op = view.backward_op(Opcode.AVG_POOL_BW, counts_padding=view.layer.counts_padding)
    return [pool_backward(view, op, view.dx(box=Place.kept))]
