"""The SPU whose values and cycles come from the RTL."""

from pathlib import Path
from typing import ClassVar

from shiftbnn.components.buffers.buffer import Buffer
from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.hardware import Hardware
from shiftbnn.components.spu.rtl import build
from shiftbnn.components.spu.rtl.design import BITS, HDL, Design, missing_from_rtl
from shiftbnn.components.spu.rtl.runner import TileRun
from shiftbnn.components.spu.rtl.simulator import Outcome, Simulator
from shiftbnn.components.spu.rtl.tile import convolution_tile, runs_on_rtl, window_tile
from shiftbnn.components.spu.spu import Spu
from shiftbnn.components.spu.tasks import ConvolutionTask, TileCommand
from shiftbnn.components.terms import Work
from shiftbnn.errors import InputError, option
from shiftbnn.native.ops import Saturations
from shiftbnn.tlm.module import Module, Process


class RtlSpu(Spu):
    """The events that cost energy are still the model's, and so is all of a tile that the RTL cannot run."""

    hdl: ClassVar[Path] = HDL  # a subclass may name an edited copy

    def __init__(
        self, parent: Module, name: str, hardware: Hardware, sram: Sram, wpb: Buffer, nb: Buffer
    ) -> None:
        super().__init__(parent, name, hardware, sram, wpb, nb)
        self._design = Design.of(hardware)
        if not sram.functional:
            raise InputError(f"spu.model=rtl computes every value; give {option('functional', True)} too")
        self._simulator: Simulator | None = None  # built on first use
        self._recorded_layer: str | None = None

    def record_waveform(self, layer: str, path: Path) -> None:
        """Writes the first lane's tiles of this layer, one after the other, as a VCD file."""
        try:
            path.touch()  # Verilator would not say that it cannot
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        self._simulator = Simulator(build.library(self._design, traces=True, hdl=self.hdl))
        self._simulator.open_waveform(path, self._hardware.period_ps)
        self._recorded_layer = layer

    def run(self, command: TileCommand) -> Process[Work]:
        op, task, arithmetic = command.op, command.task, self._sram.arithmetic
        assert op is not None
        if command.lanes.spus_per_lane > 1:
            raise missing_from_rtl("one SPU for each lane, as with schedule.shared_lanes=false")
        if arithmetic.bits != BITS:
            raise missing_from_rtl(f"words of {BITS} bits, but bits is {arithmetic.bits}")
        if not runs_on_rtl(op):
            return (yield from super().run(command))

        if isinstance(task, ConvolutionTask):
            tile = convolution_tile(op, task, arithmetic, self._hardware.mapping, self._design)
        else:
            tile = window_tile(op, arithmetic)
        if self._simulator is None:
            self._simulator = Simulator(build.library(self._design, hdl=self.hdl))
        run = TileRun(self._simulator, self._sram.array, op, tile)
        outcomes = run.run(records_first_lane=command.layer == self._recorded_layer)

        self.take_outcomes(command, outcomes)
        cycles = max(outcome.cycles for outcome in outcomes)
        yield self.wait(cycles * self._hardware.period_ps)
        return self.work(command)._replace(cycles=cycles)

    def take_outcomes(self, command: TileCommand, outcomes: list[Outcome]) -> None:
        """Of each lane of a tile that the RTL ran."""
        weights, results, gradients, parameters = map(
            sum, zip(*(each.saturations for each in outcomes), strict=True)
        )
        activations, errors = (results, 0) if command.stage == "FW" else (0, results)
        self._sram.count(Saturations(weights, activations, errors, gradients, parameters))
