"""What softmax and layer norm share: several trips over each group of a pixel's channels."""

from collections.abc import Mapping
from typing import NamedTuple

from shiftbnn.components.layers.view import LayerView
from shiftbnn.components.schedule.elementwise import Access, MapPass, Place
from shiftbnn.components.spu.tasks import ElementwiseTask


class Trips(NamedTuple):
    additions: int  # for each value, with compares and write-back
    multiplications: int  # for each value
    reads: int  # of each value from NB, beyond the first of each operand
    scalar_operations: int  # for each group of each pixel, on a function unit


def normalising_pass(view: LayerView, operands: Mapping[str, Access], trips: Trips) -> MapPass:
    length = view.layer.shape.channels // view.layer.groups

    def task(place: Place, words: Mapping[str, int]) -> ElementwiseTask:
        values = words["result"]
        return ElementwiseTask(
            pe_operations=trips.additions * values,
            function_unit_operations=trips.scalar_operations * values // length,
            nb_words=trips.reads * values + sum(words.values()),
            multiplications=trips.multiplications * values,
        )

    return MapPass(view.layer.shape, operands, task, channel_multiple=length)
