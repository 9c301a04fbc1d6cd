"""What it takes to replace a part of the accelerator, or to add a mapping.

Of these classes, only the members that docs/guide/parts.md names are public.
"""

from shiftbnn.components.buffers.buffer import BufferOverflow
from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.ddr3.dram import Dram
from shiftbnn.components.mappings.base import Mapping, Moves, Parts, Unrolling
from shiftbnn.components.mappings.channels import ChannelGrid
from shiftbnn.components.spu.spu import Spu
from shiftbnn.components.terms import Activity, Work
from shiftbnn.platforms.catalog import define_platform

__all__ = [
    "Activity",
    "BufferOverflow",
    "ChannelGrid",
    "Dram",
    "Mapping",
    "Moves",
    "NeuronBuffer",
    "Parts",
    "Spu",
    "Unrolling",
    "Work",
    "Wpb",
    "define_platform",
]
