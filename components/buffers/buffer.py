"""An on-chip buffer with its fill and drain engines: the WPB, NBin, NBout, the ε FIFO or the GRNG states."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.schedule.program import Block
from shiftbnn.components.wakeup import Wakeup
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Command, Payload, Status, Strides
from shiftbnn.tlm.sockets import InitiatorSocket


class Request(NamedTuple):
    block: Block
    annotation: Annotation | None
    done: Callable[[bool], None]  # told whether the data moved


class Engine(Module):
    """Moves blocks in one direction, one at a time and in order."""

    def __init__(self, parent: Module, name: str, command: Command, sram: Sram) -> None:
        super().__init__(parent, name)
        self.socket = InitiatorSocket(self, "socket")
        self._command, self._sram = command, sram
        self._requests: deque[Request] = deque()
        self._work = Wakeup(self.env)
        self.env.process(self._run())

    def submit(self, request: Request) -> None:
        self._requests.append(request)
        self._work.notify()

    def _run(self) -> Process[None]:
        while True:
            while not self._requests:
                yield self._work.wait()
            (_, offset, (address, size_bytes, strides)), annotation, done = self._requests.popleft()
            payload = Payload(self._command, address, size_bytes, self._sram.window(offset, size_bytes))
            if strides.loops:
                payload.extensions[Strides] = strides
            done((yield from transfer(self, self.socket, payload, annotation)))


def transfer(
    unit: Module, socket: InitiatorSocket, payload: Payload, annotation: Annotation | None
) -> Process[bool]:
    """Sends one payload to the DMA engine, and traces it if it has an annotation."""
    if annotation is None:
        yield from socket.b_transport(payload)
        return payload.status is Status.OK
    start_ps, address = unit.now_ps, payload.address
    payload.extensions[Annotation] = annotation
    yield from socket.b_transport(payload)
    if payload.status is not Status.OK:
        return False
    record = {"type": "dma", "unit": unit.path, "start_ps": start_ps, "end_ps": unit.now_ps}
    record |= {"op": payload.command.value, "address": address, "bytes": payload.length}
    unit.hooks.emit_transaction(record | annotation)
    return True


class Buffer(Module):
    """NBin and NBout stand for those of all SPUs, which fill and drain in step. Their sizes are one SPU's.

    Data only streams through one without a capacity, so it has no occupancy to report.
    """

    def __init__(self, parent: Module, name: str, sram: Sram, capacity_bytes: int | None) -> None:
        super().__init__(parent, name)
        self.fill = Engine(self, "fill", Command.READ, sram)
        self.drain = Engine(self, "drain", Command.WRITE, sram)
        self.capacity_bytes = capacity_bytes
        self.occupied_bytes = 0

    def occupy(self, change_bytes: int, annotation: Annotation | None) -> None:
        self.occupied_bytes += change_bytes
        if annotation is not None and self.capacity_bytes is not None:
            record = {"type": "buffer", "unit": self.path, "time_ps": self.now_ps}
            record |= {"bytes": self.occupied_bytes, "capacity_bytes": self.capacity_bytes}
            self.hooks.emit_transaction(record | annotation)
