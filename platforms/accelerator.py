"""A platform as a host sees it: a register window, an interrupt line, a reset input and its memory."""

from collections.abc import Sequence
from typing import Literal

import simpy

from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.controller import registers as register_map
from shiftbnn.components.dma import BurstDma, Dma
from shiftbnn.errors import InputError, unknown_name
from shiftbnn.platforms.block_diagram import build_chip
from shiftbnn.platforms.catalog import PlatformLike, configure
from shiftbnn.platforms.costs.meter import Meter
from shiftbnn.platforms.results import LayerResult
from shiftbnn.tlm.module import Module

MOST_THREADS = 256
_DEFAULT_BACKING_BYTES = 1 << 28


class Accelerator(Module):
    """One platform inside the host's SimPy environment.

    registers  target socket of the register window, `WINDOW_BYTES` long
    irq        level interrupt
    reset      level input, which the host sets
    memory     with memory="host": initiator socket, which sends plain bursts or uses DMI
    ddr3       with memory="ddr3": its own DDR3, of which the first `backing_bytes` hold data
               (256 MiB unless given). `ddr3.port(name)` gives the host a socket on it.

    Unless it is `functional`, it moves no data but descriptors. The time is the same.
    """

    WINDOW_BYTES = register_map.WINDOW_BYTES

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        platform: PlatformLike = "shift-bnn",
        *,
        memory: Literal["ddr3", "host"] = "ddr3",
        backing_bytes: int | None = None,
        functional: bool = True,
        threads: int = 1,
        time_unit_ps: float = 1,
        registers_wait: bool = True,
        layer_names: Sequence[str] = (),
    ) -> None:
        if memory not in ("ddr3", "host"):
            raise unknown_name("memory", str(memory), ("ddr3", "host"))
        if not 1 <= threads <= MOST_THREADS:
            raise InputError(f"threads is {threads}; it must be 1 to {MOST_THREADS}")
        self.config = config = configure(platform)
        super().__init__(parent, name, time_unit_ps=time_unit_ps)

        self.sram = Sram(functional, threads)
        self.dma = dma = self._dma_for_host() if memory == "host" else Dma(self, "dma")
        self.controller = build_chip(self, config, self.sram, dma, registers_wait=registers_wait)
        self.controller.layer_names = layer_names
        front_end = self.controller.front_end
        self.registers = front_end.registers.socket.expose(self, "registers")
        self.irq, self.reset = front_end.irq, front_end.reset
        if memory == "host":
            self.memory = dma.memory.expose(self, "memory")
        else:
            if backing_bytes is None:
                backing_bytes = min(_DEFAULT_BACKING_BYTES, config.dram.capacity_bytes)
            self.ddr3 = config.parts.dram(self, "ddr3", config.dram, backing_bytes=backing_bytes)
            dma.memory.bind(self.ddr3.port("accelerator"))
        self.meter = Meter(self, config, self.controller, self.ddr3 if memory == "ddr3" else None)

    def _dma_for_host(self) -> Dma:
        return BurstDma(self, "dma", self.config.bus())

    @property
    def layers(self) -> tuple[LayerResult, ...]:
        """The latest job's cycles, traffic and energy, for each layer and stage so far."""
        return self.meter.layers

    @property
    def error_reason(self) -> str:
        """Why the latest job stopped, in words. No register holds this: it is for debugging a driver."""
        return self.meter.report.reason if self.meter.report else ""
