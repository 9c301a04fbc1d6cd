"""A plain memory."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import simpy
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from shiftbnn.tlm.module import Module, Process, transfer_ps
from shiftbnn.tlm.payload import Command, Dmi, Payload, Status, Strides
from shiftbnn.tlm.sockets import TargetSocket

Bytes = NDArray[np.uint8]


class Memory(Module):
    """Zeroed bytes behind one pipelined port, with byte enables, streaming, strides, debug and DMI.

    Bytes pass the port in order of effective time at `bytes_per_second`, and a transaction ends `latency_ps`
    after its last byte. Without a bandwidth nothing queues, and the memory annotates and never waits.
    """

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        size_bytes: int,
        *,
        latency_ps: int = 0,
        bytes_per_second: float | None = None,
        dmi: bool = True,
    ) -> None:
        super().__init__(parent, name)
        self.socket = TargetSocket(
            self, "socket", self._b_transport, transport_dbg=self._transport_dbg, get_dmi=self._get_dmi
        )
        self.require_at_least(0, latency_ps=latency_ps)
        self.require_at_least(1, size_bytes=size_bytes, bytes_per_second=bytes_per_second)
        self.size_bytes, self.latency_ps, self.bytes_per_second = size_bytes, latency_ps, bytes_per_second
        self._dmi = dmi
        self._free_at_ps = 0

    @cached_property
    def contents(self) -> Bytes:
        """The host's own way in. Allocated on first use, so a timing run needs no host memory."""
        return np.zeros(self.size_bytes, np.uint8)

    def allow_dmi(self, allowed: bool) -> None:
        """Forbidding DMI takes back the views that were given out."""
        was_allowed, self._dmi = self._dmi, allowed
        if was_allowed and not allowed:
            self.socket.invalidate_dmi(0, self.size_bytes)

    def _b_transport(self, payload: Payload, delay_ps: int) -> Process[int]:
        if delay_ps and self.bytes_per_second is not None:
            yield self.wait(delay_ps)
            delay_ps = 0
        arrived_ps, waited_ps = self.now_ps + delay_ps, 0
        payload.status, payload.dmi_allowed = self._judge(payload), self._dmi
        if payload.status is Status.OK and payload.command is not Command.IGNORE:
            if payload.data is not None:
                self._move(payload, np.frombuffer(payload.data, np.uint8, payload.length))
            if self.bytes_per_second is not None:
                waited_ps = max(0, self._free_at_ps - arrived_ps)
                delay_ps = waited_ps + transfer_ps(payload.length, self.bytes_per_second)
                self._free_at_ps = arrived_ps + delay_ps
        delay_ps += self.latency_ps
        if self.hooks.transactions:
            self.hooks.emit_transport(self.path, payload, arrived_ps, self.now_ps + delay_ps, waited_ps)
        return delay_ps

    def _judge(self, payload: Payload) -> Status:
        strides, enables = payload.extension(Strides), payload.byte_enables
        if payload.length < 1 and payload.command is not Command.IGNORE:
            return Status.BURST_ERROR
        if strides and not strides.describes(payload):
            return Status.BURST_ERROR
        if not 0 <= payload.address <= self.size_bytes - max(1, payload.span_bytes):
            return Status.ADDRESS_ERROR
        if enables is not None and not (enables and set(enables) <= {0x00, 0xFF}):
            return Status.BYTE_ENABLE_ERROR
        if payload.data is not None and payload.data.nbytes < payload.length:
            return Status.GENERIC_ERROR
        return Status.OK

    def _move(self, payload: Payload, data: Bytes) -> None:
        stored = self.contents[payload.address : payload.address + payload.span_bytes]
        enabled = None
        if payload.byte_enables is not None:
            # A short pattern repeats along the data.
            enabled = np.resize(np.frombuffer(payload.byte_enables, np.uint8) != 0, payload.length)
        if strides := payload.extension(Strides):
            counts, steps = zip(*strides.loops, (strides.run_bytes, 1), strict=True)
            _copy(payload.command, as_strided(stored, counts, steps), data, enabled)
            return
        for start in range(0, payload.length, len(stored)):
            beat = slice(start, start + len(stored))
            part = data[beat]
            _copy(payload.command, stored[: len(part)], part, None if enabled is None else enabled[beat])

    def _transport_dbg(self, payload: Payload) -> int:
        """Moves consecutive bytes, up to the end of the memory. A strided access is all or nothing."""
        if payload.data is None or payload.command is Command.IGNORE or payload.address < 0:
            return 0
        if Strides in payload.extensions:
            whole = replace(payload, byte_enables=None, streaming_width=0)
            if self._judge(whole) is not Status.OK:
                return 0
            self._move(whole, np.frombuffer(payload.data, np.uint8, payload.length))
            return payload.length
        stored = self.contents[payload.address :][: max(0, min(payload.length, payload.data.nbytes))]
        _copy(payload.command, stored, np.frombuffer(payload.data, np.uint8, len(stored)), None)
        return len(stored)

    def _get_dmi(self, address: int) -> Dmi | None:
        if not (self._dmi and 0 <= address < self.size_bytes):
            return None
        return Dmi(
            self.contents.data,
            0,
            read_latency_ps=self.latency_ps,
            write_latency_ps=self.latency_ps,
            bytes_per_second=self.bytes_per_second,
        )


def _copy(command: Command, stored: Bytes, data: Bytes, enabled: NDArray[np.bool_] | None) -> None:
    data = data.reshape(stored.shape)
    destination, source = (data, stored) if command is Command.READ else (stored, data)
    np.copyto(destination, source, where=True if enabled is None else enabled.reshape(stored.shape))
