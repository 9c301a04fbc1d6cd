"""The PEs' stores of the -plus designs, and the loader that fills one half while the PEs use the other."""

from collections.abc import Iterator

from shiftbnn.components.mappings.base import Chunk, Mapping
from shiftbnn.components.spu.grng_bank import Sweep
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity


class PeStores:
    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def end_cycle(self, task: ConvolutionTask, sweep: Sweep) -> int:
        """Of a tile in held mode. A load begins when the PEs turn to the chunk before it."""
        started = finished = updated = 0
        for chunks in self._blocks(task, sweep):
            for chunk in chunks:
                started = max(finished, started + chunk.load_cycles)
                finished = started + chunk.use_cycles
            if task.tile.stage == "GC" and task.last:
                # The updaters take one gradient a cycle each, once their GRNGs have skipped to it.
                gradients = sweep.draw_cycles + (1 if task.bias else 0)
                updated = max(finished + 1, updated + sweep.skip_cycles + gradients)
        return max(finished, updated)

    def _blocks(self, task: ConvolutionTask, sweep: Sweep) -> Iterator[list[Chunk]]:
        """The mapping's chunks, with what the bias, the write-back and the GRNGs' skipping add to them."""
        tile, blocks = task.tile, self._mapping.chunks(task.tile)
        for _ in range(tile.groups):
            for number, block in enumerate(blocks, 1):
                writes_back = task.last and (tile.stage == "FW" or number == len(blocks))
                first, *others = (self._extended(task, chunk, writes_back) for chunk in block)
                skip_cycles = 0 if tile.stage == "GC" else sweep.skip_cycles
                yield [first._replace(load_cycles=first.load_cycles + skip_cycles), *others]

    @staticmethod
    def _extended(task: ConvolutionTask, chunk: Chunk, writes_back: bool) -> Chunk:
        tile, (load_cycles, use_cycles, ends_sums) = task.tile, chunk
        if tile.stage == "GC":
            if task.bias:  # one more weight in the row
                use_cycles += use_cycles // (tile.inputs * tile.layer.kernel_area)
        elif ends_sums:
            if task.uses_bias:
                load_cycles, use_cycles = load_cycles + 1, use_cycles + tile.pixels
            if writes_back:
                use_cycles += tile.pixels
        return Chunk(load_cycles, use_cycles, ends_sums)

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
        spills = 2 * task.weights * (len(self._mapping.chunks(tile)[0]) - 1)
        return Activity(store_words=reads + outputs, nb_words=spills, partial_sums=spills)
