"""A map brought to another height and width, from the nearest pixel or from the four around."""

from collections.abc import Callable, Mapping

from shiftbnn.components.layers.view import LayerView, stretched
from shiftbnn.components.schedule.elementwise import Access, MapPass, Place
from shiftbnn.components.spu.tasks import ElementwiseTask

ASSUMPTION = "each PE copies one value a cycle, or takes four multiplications to interpolate it"

_LINEAR_TAPS = 4


def _task(view: LayerView, resized: str) -> Callable[[Place, Mapping[str, int]], ElementwiseTask]:
    def task(place: Place, words: Mapping[str, int]) -> ElementwiseTask:
        taps = words[resized] * _LINEAR_TAPS * view.layer.setting("linear")
        values = max(words[resized], words["result"])
        return ElementwiseTask(values, nb_words=sum(words.values()) + taps, multiplications=taps)

    return task


def forward(view: LayerView) -> list[MapPass]:
    shape = view.layer.shape
    x = Access(view.x(), stretched(shape, view.source().shape, halo=view.layer.setting("linear")))
    return [MapPass(shape, {"x": x, "result": Access(view.y())}, _task(view, "result"))]


def backward(view: LayerView, number: int) -> list[MapPass]:
    shape = view.source().shape
    dy = Access(view.dy(), stretched(shape, view.layer.shape, halo=view.layer.setting("linear")))
    return [MapPass(shape, {"dy": dy, **view.dx()}, _task(view, "dy"))]
