"""The parameters of the DDR3 memory, and what is counted in it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from operator import add, sub
from typing import NoReturn

from shiftbnn.components.setting import check_settings, setting
from shiftbnn.errors import InputError

BANKS = 8
BURST_BYTES = 64  # eight beats of a 64-bit bus
BURST_CYCLES = 4
MAPPINGS = ("row-bank-column", "bank-row-column")

_BOARD = "VC709 board: two 64-bit, 4 GB DDR3-1600 modules"
_PART = "DRAMsim3, DDR3_4Gb_x8_1600.ini (11-11-11)"
_CURRENTS = "DRAMsim3, from the 1.35 V currents of eight 4 Gb x8 parts"
# Keeps cycle counts and addresses far inside the C core's 64 bits.
_MOST_CYCLES = 1 << 30
_MOST_BYTES = 1 << 40
_MOST_PJ = 1e18  # keeps a run's sum far inside a float


def _size(default: int, source: str, least: int, most: int = _MOST_BYTES) -> int:
    return setting(default, "B", source, within=(least, most), power_of_two=True)


def _timing(default: int, source: str = _PART, least: int = 1) -> int:
    return setting(default, "cycles", source, within=(least, _MOST_CYCLES))


def _energy(default: float, unit: str = "pJ", source: str = _CURRENTS) -> float:
    return setting(default, unit, source, within=(0, _MOST_PJ))


@dataclass(frozen=True)
class Ddr3Spec:
    """Equal channels of one rank each. The timings have their JEDEC names."""

    channels: int = setting(2, "", _BOARD, within=(1, 16))
    channel_bytes: int = _size(4 << 30, _BOARD, least=BANKS * BURST_BYTES)
    row_bytes: int = _size(8192, _PART, least=BURST_BYTES, most=1 << 20)
    mapping: str = setting(
        "row-bank-column", "", "assumption; the board's preset is bank-row-column", choices=MAPPINGS
    )
    interleave_bytes: int = _size(1024, "assumption: a few KiB reach both channels", least=BURST_BYTES)
    tck_ps: int = setting(1250, "ps", _PART, within=(1, 1_000_000))
    cl: int = _timing(11)
    cwl: int = _timing(8)
    trcd: int = _timing(11)
    trp: int = _timing(11)
    tras: int = _timing(28)
    trrd: int = _timing(5)
    tfaw: int = _timing(24)
    tccd: int = _timing(4, least=BURST_CYCLES)
    twtr: int = _timing(6)
    twr: int = _timing(12)
    trtp: int = _timing(6)
    trtrs: int = _timing(2, "DDR3's bus turnaround from a read to a write", least=0)
    trfc: int = _timing(208)
    trefi: int = _timing(6240)
    activate_pj: float = _energy(9841.5, source=f"{_CURRENTS}; with its precharge")
    read_burst_pj: float = _energy(6426.0)
    write_burst_pj: float = _energy(4698.0)
    refresh_pj: float = _energy(553176.0)
    active_standby_pj: float = _energy(513.0, "pJ/cycle")
    precharge_standby_pj: float = _energy(432.0, "pJ/cycle")

    def __post_init__(self) -> None:
        check_settings(self, "dram.")
        if self.channel_bytes < BANKS * self.row_bytes:
            self._refuse("channel_bytes", f"at least a row in each bank ({BANKS * self.row_bytes})")
        if self.interleave_bytes > self.channel_bytes:
            self._refuse("interleave_bytes", f"at most dram.channel_bytes ({self.channel_bytes})")
        if self.cwl > self.cl:
            self._refuse("cwl", f"at most dram.cl ({self.cl})")
        if self.tras < self.trcd:
            self._refuse("tras", f"at least dram.trcd ({self.trcd})")
        timings = [each.name for each in fields(self) if each.metadata.get("unit") == "cycles"]
        others = sum(getattr(self, name) for name in timings if name != "trefi") + 2 * BANKS
        if self.trefi <= others:
            self._refuse("trefi", f"over {others}, so that an access fits between two refreshes")

    @property
    def capacity_bytes(self) -> int:
        return self.channels * self.channel_bytes

    @property
    def peak_bytes_per_second(self) -> float:
        return self.channels * BURST_BYTES * 1e12 / (self.tccd * self.tck_ps)

    @property
    def refresh_interval_ps(self) -> int:
        return self.trefi * self.tck_ps

    def _refuse(self, name: str, right: str) -> NoReturn:
        raise InputError(f"dram.{name} is {getattr(self, name)!r}; it must be {right}")


@dataclass(frozen=True)
class Ddr3Activity:
    """Counts summed over the channels. The difference of two is the activity between their times.

    In each cycle a channel is in active standby if it has a row open, and otherwise in precharge standby.
    It is busy while it has a transaction to serve.
    """

    activates: int = 0
    read_bursts: int = 0
    write_bursts: int = 0
    refreshes: int = 0
    active_standby_cycles: int = 0
    precharge_standby_cycles: int = 0
    busy_ps: int = 0

    def __add__(self, other: Ddr3Activity) -> Ddr3Activity:
        return Ddr3Activity(*map(add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: Ddr3Activity) -> Ddr3Activity:
        return Ddr3Activity(*map(sub, vars(self).values(), vars(other).values()))

    def core_energy_pj(self, spec: Ddr3Spec) -> dict[str, float]:
        """Energy inside the DRAM parts, without I/O and termination. The values add up to the total."""
        return {
            "activate": self.activates * spec.activate_pj,
            "read": self.read_bursts * spec.read_burst_pj,
            "write": self.write_bursts * spec.write_burst_pj,
            "refresh": self.refreshes * spec.refresh_pj,
            "active_standby": self.active_standby_cycles * spec.active_standby_pj,
            "precharge_standby": self.precharge_standby_cycles * spec.precharge_standby_pj,
        }
