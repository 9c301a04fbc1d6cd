"""The DMA engine: the accelerator's one way to memory. An `__all__` here would make it public."""

from shiftbnn.components.dma.bursts import BurstDma as BurstDma
from shiftbnn.components.dma.bus import Bus as Bus
from shiftbnn.components.dma.engine import Dma as Dma
from shiftbnn.components.dma.engine import Fault as Fault
