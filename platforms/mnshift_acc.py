"""MNShift-Acc: MN-Acc with reversed LFSRs, for which BW needs a second set of adder trees."""

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3 import Ddr3
from shiftbnn.components.spu.spu import Spu
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.parts import PartClasses

PLATFORM = Config(
    "mnshift-acc",
    "MN mapping with a second set of adder trees; ε is retrieved",
    mapping="mn",
    epsilon_policy="retrieved",
    parts=PartClasses(spu=Spu, wpb=Wpb, nb=NeuronBuffer, dram=Ddr3),
)
