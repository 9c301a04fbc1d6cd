"""Where work stands against a platform's two limits: its PEs and its memory's bandwidth."""

from dataclasses import dataclass
from typing import Any

from shiftbnn.traces.summary import Summary
from shiftbnn.traces.totals import Work

_DDR3_BURST_BYTES = 64
_OTHER_MEMORIES = {
    "host": "the accelerator used a host's memory, whose bandwidth the trace does not know",
    "own": "the platform has a DRAM of its own, whose bandwidth the trace does not know",
}


@dataclass(frozen=True)
class Point:
    macs_per_byte: float | None  # None if nothing goes to or from DRAM
    macs_per_second: float


@dataclass(frozen=True)
class Roofs:
    """A roof is None if the trace cannot give it, and `unknown` then says why."""

    macs_per_second: float | None
    bytes_per_second: float | None
    unknown: tuple[str, ...] = ()

    @property
    def ridge_macs_per_byte(self) -> float | None:
        """Where the roofs meet."""
        if self.macs_per_second and self.bytes_per_second:
            return self.macs_per_second / self.bytes_per_second
        return None

    def known_at(self, macs_per_byte: float | None) -> dict[str, float]:
        """The most MACs a second that each known roof allows."""
        heights = {"compute": self.macs_per_second} if self.macs_per_second else {}
        if self.bytes_per_second and macs_per_byte is not None:
            heights["bandwidth"] = self.bytes_per_second * macs_per_byte
        return heights

    def over(self, point: Point) -> tuple[str, float] | None:
        """The lower roof's name and the share of it that the point reaches, if both roofs are known."""
        heights = self.known_at(point.macs_per_byte)
        if len(heights) < (1 if point.macs_per_byte is None else 2):
            return None
        name = min(heights, key=heights.__getitem__)
        return name, point.macs_per_second / heights[name]


def roofs_of(summary: Summary) -> Roofs:
    header, unknown = summary.header, []
    macs_per_second = bytes_per_second = None
    match _settings(header.config, "spu.count", "tile.size"):
        case [spus, side] if header.clock_mhz:
            macs_per_second = spus * side * side * header.clock_mhz * 1e6
        case _:
            unknown.append("There is no compute roof: the header does not give the PEs and their clock.")
    memory = _memory_of(summary)
    match _settings(header.config, "dram.channels", "dram.tccd", "dram.tck_ps"):
        case [channels, burst_cycles, cycle_ps] if memory == "ddr3":
            bytes_per_second = channels * _DDR3_BURST_BYTES * 1e12 / (burst_cycles * cycle_ps)
        case _:
            reason = _OTHER_MEMORIES.get(memory or "", "the header does not describe the memory")
            unknown.append(f"There is no bandwidth roof: {reason}.")
    return Roofs(macs_per_second, bytes_per_second, tuple(unknown))


def _settings(config: dict[str, Any], *keys: str) -> list[int]:
    """Those that are there, and usable: a host may have written anything into its header."""
    return [value for key in keys if type(value := config.get(key)) is int and 0 < value < 2**63]


def _memory_of(summary: Summary) -> str | None:
    if summary.header.format_version > 1 or summary.header.memory:
        return summary.header.memory
    # Format 1 does not name the memory. It was the DDR3 or a host's, and only the DDR3 used energy.
    total = summary.total
    return "host" if total.total_bytes and not total.energy_joules.get("dram") else "ddr3"


def point_of(work: Work, summary: Summary) -> Point | None:
    """Work without MACs has no place on a roofline."""
    return _point(work.macs, work.total_bytes, summary.seconds(work.cycles))


def point_without_epsilon(work: Work, summary: Summary, roofs: Roofs) -> Point | None:
    """An estimate for work that moves ε: its bytes and its waits go, and all else stays under the roofs."""
    if not work.dram_bytes["epsilon"]:
        return None
    size_bytes = work.total_bytes - work.dram_bytes["epsilon"]
    seconds = summary.seconds(work.cycles - work.stall_cycles["epsilon"])
    if roofs.bytes_per_second:
        seconds = max(seconds, size_bytes / roofs.bytes_per_second)
    return _point(work.macs, size_bytes, seconds)


def _point(macs: int, size_bytes: int, seconds: float) -> Point | None:
    if not macs or seconds <= 0:
        return None
    return Point(macs / size_bytes if size_bytes else None, macs / seconds)


def roofline_json(summary: Summary) -> dict[str, Any]:
    """Each layer as a whole, with the stage null, and then each of its stages."""
    roofs = roofs_of(summary)

    def figures(point: Point | None) -> dict[str, Any]:
        roof, share = (point and roofs.over(point)) or (None, None)
        return {
            "macs_per_byte": point.macs_per_byte if point else None,
            "macs_per_second": point.macs_per_second if point else 0.0,
            "roof": roof,
            "share_of_roof": share,
        }

    def row(name: str, stage: str | None, work: Work) -> dict[str, Any]:
        estimate = point_without_epsilon(work, summary, roofs)
        return {
            "name": name,
            "stage": stage,
            **figures(point_of(work, summary)),
            "estimate_without_epsilon": estimate and figures(estimate),
        }

    return {
        "peak_macs_per_second": roofs.macs_per_second,
        "peak_bytes_per_second": roofs.bytes_per_second,
        "unknown_roofs": list(roofs.unknown),
        "points": [row(name, stage or None, work) for (name, stage), work in summary.tree().items()],
    }
