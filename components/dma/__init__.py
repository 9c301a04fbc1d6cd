"""The DMA engine: the accelerator's one way to memory."""

from shiftbnn.components.dma.bursts import BurstDma
from shiftbnn.components.dma.bus import Bus
from shiftbnn.components.dma.engine import Dma, Fault

__all__ = ["BurstDma", "Bus", "Dma", "Fault"]
