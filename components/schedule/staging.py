"""How an operand reaches the SPUs during a pass: through slots in a buffer, or from where it is resident."""

from collections.abc import Sequence
from dataclasses import replace

from shiftbnn.components.schedule.arrays import FeatureMaps, Matrices, Wave
from shiftbnn.components.schedule.program import Area, Block, SramPlanner
from shiftbnn.native.ops import Copy, Operand

Piece = Sequence[int]  # the arguments of an array's `piece`


class Slots:
    """An array in memory. Each wave has blocks of its own, unless all lanes share the array."""

    def __init__(self, area: Area, array: FeatureMaps | Matrices, waves: Sequence[Wave]) -> None:
        self._area = area
        self.is_shared = area.buffer == "wpb"
        self._arrays = [array] if self.is_shared else [array.for_wave(wave) for wave in waves]
        self._blocks: dict[int, Block] = {}

    def open(self, wave: Wave, piece: Piece) -> Block:
        number = 0 if self.is_shared else wave.number
        block = self._blocks[number] = self._area.open(self._arrays[number].piece(*piece))
        return block

    def block(self, wave: Wave) -> Block:
        return self._blocks[0 if self.is_shared else wave.number]

    def operand(self, wave: Wave) -> Operand:
        number = 0 if self.is_shared else wave.number
        _, offset, extent = self._blocks[number]
        return self._arrays[number].operand(offset, extent)


class ResidentMaps:
    """Maps that stay in NB need no slot and no transfer. Only the C core asks where a piece of them lies."""

    def __init__(self, maps: FeatureMaps, offset: int, most_piece_bytes: int, sram: SramPlanner) -> None:
        """`most_piece_bytes` is for all the lanes of a wave."""
        self._maps, self._offset = maps, offset
        self._dense_offset = sram.take(most_piece_bytes)[0]

    def operand(self, wave: Wave, piece: Piece, views: list[Copy], *, reads: bool, writes: bool) -> Operand:
        """A piece that is not dense where it lies goes through a copy, which is added to `views`."""
        maps = replace(self._maps, address=self._offset).for_wave(wave)
        extent = maps.piece(*piece)
        if extent.strides.run_bytes * maps.copies >= extent.size_bytes:
            return Operand(extent.address, maps.copy_bytes)
        for to_map, is_needed in ((False, reads), (True, writes)):
            if is_needed:
                views.append(Copy(to_map, extent.address, self._dense_offset, *extent.strides, on_chip=True))
        return maps.operand(self._dense_offset, extent)
