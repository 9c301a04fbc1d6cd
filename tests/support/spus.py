"""An SPU on its own, outside any accelerator."""

from dataclasses import replace

import simpy

from shiftbnn.components.buffers.neuron_buffer import NeuronBuffer
from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.buffers.wpb import Wpb
from shiftbnn.components.spu.spu import Spu
from shiftbnn.components.spu.tasks import TileCommand
from shiftbnn.components.terms import Lanes
from shiftbnn.platforms.catalog import configure
from shiftbnn.tlm import Module


def lone_spu(hardware, kind=Spu):
    top, sram = Module(simpy.Environment(), "top"), Sram(functional=False, threads=1)
    buffers = Module(simpy.Environment(), "buffers")  # their engines are bound to nothing, and never run
    wpb = Wpb(buffers, "wpb", hardware.wpb_bytes, sram)
    return kind(top, "spu", hardware, sram, wpb, NeuronBuffer(buffers, "nb", hardware.nb_bytes, sram))


def work_of(mapping, task, stage="FW"):
    """Of one lane."""
    spu = lone_spu(replace(configure().hardware(), mapping=mapping))
    return spu.work(TileCommand("layer", stage, task, Lanes(1), None))
