"""The passes of layers without weights: pooling, adds, concatenation, shuffles and lone activations."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any, Literal, NamedTuple

from shiftbnn.components.geometry import Cut, output_cuts, pieces, pool_error_cuts
from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.program import Area, BufferName, Pass, Tile
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.components.terms import Stage, ceil_div
from shiftbnn.native.ops import Opcode, TileOp
from shiftbnn.workloads.graph import LINEAR, Clip, Kind, Layer

# Which pixels of a tile an operand covers: the windows' inputs, their outputs, or the inputs that BW writes.
_Side = Literal["inputs", "outputs", "kept"]
_POOLS = {
    Kind.MAX_POOL: (Opcode.MAX_POOL_FW, Opcode.MAX_POOL_BW),
    Kind.AVG_POOL: (Opcode.AVG_POOL_FW, Opcode.AVG_POOL_BW),
}


class _Map(NamedTuple):
    home: FeatureMaps
    side: _Side = "outputs"
    first_channel: int = 0


def _pixels(cut: Cut, side: _Side) -> tuple[int, int]:
    if side == "outputs":
        return cut.first_output, cut.span.outputs
    if side == "inputs":
        return cut.first_input, cut.span.inputs
    return cut.first_input + cut.span.kept_first, cut.span.kept


@dataclass
class _ElementwisePass:
    round: Round
    layer: Layer
    stage: Stage
    opcode: Opcode
    channels: int
    clip: Clip
    maps: dict[str, _Map] = field(default_factory=dict)  # by TileOp's names; "result" comes last

    def _cuts(self, rows: int, columns: int) -> tuple[tuple[Cut, ...], tuple[Cut, ...]]:
        layer = self.layer
        source = self.round.layout.job.network.input_shape(layer)
        cuts = pool_error_cuts if self.maps["result"].side == "kept" else output_cuts
        return (
            cuts(layer.rows, source.height, layer.shape.height, rows),
            cuts(layer.columns, source.width, layer.shape.width, columns),
        )

    def _lane_bytes(self, rows: int, columns: int, channels: int) -> list[int]:
        """Of each operand's largest block."""
        row_cuts, column_cuts = self._cuts(rows, columns)
        return [
            max(_pixels(cut, side)[1] for cut in row_cuts)
            * max(_pixels(cut, side)[1] for cut in column_cuts)
            * channels
            * home.word_bytes
            for home, side, _ in self.maps.values()
        ]

    def plan(self) -> Pass:
        """Halves the tile until two of them fit: pixels first, since whole pixels make long bursts."""
        layout = self.round.layout
        _, rows, columns = self.maps["result"].home.shape
        channels, slots = self.channels, 1
        while True:
            lane_bytes = self._lane_bytes(rows, columns, channels)
            needed = slots * layout.lanes_per_spu * sum(lane_bytes)
            if needed <= layout.hardware.nb_bytes:
                break
            slots = 2
            if rows >= columns and rows > 1:
                rows = ceil_div(rows, 2)
            elif columns > 1:
                columns = ceil_div(columns, 2)
            elif channels > 1 and self.layer.kind is not Kind.SHUFFLE:
                channels = ceil_div(channels, 2)
            else:
                raise BufferTooSmall(layout.hardware, self.layer.name, self.stage, 0, needed)
        planner = self.round.sram_planner()
        areas = []
        for (name, operand), size_bytes in zip(self.maps.items(), lane_bytes, strict=True):
            writes = name == "result"
            buffer: BufferName = "nbout" if writes else "nbin"
            place = planner.take(size_bytes * operand.home.copies, slots)
            areas.append(
                Area(buffer, "features", not writes, writes, *place, size_bytes * layout.lanes_per_spu, slots)
            )
        return Pass(
            self._tiles(areas, *self._cuts(rows, columns), pieces(self.channels, channels)), planner.end
        )

    def _tiles(
        self, areas: list[Area], rows: tuple[Cut, ...], columns: tuple[Cut, ...], channel_cuts: list[range]
    ) -> Iterator[Tile]:
        layer = self.layer
        # Max pooling's BW finds each window's largest input again before it routes the error there.
        visits = layer.rows.kernel * layer.columns.kernel * (2 if self.opcode is Opcode.MAX_POOL_BW else 1)
        for row, column, channels in product(rows, columns, channel_cuts):
            blocks, words = [], []
            operands: dict[str, Any] = {}
            for (name, (home, side, first_channel)), area in zip(self.maps.items(), areas, strict=True):
                window = *_pixels(row, side), *_pixels(column, side)
                block = area.open(home.piece(*window, first_channel + channels.start, len(channels)))
                blocks.append(block)
                words.append(window[1] * window[3] * len(channels))
                operands[name] = home.operand(block.offset, block.extent)
            reads = row.span.outputs * column.span.outputs * len(channels) * visits
            operations = max(reads, words[-1])
            task = ElementwiseTask(pe_operations=operations, nb_words=reads + sum(words[1:]))
            op = None
            if self.round.functional:
                op = TileOp(
                    self.opcode,
                    self.round.lanes,
                    row.span,
                    column.span,
                    groups=layer.groups,
                    outputs=len(channels) // layer.groups,
                    low=self.clip.low,
                    high=self.clip.high,
                    counts_padding=layer.counts_padding,
                    **operands,
                )
            yield Tile(self.stage, blocks, blocks, task, self.round.tile_lanes, op)


def _sources(round_: Round, layer: Layer) -> Iterator[tuple[int, int, int]]:
    """Each input's layer, its channel count, and its first channel in the output."""
    first_channel = 0
    for source in layer.inputs:
        channels = round_.layout.job.network.layers[source].shape.channels
        yield source, channels, first_channel
        first_channel += channels if layer.kind is Kind.CONCAT else 0


def forward_passes(round_: Round, index: int) -> list[Pass]:
    layer = round_.layout.job.network.layers[index]
    opcode = _POOLS[layer.kind][0] if layer.kind in _POOLS else Opcode.ROUTE_FW
    passes = []
    for source, channels, first_channel in _sources(round_, layer):
        maps = {"x": _Map(round_.activation(source), "inputs")}
        if layer.kind is Kind.ADD:
            maps["addend"] = _Map(round_.activation(layer.inputs[1]))
        maps["result"] = _Map(round_.activation(index), "outputs", first_channel)
        passes.append(_ElementwisePass(round_, layer, "FW", opcode, channels, layer.activation, maps).plan())
        if layer.kind is Kind.ADD:
            break
    return passes


def backward_passes(round_: Round, index: int, has_errors: set[int]) -> list[Pass]:
    """One pass for each input that learns. `has_errors` holds the layers that already got some, and grows."""
    layers = round_.layout.job.network.layers
    layer = layers[index]
    opcode = _POOLS[layer.kind][1] if layer.kind in _POOLS else Opcode.ROUTE_BW
    side: _Side = "kept" if layer.kind in _POOLS else "inputs"
    passes = []
    for source, channels, first_channel in _sources(round_, layer):
        if not round_.layout.has_error[source]:
            continue
        clip = layers[source].activation
        maps = {"dy": _Map(round_.error(index), "outputs", first_channel)}
        if layer.kind is Kind.MAX_POOL:
            maps["x"] = _Map(round_.activation(source), "inputs")
        elif clip != LINEAR:
            maps["mask"] = _Map(round_.activation(source), side)
        if source in has_errors:
            maps["addend"] = _Map(round_.error(source), side)
        maps["result"] = _Map(round_.error(source), side)
        has_errors.add(source)
        passes.append(_ElementwisePass(round_, layer, "BW", opcode, channels, clip, maps).plan())
    return passes
