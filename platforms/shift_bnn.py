"""Shift-BNN: RC-Acc with reversed LFSRs, for which BW sends its partial sums through NBout."""

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3 import Ddr3
from shiftbnn.components.spu.spu import Spu
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.parts import PartClasses

PLATFORM = Config(
    "shift-bnn",
    "RC mapping with two accumulation modes; ε is retrieved",
    mapping="rc",
    epsilon_policy="retrieved",
    parts=PartClasses(spu=Spu, wpb=Wpb, nb=NeuronBuffer, dram=Ddr3),
)
