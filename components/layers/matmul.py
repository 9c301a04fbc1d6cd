"""Products of two activations, as in attention: a pass for each group, or head."""

from collections.abc import Mapping

from shiftbnn.components.layers.view import LayerView, moved, viewed_as
from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.elementwise import Access, Box, MapPass, Place
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.components.terms import ceil_div
from shiftbnn.workloads.graph import Shape

ASSUMPTION = (
    "the PE tile multiplies two activations from NBin at its full rate, "
    "and the DMA engine reads either of them transposed at no cost"
)


def _products(
    view: LayerView, left: FeatureMaps, right: FeatureMaps, results: Mapping[str, Access]
) -> list[MapPass]:
    """`left` is [pixel][group][inner], and the results are [pixel][group][column]."""
    groups, side = view.layer.groups, view.round.layout.hardware.mapping.size
    inner, columns = left.shape.channels // groups, results["result"].maps.shape.channels // groups
    right = right.viewed_as(Shape(groups * inner, columns))

    def task(place: Place, words: Mapping[str, int]) -> ElementwiseTask:
        macs = words["result"] * inner
        # A word from NBin serves a whole row or column of PEs.
        nb_words = 2 * ceil_div(macs, side) + sum(words[name] for name in results)
        return ElementwiseTask(words["result"], nb_words=nb_words, multiplications=macs, macs=macs)

    def of_group(group: int) -> MapPass:
        def rows(place: Place) -> Box:
            return place.outputs()._replace(channel=group * inner, channels=inner)

        def chosen_columns(place: Place) -> Box:
            return Box(place.channels.start, len(place.channels), 0, 1, group * inner, inner)

        operands = {"second": Access(right, chosen_columns, stays=True), "x": Access(left, rows)}
        operands |= {
            name: each._replace(box=moved((group * columns, 0, 0))) for name, each in results.items()
        }
        return MapPass(left.shape._replace(channels=columns), operands, task)

    return [of_group(group) for group in range(groups)]


def forward(view: LayerView) -> list[MapPass]:
    return _products(view, view.x(0), view.x(1), {"result": Access(view.y())})


def backward(view: LayerView, number: int) -> list[MapPass]:
    if number == 0:
        return _products(view, view.dy(), view.x(1), view.dx(0))
    (channels, height, width), groups = view.layer.shape, view.layer.groups
    columns = channels // groups
    transposed = view.dy().viewed_as(Shape(groups * height * width, columns))
    errors = viewed_as(view.dx(1), Shape(view.source(0).shape.channels, columns))
    return _products(view, transposed, view.x(0), errors)
