"""What a host sees of the controller: the registers, the interrupt line and the reset input."""

from dataclasses import dataclass

from shiftbnn.components.controller import registers as regs
from shiftbnn.components.controller.ledger import Ledger
from shiftbnn.components.controller.registers import ErrorCode
from shiftbnn.components.dma import Dma
from shiftbnn.components.hardware import Hardware
from shiftbnn.components.wakeup import Wakeup
from shiftbnn.native.ops import Saturations
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.registers import Access, RegisterBank
from shiftbnn.tlm.signal import Signal

_WORD_MASK = 0xFFFF_FFFF


@dataclass(eq=False)
class Order:
    """A doorbell that was accepted."""

    address: int  # of the descriptor
    taken: bool = False
    aborted: bool = False


class FrontEnd:
    """CONTROL.RESET lets a job drain and then reports it as aborted. The `reset` input forgets it at once.

    The controller still winds a forgotten job down, but its reports no longer reach the registers.
    """

    def __init__(self, owner: Module, hardware: Hardware, dma: Dma, *, functional: bool, waits: bool) -> None:
        self.registers = RegisterBank(
            owner, "registers", regs.REGISTERS.values(), regs.WINDOW_BYTES, hardware.period_ps, waits=waits
        )
        self.irq = Signal(owner, "irq")
        self.reset = Signal(owner, "reset")

        self._dma = dma
        self._capabilities = (
            regs.SPUS.encode(hardware.spu_count)
            | regs.TILE_SIZE.encode(hardware.mapping.size)
            | regs.BAYESIAN.encode(hardware.epsilon.bayesian)
            | regs.RETRIEVES.encode(hardware.epsilon.reverses)
            | regs.FUNCTIONAL.encode(functional)
        )
        self._order: Order | None = None  # while BUSY
        self._doorbell = Wakeup(owner.env)
        self.registers.on_write(regs.DOORBELL, self._ring)
        self.registers.on_write(regs.CONTROL, self._control)
        self.registers.on_write(regs.IRQ_ENABLE, self._drive_irq, debug=True)
        self.registers.on_write(regs.IRQ_STATUS, self._drive_irq)
        for register in regs.REGISTERS.values():
            if register.access is not Access.RO:
                self.registers.on_write(register, self._obey_reset_input, debug=True)
        self.reset.subscribe(self._obey_reset_input)
        self._reset_registers()

    def next_order(self) -> Process[Order]:
        while self._order is None or self._order.taken:
            yield self._doorbell.wait()
        self._order.taken = True
        return self._order

    def report_workspace(self, order: Order, size_bytes: int) -> None:
        if order is self._order:
            self._set(regs.WORKSPACE_BYTES, size_bytes)

    def report_counters(self, order: Order, ledger: Ledger, saturations: Saturations) -> None:
        if order is self._order:
            self._set(regs.CYCLES, ledger.cycles)
            self._set(regs.MACS, ledger.macs)
            for kind, counter in regs.TRAFFIC.items():
                self._set(counter, ledger.dram_bytes[kind])
            for register, count in zip(regs.SATURATED.values(), saturations, strict=True):
                self.registers[register] = min(count, _WORD_MASK)

    def report_end(self, order: Order, code: ErrorCode, address: int) -> None:
        if order is self._order:
            self._order = None
            self.registers[regs.ERROR_CODE] = code
            self._set(regs.ERROR_ADDRESS, address)
            self.registers[regs.STATUS] &= ~regs.BUSY.mask
            self._signal(regs.ERROR.mask if code else regs.DONE.mask)

    def _ring(self, _: int) -> None:
        if self._order:
            self._signal(regs.IGNORED.mask)
            return
        self._order = Order(self.registers[regs.DESCRIPTOR.high] << 32 | self.registers[regs.DESCRIPTOR.low])
        self.registers[regs.STATUS] = regs.BUSY.mask
        for register in regs.RESULTS:
            self.registers[register] = 0
        self._doorbell.notify()

    def _control(self, value: int) -> None:
        if regs.RESET.decode(value):
            if self._order:
                self._order.aborted = self._dma.halted = True
            self._reset_registers()

    def _obey_reset_input(self, _: int) -> None:
        """While the input is high, it also undoes each write."""
        if self.reset.level:
            if self._order:
                self._order.aborted, self._order = True, None
                self._dma.abandon()
            self._reset_registers()

    def _reset_registers(self) -> None:
        self.registers.reset()
        self.registers[regs.CAPABILITIES] = self._capabilities
        self.registers[regs.STATUS] = regs.BUSY.encode(self._order is not None)
        self._drive_irq()

    def _signal(self, event: int) -> None:
        self.registers[regs.STATUS] |= event
        self.registers[regs.IRQ_STATUS] |= event
        self._drive_irq()

    def _drive_irq(self, _: int = 0) -> None:
        self.irq.set(bool(self.registers[regs.IRQ_STATUS] & self.registers[regs.IRQ_ENABLE]))

    def _set(self, wide: regs.Wide, value: int) -> None:
        self.registers[wide.low], self.registers[wide.high] = value & _WORD_MASK, value >> 32 & _WORD_MASK
