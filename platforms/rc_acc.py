"""RC-Acc: a ShiDianNao-like accelerator, which is Shift-BNN without LFSR reversal."""

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3 import Ddr3
from shiftbnn.components.spu.spu import Spu
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.parts import PartClasses

PLATFORM = Config(
    "rc-acc",
    "RC mapping with a shift array; ε is stored in DRAM",
    mapping="rc",
    epsilon_policy="stored",
    parts=PartClasses(spu=Spu, wpb=Wpb, nb=NeuronBuffer, dram=Ddr3),
)
