"""ShuffleNet's channel shuffle: channel g·(channels / groups) + i moves to i·groups + g."""

from shiftbnn.components.layers.view import LayerView, copy_task
from shiftbnn.components.schedule.elementwise import Access, MapPass
from shiftbnn.native.ops import Opcode


def forward(view: LayerView) -> list[MapPass]:
    shape, op = view.layer.shape, view.forward_op(Opcode.ROUTE_FW, groups=view.layer.groups)
    operands = {"x": Access(view.x()), "result": Access(view.y())}
    return [MapPass(shape, operands, copy_task, op, channel_multiple=shape.channels)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    shape, op = view.layer.shape, view.backward_op(Opcode.ROUTE_BW, groups=view.layer.groups)
    operands = {"dy": Access(view.dy()), **view.dx()}
    return [MapPass(shape, operands, copy_task, op, channel_multiple=shape.channels)]
