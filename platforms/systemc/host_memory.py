"""The SystemC host's memory, as the accelerator in the child sees it."""

from io import BufferedIOBase
from itertools import count

import simpy

from shiftbnn.platforms.systemc import wire
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Command, Payload, Status, Strides
from shiftbnn.tlm.sockets import TargetSocket

_MOST_LOOPS = 3


class HostMemory(Module):
    """Collects transactions for the next reply, and ends them when the host says so."""

    def __init__(self, parent: Module, name: str, wire_version: int) -> None:
        super().__init__(parent, name)
        self.socket = TargetSocket(self, "socket", self._b_transport, optional=True)
        self._encode = _burst if wire_version == 1 else _transfer
        self._tags = count()
        self._open: dict[int, tuple[Payload, simpy.Event]] = {}
        self._unsent: list[int] = []

    @property
    def unsent(self) -> int:
        return len(self._unsent)

    def send(self, stream: BufferedIOBase) -> None:
        for tag in self._unsent:
            payload, _ = self._open[tag]
            stream.write(self._encode(tag, payload))
            if payload.data is not None and payload.command is Command.WRITE:
                stream.write(payload.data)
        self._unsent.clear()

    def receive(self, stream: BufferedIOBase, request: wire.Request) -> None:
        """A read's data goes from the stream straight into its buffer."""
        payload, done = self._open.pop(request.address)
        if payload.data is not None and request.data_bytes:
            stream.readinto(payload.data)
        else:
            stream.read(request.data_bytes)
        payload.status = status_of(request.code)
        done.succeed(request.delay_ps)

    def abandon(self) -> None:
        """The host has forgotten what was open."""
        for payload, done in self._open.values():
            payload.status = Status.GENERIC_ERROR
            done.succeed(0)
        self._open.clear()
        self._unsent.clear()

    def _b_transport(self, payload: Payload, delay_ps: int) -> Process[int]:
        if delay_ps:
            yield self.wait(delay_ps)
        tag, done = next(self._tags), self.env.event()
        self._open[tag] = payload, done
        self._unsent.append(tag)
        answer_ps: int = yield done
        return answer_ps


def status_of(code: int) -> Status:
    return next((status for status in Status if status.value == code), Status.GENERIC_ERROR)


def _transfer(tag: int, payload: Payload) -> bytes:
    run_bytes, loops = payload.extension(Strides) or Strides(payload.length, ())
    counts, strides = zip(*((1, 0),) * (_MOST_LOOPS - len(loops)), *loops, strict=True)
    command, has_data = wire.COMMANDS.index(payload.command), payload.data is not None
    return wire.TRANSFER.pack(tag, payload.address, run_bytes, *counts, *strides, command, has_data)


def _burst(tag: int, payload: Payload) -> bytes:
    data_bytes = payload.length if payload.data is not None and payload.command is Command.WRITE else 0
    return wire.BURST.pack(
        tag, payload.address, wire.COMMANDS.index(payload.command), payload.length, data_bytes
    )
