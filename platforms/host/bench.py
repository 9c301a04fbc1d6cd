"""The smallest host: one accelerator, its DDR3 and a driver, in an environment of their own."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import simpy

from shiftbnn.components.controller.limits import check_sizes
from shiftbnn.components.layers.catalog import assumptions
from shiftbnn.components.schedule.fitting import checked_schedule
from shiftbnn.components.terms import round_up
from shiftbnn.errors import InputError
from shiftbnn.native.ops import BadLabel, Copy, Saturations, TileOp
from shiftbnn.platforms.accelerator import Accelerator
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.driver import Driver
from shiftbnn.platforms.host.first_touch import touched_meanwhile
from shiftbnn.platforms.host.image import JobImage
from shiftbnn.platforms.results import ByKind, RunResult
from shiftbnn.tlm.hooks import Record
from shiftbnn.tlm.module import Process
from shiftbnn.workloads.graph import Network

if TYPE_CHECKING:
    from shiftbnn.native.datapath import Program


class Bench:
    """Runs steps on `memory`, laid out as `image` says. A functional bench starts initialised.

    Each step starts at the same point of the DDR3's refresh interval, after a pause, and values never change
    timing. So all steps take the same course, and with `replays` only the first runs event by event: later
    ones repeat its transfers and tile operations in one C call, unless transactions are being traced.
    """

    def __init__(
        self,
        network: Network,
        config: Config,
        *,
        functional: bool = False,
        trains: bool = True,
        threads: int = 1,
        replays: bool = False,
    ) -> None:
        self.image = image = JobImage(network, config, trains=trains)
        self._check(functional)
        schedule = checked_schedule(image.layout, image.regions, functional=functional)
        self.env = simpy.Environment()
        backing_bytes = image.size_bytes if functional else image.descriptor_bytes
        self.accelerator = accelerator = Accelerator(
            self.env, "acc", image.config, backing_bytes=backing_bytes, functional=functional, threads=threads
        )
        accelerator.controller.layer_names = [layer.name for layer in network.layers]
        accelerator.controller.schedule = schedule
        self._driver = Driver(self.env, "cpu", accelerator.irq)
        self._driver.socket.bind(accelerator.registers)
        self.hooks, self.memory = accelerator.hooks, accelerator.ddr3.storage
        self.saturations = Saturations()  # of the latest step
        # Other parts may let values or earlier steps change the timing, or compute other values.
        self._replays = replays and functional and not config.own_parts and config.spu_model == "tlm"
        self._program: Program | None = None
        self._records: list[Record] = []
        self._start_ps = self._recorded_start_ps = self._duration_ps = 0
        if functional:
            workspace = self.memory[image.data_bytes :]
            with touched_meanwhile(workspace) if threads > 1 else nullcontext():
                image.initialise(self.memory)

    def _check(self, functional: bool) -> None:
        """The controller would refuse these too, but with a code where a user needs a sentence."""
        image, network, dram = self.image, self.image.network, self.image.config.dram
        check_sizes(network)
        if functional and (reason := network.why_not_computed):
            raise InputError(f"{network.name} can be timed but not computed: {reason}")
        if image.size_bytes > dram.capacity_bytes:
            raise InputError(
                f"{network.name} on {image.config.name} needs {image.size_bytes:,} bytes of DRAM, but "
                f"{dram.channels} channel(s) hold {dram.capacity_bytes:,}; use fewer samples or SPUs, "
                "or raise dram.channels or dram.channel_bytes"
            )

    def step(self, number: int = 0, rate_scale: float = 1.0) -> None:
        """Runs one job on the examples that are in memory."""
        interval_ps = self.image.config.dram.refresh_interval_ps
        self._start_ps = round_up(self._start_ps + self._duration_ps, interval_ps) + interval_ps * 3 // 2
        if self._program is None or self.hooks.transactions:
            self._simulate(number, rate_scale)
        else:
            self._replay(self._program, number, rate_scale)

    def _simulate(self, number: int, rate_scale: float) -> None:
        self.image.write_descriptor(self.memory, number, rate_scale)
        recording: list[TileOp | Copy] | None = [] if self._replays and not self.hooks.transactions else None
        self.accelerator.controller.sequencer.recording = recording
        records: list[Record] = []
        if recording is not None:
            self.hooks.summaries.append(records.append)
        try:
            self.env.run(self.env.process(self._drive()))
        finally:
            if recording is not None:
                self.hooks.summaries.remove(records.append)
                self.accelerator.controller.sequencer.recording = None
        self._duration_ps = self._driver.now_ps - self._start_ps
        report = self.accelerator.meter.report
        assert report is not None
        self.saturations = report.saturations
        if report.code:
            raise InputError(report.reason)
        if recording is not None:
            from shiftbnn.native.datapath import Program

            self._program, self._records, self._recorded_start_ps = (
                Program(recording),
                records,
                self._start_ps,
            )

    def _drive(self) -> Process[None]:
        yield self._driver.wait(self._start_ps - self._driver.now_ps)
        yield from self._driver.run(self.image.base)

    def _replay(self, program: "Program", number: int, rate_scale: float) -> None:
        datapath = self.accelerator.sram.datapath
        assert datapath is not None
        try:
            datapath.replay(program, self.memory, self.image.arithmetic(number, rate_scale))
        except BadLabel as error:
            raise InputError(str(error)) from None
        finally:
            self.saturations = datapath.take_saturations()
        later_ps = self._start_ps - self._recorded_start_ps
        for record in self._records if self.hooks.summaries else ():
            times = {key: record[key] + later_ps for key in ("start_ps", "end_ps")}
            self.hooks.emit_summary(record | times | {"step": number})

    def result(self, data: str = "") -> RunResult:
        """Of the latest step. `data` says what it was fed."""
        image, datapath = self.image, self.accelerator.sram.datapath
        config = image.config
        timed = RunResult(
            image.network.name,
            config.name,
            config.samples,
            config.batch,
            config.period_ps,
            self.accelerator.meter.layers,
            ByKind(*image.layout.footprint_bytes.values()),
            image.network.left_out,
            config.settings() | ({"parts": config.own_parts} if config.own_parts else {}),
            assumptions=assumptions(image.network),
        )
        if datapath is None:
            return timed
        loss = image.loss(self.memory)
        return replace(
            timed,
            left_out=image.left_out(),
            digest=image.digest(self.memory),
            loss=loss if math.isfinite(loss) else None,
            saturations=self.saturations._asdict(),
            data=data,
            isa=datapath.isa,
        )
