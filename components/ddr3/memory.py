"""The off-chip memory: interleaved DDR3 channels behind any number of target sockets."""

from collections import deque

import numpy as np
import numpy.typing as npt
import simpy

from shiftbnn.components.ddr3.channel import Ddr3Channel, Transaction
from shiftbnn.components.ddr3.spec import BANKS, BURST_BYTES, BURST_CYCLES, Ddr3Activity, Ddr3Spec
from shiftbnn.errors import InputError
from shiftbnn.native import ddr3 as native
from shiftbnn.tlm.module import Module, Process
from shiftbnn.tlm.payload import Command, Dmi, Payload, Status, Strides
from shiftbnn.tlm.sockets import TargetSocket

_VC709 = Ddr3Spec()


class Ddr3(Module):
    """One flat address space from 0, of which the first `backing_bytes` can hold data.

    Data moves when a transaction arrives, so every read sees the writes that arrived before it. The
    initiator then waits until the last burst has left the bus of every channel involved.
    """

    def __init__(
        self,
        parent: Module | simpy.Environment,
        name: str,
        spec: Ddr3Spec = _VC709,
        *,
        backing_bytes: int = 0,
        time_unit_ps: int = 1,
    ) -> None:
        if not 0 <= backing_bytes <= spec.capacity_bytes:
            raise InputError(
                f"{backing_bytes:,} bytes are needed, but the DDR3 holds {spec.capacity_bytes:,}; "
                "raise dram.channel_bytes or dram.channels"
            )
        super().__init__(parent, name, time_unit_ps=time_unit_ps)
        self.spec = spec
        self.storage: npt.NDArray[np.uint8] = np.zeros(backing_bytes, np.uint8)
        self._view = self.storage.data
        self._capacity_bytes = spec.capacity_bytes
        self._controllers = controllers_for(spec)
        self._channels = [
            Ddr3Channel(self, f"ch{index}", share, spec.tck_ps)
            for index, share in enumerate(self._controllers.shares)
        ]
        self._since_oldest_open: deque[Transaction] = deque()

    def port(self, name: str) -> TargetSocket:
        """A new socket for one more initiator."""
        return TargetSocket(
            self, name, self._b_transport, transport_dbg=self._transport_dbg, get_dmi=self._get_dmi
        )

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

    def _b_transport(self, payload: Payload, delay_ps: int) -> Process[int]:
        if delay_ps:
            yield self.wait(delay_ps)  # the controllers need arrivals in time order
        now_ps = self.now_ps
        transfer = self._decode(payload, -(-now_ps // self.spec.tck_ps))
        if isinstance(transfer, Status):
            payload.status = transfer
            return 0
        if payload.data is not None:
            native.copy(transfer, self._view, payload.data, payload.byte_enables)

        transaction = Transaction(payload, transfer, self._controllers.checkpoint(), simpy.Event(self.env))
        recent = self._since_oldest_open
        recent.append(transaction)
        self._controllers.submit(transfer)
        for channel in self._channels:
            channel.accept(transaction, now_ps)
        yield transaction.done
        while recent and not recent[0].channels_left:
            recent.popleft()
        payload.status = Status.OK
        payload.dmi_allowed = payload.address < len(self._view)
        return 0

    def _transport_dbg(self, payload: Payload) -> int:
        """Ignores byte enables, as TLM-2.0 has it, and cuts a plain access short at the end of the store."""
        if payload.data is None or payload.command is Command.IGNORE or payload.address < 0:
            return 0
        strides = payload.extension(Strides)
        room_bytes = len(self._view) - payload.address
        if strides is None:
            strides = Strides(min(payload.length, room_bytes), ())
            moved_bytes = strides.run_bytes
        else:
            moved_bytes = payload.length
        if not 0 < _span_bytes(strides, moved_bytes) <= room_bytes or payload.data.nbytes < moved_bytes:
            return 0
        write = payload.command is Command.WRITE
        native.copy(native.transfer(0, write, payload.address, *strides), self._view, payload.data)
        return moved_bytes

    def _get_dmi(self, address: int) -> Dmi | None:
        """DMI bypasses the channels. Its latencies are those of one burst to an open row."""
        if not 0 <= address < len(self._view):
            return None
        spec = self.spec
        return Dmi(
            memoryview(self._view),
            0,
            read_latency_ps=(spec.cl + BURST_CYCLES) * spec.tck_ps,
            write_latency_ps=(spec.cwl + BURST_CYCLES) * spec.tck_ps,
        )

    def _decode(self, payload: Payload, cycle: int) -> native.Transfer | Status:
        """The transfer that the payload asks for, or the status that answers it at once."""
        length, data = payload.length, payload.data
        strides: Strides | None = payload.extensions.get(Strides)
        span_bytes = length if strides is None else _span_bytes(strides, length)
        if span_bytes < 1 or 0 < payload.streaming_width < length:
            return Status.BURST_ERROR
        end = self._capacity_bytes if data is None else len(self._view)
        if not 0 <= payload.address <= end - span_bytes:
            return Status.ADDRESS_ERROR
        if payload.command is Command.IGNORE:
            return Status.OK
        if data is not None and data.nbytes < length:
            return Status.GENERIC_ERROR
        return native.transfer(
            cycle, payload.command is Command.WRITE, payload.address, *(strides or (length,))
        )

    def _now_cycle(self) -> int:
        return -(-self.now_ps // self.spec.tck_ps)


def _span_bytes(strides: Strides, length: int) -> int:
    """From the first byte touched to just past the last; 0 unless the strides describe `length` bytes."""
    span_bytes = packed_bytes = strides.run_bytes
    for count, stride_bytes in strides.loops:
        if count < 1 or stride_bytes < 0:
            return 0
        span_bytes += (count - 1) * stride_bytes
        packed_bytes *= count
    return span_bytes if 0 < packed_bytes == length and len(strides.loops) <= native.MAX_LOOPS else 0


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
