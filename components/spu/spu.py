"""The sample processing units, and the crossbar that broadcasts each tile to them."""

from typing import NamedTuple

from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.wakeup import Wakeup
from shiftbnn.native.ops import TileOp
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Payload, Status
from shiftbnn.tlm.sockets import TargetSocket


class TileCommand(NamedTuple):
    """Extension: a tile whose operands are in the buffers."""

    spus: int  # how many have a lane
    cycles: int
    products: int  # per SPU
    op: TileOp | None


class Crossbar(Module):
    """The SPUs share every weight that the WPB reads, so they start a tile together.

    A transaction ends when the last of them has finished. Until then the tile owns its slots, so the C core
    can compute on other threads while the simulation goes on.
    """

    def __init__(self, parent: Module, name: str, sram: Sram, period_ps: int) -> None:
        super().__init__(parent, name)
        self.socket = TargetSocket(self, "socket", self._b_transport)
        self.broadcast = self.env.event()
        self._sram, self._period_ps = sram, period_ps
        self._working = 0
        self._all_finished = Wakeup(self.env)

    def finished(self) -> None:
        self._working -= 1
        if not self._working:
            self._all_finished.notify()

    def _b_transport(self, payload: Payload, delay_ps: int) -> Process[int]:
        command = payload.extension(TileCommand)
        if command is None or self._working:
            payload.status = Status.COMMAND_ERROR
            return delay_ps
        self._working = command.spus
        if command.op is not None:
            self._sram.start(command.op)
        broadcast, self.broadcast = self.broadcast, self.env.event()
        # The SPUs run in step, so one timeout serves them all.
        last_edge = self.wait(delay_ps + command.cycles * self._period_ps)
        broadcast.succeed((command, last_edge, payload.extension(Annotation)))
        yield self._all_finished.wait()
        if command.op is not None:
            self._sram.finish()
        payload.status = Status.OK
        return 0


class Spu(Module):
    """A PE tile with its shift array, GRNGs and function units. `spu_work` says how long they take."""

    def __init__(self, parent: Module, index: int, crossbar: Crossbar, period_ps: int) -> None:
        super().__init__(parent, f"spu{index}")
        self.env.process(self._run(index, crossbar, period_ps))

    def _run(self, index: int, crossbar: Crossbar, period_ps: int) -> Process[None]:
        while True:
            (spus, cycles, products, _), last_edge, annotation = yield crossbar.broadcast
            if index >= spus:
                continue
            yield last_edge
            if annotation is not None:
                end_ps = self.now_ps
                record = {"type": "spu", "unit": self.path, "start_ps": end_ps - cycles * period_ps}
                record |= {"end_ps": end_ps, "cycles": cycles, "macs": products}
                self.hooks.emit_transaction(record | annotation)
            crossbar.finished()
