"""One DDR3 channel as a SimPy process. Its controller, in C, says when each share of a transaction ends."""

from collections import deque
from dataclasses import dataclass

import simpy

from shiftbnn.native import ddr3 as native
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Annotation, Payload


@dataclass(slots=True)
class Transaction:
    payload: Payload
    transfer: native.Transfer
    checkpoint: bytes  # of the controllers just before it arrived
    done: simpy.Event
    channels_left: int = 0


@dataclass(slots=True)
class _Job:
    """A channel's share of a transaction."""

    transaction: Transaction
    size_bytes: int
    bursts: int
    end_cycle: int
    activates: int


class _Alarm(simpy.Event):
    """A timeout that can be waited for before its delay is known, which saves a wake-up a transaction."""

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__(env)
        self._ok, self._value = True, None  # as simpy.Timeout does


class Ddr3Channel(Module):
    """Completes its shares of transactions in arrival order."""

    def __init__(self, parent: Module, name: str, share: native.Share, tck_ps: int) -> None:
        super().__init__(parent, name)
        self._share, self._forecast, self._tck_ps = share, list(share.forecast), tck_ps
        self._jobs: deque[_Job] = deque()
        self._tagged: dict[int, _Job] = {}
        self._alarm, self._asleep = _Alarm(self.env), False
        self._start_ps = self._alarm_ps = 0
        self._finished_busy_ps = 0
        self.env.process(self._serve())

    @property
    def busy_ps(self) -> int:
        return self._finished_busy_ps + (self.now_ps - self._start_ps if self._jobs else 0)

    def accept(self, transaction: Transaction, now_ps: int) -> None:
        """Takes this channel's share, if it has one, of the transaction just submitted to the controllers."""
        share = self._share
        size_bytes = share.bytes
        if not size_bytes:
            return
        if revised := share.revised:
            # The newcomer's first bursts compete with the last ones of earlier transactions.
            for tag, job in self._tagged.items():
                if revised >> tag & 1:
                    job.end_cycle, job.activates = self._forecast[tag].end, self._forecast[tag].activates
        tag = share.tag
        outcome = self._forecast[tag]
        job = self._tagged[tag] = _Job(transaction, size_bytes, share.bursts, outcome.end, outcome.activates)
        transaction.channels_left += 1
        if not self._jobs:
            self._start_ps = now_ps
        self._jobs.append(job)
        if self._asleep:
            # On a clock in other units the process wakes now, and `wait` converts the rest.
            delay_ps = job.end_cycle * self._tck_ps - now_ps if self.time_unit_ps == 1 else 0
            self._asleep, self._alarm_ps = False, now_ps + delay_ps
            self.env.schedule(self._alarm, simpy.events.NORMAL, delay_ps)

    def _serve(self) -> Process[None]:
        jobs, alarm, listeners, now_ps = self._jobs, self._alarm, self.hooks.transactions, self.now_ps
        while True:
            if not jobs:
                alarm.callbacks, self._asleep = [], True
                yield alarm
                now_ps = self._alarm_ps
            job = jobs[0]
            while (end_ps := job.end_cycle * self._tck_ps) > now_ps:
                yield self.wait(end_ps - now_ps)
                now_ps = end_ps
            jobs.popleft()
            if listeners:
                self._trace(job, now_ps)
            self._finished_busy_ps += now_ps - self._start_ps
            self._start_ps = now_ps
            transaction = job.transaction
            transaction.channels_left -= 1
            if not transaction.channels_left:
                transaction.done.succeed()

    def _trace(self, job: _Job, end_ps: int) -> None:
        payload = job.transaction.payload
        self.hooks.emit_transaction(
            {
                **(payload.extension(Annotation) or {}),
                "type": "ddr3",
                "unit": self.path,
                "start_ps": self._start_ps,
                "end_ps": end_ps,
                "op": payload.command.value,
                "address": payload.address,
                "bytes": job.size_bytes,
                "bursts": job.bursts,
                "activates": job.activates,
            }
        )
