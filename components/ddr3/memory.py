"""The off-chip memory: interleaved DDR3 channels behind any number of target sockets."""

from collections import deque

import simpy

from shiftbnn.components.ddr3.channel import Ddr3Channel, Transaction
from shiftbnn.components.ddr3.dram import VC709_MEMORY, Dram, native_transfer
from shiftbnn.components.ddr3.spec import BANKS, BURST_BYTES, BURST_CYCLES, Ddr3Activity, Ddr3Spec
from shiftbnn.native import ddr3 as native
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Payload


class Ddr3(Dram):
    """An access ends when its last burst has left the bus of every channel involved."""

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        spec: Ddr3Spec = VC709_MEMORY,
        *,
        backing_bytes: int = 0,
        time_unit_ps: int = 1,
    ) -> None:
        super().__init__(parent, name, spec, backing_bytes=backing_bytes, time_unit_ps=time_unit_ps)
        self._controllers = controllers_for(spec)
        self._channels = [
            Ddr3Channel(self, f"ch{index}", share, spec.tck_ps)
            for index, share in enumerate(self._controllers.shares)
        ]
        self._since_oldest_open: deque[Transaction] = deque()

    def activity(self) -> Ddr3Activity:
        """Everything from time 0 to now. A transaction under way counts as far as it has come."""
        cycle = self._now_cycle()
        recent = self._since_oldest_open
        checkpoint = recent[0].checkpoint if recent else self._controllers.checkpoint()
        counted = self._controllers.count(checkpoint, (each.transfer for each in recent), cycle)
        return Ddr3Activity(
            activates=counted.activates,
            read_bursts=counted.read_bursts,
            write_bursts=counted.write_bursts,
            refreshes=counted.refreshes,
            active_standby_cycles=counted.active_cycles,
            precharge_standby_cycles=cycle * self.spec.channels - counted.active_cycles,
            busy_ps=sum(channel.busy_ps for channel in self._channels),
        )

    def access(self, payload: Payload) -> Process[None]:
        now_ps = self.now_ps
        transfer = native_transfer(payload, -(-now_ps // self.spec.tck_ps))
        transaction = Transaction(payload, transfer, self._controllers.checkpoint(), simpy.Event(self.env))
        recent = self._since_oldest_open
        recent.append(transaction)
        self._controllers.submit(transfer)
        for channel in self._channels:
            channel.accept(transaction, now_ps)
        yield transaction.done
        while recent and not recent[0].channels_left:
            recent.popleft()

    def _dmi_latencies_ps(self) -> tuple[int, int]:
        """DMI bypasses the channels. Its latencies are those of one burst to an open row."""
        spec = self.spec
        return (spec.cl + BURST_CYCLES) * spec.tck_ps, (spec.cwl + BURST_CYCLES) * spec.tck_ps

    def _now_cycle(self) -> int:
        return -(-self.now_ps // self.spec.tck_ps)


def controllers_for(spec: Ddr3Spec) -> native.Controllers:
    read_end, write_end = spec.cl + BURST_CYCLES, spec.cwl + BURST_CYCLES
    timing = native.Timing(
        ccd=spec.tccd,
        rcd=spec.trcd,
        rp=spec.trp,
        ras=spec.tras,
        rrd=spec.trrd,
        faw=spec.tfaw,
        rfc=spec.trfc,
        refi=spec.trefi,
        to_other_direction=(
            max(spec.tccd, read_end + spec.trtrs - spec.cwl),
            max(spec.tccd, write_end + spec.twtr),
        ),
        to_precharge=(spec.trtp, write_end + spec.twr),
        to_data_end=(read_end, write_end),
    )
    rows_per_bank = spec.channel_bytes // (BANKS * spec.row_bytes)
    return native.Controllers(
        timing,
        channels=spec.channels,
        interleave_bits=_log2(spec.interleave_bytes),
        column_bits=_log2(spec.row_bytes // BURST_BYTES),
        bank_shift=0 if spec.mapping == "row-bank-column" else _log2(rows_per_bank),
    )


def _log2(power_of_two: int) -> int:
    return power_of_two.bit_length() - 1
