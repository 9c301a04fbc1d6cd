"""A crossbar whose initiators contend for each target."""

from dataclasses import dataclass, replace

import simpy

from shiftbnn.tlm.arbiter import Arbiter, Arbitration
from shiftbnn.tlm.module import Module, Process, transfer_ps
from shiftbnn.tlm.payload import Command, Dmi, Payload
from shiftbnn.tlm.router import Router, Window
from shiftbnn.tlm.sockets import TargetSocket


@dataclass
class Traffic:
    """What one input has carried. `waited_ps` is the time that its transactions stood in arbitration."""

    transactions: int = 0
    size_bytes: int = 0
    waited_ps: int = 0


class Interconnect(Router):
    """A router with one arbitrated link of `bytes_per_second` to each target.

    A transaction holds its link only for its bytes, so the latencies of outstanding requests overlap.
    It cuts through: the target starts `latency_ps` after the grant, and the slower of link and target sets
    the end. `outstanding` limits the transactions in each target; beyond it they queue here, where the
    arbitration orders them. Bursts are never split. DMI would hide traffic, so it is refused unless `dmi`.
    """

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        *,
        bytes_per_second: float | None,
        latency_ps: int = 0,
        arbitration: Arbitration = Arbitration.ROUND_ROBIN,
        outstanding: int | None = None,
        dmi: bool = False,
    ) -> None:
        super().__init__(parent, name, latency_ps=latency_ps)
        self.require_at_least(1, bytes_per_second=bytes_per_second, outstanding=outstanding)
        self.bytes_per_second = bytes_per_second
        self.traffic: list[Traffic] = []  # One for each input, in the order in which they were added.
        self._arbitration, self._outstanding, self._dmi = Arbitration(arbitration), outstanding, dmi
        self._arbiters: dict[Window, Arbiter] = {}

    def add_input(self, name: str | None = None) -> TargetSocket:
        self.traffic.append(Traffic())
        return super().add_input(name)

    def _carry(self, source: int, window: Window, payload: Payload, delay_ps: int) -> Process[int]:
        # Requests must meet at their effective times, or one that runs ahead would jump the queue.
        if delay_ps:
            yield self.wait(delay_ps)
        if window not in self._arbiters:
            self._arbiters[window] = Arbiter(self, self._arbitration, self._outstanding)
        arbiter = self._arbiters[window]
        size_bytes = 0 if payload.command is Command.IGNORE else max(0, payload.length)
        arrived_ps, delay_ps = self.now_ps, 0
        grant = arbiter.request(source, transfer_ps(size_bytes, self.bytes_per_second))
        try:
            yield grant
            granted_ps = self.now_ps
            delay_ps = yield from super()._carry(source, window, payload, 0)
            delay_ps = max(delay_ps, granted_ps + self.latency_ps + grant.hold_ps - self.now_ps)
        finally:
            # Also when the caller is interrupted, as by a reset.
            arbiter.release(grant, delay_ps)
        payload.dmi_allowed &= self._dmi
        traffic, waited_ps = self.traffic[source], granted_ps - arrived_ps
        traffic.transactions += 1
        traffic.size_bytes += size_bytes
        traffic.waited_ps += waited_ps
        if self.hooks.transactions:
            input_path = self._inputs[source].path
            self.hooks.emit_transport(input_path, payload, arrived_ps, self.now_ps + delay_ps, waited_ps)
        return delay_ps

    def _get_dmi(self, address: int) -> Dmi | None:
        if not self._dmi or (dmi := super()._get_dmi(address)) is None:
            return None
        rates = [rate for rate in (dmi.bytes_per_second, self.bytes_per_second) if rate is not None]
        return replace(dmi, bytes_per_second=min(rates, default=None))
