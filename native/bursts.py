"""Typed access to the C that times a DMA engine's bursts without sending them."""

from shiftbnn.native._ddr3 import ffi, lib
from shiftbnn.native.ddr3 import Transfer


class PortTimes:
    """When a port and its slots for outstanding bursts are next free."""

    def __init__(
        self, max_burst_bytes: int, outstanding: int, width_bytes: int, period_ps: int, aligned_bursts: bool
    ) -> None:
        self.free_ps = 0
        self._ends_ps = ffi.new("int64_t[]", outstanding)
        self._port = ffi.new(
            "dma_port *", (max_burst_bytes, outstanding, width_bytes, period_ps, aligned_bursts)
        )
        self._port.ends_ps = self._ends_ps

    def book(self, transfer: Transfer, base: int, latency_ps: int, bytes_per_second: float | None) -> int:
        """When the last burst ends. The transfer's arrival is in ps, and its address counts from `base`."""
        self._port.free_ps = self.free_ps
        end_ps: int = lib.dma_book(self._port, transfer, base, latency_ps, bytes_per_second or 0)
        self.free_ps = self._port.free_ps
        return end_ps
