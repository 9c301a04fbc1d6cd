"""An accelerator in an environment of its own, whose clock, CPU and memory are those of a SystemC host."""

from io import BufferedIOBase
from itertools import count
from typing import cast

import simpy

from shiftbnn.components.controller.controller import JobReport
from shiftbnn.platforms.accelerator import Accelerator
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.systemc import wire
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Command, Payload, Status
from shiftbnn.tlm.sockets import InitiatorSocket, TargetSocket


class Bridge(Module):
    """Never runs ahead of the host, so every access and burst happens at its exact time."""

    def __init__(self, config: Config, *, functional: bool, threads: int) -> None:
        super().__init__(simpy.Environment(), "systemc")
        self.cpu = InitiatorSocket(self, "cpu")
        self.memory = TargetSocket(self, "memory", self._b_transport)
        self._accelerator = Accelerator(
            self, "acc", config, memory="host", functional=functional, threads=threads
        )
        self.cpu.bind(self._accelerator.registers)
        self._accelerator.memory.bind(self.memory)

        self._tags = count()
        self._open: dict[int, tuple[Payload, simpy.Event]] = {}
        self._unsent: list[bytes] = []
        self._text = b""
        self._accelerator.controller.on_end.append(self._note)

    def serve(self, stream: BufferedIOBase) -> None:
        """Returns when the host has closed its end."""
        self._reply(stream, self._accelerator.config.outstanding)
        while len(header := stream.read(wire.REQUEST.size)) == wire.REQUEST.size:
            request = wire.Request(*wire.REQUEST.unpack(header))
            data, enables = stream.read(request.data_bytes), stream.read(request.enable_bytes)
            if len(data) + len(enables) < request.data_bytes + request.enable_bytes:
                return
            if request.now_ps > self.now_ps:
                self.wait(request.now_ps - self.now_ps)
                self._run_until(request.now_ps)
            match wire.Kind(request.kind):
                case wire.Kind.BURST_DONE:
                    self._end_burst(request, data)
                case wire.Kind.ADVANCE:
                    self._reply(stream)
                case _:
                    self._access(stream, request, bytearray(data), enables)

    def _run_until(self, time_ps: int) -> None:
        # SimPy's own run(until=t) leaves out the events at t.
        while self.env.peek() <= time_ps:
            self.env.step()

    def _access(self, stream: BufferedIOBase, request: wire.Request, data: bytearray, enables: bytes) -> None:
        command, width = wire.COMMANDS[request.code], request.streaming_width
        payload = Payload(command, request.address, len(data), memoryview(data), enables or None, width)
        if request.kind == wire.Kind.DEBUG:
            value = self.cpu.transport_dbg(payload)
        else:
            # Without a delay, a register bank answers at once.
            access = self.env.process(self.cpu.b_transport(payload))
            self._run_until(self.now_ps)
            value = cast(int, access.value)
        self._reply(stream, value, payload.status, bytes(data) if command is Command.READ else b"")

    def _reply(
        self, stream: BufferedIOBase, value: int = 0, status: Status = Status.OK, data: bytes = b""
    ) -> None:
        self._run_until(self.now_ps)
        next_ps, irq = int(min(self.env.peek(), wire.NEVER)), self._accelerator.irq.level
        reply = wire.Reply(next_ps, value, status.value, irq, len(data), len(self._text), len(self._unsent))
        stream.write(b"".join((wire.REPLY.pack(*reply), data, self._text, *self._unsent)))
        stream.flush()
        self._text, self._unsent = b"", []

    def _b_transport(self, payload: Payload, delay_ps: int) -> Process[int]:
        if delay_ps:
            yield self.wait(delay_ps)
        tag, done, command = next(self._tags), self.env.event(), payload.command
        data = payload.data if payload.data is not None and command is Command.WRITE else b""
        burst = wire.Burst(tag, payload.address, wire.COMMANDS.index(command), payload.length, len(data))
        self._unsent.append(wire.BURST.pack(*burst) + data)
        self._open[tag] = payload, done
        answer_ps: int = yield done
        return answer_ps

    def _end_burst(self, request: wire.Request, data: bytes) -> None:
        payload, done = self._open.pop(request.address)
        payload.status = Status.OK if request.code == Status.OK.value else Status.GENERIC_ERROR
        if data and payload.data is not None:
            payload.data[:] = data
        done.succeed(request.delay_ps)

    def _note(self, report: JobReport) -> None:
        if report.code:
            self._text = f"{report.code.name}: {report.reason}".encode()
