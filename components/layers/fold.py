"""The second half of a transposed convolution: it adds each tap's channel to the pixel that the tap meets."""

from shiftbnn.components.geometry import output_cuts, pool_error_cuts
from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.layers.windows import cutters, window_task
from shiftbnn.components.schedule.elementwise import Access, Box, BoxOf, MapPass, Place
from shiftbnn.workloads.graph import Axis, Layer

ASSUMPTION = (
    "a transposed convolution is a 1×1 convolution with a channel, and a bias, for each tap. The PEs add "
    "overlapping taps in a further pass; the DMA engine's strides place the others at no cost"
)


def _only_moves(layer: Layer) -> bool:
    return all(axis == Axis(axis.kernel, stride=axis.kernel) for axis in (layer.rows, layer.columns))


def _taps(layer: Layer) -> BoxOf:
    area = layer.rows.kernel * layer.columns.kernel

    def box_of(place: Place) -> Box:
        box = place.outputs()
        return box._replace(channel=box.channel * area, channels=box.channels * area)

    return box_of


def forward(view: LayerView) -> list[MapPass]:
    layer = view.layer
    if _only_moves(layer):
        return []
    operands = {"x": Access(view.x(), _taps(layer)), "result": Access(view.y(), Place.kept)}
    cut = cutters(pool_error_cuts, layer, layer.shape, view.source().shape)
    return [MapPass(layer.shape, operands, window_task(layer), cutters=cut)]


def backward(view: LayerView, number: int) -> list[MapPass]:
    layer, windows = view.layer, view.source().shape
    if _only_moves(layer):
        return []
    operands = {"dy": Access(view.dy(), Place.inputs), **view.dx(box=_taps(layer))}
    cut = cutters(output_cuts, layer, layer.shape, windows)
    return [
        MapPass(windows._replace(channels=layer.shape.channels), operands, window_task(layer), cutters=cut)
    ]
