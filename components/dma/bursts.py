"""The DMA engine of a host's memory: plain bursts through a port with a width and a clock, or else DMI."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import simpy

from shiftbnn.components.dma.bus import Bus
from shiftbnn.components.dma.engine import Dma, Fault
from shiftbnn.native import ddr3 as native
from shiftbnn.native.bursts import PortTimes
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Command, Dmi, Payload, Status, Strides


@dataclass(slots=True, eq=False)
class _Transfer:
    payload: Payload
    bursts: Iterator[tuple[int, int]]
    done: simpy.Event
    issued_bytes: int = 0
    answered_bytes: int = 0


@dataclass
class _Traffic:
    """All that is under way. A reset replaces it, so that a late answer touches nothing."""

    times: PortTimes
    unissued: deque[_Transfer] = field(default_factory=deque)
    unanswered: list[_Transfer] = field(default_factory=list)
    issuers: int = 0


class BurstDma(Dma):
    """Bursts start in order, once the port is free and fewer than `bus.outstanding` are open.

    A burst ends when the memory has answered and its last beat has passed. With DMI the data of a whole
    transfer moves at once, and the C core works out when its last burst would have ended.
    """

    def __init__(self, parent: Module, name: str, bus: Bus) -> None:
        super().__init__(parent, name)
        self.memory.invalidate_dmi = self._drop_views
        self._bus = bus
        self._traffic = self._no_traffic()
        self._views: list[Dmi] = []

    def abandon(self) -> None:
        super().abandon()
        abandoned, self._traffic = self._traffic, self._no_traffic()
        abandoned.unissued.clear()
        for transfer in abandoned.unanswered:
            transfer.done.succeed()

    def _no_traffic(self) -> _Traffic:
        bus = self._bus
        return _Traffic(
            PortTimes(
                bus.max_burst_bytes, bus.outstanding, bus.width_bytes, bus.period_ps, bus.aligned_bursts
            )
        )

    def _transfer(self, payload: Payload, delay_ps: int) -> Process[int]:
        if delay_ps:
            yield self.wait(delay_ps)
        if not self.halted:
            traffic, strides = self._traffic, payload.extension(Strides) or Strides(payload.length, ())
            transfer = _Transfer(payload, self._bus.bursts(payload.address, strides), self.env.event())
            traffic.unanswered.append(transfer)
            # A direct transfer must not overtake bursts.
            if not traffic.issuers and (dmi := self._view_of(payload)):
                ended = self.wait(self._copy(payload, strides, dmi))
                ended.callbacks.append(lambda _: self._answer(traffic, transfer, payload.length))
            else:
                traffic.unissued.append(transfer)
                while traffic.issuers < self._bus.outstanding:
                    traffic.issuers += 1
                    self.env.process(self._issue_bursts(traffic))
            yield transfer.done
        payload.status = Status.GENERIC_ERROR if self.halted else Status.OK
        return 0

    def _answer(self, traffic: _Traffic, transfer: _Transfer, size_bytes: int) -> None:
        transfer.answered_bytes += size_bytes
        if transfer.answered_bytes == transfer.payload.length and traffic is self._traffic:
            traffic.unanswered.remove(transfer)
            transfer.done.succeed()

    def _issue_bursts(self, traffic: _Traffic) -> Process[None]:
        """One of these runs for each burst that may be outstanding."""
        while traffic.unissued:
            transfer = traffic.unissued[0]
            whole, offset = transfer.payload, transfer.issued_bytes
            address, length = next(transfer.bursts)
            if self.halted:
                length = whole.length - offset  # drops the rest
            transfer.issued_bytes += length
            if transfer.issued_bytes == whole.length:
                traffic.unissued.popleft()
            if not self.halted:
                yield from self._send(traffic, whole, offset, Payload(whole.command, address, length))
            self._answer(traffic, transfer, length)
        traffic.issuers -= 1

    def _send(self, traffic: _Traffic, whole: Payload, offset: int, burst: Payload) -> Process[None]:
        address, length, now_ps = burst.address, burst.length, self.now_ps
        start_ps = max(now_ps, traffic.times.free_ps)
        last_beat_ps = traffic.times.free_ps = start_ps + self._bus.hold_ps(address, length)
        if start_ps > now_ps:
            yield self.wait(start_ps - now_ps)
        if self.halted or traffic is not self._traffic:
            return
        # The burst has bytes of its own, since the buffer may hold another job's by the time it is answered.
        part = None if whole.data is None else whole.data[offset : offset + length]
        burst.data = None if part is None else memoryview(bytearray(part))
        if annotation := whole.extension(Annotation):
            burst.extensions[Annotation] = annotation
        delay_ps = yield from self.memory.b_transport(burst, 0)
        if traffic is not self._traffic:
            return
        if burst.status is not Status.OK:
            self.fail(Fault(whole.command, address, length, burst.status))
        elif part is not None and burst.data is not None and whole.command is Command.READ:
            part[:] = burst.data
        if delay_ps := max(delay_ps, last_beat_ps - self.now_ps):
            yield self.wait(delay_ps)

    def _view_of(self, payload: Payload) -> Dmi | None:
        """A view that holds the whole transfer and allows it, if the settings let it be used."""
        forced = self._bus.dmi
        if forced is False or (self.hooks.transactions and not forced):
            return None
        address = payload.address
        dmi = next((each for each in self._views if each.start <= address < each.end), None)
        if dmi is None:
            if (dmi := self.memory.get_dmi(address)) is None:
                return None
            self._views.append(dmi)
        allowed = dmi.readable if payload.command is Command.READ else dmi.writable
        holds = address + payload.span_bytes <= dmi.end
        return dmi if allowed and holds and (forced or not dmi.contended) else None

    def _drop_views(self, start: int, end: int) -> None:
        self._views = [each for each in self._views if each.end <= start or end <= each.start]

    def _copy(self, payload: Payload, strides: Strides, dmi: Dmi) -> int:
        """Moves a transfer's data through a view, and returns the time that its bursts would take."""
        writes, now_ps = payload.command is Command.WRITE, self.now_ps
        runs = native.transfer(now_ps, writes, payload.address - dmi.start, *strides)
        if payload.data is not None:
            native.copy(runs, dmi.view, payload.data)
        latency_ps = dmi.write_latency_ps if writes else dmi.read_latency_ps
        return self._traffic.times.book(runs, dmi.start, latency_ps, dmi.bytes_per_second) - now_ps
