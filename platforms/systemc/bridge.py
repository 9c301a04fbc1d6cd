"""An accelerator in an environment of its own, whose clock, CPU and memory are those of a SystemC host."""

from collections.abc import Iterator, Sequence
from io import BufferedIOBase
from typing import cast

import simpy

from shiftbnn.components.controller.controller import JobReport
from shiftbnn.components.dma import Dma, Fault
from shiftbnn.errors import printable
from shiftbnn.platforms.accelerator import Accelerator
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.systemc import wire
from shiftbnn.platforms.systemc.host_memory import HostMemory, status_of
from shiftbnn.platforms.systemc.wire import Kind
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Command, Payload, Status
from shiftbnn.tlm.sockets import InitiatorSocket


class _WholeTransfers(Accelerator):
    """The C++ side splits them into bursts."""

    def _dma_for_host(self) -> Dma:
        return Dma(self, "dma")


class Bridge(Module):
    """Never runs ahead of the host, so every access and transfer happens at its exact time."""

    def __init__(
        self,
        config: Config,
        *,
        wire_version: int,
        functional: bool,
        threads: int,
        ddr3_bytes: int = 0,
        layer_names: Sequence[str] = (),
    ) -> None:
        super().__init__(simpy.Environment(), "systemc")
        self.accelerator = accelerator = (Accelerator if wire_version == 1 else _WholeTransfers)(
            self,
            "acc",
            config,
            memory="ddr3" if ddr3_bytes else "host",
            backing_bytes=ddr3_bytes or None,
            functional=functional,
            threads=threads,
            layer_names=layer_names,
        )
        self._cpu = InitiatorSocket(self, "cpu")
        self._cpu.bind(accelerator.registers)
        self._memory = HostMemory(self, "memory", wire_version)
        self._ddr3: InitiatorSocket | None = None
        if ddr3_bytes:
            self._ddr3 = InitiatorSocket(self, "ddr3")
            self._ddr3.bind(accelerator.ddr3.port("host"))
        else:
            accelerator.memory.bind(self._memory.socket)

        self._wire_version = wire_version
        self._answers: list[bytes] = []
        self._text = ""
        accelerator.controller.on_end.append(self._note)

    def serve(self, stream: BufferedIOBase) -> None:
        """Returns when the host has closed its end."""
        bus = self.accelerator.config.bus()
        hello = wire.BUS.pack(*bus[:-1], wire.DMI_MODES.index(bus.dmi))
        self._reply(stream, bus.outstanding, data=b"" if self._wire_version == 1 else hello)
        while len(header := stream.read(wire.REQUEST.size)) == wire.REQUEST.size:
            request = wire.Request(*wire.REQUEST.unpack(header))
            if request.now_ps > self.now_ps:
                self.wait(request.now_ps - self.now_ps)
                self._run_until(request.now_ps)
            if request.kind == Kind.TRANSFER_DONE:
                self._memory.receive(stream, request)
                continue
            data, enables = stream.read(request.data_bytes), stream.read(request.enable_bytes)
            if len(data) + len(enables) < request.data_bytes + request.enable_bytes:
                return
            self._obey(stream, request, data, enables)

    def _run_until(self, time_ps: int) -> None:
        # SimPy's own run(until=t) leaves out the events at t.
        while self.env.peek() <= time_ps:
            self.env.step()

    def _obey(self, stream: BufferedIOBase, request: wire.Request, data: bytes, enables: bytes) -> None:
        match Kind(request.kind):
            case Kind.ADVANCE:
                self._reply(stream)
            case Kind.FAULT:
                command, length = wire.FAULT.unpack(data)
                fault = Fault(wire.COMMANDS[command], request.address, length, status_of(request.code))
                self.accelerator.dma.fail(fault)
            case Kind.RESET:
                self.accelerator.reset.set(bool(request.code))
                if request.code:
                    self._memory.abandon()
                self._reply(stream)
            case Kind.LAYERS:
                self._reply(stream, data="".join(f"{line}\n" for line in self._layer_lines()).encode())
            case _:
                command, view = wire.COMMANDS[request.code], memoryview(bytearray(data))
                payload = Payload(command, request.address, len(data), view, enables or None)
                payload.streaming_width = request.streaming_width
                value = self._access(request, payload)
                self._reply(stream, value, payload.status, _data_read(payload))

    def _access(self, request: wire.Request, payload: Payload) -> int:
        match request.kind:
            case Kind.DEBUG:
                return self._cpu.transport_dbg(payload)
            case Kind.DDR3_DEBUG:
                return self._ddr3.transport_dbg(payload) if self._ddr3 else 0
            case Kind.DDR3_TRANSPORT:
                self.env.process(self._access_ddr3(request.tag, payload))
                return 0
        # Without a delay, a register bank answers at once.
        access = self.env.process(self._cpu.b_transport(payload))
        self._run_until(self.now_ps)
        return cast(int, access.value)

    def _access_ddr3(self, tag: int, payload: Payload) -> Process[None]:
        if self._ddr3:
            yield self.wait((yield from self._ddr3.b_transport(payload)))
        else:
            payload.status = Status.ADDRESS_ERROR
        data = _data_read(payload)
        self._answers.append(wire.ANSWER.pack(tag, payload.status.value, len(data)) + data)

    def _layer_lines(self) -> Iterator[str]:
        for layer in self.accelerator.layers:
            for field, figures in layer.to_json().items():
                for key, value in figures.items() if isinstance(figures, dict) else [("", figures)]:
                    yield from (field, key, printable(str(value)))

    def _reply(
        self, stream: BufferedIOBase, value: int = 0, status: Status = Status.OK, data: bytes = b""
    ) -> None:
        self._run_until(self.now_ps)
        text = printable(self._text).encode()
        reply = wire.Reply(
            next_event_ps=int(min(self.env.peek(), wire.NEVER)),
            value=value,
            status=status.value,
            irq=self.accelerator.irq.level,
            data_bytes=len(data),
            text_bytes=len(text),
            transfers=self._memory.unsent,
            halted=self.accelerator.dma.halted,
            answers=len(self._answers),
        )
        stream.write(wire.REPLY.pack(*reply) + data + text)
        self._memory.send(stream)
        stream.writelines(self._answers)
        stream.flush()
        self._text, self._answers = "", []

    def _note(self, report: JobReport) -> None:
        if report.code:
            fault = self.accelerator.dma.fault
            hint = "; see Options::incomplete_is_ok" if fault and fault.status is Status.INCOMPLETE else ""
            self._text = f"{report.code.name}: {report.reason}{hint}"


def _data_read(payload: Payload) -> bytes:
    return bytes(payload.data or b"") if payload.command is Command.READ else b""
