"""The loss, in one tile: softmax with cross-entropy, or a Gaussian likelihood."""

from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.job import LABEL_BYTES, REPORT_WORD_BYTES
from shiftbnn.components.schedule.program import Area, Block, Pass, Tile
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.components.terms import Traffic, write_back_fields
from shiftbnn.native.ops import Opcode, Operand, TileOp
from shiftbnn.workloads.graph import Shape

# Assumption: one function unit makes so many trips over the outputs.
# Softmax: maximum, exponent, division. Gaussian: difference, product with the precision.
_TRIPS = {"softmax": 3, "gaussian": 2}


def loss_pass(round_: Round) -> Pass:
    layout, regions = round_.layout, round_.regions
    job, output = layout.job, len(layout.job.network.layers) - 1
    report = Shape(1 + job.classes)
    report_address = regions.reports.address + round_.first_lane * report.size * REPORT_WORD_BYTES
    labels = round_.per_example(regions.labels.address, Shape(job.label_words), LABEL_BYTES)
    planner = round_.sram_planner()
    blocks: list[Block] = []

    def operand(maps: FeatureMaps, kind: Traffic, *, writes: bool) -> Operand:
        extent = maps.piece(0, 1, 0, 1, 0, maps.shape.channels)
        # Results need no room: the errors replace the outputs, and the report streams out as it is made.
        held_bytes = 0 if writes else extent.size_bytes // maps.copies * layout.lanes_per_spu
        place = planner.take(extent.size_bytes)
        area = Area("nbout" if writes else "nbin", kind, not writes, writes, *place, held_bytes, 1)
        blocks.append(area.open(extent))
        return maps.operand(area.offset, extent)

    op = TileOp(
        Opcode.LOSS,
        round_.lanes,
        outputs=job.classes,
        x=operand(round_.activation(output), "features", writes=False),
        labels=operand(labels, "control", writes=False),
        report=operand(
            FeatureMaps(report_address, report, REPORT_WORD_BYTES, round_.lanes), "control", writes=True
        ),
        result=operand(round_.error(output), "features", writes=True) if job.trains else None,
        **write_back_fields(job.network.layers[output].mask),
    )
    if job.network.loss == "gaussian":
        op.opcode, op.function = Opcode.NAMED, "gaussian_loss"
    needed = sum(block.area.held_bytes for block in blocks)
    if needed > layout.hardware.nb_bytes:
        raise BufferTooSmall(layout.hardware, "loss", "FW", 0, needed)
    operations = _TRIPS[job.network.loss] * job.classes
    task = ElementwiseTask(function_unit_operations=operations, nb_words=operations + 2 * job.classes)
    tile = Tile("FW", blocks, blocks, task, round_.tile_lanes, op if round_.functional else None)
    return Pass([tile], planner.end)
