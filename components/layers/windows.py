"""What the kinds with a sliding window share."""

from collections.abc import Callable, Mapping
from functools import partial

from shiftbnn.components.geometry import output_cuts, pool_error_cuts
from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import Access, Cuts, MapPass, Place
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.components.spu.windows import Windows
from shiftbnn.native.ops import TileOp
from shiftbnn.workloads.graph import Axis, Layer, Shape


def cutters(
    cuts: Callable[[Axis, int, int, int], Cuts], layer: Layer, inputs: Shape, outputs: Shape
) -> tuple[Callable[[int], Cuts], ...]:
    """The layer's window slides over `inputs`, and stops once for each pixel of `outputs`."""
    return (
        partial(cuts, layer.rows, inputs.height, outputs.height),
        partial(cuts, layer.columns, inputs.width, outputs.width),
    )


def window_task(
    layer: Layer, *, slides: bool = False, unpools: bool = False
) -> Callable[[Place, Mapping[str, int]], ElementwiseTask]:
    """The PEs read the first operand for each tap of each window, and to unpool they do so twice.

    With `slides`, they go over the windows as in a convolution. Otherwise each takes an element a cycle.
    """

    def task(place: Place, words: Mapping[str, int]) -> ElementwiseTask:
        reads = place.outputs().size * layer.rows.kernel * layer.columns.kernel * (2 if unpools else 1)
        _, *others = words.values()
        windows = Windows.of(len(place.channels), place.rows.span, place.columns.span, unpools=unpools)
        return ElementwiseTask(
            max(reads, words["result"]), nb_words=reads + sum(others), windows=windows if slides else None
        )

    return task


def pool_forward(view: LayerView, op: TileOp) -> MapPass:
    layer = view.layer
    operands = {"x": Access(view.x(), Place.inputs), "result": Access(view.y())}
    cut = cutters(output_cuts, layer, view.source().shape, layer.shape)
    return MapPass(layer.shape, operands, window_task(layer, slides=True), op, cutters=cut)


def pool_backward(
    view: LayerView, op: TileOp, operands: Mapping[str, Access], *, unpools: bool = False
) -> MapPass:
    layer, source = view.layer, view.source().shape
    cut = cutters(pool_error_cuts, layer, source, layer.shape)
    task = window_task(layer, slides=unpools, unpools=unpools)
    return MapPass(source, {"dy": Access(view.dy()), **operands}, task, op, cutters=cut)
