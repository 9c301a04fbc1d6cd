"""A host's driver: it runs jobs through the register window and the interrupt line alone."""

from dataclasses import dataclass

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
    """Bind `socket` so that the registers appear at `base`. Call the methods with `yield from`."""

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

    def run(self, descriptor_address: int) -> Process[JobStatus]:
        """Runs one job, after the one that is running, if any."""
        while not (yield from self.start(descriptor_address)):
            yield from self._poll_until_idle()
        return (yield from self.finish())

    def start(self, descriptor_address: int) -> Process[bool]:
        """Rings the doorbell. False if the accelerator was busy, and so ignored it."""
        if not 0 <= descriptor_address < ADDRESS_SPACE_BYTES:
            raise ValueError(f"{self.path}: {descriptor_address:#x} is not a 64-bit address")
        # IRQ_STATUS follows IRQ_ENABLE. Clearing it keeps an earlier job's end from passing for this one's.
        yield from self._access(Command.WRITE, regs.IRQ_ENABLE, _JOB_ENDED << 32 | _JOB_ENDED, words=2)
        yield from self.write(regs.DESCRIPTOR.low, descriptor_address % 2**32)
        yield from self.write(regs.DESCRIPTOR.high, descriptor_address >> 32)
        yield from self.write(regs.DOORBELL, 1)
        if regs.IGNORED.decode((yield from self.read(regs.STATUS))):
            yield from self.write(regs.IRQ_STATUS, regs.IGNORED.mask)
            return False
        return True

    def finish(self) -> Process[JobStatus]:
        """Waits for the interrupt, and clears it."""
        yield self._irq.wait_for()
        return (yield from self._acknowledge())

    def reset(self) -> Process[JobStatus]:
        """Returns once the accelerator has stopped using memory. A process in `finish` wakes too."""
        yield from self.write(regs.CONTROL, regs.RESET.mask)
        yield from self.write(regs.IRQ_ENABLE, _JOB_ENDED)
        yield from self._poll_until_idle()
        return (yield from self._acknowledge())

    def _poll_until_idle(self) -> Process[None]:
        while regs.BUSY.decode((yield from self.read(regs.STATUS))):
            yield self.wait(_POLL_INTERVAL_PS)

    def _acknowledge(self) -> Process[JobStatus]:
        yield from self.write(regs.IRQ_STATUS, _JOB_ENDED)
        error = ErrorCode((yield from self.read(regs.ERROR_CODE)))
        values = []
        for wide in (regs.ERROR_ADDRESS, regs.CYCLES, regs.MACS, *regs.TRAFFIC.values()):
            values.append((yield from self.read(wide.low)) | (yield from self.read(wide.high)) << 32)
        saturations = []
        for register in regs.SATURATED.values():
            saturations.append((yield from self.read(register)))
        address, cycles, macs, *traffic = values
        return JobStatus(error, address, cycles, macs, ByKind(*traffic), Saturations(*saturations))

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
