"""The loss, in one tile for each wave: softmax with cross-entropy, or a Gaussian likelihood."""

from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.elementwise import Access, Box, MapPass
from shiftbnn.components.schedule.job import LABEL_BYTES, REPORT_WORD_BYTES
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.components.terms import write_back_fields
from shiftbnn.native.ops import Opcode, TileOp
from shiftbnn.workloads.graph import Shape

# Assumption: one function unit makes so many trips over the outputs.
# Softmax: maximum, exponent, division. Gaussian: difference, product with the precision.
_TRIPS = {"softmax": 3, "gaussian": 2}


def _whole(maps: FeatureMaps, *, takes_room: bool) -> Access:
    box = Box(0, 1, 0, 1, 0, maps.shape.channels)
    return Access(maps, lambda _: box, kind="control", takes_room=takes_room)


def loss_pass(round_: Round) -> MapPass:
    """Its results need no room: the errors replace the outputs, and the report streams out as it is made."""
    job, regions = round_.layout.job, round_.regions
    output = len(job.network.layers) - 1
    labels = round_.per_example(regions.labels.address, Shape(job.label_words), LABEL_BYTES)
    reports = FeatureMaps(regions.reports.address, Shape(1 + job.classes), REPORT_WORD_BYTES, job.lanes)
    operands = {
        "x": Access(round_.activation(output)),
        "labels": _whole(labels, takes_room=True),
        "report": _whole(reports.for_lanes(round_.first_lane, round_.lanes), takes_room=False),
    }
    if job.trains:
        operands["result"] = Access(round_.error(output), takes_room=False)
    op = TileOp(Opcode.LOSS, round_.lanes, **write_back_fields(job.network.layers[output].mask))
    if job.network.loss == "gaussian":
        op.opcode, op.function = Opcode.NAMED, "gaussian_loss"
    operations = _TRIPS[job.network.loss] * job.classes
    task = ElementwiseTask(function_unit_operations=operations, nb_words=operations + 2 * job.classes)
    return MapPass(Shape(job.classes), operands, lambda *_: task, op, channel_multiple=job.classes)
