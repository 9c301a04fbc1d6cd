"""How the DMA engine lays a block in the banks, so that no two PEs ever ask one bank in the same cycle.

Word a lies in bank a % 16. Sixteen lanes therefore miss each other if they are an odd number of words apart
along a row of the PE tile, and four times an odd number along a column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftbnn.components.spu.rtl.packing import Fields
from shiftbnn.components.spu.rtl.simulator import Runs
from shiftbnn.components.terms import ceil_div


def _odd(words: int) -> int:
    return words | 1


def _four_times_odd(words: int) -> int:
    return 4 * _odd(ceil_div(words, 4))


def _split(spacing: int) -> int:
    """How often 2 divides it."""
    return (spacing & -spacing).bit_length() - 1


def _runs(*columns: object) -> Runs:
    return np.stack(np.broadcast_arrays(*(np.asarray(each, np.int64) for each in columns)), -1).reshape(-1, 5)


@dataclass(frozen=True)
class MapLayout:
    """[row][column][channel], as in memory, with a few words of padding after each pixel and row.

    Where neighbouring PEs take pixels an even number apart, those between them count as further channels.
    """

    height: int
    width: int
    channels: int
    row_spacing: int = 1  # pixels from one PE to the next
    column_spacing: int = 1

    @property
    def size(self) -> int:
        return self.height * self.width * self.channels

    @cached_property
    def _pitches(self) -> tuple[int, int]:
        row_split, column_split = _split(self.row_spacing), _split(self.column_spacing)
        column_pitch = _odd(self.channels << row_split + column_split)
        return _four_times_odd(ceil_div(self.width, 1 << column_split) * column_pitch), column_pitch

    @property
    def words(self) -> int:
        """That it takes of a buffer."""
        return ceil_div(self.height, 1 << _split(self.row_spacing)) * self._pitches[0]

    @cached_property
    def fields(self) -> Fields:
        def axis(size: int, spacing: int, pitch: int) -> Fields:
            split = _split(spacing)
            step = (spacing >> split) * pitch % (1 << 20)  # addresses wrap, and such a lane is off the map
            return {"size": size, "spacing": spacing, "split": split, "pitch": pitch, "step": step}

        return {
            "y": axis(self.height, self.row_spacing, self._pitches[0]),
            "x": axis(self.width, self.column_spacing, self._pitches[1]),
            "channels": self.channels,
        }

    @cached_property
    def runs(self) -> Runs:
        """One for each pixel."""
        row_split, column_split = _split(self.row_spacing), _split(self.column_spacing)
        rows, columns = np.ogrid[: self.height, : self.width]
        part = rows % (1 << row_split) << column_split | columns % (1 << column_split)
        base = (rows >> row_split) * self._pitches[0] + (columns >> column_split) * self._pitches[1]
        first = (rows * self.width + columns) * self.channels
        return _runs(first, 1, self.channels, base + part * self.channels, 1)


@dataclass(frozen=True)
class WeightLayout:
    """[row][input][tap], as in memory, with a few words of padding after each kernel and row."""

    rows: int
    inputs: int
    area: int
    bias: bool
    grid: bool  # the PEs take 4 rows × 4 inputs, and not 16 of either

    @property
    def size(self) -> int:
        return self.rows * (self.inputs * self.area + self.bias)

    @property
    def input_pitch(self) -> int:
        return _odd(self.area)

    @property
    def row_pitch(self) -> int:
        words = self.inputs * self.input_pitch + self.bias
        return _four_times_odd(words) if self.grid else _odd(words)

    @property
    def words(self) -> int:
        return self.rows * self.row_pitch

    @cached_property
    def runs(self) -> Runs:
        length, rows = self.size // self.rows, np.arange(self.rows)[:, None]
        if self.input_pitch == self.area:
            return _runs(rows * length, 1, length, rows * self.row_pitch, 1)
        taps = np.arange(self.area)
        counts = self.inputs + (self.bias & (taps == 0))
        return _runs(rows * length + taps, self.area, counts, rows * self.row_pitch + taps, self.input_pitch)
