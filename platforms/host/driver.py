"""A host's driver: it runs jobs through the register window and the interrupt line alone."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import simpy

from shiftbnn.components.controller import registers as regs
from shiftbnn.components.controller.registers import ErrorCode
from shiftbnn.native.ops import Saturations
from shiftbnn.platforms.results import ByKind
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import ADDRESS_SPACE_BYTES, Command, Payload, Status
from shiftbnn.tlm.registers import Register
from shiftbnn.tlm.signal import Signal
from shiftbnn.tlm.sockets import InitiatorSocket

_JOB_ENDED = regs.DONE.mask | regs.ERROR.mask
_POLL_INTERVAL_PS = 1_000_000


@dataclass(frozen=True)
class JobStatus:
    """What the registers say of a job that has ended."""

    error: ErrorCode
    error_address: int
    cycles: int
    macs: int
    dram_bytes: ByKind
    saturations: Saturations


class Driver(Module):
    """Bind `socket` so that the registers appear at `base`. Call the methods with `yield from`.

    Any number of processes may share a driver. A doorbell clears the registers, so the driver first reads
    the last job's result out of them, and keeps it for the process that started that job.
    """

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        irq: Signal,
        base: int = 0,
        *,
        time_unit_ps: float = 1,
    ) -> None:
        super().__init__(parent, name, time_unit_ps=time_unit_ps)
        self.socket = InitiatorSocket(self, "socket")
        self._irq, self._base = irq, base
        self._queue = simpy.Resource(self.env)  # of calls to `run`
        self._registers = simpy.Resource(self.env)  # held for a sequence of accesses
        # A job is an event, whose value is its status.
        self._unread: simpy.Event | None = None
        self._last_started: simpy.Event | None = None
        self._started_by: WeakKeyDictionary[simpy.Process, simpy.Event] = WeakKeyDictionary()

    def run(self, descriptor_address: int) -> Process[JobStatus]:
        """Runs one job, after those that are running or waiting."""
        with self._queue.request() as turn:
            yield turn
            while (job := (yield from self._ring(descriptor_address))) is None:
                yield from self._poll_until_idle()
            return (yield from self._status_of(job))

    def start(self, descriptor_address: int) -> Process[bool]:
        """Starts a job. False if the accelerator was busy."""
        job = yield from self._ring(descriptor_address)
        if job is not None:
            self._last_started = self._started_by[self._caller] = job
        return job is not None

    def finish(self) -> Process[JobStatus]:
        """Waits for the job that this process started, or else for the latest, and clears its interrupt."""
        job = self._started_by.pop(self._caller, None) or self._last_started or self._unread
        if job is None:  # the doorbell was rung by hand
            job = self._unread = self.env.event()
        if job is self._last_started:
            self._last_started = None
        return (yield from self._status_of(job))

    def reset(self) -> Process[JobStatus]:
        """Returns once the accelerator has stopped using memory. A process in `finish` wakes too."""
        with self._registers.request() as turn:
            yield turn
            if self._unread and self._irq.level:
                yield from self._acknowledge()
            yield from self.write(regs.CONTROL, regs.RESET.mask)
            yield from self.write(regs.IRQ_ENABLE, _JOB_ENDED)
            yield from self._poll_until_idle()
            return (yield from self._acknowledge())

    @property
    def _caller(self) -> simpy.Process:
        assert self.env.active_process is not None
        return self.env.active_process

    def _ring(self, descriptor_address: int) -> Process[simpy.Event | None]:
        """The new job, or None if the accelerator is busy."""
        if not 0 <= descriptor_address < ADDRESS_SPACE_BYTES:
            raise ValueError(f"{self.path}: {descriptor_address:#x} is not a 64-bit address")
        with self._registers.request() as turn:
            yield turn
            if self._unread:
                yield from self.write(regs.IRQ_ENABLE, _JOB_ENDED)
                if regs.BUSY.decode((yield from self.read(regs.STATUS))):
                    return None
                yield from self._acknowledge()
            # IRQ_STATUS follows IRQ_ENABLE. Clearing it keeps an old interrupt from passing for this job's.
            yield from self._access(Command.WRITE, regs.IRQ_ENABLE, _JOB_ENDED << 32 | _JOB_ENDED, words=2)
            yield from self.write(regs.DESCRIPTOR.low, descriptor_address % 2**32)
            yield from self.write(regs.DESCRIPTOR.high, descriptor_address >> 32)
            yield from self.write(regs.DOORBELL, 1)
            if regs.IGNORED.decode((yield from self.read(regs.STATUS))):
                yield from self.write(regs.IRQ_STATUS, regs.IGNORED.mask)
                return None
            self._unread = self.env.event()
            return self._unread

    def _status_of(self, job: simpy.Event) -> Process[JobStatus]:
        if not job.triggered:
            yield job | self._irq.wait_for()
        with self._registers.request() as turn:
            yield turn
            if not job.triggered:
                yield from self._acknowledge()
        status: JobStatus = yield job
        return status

    def _poll_until_idle(self) -> Process[None]:
        while regs.BUSY.decode((yield from self.read(regs.STATUS))):
            yield self.wait(_POLL_INTERVAL_PS)

    def _acknowledge(self) -> Process[JobStatus]:
        """Clears the interrupt, and hands what the registers say to the job whose result was unread."""
        yield from self.write(regs.IRQ_STATUS, _JOB_ENDED)
        error = ErrorCode((yield from self.read(regs.ERROR_CODE)))
        values = []
        for wide in (regs.ERROR_ADDRESS, regs.CYCLES, regs.MACS, *regs.TRAFFIC.values()):
            values.append((yield from self.read(wide.low)) | (yield from self.read(wide.high)) << 32)
        saturations = []
        for register in regs.SATURATED.values():
            saturations.append((yield from self.read(register)))
        address, cycles, macs, *traffic = values
        status = JobStatus(error, address, cycles, macs, ByKind(*traffic), Saturations(*saturations))
        if self._unread:
            # A reset, perhaps during these reads, leaves zeros, which must not pass for a success.
            was_reset = not (yield from self.read(regs.STATUS)) & _JOB_ENDED
            self._unread.succeed(replace(status, error=ErrorCode.ABORTED) if was_reset else status)
            self._unread = None
        return status

    def read(self, register: Register) -> Process[int]:
        return self._access(Command.READ, register, 0)

    def write(self, register: Register, value: int) -> Process[None]:
        yield from self._access(Command.WRITE, register, value)

    def _access(self, command: Command, register: Register, value: int, words: int = 1) -> Process[int]:
        word = bytearray(value.to_bytes(4 * words, "little"))
        address = self._base + register.offset
        payload = Payload(command, address, len(word), memoryview(word))
        yield self.wait((yield from self.socket.b_transport(payload)))
        if payload.status is not Status.OK:
            raise RuntimeError(
                f"{self.path}: {command.value} of {register.name} at {address:#x}: {payload.status.name}"
            )
        return int.from_bytes(word, "little")
