"""Arrays in memory, and the strided transfers that fetch a piece of one."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

from shiftbnn.components.schedule.program import Extent
from shiftbnn.components.terms import Lanes
from shiftbnn.native.ops import Operand
from shiftbnn.tlm.payload import Strides
from shiftbnn.workloads.graph import Shape

MapName = tuple[Literal["activation", "error"], int]  # with the index of its layer


class Wave(NamedTuple):
    """The lanes that the SPUs work on at one time."""

    number: int  # in its round
    first_lane: int  # in its round
    lanes: Lanes


@lru_cache(maxsize=1024)
def _merged(run_bytes: int, *loops: tuple[int, int]) -> tuple[int, Strides]:
    """The bytes of a nest of (count, stride) loops, and the nest with adjoining runs joined."""
    size_bytes = run_bytes
    kept: list[tuple[int, int]] = []
    for count, stride in reversed(loops):
        size_bytes *= count
        if not kept and stride == run_bytes:
            run_bytes *= count
        elif count > 1:
            kept.insert(0, (count, stride))
    return size_bytes, Strides(run_bytes, tuple(kept))


@dataclass(frozen=True, slots=True)
class FeatureMaps:
    """[copy][row][column][channel]. Lane i uses copy (phase + i) // share."""

    address: int
    shape: Shape
    word_bytes: int
    copies: int
    share: int = 1
    phase: int = 0
    name: MapName | None = None  # None if it can never be resident

    @property
    def copy_bytes(self) -> int:
        return self.shape.size * self.word_bytes

    def viewed_as(self, shape: Shape) -> "FeatureMaps":
        return self if shape == self.shape else replace(self, shape=shape)

    def for_lanes(self, first_lane: int, lanes: int) -> "FeatureMaps":
        first_copy, phase = divmod(self.phase + first_lane, self.share)
        copies = (phase + lanes - 1) // self.share + 1
        address = self.address + first_copy * self.copy_bytes
        return FeatureMaps(address, self.shape, self.word_bytes, copies, self.share, phase, self.name)

    def for_wave(self, wave: Wave) -> "FeatureMaps":
        return self.for_lanes(wave.first_lane, wave.lanes.count)

    def piece(self, row: int, rows: int, column: int, columns: int, channel: int, channels: int) -> Extent:
        pixel_bytes = self.shape.channels * self.word_bytes
        row_bytes = self.shape.width * pixel_bytes
        loops = (self.copies, self.shape.height * row_bytes), (rows, row_bytes), (columns, pixel_bytes)
        address = self.address + row * row_bytes + column * pixel_bytes + channel * self.word_bytes
        return Extent(address, *_merged(channels * self.word_bytes, *loops))

    def operand(self, offset: int, extent: Extent) -> Operand:
        return Operand(offset, extent.size_bytes // self.copies, self.share, self.phase)


@dataclass(frozen=True, slots=True)
class Matrices:
    """[copy][output channel][weight]. The copies are μ and σ, their gradient sums, or each lane's ε."""

    address: int
    row_length: int
    word_bytes: int
    copies: int
    copy_stride_bytes: int

    def for_wave(self, wave: Wave) -> "Matrices":
        """Of ε, which has a copy for each lane."""
        address = self.address + wave.first_lane * self.copy_stride_bytes
        return Matrices(address, self.row_length, self.word_bytes, wave.lanes.count, self.copy_stride_bytes)

    def piece(self, row: int, rows: int, column: int, columns: int) -> Extent:
        row_bytes = self.row_length * self.word_bytes
        loops = (self.copies, self.copy_stride_bytes), (rows, row_bytes)
        address = self.address + row * row_bytes + column * self.word_bytes
        return Extent(address, *_merged(columns * self.word_bytes, *loops))

    def operand(self, offset: int, extent: Extent) -> Operand:
        return Operand(offset, extent.size_bytes // self.copies)
