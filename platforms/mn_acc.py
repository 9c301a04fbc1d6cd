"""MN-Acc: a DianNao-like DNN accelerator, the paper's general baseline."""

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3 import Ddr3
from shiftbnn.components.spu.spu import Spu
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.parts import PartClasses

PLATFORM = Config(
    "mn-acc",
    "MN mapping with adder trees; ε is stored in DRAM",
    mapping="mn",
    epsilon_policy="stored",
    parts=PartClasses(spu=Spu, wpb=Wpb, nb=NeuronBuffer, dram=Ddr3),
)
