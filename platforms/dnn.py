"""The paper's reference point: MN-Acc training the plain network that a BNN is built on."""

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3 import Ddr3
from shiftbnn.components.spu.spu import Spu
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.parts import PartClasses

PLATFORM = Config(
    "dnn",
    "MN mapping on a plain network: no ε, no σ, one sample",
    mapping="mn",
    epsilon_policy="none",
    parts=PartClasses(spu=Spu, wpb=Wpb, nb=NeuronBuffer, dram=Ddr3),
)
