"""Average pooling."""

from collections.abc import Mapping

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.layers.windows import pool_backward, pool_forward
from shiftbnn.components.schedule.elementwise import Access, MapPass, Place
from shiftbnn.components.schedule.program import ALIGNMENT_BYTES
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.native.ops import Opcode

_MOST_PIXELS = 1 << 28  # that the core divides by


def _pixels_to_stream(view: LayerView) -> int:
    """Of a global pool that is better summed a few rows at a time; otherwise 0.

    A tile of whole windows would hold so few channels of a large map that no transfer filled a burst.
    """
    (channels, height, width), layer, round_ = view.source().shape, view.layer, view.round
    is_padded = any(axis.before or axis.after for axis in (layer.rows, layer.columns))
    if is_padded or (layer.rows.kernel, layer.columns.kernel) != (height, width):
        return 0
    pixels, run_bytes = height * width, min(channels * round_.layout.job.word_bytes, ALIGNMENT_BYTES)
    fits_twice = 2 * pixels * run_bytes * round_.lanes_per_spu <= round_.layout.hardware.nb_bytes
    return 0 if fits_twice or pixels > _MOST_PIXELS else pixels


def _streaming_task(place: Place, words: Mapping[str, int]) -> ElementwiseTask:
    return ElementwiseTask(pe_operations=place.outputs().size, nb_words=sum(words.values()))


def forward(view: LayerView) -> list[MapPass]:
    if pixels := _pixels_to_stream(view):
        operands = {"x": Access(view.x()), "result": Access(view.y(), Place.per_channel, stays=True)}
        op = view.forward_op("global_pool_fw", inputs=pixels)
        return [MapPass(view.source().shape, operands, _streaming_task, op)]
    return [pool_forward(view, view.forward_op(Opcode.AVG_POOL_FW, counts_padding=view.layer.counts_padding))]


def backward(view: LayerView, number: int) -> list[MapPass]:
    if pixels := _pixels_to_stream(view):
        operands = {"dy": Access(view.dy(), Place.per_channel, stays=True), **view.dx()}
        op = view.backward_op("global_pool_bw", inputs=pixels)
        return [MapPass(view.source().shape, operands, _streaming_task, op)]
    op = view.backward_op(Opcode.AVG_POOL_BW, counts_padding=view.layer.counts_padding)
    return [pool_backward(view, op, view.dx(box=Place.kept))]
