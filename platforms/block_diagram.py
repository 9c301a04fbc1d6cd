"""The block diagram that every platform shares: it builds a platform's parts, and binds them."""

from shiftbnn.components.buffers.buffer import Buffer
from shiftbnn.components.buffers.epsilon_fifo import EpsilonFifo
from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.controller.controller import Controller
from shiftbnn.components.dma import Dma
from shiftbnn.components.schedule.program import BufferName
from shiftbnn.native.ops import LFSR_BYTES
from shiftbnn.platforms.config.config import Config
from shiftbnn.tlm.module import Module


def build_chip(top: Module, config: Config, sram: Sram, dma: Dma, *, registers_wait: bool) -> Controller:
    """Builds all that lies between the host's register accesses and the DMA engine."""
    parts, hardware = config.parts, config.hardware()

    wpb = parts.wpb(top, "wpb", hardware.wpb_bytes, sram)
    nbin = parts.nb(top, "nbin", hardware.nb_bytes, sram)
    nbout = parts.nb(top, "nbout", hardware.nb_bytes, sram)
    fifo = EpsilonFifo(top, "fifo", sram)
    lfsrs = Buffer(top, "grng", hardware.generators * LFSR_BYTES, sram)
    buffers: dict[BufferName, Buffer] = {
        "wpb": wpb,
        "nbin": nbin,
        "nbout": nbout,
        "fifo": fifo,
        "grng": lfsrs,
    }
    spus = config.spu_class(top, "spu", hardware, sram, wpb, nbin)
    controller = Controller(top, "controller", hardware, sram, buffers, dma, registers_wait=registers_wait)

    nbin.share_banks(nbout)
    controller.sequencer.spus.bind(spus.socket)
    controller.descriptors.bind(dma.port("descriptors"))
    for name, buffer in buffers.items():
        buffer.fill.socket.bind(dma.port(f"{name}_fill"))
        buffer.drain.socket.bind(dma.port(f"{name}_drain"))
    return controller
