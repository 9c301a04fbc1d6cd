"""The PE tile: multiply-accumulators, with the rounding, ReLU and pooling behind them."""

from shiftbnn.components.mappings.base import ConvTile, Mapping
from shiftbnn.components.spu.tasks import ConvolutionTask
from shiftbnn.components.terms import Activity, ceil_div

# Assumption: a tile fills and drains a pipeline of buffer read, crossbar, GRNG, two sampler stages,
# multiply, accumulate and write-back.
PIPELINE_CYCLES = 8


class PeTile:
    """The mapping says which loops of a convolution lie across the PEs."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping

    def bias_turns(self, task: ConvolutionTask) -> int:
        """How often each output's bias takes a cycle."""
        return self._mapping.bias_turns(task.tile) if task.uses_bias else 0

    def summing_cycles(self, task: ConvolutionTask) -> int:
        tile = task.tile
        outputs_at_once = self._mapping.unrolling(tile.layer, tile.stage).outputs
        output_blocks = tile.groups * ceil_div(tile.outputs, outputs_at_once)
        return self._mapping.multiply_cycles(tile) + output_blocks * self.bias_turns(task)

    def write_back_cycles(self, task: ConvolutionTask) -> int:
        """In FW and BW, whole sums are rounded and written to NBout, as many a cycle as the PEs hold."""
        if not task.last:
            return 0
        tile = task.tile
        unrolling = self._mapping.unrolling(tile.layer, tile.stage)
        channel_blocks = ceil_div(tile.result_channels // tile.groups, unrolling.results)
        return tile.groups * channel_blocks * tile.patches(unrolling.pixels)

    def drain_cycles(self, tile: ConvTile) -> int:
        """What adder trees, or a chain of PEs, add to the pipeline."""
        return self._mapping.moves(tile).drain_cycles

    def elementwise_cycles(self, operations: int) -> int:
        """Assumption: under every mapping, each PE takes one element a cycle."""
        return ceil_div(operations, self._mapping.pe_count)

    def activity(self, task: ConvolutionTask) -> Activity:
        tile = task.tile
        bias_additions = tile.groups * tile.outputs * tile.pixels if task.uses_bias else 0
        summing = Activity(
            products=tile.products,
            alu_operations=bias_additions,
            tree_additions=self._mapping.moves(tile).tree_additions,
        )
        if tile.stage == "GC":
            return summing.plus(self._gradient_traffic(task, bias_additions))
        return summing.plus(self._partial_sum_traffic(task), self._write_back(task))

    def _partial_sum_traffic(self, task: ConvolutionTask) -> Activity:
        """A sum's stay in an accumulator starts with a read of NBout, and ends with a write."""
        tile = task.tile
        sums = tile.result_channels * tile.patches(summed=True)
        reads = writes = self._mapping.sum_visits(tile)
        if task.first:  # the sums start from zero
            reads -= sums
        if task.last and self._mapping.moves(tile).rounds_from_nbout:
            reads += sums
        elif task.last:  # the sums go from the accumulators straight to write-back
            writes -= sums
        return Activity(nb_words=reads + writes, partial_sums=reads + writes)

    @staticmethod
    def _write_back(task: ConvolutionTask) -> Activity:
        results = task.tile.result_channels * task.tile.patches() if task.last else 0
        return Activity(alu_operations=results, nb_words=results * (1 + task.reads_per_result))

    def _gradient_traffic(self, task: ConvolutionTask, bias_additions: int) -> Activity:
        """Gradients wait in NBout between the tiles of their sum."""
        layer, sums = task.tile.layer, 0
        if not task.first:
            sums += task.weights
        if not task.last:
            sums += task.weights
        if task.last and task.skips and not layer.dense:  # whole ones wait there too, while the GRNGs skip
            sums += 2 * task.weights
        # The bias's gradient reads the errors again, unless the PEs have them.
        errors = 0 if layer.dense or self._mapping.holds(layer, "GC") else bias_additions
        return Activity(nb_words=sums + errors, partial_sums=sums)
