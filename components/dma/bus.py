"""The port to a host's memory: which bursts it takes, and how long they hold it.

native/csrc/dma/bursts.c and the SystemC bridge's detail_dma.hpp follow the same two rules.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from shiftbnn.tlm.payload import Strides


class Bus(NamedTuple):
    """Reads and writes share the port, which carries `width_bytes` in each clock period."""

    max_burst_bytes: int
    outstanding: int
    width_bytes: int
    period_ps: int
    aligned_bursts: bool = False  # each is a power of two, and starts at a multiple of its length
    dmi: bool | None = None  # None: only where it changes nothing but the host's time

    def bursts(self, address: int, strides: Strides) -> Iterator[tuple[int, int]]:
        """Each burst's address and length. None crosses a multiple of the largest."""
        largest = self.max_burst_bytes
        for steps in product(*(range(0, count * stride, stride) for count, stride in strides.loops)):
            start = address + sum(steps)
            end = start + strides.run_bytes
            while start < end:
                length = min(end - start, largest - start % largest)
                if self.aligned_bursts:
                    length = min(1 << (length.bit_length() - 1), (start & -start) or length)
                yield start, length
                start += length

    def hold_ps(self, address: int, length: int) -> int:
        """A burst takes a beat for each word of the bus that it touches."""
        return ((address % self.width_bytes + length - 1) // self.width_bytes + 1) * self.period_ps
