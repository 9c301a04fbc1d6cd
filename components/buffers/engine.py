"""The engines that fill a buffer from memory and drain it to memory."""

from collections import deque
from collections.abc import Callable

from shiftbnn.components.buffers.sram import Sram
from shiftbnn.components.schedule.program import Block
from shiftbnn.components.wakeup import Wakeup
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Command, Payload, Status, Strides
from shiftbnn.tlm.sockets import InitiatorSocket


class Engine(Module):
    """Moves blocks in one direction, one at a time and in order.

    `port_ps` gives the least time in which the buffer can take or give a number of bytes.
    """

    def __init__(
        self, parent: Module, name: str, command: Command, sram: Sram, port_ps: Callable[[int], int]
    ) -> None:
        super().__init__(parent, name)
        self.socket = InitiatorSocket(self, "socket")
        self._command, self._sram, self._port_ps = command, sram, port_ps
        self._requests: deque[tuple[Block, Annotation | None, Callable[[bool], None]]] = deque()
        self._work = Wakeup(self.env)
        self.env.process(self._run())

    def submit(self, block: Block, annotation: Annotation | None, done: Callable[[bool], None]) -> None:
        """`done` is told whether the data moved."""
        self._requests.append((block, annotation, done))
        self._work.notify()

    def _run(self) -> Process[None]:
        while True:
            while not self._requests:
                yield self._work.wait()
            (_, offset, (address, size_bytes, strides)), annotation, done = self._requests.popleft()
            payload = Payload(self._command, address, size_bytes, self._sram.window(offset, size_bytes))
            if strides.loops:
                payload.extensions[Strides] = strides
            port = self.wait(port_ps) if (port_ps := self._port_ps(size_bytes)) else None
            if annotation is None:
                yield from self.socket.b_transport(payload)
            else:
                yield from transfer(self, self.socket, payload, annotation)
            if port is not None:
                yield port
            done(payload.status is Status.OK)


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
