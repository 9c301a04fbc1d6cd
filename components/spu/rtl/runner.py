"""Runs a tile on the simulator, lane by lane, between the blocks that the DMA engine fills and drains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.components.spu.rtl.design import SIDE, WPB_WORDS, missing_from_rtl
from shiftbnn.components.spu.rtl.layouts import MapLayout, WeightLayout
from shiftbnn.components.spu.rtl.packing import pack
from shiftbnn.components.spu.rtl.simulator import Bank, Outcome, Simulator
from shiftbnn.components.spu.rtl.tile import RtlTile
from shiftbnn.native.ops import LFSR_BYTES, Epsilon, Opcode, Operand, TileOp

_WORD, _WIDE_WORD = "<i2", "<i8"
_STATE_BYTES = SIDE * SIDE * LFSR_BYTES


def _offset(operand: Operand, lane: int) -> int:
    return operand.offset + (operand.phase + lane) // operand.share * operand.lane_stride


class TileRun:
    def __init__(self, simulator: Simulator, sram: NDArray[np.uint8], op: TileOp, tile: RtlTile) -> None:
        self._simulator, self._sram, self._op, self._tile = simulator, sram, op, tile
        self._learns = op.opcode is Opcode.CONV_GC and op.last
        self._samples = op.opcode is not Opcode.CONV_GC or op.last
        self._in_banks: dict[Bank, int] = {}  # the offset of each block that was moved there
        self._commands: dict[tuple[bool, bool], bytes] = {}

    def run(self, *, records_first_lane: bool = False) -> list[Outcome]:
        op, weights = self._op, self._tile.weights
        if weights and self._samples:
            self._load_weights(weights)
        outcomes = [self._run_lane(lane, records_first_lane and lane == 0) for lane in range(op.lanes)]
        if weights and self._learns:
            self._store_weights(weights)
        return outcomes

    def _run_lane(self, lane: int, recorded: bool) -> Outcome:
        op, tile, simulator = self._op, self._tile, self._simulator
        self._load(Bank.NEURONS, op.x or (op.mask if op.last else None), tile.neurons, lane)
        self._load(Bank.ERRORS, op.dy, tile.errors, lane)
        if op.last:
            self._load(Bank.RESULTS, op.addend, tile.results, lane)
        if tile.weights and self._samples and op.source is Epsilon.LOADED:
            self._load(Bank.EPSILONS, op.epsilon, tile.weights, lane)
        if op.partial_sums and not op.first:
            simulator.recall_sums(_offset(op.partial_sums, lane))
        if op.stream:
            key = op.stream.states + lane * _STATE_BYTES
            states = self._sram[key : key + _STATE_BYTES]
            simulator.recall_generators(key)
            if op.stream.enters:
                simulator.seed(states)

        outcome = simulator.run(self._command(lane), recorded=recorded)

        assert not outcome.grngs_lost, "the schedule left a layer before its GRNGs had passed all its weights"
        if outcome.sums_overflow:
            raise missing_from_rtl(f"room for {WPB_WORDS:,} partial sums, but nb.kib allows a tile of more")
        if op.stream:
            simulator.keep_generators(key, states)
        if op.partial_sums and not op.last:
            simulator.keep_sums(_offset(op.partial_sums, lane))
        if op.last and op.opcode is not Opcode.CONV_GC:
            self._store(Bank.RESULTS, op.result, tile.results, lane)
        if tile.weights and op.source is Epsilon.FORWARD:
            self._store(Bank.EPSILONS, op.epsilon, tile.weights, lane)
        return outcome

    def _command(self, lane: int) -> bytes:
        """The lanes' gradients add up one after the other, and the last lane's SPU brings the update."""
        op, fields = self._op, self._tile.fields
        continues = self._learns and (op.continues_sums or lane > 0)
        updates = self._learns and op.updates and lane == op.lanes - 1
        if (continues, updates) not in self._commands:
            rule = fields.get("rule", {})
            assert isinstance(rule, Mapping)
            rule = {**rule, "continues": continues, "updates": updates}
            self._commands[continues, updates] = pack({**fields, "rule": rule})
        return self._commands[continues, updates]

    def _words(self, offset: int, count: int, word: str = _WORD) -> NDArray[Any]:
        return np.ndarray((count,), word, self._sram.data, offset)

    def _load(self, bank: Bank, operand: Operand | None, layout: MapLayout | WeightLayout, lane: int) -> None:
        if operand is None or not layout.size:
            return
        offset = _offset(operand, lane)
        if self._in_banks.get(bank) != offset or bank is Bank.RESULTS:  # samples share their example
            self._simulator.write(bank, layout.runs, self._words(offset, layout.size))
        self._in_banks[bank] = offset

    def _store(
        self, bank: Bank, operand: Operand | None, layout: MapLayout | WeightLayout, lane: int
    ) -> None:
        if operand is not None and layout.size:
            self._words(_offset(operand, lane), layout.size)[:] = self._simulator.read(bank, layout.runs)

    def _load_weights(self, layout: WeightLayout) -> None:
        op = self._op
        assert op.mu is not None
        pairs = self._words(op.mu.offset, layout.size).astype(np.int64) & 0xFFFF
        if op.sigma:
            pairs |= self._words(op.sigma.offset, layout.size).astype(np.int64) << 16
        self._simulator.write(Bank.PARAMETERS, layout.runs, pairs)
        if self._learns and op.continues_sums:
            for bank, sums in self._gradient_sums(layout).items():
                self._simulator.write(bank, layout.runs, sums)

    def _store_weights(self, layout: WeightLayout) -> None:
        op = self._op
        if not op.updates:
            for bank, sums in self._gradient_sums(layout).items():
                sums[:] = self._simulator.read(bank, layout.runs)
            return
        pairs = self._simulator.read(Bank.PARAMETERS, layout.runs)
        for operand, shift in ((op.mu, 0), (op.sigma, 16)):
            if operand:
                self._words(operand.offset, layout.size)[:] = (pairs >> shift).astype(np.int16)

    def _gradient_sums(self, layout: WeightLayout) -> dict[Bank, NDArray[Any]]:
        op = self._op
        assert op.gradient_sums is not None
        banks = (Bank.MU_SUMS, Bank.SIGMA_SUMS) if op.sigma else (Bank.MU_SUMS,)
        sums = self._words(op.gradient_sums.offset, len(banks) * layout.size, _WIDE_WORD)
        return dict(zip(banks, sums.reshape(len(banks), -1), strict=True))
