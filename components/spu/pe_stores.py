"""The PEs' stores. They hold sampled kernels in a strided BW, and held mode's operand in -plus designs."""

from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.spu.grng_bank import RowBlock, Sweep
from shiftbnn.components.spu.overlap import Loads
from shiftbnn.components.spu.pe_tile import PeTile
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity


def _pieces(total: int, size: int) -> list[tuple[int, int]]:
    """Their sizes and counts. The last piece stands alone."""
    whole, last = divmod(total - 1, size)
    return [(size, whole), (last + 1, 1)] if whole else [(last + 1, 1)]


class PeStores:
    def __init__(self, mapping: Mapping, pe_tile: PeTile) -> None:
        self._mapping, self._pe_tile = mapping, pe_tile

    def are_loaded_ahead(self, task: ConvolutionTask) -> bool:
        """Held mode's FW and GC need not be: they fill the stores as the PEs first use each word."""
        layer, stage = task.tile.layer, task.tile.stage
        return self._mapping.stores_kernels(layer, stage) or (
            stage == "BW" and self._mapping.holds(layer, stage)
        )

    def loads(self, task: ConvolutionTask, sweep: Sweep) -> Loads:
        inputs_at_once = self._mapping.unrolling(task.tile.layer, "BW").inputs
        return Loads.joined(
            Loads.joined(
                self._chunks(task, sweep, block, inputs).times(count)
                for inputs, count in _pieces(sweep.inputs, inputs_at_once)
            )
            .after_skipping(block.skip_cycles)
            .times(repeats)
            for block, repeats in sweep.blocks
        )

    def _chunks(self, task: ConvolutionTask, sweep: Sweep, block: RowBlock, inputs: int) -> Loads:
        """Of one block of rows, for the inputs that the PEs take together."""
        layer, mapping = task.tile.layer, self._mapping
        pieces, chunks = _pieces(block.rows, mapping.rows_per_chunk(layer)), []
        for number, (rows, count) in enumerate(pieces, 1):
            finishes = task.last and block.ends_group and number == len(pieces)
            # In held mode a GRNG's kernels belong to different PEs, so they come one weight a cycle.
            kernels_in_turn = rows * inputs if mapping.holds(layer, "BW") else 1
            use_cycles = self._pe_tile.summing_cycles(task, rows, inputs, finishes=finishes)
            chunks.append(Loads(kernels_in_turn * sweep.kernel_cycles, use_cycles).times(count))
        return Loads.joined(chunks)

    def activity(self, task: ConvolutionTask, draws: int) -> Activity:
        """Of the stores, and of the multiplexer that puts any sampler's weight on the broadcast bus."""
        tile = task.tile
        if not self._mapping.parts.pe_store_words or tile.layer.dense:
            return Activity()
        if not self._mapping.holds(tile.layer, tile.stage):
            return Activity(selections=0 if tile.stage == "GC" else draws)
        outputs = tile.groups * tile.outputs * tile.pixels
        reads = tile.products + (outputs if task.uses_bias else 0)
        if tile.stage != "GC":
            return Activity(store_words=reads + draws, selections=draws if tile.stage == "BW" else 0)
        spills = 2 * task.weights * (len(self._mapping.pixel_chunks(tile)) - 1)
        return Activity(store_words=reads + outputs, nb_words=spills, partial_sums=spills)
