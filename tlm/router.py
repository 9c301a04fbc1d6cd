"""Address decoding between any number of initiators and targets."""

from bisect import bisect_right, insort
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import simpy

from shiftbnn.tlm.module import BindingError, Module, Process
from shiftbnn.tlm.payload import ADDRESS_SPACE_BYTES, Dmi, Payload, Status, Strides
from shiftbnn.tlm.sockets import InitiatorSocket, TargetSocket

_BASE = attrgetter("base")


@dataclass(frozen=True, eq=False)
class Window:
    """The addresses from `base` to just before `end` reach a target, with `shift` added."""

    base: int
    end: int
    shift: int
    socket: InitiatorSocket

    def clip(self, start: int, end: int) -> tuple[int, int]:
        """The part of a target's range that the window shows, in the initiators' addresses."""
        return max(self.base, start - self.shift), min(self.end, end - self.shift)


class Router(Module):
    """Forwards each transaction to the window that holds all of it, after `latency_ps`, without contention.

    Initiators get their own address back in the payload, whatever the target saw.
    """

    def __init__(self, parent: Module | simpy.Environment, name: str, *, latency_ps: int = 0) -> None:
        super().__init__(parent, name)
        self.require_at_least(0, latency_ps=latency_ps)
        self.latency_ps = latency_ps
        self._inputs: list[TargetSocket] = []
        self._windows: list[Window] = []

    def add_input(self, name: str | None = None) -> TargetSocket:
        """A new socket for one initiator to bind to."""
        index = len(self._inputs)
        socket = TargetSocket(
            self,
            name or f"input{index}",
            partial(self._b_transport, index),
            transport_dbg=self._transport_dbg,
            get_dmi=self._get_dmi,
        )
        self._inputs.append(socket)
        return socket

    def map(self, target: TargetSocket, base: int, size_bytes: int, *, offset: int = 0) -> None:
        """Binds `target`, so that the address `base` reaches its address `offset`."""
        end = base + size_bytes
        refusal = f"{self.path}: cannot map {getattr(target, 'path', target)} at {base:#x}..{end - 1:#x}"
        if size_bytes < 1 or min(base, offset) < 0 or max(base, offset) + size_bytes > ADDRESS_SPACE_BYTES:
            raise BindingError(f"{refusal}: a window holds at least one byte, within 64-bit addresses")
        for other in self._windows:
            if base < other.end and other.base < end:
                owner = (other.socket.peer or other.socket).path
                raise BindingError(f"{refusal}: it overlaps {owner} at {other.base:#x}..{other.end - 1:#x}")
        socket = InitiatorSocket(self, f"output{len(self._windows)}")
        try:
            socket.bind(target)
        except BindingError:
            self.ports.remove(socket)
            raise
        window = Window(base, end, offset - base, socket)
        socket.invalidate_dmi = partial(self._invalidate_dmi, window)
        insort(self._windows, window, key=_BASE)

    def _window_at(self, address: int) -> Window | None:
        index = bisect_right(self._windows, address, key=_BASE) - 1
        return self._windows[index] if index >= 0 and address < self._windows[index].end else None

    def _b_transport(self, source: int, payload: Payload, delay_ps: int) -> Process[int]:
        window, strides = self._window_at(payload.address), payload.extension(Strides)
        if strides and not strides.describes(payload):
            payload.status = Status.BURST_ERROR
        elif window is None or payload.address + payload.span_bytes > window.end:
            payload.status = Status.ADDRESS_ERROR
        else:
            return (yield from self._carry(source, window, payload, delay_ps))
        return delay_ps + self.latency_ps

    def _carry(self, source: int, window: Window, payload: Payload, delay_ps: int) -> Process[int]:
        address = payload.address
        payload.address += window.shift
        try:
            return (yield from window.socket.b_transport(payload, delay_ps + self.latency_ps))
        finally:
            payload.address = address

    def _transport_dbg(self, payload: Payload) -> int:
        """Stops at the end of the window. A strided access is all or nothing."""
        window = self._window_at(payload.address)
        if window is None or payload.data is None:
            return 0
        room_bytes, strides = window.end - payload.address, payload.extension(Strides)
        if strides and not (strides.describes(payload) and strides.span_bytes <= room_bytes):
            return 0
        length = payload.length if strides else min(payload.length, room_bytes)
        data = payload.data.cast("B")[:length]
        clipped = replace(payload, address=payload.address + window.shift, length=length, data=data)
        return window.socket.transport_dbg(clipped)

    def _get_dmi(self, address: int) -> Dmi | None:
        window = self._window_at(address)
        if window is None or (dmi := window.socket.get_dmi(address + window.shift)) is None:
            return None
        start, end = window.clip(dmi.start, dmi.end)
        skipped = start + window.shift - dmi.start
        return replace(
            dmi,
            view=dmi.view[skipped : skipped + end - start],
            start=start,
            read_latency_ps=dmi.read_latency_ps + self.latency_ps,
            write_latency_ps=dmi.write_latency_ps + self.latency_ps,
            contended=dmi.contended or (dmi.bytes_per_second is not None and len(self._inputs) > 1),
        )

    def _invalidate_dmi(self, window: Window, start: int, end: int) -> None:
        start, end = window.clip(start, end)
        if start < end:
            for socket in self._inputs:
                socket.invalidate_dmi(start, end)
