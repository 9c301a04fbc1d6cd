"""A round: the lanes that the SPUs hold at one time, and their view of the job's memory."""

from dataclasses import dataclass

from shiftbnn.components.geometry import Convolution
from shiftbnn.components.schedule.arrays import FeatureMaps, Matrices
from shiftbnn.components.schedule.job import CONSTANT_BYTES, Layout, Regions
from shiftbnn.components.schedule.program import SramPlanner
from shiftbnn.components.terms import Lanes
from shiftbnn.native.ops import LFSR_BYTES, POSITION_BYTES, wide_bytes
from shiftbnn.workloads.graph import Shape


@dataclass(frozen=True)
class Round:
    layout: Layout
    regions: Regions
    functional: bool
    index: int

    @property
    def first_lane(self) -> int:
        return self.index * self.layout.round_lanes

    @property
    def lanes(self) -> int:
        return min(self.layout.round_lanes, self.layout.job.lanes - self.first_lane)

    @property
    def tile_lanes(self) -> Lanes:
        return Lanes(self.lanes, self.layout.lanes_per_spu)

    @property
    def is_last(self) -> bool:
        return self.first_lane + self.lanes == self.layout.job.lanes

    @property
    def positions_offset(self) -> int:
        """The SRAM array starts with the GRNGs: their states, then their positions."""
        return self.layout.round_lanes * self.layout.hardware.generators * LFSR_BYTES

    def sram_planner(self) -> SramPlanner:
        planner = SramPlanner(0)
        planner.take(self.positions_offset // LFSR_BYTES * (LFSR_BYTES + POSITION_BYTES))
        return planner

    def per_example(self, address: int, shape: Shape, word_bytes: int) -> FeatureMaps:
        """Data that an example's samples share: it is read once and broadcast."""
        samples = self.layout.job.samples
        first, phase = divmod(self.first_lane, samples)
        examples = (phase + self.lanes - 1) // samples + 1
        return FeatureMaps(
            address + first * shape.size * word_bytes, shape, word_bytes, examples, samples, phase
        )

    def activation(self, layer: int) -> FeatureMaps:
        job = self.layout.job
        if layer == 0:
            return self.per_example(self.regions.inputs.address, job.network.layers[0].shape, job.word_bytes)
        return self._per_lane(layer, self.layout.activations[layer])

    def error(self, layer: int) -> FeatureMaps:
        return self._per_lane(layer, self.layout.errors[layer])

    def _per_lane(self, layer: int, offset: int) -> FeatureMaps:
        job = self.layout.job
        address = self.regions.workspace.address + offset
        return FeatureMaps(address, job.network.layers[layer].shape, job.word_bytes, self.lanes)

    def parameters(self, layer: int, shape: Convolution) -> Matrices:
        return self._planes(self.regions.parameters.address, layer, shape, self.layout.job.word_bytes)

    def constants(self, layer: int) -> FeatureMaps:
        """A word for each channel, which all lanes share."""
        address = self.regions.parameters.address + self.layout.constants[layer]
        channels = self.layout.job.network.layers[layer].shape.channels
        return FeatureMaps(address, Shape(channels), CONSTANT_BYTES, 1, share=self.lanes)

    def gradient_sums(self, layer: int, shape: Convolution) -> Matrices:
        address = self.regions.workspace.address + self.layout.gradients
        return self._planes(address, layer, shape, wide_bytes(self.layout.job.bits))

    def _planes(self, address: int, layer: int, shape: Convolution, word_bytes: int) -> Matrices:
        layout = self.layout
        address += layout.first_parameter[layer] * word_bytes
        return Matrices(
            address, shape.row_length, word_bytes, layout.planes, layout.parameter_count * word_bytes
        )

    def epsilon(self, layer: int, shape: Convolution) -> Matrices:
        word_bytes = self.layout.job.word_bytes
        address = self.regions.workspace.address + self.layout.epsilon[layer]
        lane_bytes = shape.result.channels * shape.row_length * word_bytes
        return Matrices(address, shape.row_length, word_bytes, self.lanes, lane_bytes)
