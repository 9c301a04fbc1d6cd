"""The FIFO between a baseline's SPUs and the ε that it keeps in memory."""

from shiftbnn.components.buffers.buffer import Buffer
from shiftbnn.components.buffers.sram import Sram
from shiftbnn.tlm.module import Module
from shiftbnn.tlm.payload import Annotation


class EpsilonFifo(Buffer):
    """ε that is used once only streams through it, and takes no room. The model moves a tile's at once."""

    def __init__(self, parent: Module, name: str, sram: Sram) -> None:
        super().__init__(parent, name, 0, sram)

    def grant(self, size_bytes: int, annotation: Annotation | None = None) -> None:
        pass

    def free(self, size_bytes: int, annotation: Annotation | None = None) -> None:
        pass
