"""The parameters of the DDR3 memory, and what is counted in it."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, field, fields
from typing import NoReturn, TypeVar

from shiftbnn.errors import InputError

T = TypeVar("T")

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


def _parameter(default: T, unit: str, source: str) -> T:
    return field(default=default, metadata={"unit": unit, "source": source})


@dataclass(frozen=True)
class Ddr3Spec:
    """Equal channels of one rank each. The timings have their JEDEC names."""

    channels: int = _parameter(2, "", _BOARD)
    channel_bytes: int = _parameter(4 << 30, "B", _BOARD)
    row_bytes: int = _parameter(8192, "B", _PART)
    mapping: str = _parameter("row-bank-column", "", "assumption; the board's preset is bank-row-column")
    interleave_bytes: int = _parameter(1024, "B", "assumption: a few KiB reach both channels")
    tck_ps: int = _parameter(1250, "ps", _PART)
    cl: int = _parameter(11, "cycles", _PART)
    cwl: int = _parameter(8, "cycles", _PART)
    trcd: int = _parameter(11, "cycles", _PART)
    trp: int = _parameter(11, "cycles", _PART)
    tras: int = _parameter(28, "cycles", _PART)
    trrd: int = _parameter(5, "cycles", _PART)
    tfaw: int = _parameter(24, "cycles", _PART)
    tccd: int = _parameter(4, "cycles", _PART)
    twtr: int = _parameter(6, "cycles", _PART)
    twr: int = _parameter(12, "cycles", _PART)
    trtp: int = _parameter(6, "cycles", _PART)
    trtrs: int = _parameter(2, "cycles", "DDR3's bus turnaround from a read to a write")
    trfc: int = _parameter(208, "cycles", _PART)
    trefi: int = _parameter(6240, "cycles", _PART)
    activate_pj: float = _parameter(9841.5, "pJ", _CURRENTS + "; with its precharge")
    read_burst_pj: float = _parameter(6426.0, "pJ", _CURRENTS)
    write_burst_pj: float = _parameter(4698.0, "pJ", _CURRENTS)
    refresh_pj: float = _parameter(553176.0, "pJ", _CURRENTS)
    active_standby_pj: float = _parameter(513.0, "pJ/cycle", _CURRENTS)
    precharge_standby_pj: float = _parameter(432.0, "pJ/cycle", _CURRENTS)

    def __post_init__(self) -> None:
        if self.mapping not in MAPPINGS:
            self._refuse("mapping", " or ".join(MAPPINGS))
        self._check_whole("channels", 1, 16)
        self._check_power_of_two("row_bytes", BURST_BYTES, 1 << 20)
        self._check_power_of_two("channel_bytes", BANKS * self.row_bytes, _MOST_BYTES)
        self._check_power_of_two("interleave_bytes", BURST_BYTES, self.channel_bytes)
        self._check_whole("tck_ps", 1, 1_000_000)
        timings = [each.name for each in fields(self) if each.metadata["unit"] == "cycles"]
        for name in timings:
            self._check_whole(name, {"tccd": BURST_CYCLES, "trtrs": 0}.get(name, 1), _MOST_CYCLES)
        if self.cwl > self.cl:
            self._refuse("cwl", f"at most dram.cl ({self.cl})")
        if self.tras < self.trcd:
            self._refuse("tras", f"at least dram.trcd ({self.trcd})")
        others = sum(getattr(self, name) for name in timings if name != "trefi") + 2 * BANKS
        if self.trefi <= others:
            self._refuse("trefi", f"over {others}, so that an access fits between two refreshes")
        for name in (each.name for each in fields(self) if each.name.endswith("_pj")):
            energy_pj = getattr(self, name)
            if (
                type(energy_pj) is bool
                or not isinstance(energy_pj, int | float)
                or not 0 <= energy_pj < math.inf
            ):
                self._refuse(name, "a finite number, 0 or more")

    @property
    def capacity_bytes(self) -> int:
        return self.channels * self.channel_bytes

    @property
    def peak_bytes_per_second(self) -> float:
        return self.channels * BURST_BYTES * 1e12 / (self.tccd * self.tck_ps)

    @property
    def refresh_interval_ps(self) -> int:
        return self.trefi * self.tck_ps

    def _check_whole(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if type(value) is not int or not least <= value <= most:
            self._refuse(name, f"a whole number from {least} to {most}")

    def _check_power_of_two(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if type(value) is not int or not least <= value <= most or value.bit_count() != 1:
            self._refuse(name, f"a power of two from {least} to {most}")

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
        return Ddr3Activity(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __sub__(self, other: Ddr3Activity) -> Ddr3Activity:
        return Ddr3Activity(*(a - b for a, b in zip(astuple(self), astuple(other), strict=True)))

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
