"""Cuts a pass without weights into tiles that fit NBin and NBout. It knows no layer kind."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from shiftbnn.components.geometry import Cut, output_cuts, pieces
from shiftbnn.components.schedule.arrays import FeatureMaps
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.program import Area, Block, Pass, SramPlanner, Tile
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.spu.tasks import ElementwiseTask
from shiftbnn.components.terms import Stage, Traffic, ceil_div
from shiftbnn.native.ops import Operand, TileOp, wide_bytes
from shiftbnn.workloads.graph import Axis, Shape


class Box(NamedTuple):
    """A part of a feature map."""

    row: int
    rows: int
    column: int
    columns: int
    channel: int
    channels: int

    @property
    def size(self) -> int:
        return self.rows * self.columns * self.channels


class Place(NamedTuple):
    """Where a tile lies in its pass."""

    rows: Cut
    columns: Cut
    channels: range

    def outputs(self) -> Box:
        """Of the tile's windows. Without windows, these are simply its values."""
        rows, columns, channels = self
        pixels = rows.first_output, rows.span.outputs, columns.first_output, columns.span.outputs
        return Box(*pixels, channels.start, len(channels))

    def inputs(self) -> Box:
        rows, columns, channels = self
        pixels = rows.first_input, rows.span.inputs, columns.first_input, columns.span.inputs
        return Box(*pixels, channels.start, len(channels))

    def kept(self) -> Box:
        """The inputs that this tile writes, when it sends values back through overlapping windows."""
        rows, columns, channels = self
        row, column = (cut.first_input + cut.span.kept_first for cut in (rows, columns))
        return Box(row, rows.span.kept, column, columns.span.kept, channels.start, len(channels))

    def per_channel(self) -> Box:
        return Box(0, 1, 0, 1, self.channels.start, len(self.channels))


BoxOf: TypeAlias = Callable[[Place], Box]
Cuts: TypeAlias = tuple[Cut, ...]


class Access(NamedTuple):
    """The part of some maps that each tile uses."""

    maps: FeatureMaps
    box: BoxOf = Place.outputs
    # The box depends on the channels alone, so it stays on chip while the pixels go by.
    # A result that stays is a sum over the pixels.
    stays: bool = False
    kind: Traffic = "features"


@dataclass(frozen=True)
class MapPass:
    """What a layer kind asks for. Tiles divide `shape` between them."""

    shape: Shape
    operands: Mapping[str, Access]  # by TileOp's names. "result" comes last, and is the one that is written
    task: Callable[[Place, Mapping[str, int]], ElementwiseTask]  # is given each operand's words in the tile
    op: TileOp | None = None  # without its sizes and operands; None if the kind can only be timed
    channel_multiple: int = 1  # channels that a tile cannot part
    # Cuts the rows and the columns into pieces of a given size. Empty if no window joins pixels.
    cutters: tuple[Callable[[int], Cuts], ...] = field(default=())

    @property
    def sums_pixels(self) -> bool:
        return self.operands["result"].stays

    def cuts(self, rows: int, columns: int) -> tuple[Cuts, Cuts]:
        if self.cutters:
            return self.cutters[0](rows), self.cutters[1](columns)
        _, height, width = self.shape
        return output_cuts(Axis(), height, height, rows), output_cuts(Axis(), width, width, columns)


def plan_map_pass(round_: Round, layer_name: str, stage: Stage, wanted: MapPass) -> Pass:
    return _Planner(round_, layer_name, stage, wanted).plan()


