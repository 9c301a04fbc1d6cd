"""The central controller: it takes a job from its doorbell to its last store."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from shiftbnn.components.buffers.buffer import Buffer
from shiftbnn.components.buffers.engine import transfer
from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.controller import descriptor
from shiftbnn.components.controller.front_end import FrontEnd, Order
from shiftbnn.components.controller.ledger import Account, Ledger
from shiftbnn.components.controller.registers import ErrorCode
from shiftbnn.components.controller.sequencer import Sequencer
from shiftbnn.components.dma import Dma
from shiftbnn.components.hardware import Hardware
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.fitting import fastest_layout, layout_within
from shiftbnn.components.schedule.job import Job, Layout, Region, Regions
from shiftbnn.components.schedule.program import BufferName, Visit
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.step import StepSchedule
from shiftbnn.errors import InputError
from shiftbnn.native.ops import LFSR_BYTES, Saturations
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import ADDRESS_SPACE_BYTES, Command, Payload
from shiftbnn.tlm.sockets import InitiatorSocket


class VisitReport(NamedTuple):
    job: Job
    step: int
    round: int
    visit: Visit
    accounts: list[Account]


class JobReport(NamedTuple):
    step: int
    code: ErrorCode
    reason: str  # in words, for people who debug a driver
    ledger: Ledger
    saturations: Saturations


class Controller(Module):
    """A guest's mistake ends its job with an error code. It never raises in the host."""

    def __init__(
        self,
        parent: Module,
        name: str,
        hardware: Hardware,
        sram: Sram,
        buffers: Mapping[BufferName, Buffer],
        dma: Dma,
        *,
        registers_wait: bool,
    ) -> None:
        super().__init__(parent, name)
        self.front_end = FrontEnd(self, hardware, dma, functional=sram.functional, waits=registers_wait)
        self.descriptors = InitiatorSocket(self, "descriptors")
        self.sequencer = Sequencer(self, "sequencer", buffers, dma, hardware.period_ps)

        self.layer_names: Sequence[str] = ()  # like debug symbols: descriptors hold no names
        self.schedule: StepSchedule | None = None  # the latest, since hosts ring one job again and again
        self.on_start: list[Callable[[], None]] = []
        self.on_visit: list[Callable[[VisitReport], None]] = []
        self.on_end: list[Callable[[JobReport], None]] = []

        self._hardware, self._sram, self._dma = hardware, sram, dma
        self._step = 0
        self._dead_lfsr_address: int | None = None
        self.env.process(self._run())

    def _run(self) -> Process[None]:
        while True:
            order = yield from self.front_end.next_order()
            self._step, self._dead_lfsr_address = 0, None
            if not order.aborted:
                self._dma.resume()
            self.sequencer.start_job()
            for listener in self.on_start:
                listener()
            refusal = None
            try:
                schedule = yield from self._plan(order)
            except InputError as error:
                schedule, refusal = None, error
            if schedule:
                yield from self._run_job(schedule)
            self._finish(order, refusal)

    def _plan(self, order: Order) -> Process[StepSchedule | None]:
        """None if the DMA engine halted first."""
        header = yield from self._fetch(order.address, descriptor.HEADER.size_bytes)
        if header is None:
            return None
        table = yield from self._fetch(order.address + len(header), descriptor.table_bytes(header))
        if table is None:
            return None
        job, regions, arithmetic, self._step = descriptor.decode(header, table, self.layer_names)
        if self.schedule and not self.schedule.serves(job, regions):
            self.schedule = None
        layout = (
            self.schedule.layout if self.schedule else self._layout(job, regions, len(header) + len(table))
        )
        self.front_end.report_workspace(order, layout.workspace_bytes)
        layout.check(regions, Region(order.address, len(header) + len(table)))
        if self._sram.functional and (reason := job.network.why_not_computed):
            raise InputError(f"the network can be timed but not computed: {reason}")
        self.schedule = self.schedule or StepSchedule(layout, regions, self._sram.functional)
        self._sram.prepare(self.schedule.sram_bytes, arithmetic)
        return self.schedule

    def _layout(self, job: Job, regions: Regions, descriptor_bytes: int) -> Layout:
        """For the given workspace. If that is too small, the fastest, so that a driver learns its size."""
        given_bytes = regions.workspace.size_bytes
        layout = layout_within(job, self._hardware, given_bytes)
        if layout.workspace_bytes <= given_bytes:
            return layout
        return fastest_layout(job, self._hardware, descriptor_bytes)

    def _fetch(self, address: int, size_bytes: int) -> Process[bytes | None]:
        if address + size_bytes > ADDRESS_SPACE_BYTES:
            raise InputError("the descriptor must end by 2^64")
        data = bytearray(size_bytes)
        payload = Payload(Command.READ, address, size_bytes, memoryview(data))
        moved = yield from transfer(
            self, self.descriptors, payload, self.sequencer.annotation("FW", "control")
        )
        self.sequencer.book_transfer("FW", "control", size_bytes if moved else 0)
        return bytes(data) if moved else None

    def _run_job(self, schedule: StepSchedule) -> Process[None]:
        sequencer = self.sequencer
        sequencer.planned_tiles = schedule.tile_count
        for round_ in map(schedule.round, range(schedule.rounds)):
            unchecked_states = self._sram.functional  # a round's first pass loads them
            for visit in schedule.visits(round_):
                sequencer.enter_layer(self._step, visit.name)
                for each in visit.passes:
                    yield from sequencer.run_pass(each)
                    if unchecked_states and not self._dma.halted:
                        unchecked_states = False
                        self._check_lfsr_states(round_)
                accounts = sequencer.ledger.close(visit, round_.lanes)
                report = VisitReport(schedule.layout.job, self._step, round_.index, visit, accounts)
                for listener in self.on_visit:
                    listener(report)
                if self._dma.halted:
                    sequencer.empty_buffers()
                    return

    def _check_lfsr_states(self, round_: Round) -> None:
        """An all-zero LFSR stays so, and would give every weight the same, most extreme ε."""
        generators = round_.layout.hardware.generators
        states = self._sram.array[: round_.lanes * generators * LFSR_BYTES].reshape(-1, LFSR_BYTES)
        alive = states.any(axis=1)
        if not alive.all():
            index = round_.first_lane * generators + int(alive.argmin())
            self._dead_lfsr_address = round_.regions.lfsr_states.address + index * LFSR_BYTES
            self._dma.halted = True

    def _verdict(self, order: Order, refusal: InputError | None) -> tuple[ErrorCode, int, str]:
        if order.aborted:
            return ErrorCode.ABORTED, 0, "a reset stopped the job"
        if fault := self._dma.fault:
            return ErrorCode.BUS_ERROR, fault.address, str(fault)
        if isinstance(refusal, BufferTooSmall):
            return ErrorCode.BUFFER_TOO_SMALL, order.address, str(refusal)
        if refusal:
            return ErrorCode.BAD_DESCRIPTOR, order.address, str(refusal)
        if (address := self._dead_lfsr_address) is not None:
            return ErrorCode.BAD_LFSR_STATE, address, f"the LFSR state at {address:#x} is all zero"
        if self.sequencer.bad_label:
            return ErrorCode.BAD_LABEL, 0, str(self.sequencer.bad_label)
        return ErrorCode.NONE, 0, ""

    def _finish(self, order: Order, refusal: InputError | None) -> None:
        code, address, reason = self._verdict(order, refusal)
        ledger, saturations = self.sequencer.ledger, self._sram.take_saturations()
        self.front_end.report_counters(order, ledger, saturations)
        for listener in self.on_end:
            listener(JobReport(self._step, code, reason, ledger, saturations))
        self.front_end.report_end(order, code, address)