@dataclass
class _Planner:
    round: Round
    layer_name: str
    stage: Stage
    wanted: MapPass

    def plan(self) -> Pass:
        size, slots = self._tile_size()
        sram, lanes_per_spu = self.round.sram_planner(), self.round.layout.lanes_per_spu
        areas = {name: self._area(sram, name, held, slots) for name, held in self._lane_bytes(size).items()}
        sums = None
        if sum_bytes := self._sum_bytes(size):
            sums = Operand(sram.take(sum_bytes * self.round.lanes)[0], sum_bytes)
        return Pass(self._tiles(size, areas, sums), sram.end, sum_bytes * lanes_per_spu)

    def _tile_size(self) -> tuple[Shape, int]:
        """The whole in one slot if that fits. Otherwise it is halved until two slots fit."""
        layout, size, slots = self.round.layout, self.wanted.shape, 1
        while True:
            lane_bytes = self._lane_bytes(size)
            needed = layout.lanes_per_spu * (slots * sum(lane_bytes.values()) + self._sum_bytes(size))
            if needed <= layout.hardware.nb_bytes:
                return size, slots
            slots = 2
            staying = sum(lane_bytes[name] for name, each in self.wanted.operands.items() if each.stays)
            crowded = layout.lanes_per_spu * slots * staying > layout.hardware.nb_bytes // 2
            if (smaller := self._halved(size, channels_first=crowded)) is None:
                raise BufferTooSmall(layout.hardware, self.layer_name, self.stage, 0, needed)
            size = smaller

    def _halved(self, size: Shape, *, channels_first: bool) -> Shape | None:
        """Pixels usually go first, since whole pixels make long bursts. A sum must keep raster order."""
        channels, rows, columns = size
        multiple = self.wanted.channel_multiple
        if channels > multiple and (channels_first or rows == columns == 1):
            return size._replace(channels=ceil_div(channels // multiple, 2) * multiple)
        if rows > 1 and (rows >= columns or self.wanted.sums_pixels):
            return size._replace(height=ceil_div(rows, 2))
        return size._replace(width=ceil_div(columns, 2)) if columns > 1 else None

    def _lane_bytes(self, size: Shape) -> dict[str, int]:
        """Of each operand's largest block."""
        rows, columns = self.wanted.cuts(size.height, size.width)
        first = Place(rows[0], columns[0], range(size.channels))
        down = [Place(cut, first.columns, first.channels) for cut in rows]
        across = [Place(first.rows, cut, first.channels) for cut in columns]
        return {
            name: max(box(place).rows for place in down)
            * max(box(place).columns for place in across)
            * box(first).channels
            * maps.word_bytes
            for name, (maps, box, *_) in self.wanted.operands.items()
        }

    def _sum_bytes(self, size: Shape) -> int:
        """Of one lane's partial sums."""
        return size.channels * wide_bytes(self.round.layout.job.bits) if self.wanted.sums_pixels else 0

    def _area(self, sram: SramPlanner, name: str, lane_bytes: int, slots: int) -> Area:
        access, writes = self.wanted.operands[name], name == "result"
        place = sram.take(lane_bytes * access.maps.copies, slots)
        held_bytes = lane_bytes * self.round.layout.lanes_per_spu
        return Area("nbout" if writes else "nbin", access.kind, not writes, writes, *place, held_bytes, slots)

    def _places(self, size: Shape) -> Iterator[tuple[Place, bool, bool]]:
        """With each place, whether it is the first and the last of its channels."""
        pixels = list(product(*self.wanted.cuts(size.height, size.width)))
        turns, channel_cuts = range(len(pixels)), pieces(self.wanted.shape.channels, size.channels)
        if any(access.stays for access in self.wanted.operands.values()):
            order = ((turn, channels) for channels in channel_cuts for turn in turns)
        else:
            order = ((turn, channels) for turn in turns for channels in channel_cuts)
        for turn, channels in order:
            yield Place(*pixels[turn], channels), turn == turns[0], turn == turns[-1]

    def _tiles(self, size: Shape, areas: Mapping[str, Area], sums: Operand | None) -> Iterator[Tile]:
        wanted, lanes = self.wanted, self.round.tile_lanes
        blocks: dict[str, Block] = {}
        for place, first, last in self._places(size):
            opens, closes, words = [], [], {}
            for name, access in wanted.operands.items():
                box = access.box(place)
                words[name] = box.size
                if first or not access.stays:
                    blocks[name] = areas[name].open(access.maps.piece(*box))
                    opens.append(blocks[name])
                if last or not access.stays:
                    closes.append(blocks[name])
            op = self._op(place, blocks) if self.round.functional else None
            if op and sums:
                op.partial_sums, op.first, op.last = sums, first, last
            yield Tile(self.stage, opens, closes, wanted.task(place, words), lanes, op)

    def _op(self, place: Place, blocks: Mapping[str, Block]) -> TileOp:
        assert self.wanted.op is not None
        operands: dict[str, Any] = {
            name: self.wanted.operands[name].maps.operand(block.offset, block.extent)
            for name, block in blocks.items()
        }
        return replace(
            self.wanted.op,
            rows=place.rows.span,
            columns=place.columns.span,
            outputs=len(place.channels) // self.wanted.op.groups,
            **operands,
        )
