"""Everything that a run depends on, apart from its network and its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from shiftbnn.components.ddr3.spec import BURST_BYTES, Ddr3Spec
from shiftbnn.components.dma import Bus
from shiftbnn.components.epsilon import POLICIES
from shiftbnn.components.hardware import Hardware
from shiftbnn.components.mappings import MAPPINGS
from shiftbnn.components.schedule.job import MOST_LANES, Job
from shiftbnn.components.schedule.options import ScheduleOptions
from shiftbnn.components.setting import Value, setting, settings_of
from shiftbnn.components.spu.spu import Spu
from shiftbnn.errors import InputError
from shiftbnn.platforms.config.numerics import Numerics
from shiftbnn.platforms.config.parts import OWN_MAPPING, PartClasses
from shiftbnn.platforms.config.settings import changed
from shiftbnn.platforms.costs.energy import EnergyCosts
from shiftbnn.workloads.graph import Network

_PAPER = "paper, section 7.1"
_MOST_KIB = 1 << 20
# What the tiler expects of the DDR3's peak rate, after refresh and bus turnarounds.
_EXPECTED_MEMORY_EFFICIENCY = 0.9


@dataclass(frozen=True)
class Config:
    """Make one with `configure()`, which checks each value."""

    name: str
    description: str = ""
    file: str = field(default="", compare=False)  # that it was read from

    samples: int = setting(16, "per example", _PAPER, within=(1, MOST_LANES))
    batch: int = setting(1, "examples", "paper, section 2.2", within=(1, MOST_LANES))
    bits: int = setting(16, "bits", f"{_PAPER}; 32 is float32", choices=(8, 16, 32))
    seed: int = setting(0, "", "of the initial μ, the LFSRs and the data's order", within=(0, 2**64 - 1))

    mapping: str = setting("rc", "", "paper, section 5", choices=(*MAPPINGS, OWN_MAPPING))
    epsilon_policy: str = setting("retrieved", "", "paper, section 4", key="epsilon.policy", choices=POLICIES)
    fused_reads: bool = setting(
        False, "", "paper, section 3: stored ε is read in BW and again in GC", key="epsilon.fused_reads"
    )
    spu_count: int = setting(16, "", _PAPER, key="spu.count", within=(1, 4096))
    spu_model: str = setting(
        "tlm", "", "rtl runs our SystemVerilog SPU under Verilator", key="spu.model", choices=("tlm", "rtl")
    )
    tile_size: int = setting(4, "PEs a side", _PAPER, key="tile.size", within=(1, 16))
    clock_mhz: float = setting(200, "MHz", _PAPER, key="clock.mhz", within=(1, 10_000))
    wpb_kib: float = setting(
        2048,
        "KiB",
        "assumption: 512 of the 702 BRAM36 that the SPUs leave",
        key="wpb.kib",
        within=(0, _MOST_KIB),
    )
    nb_kib: float = setting(
        192,
        "KiB per SPU",
        "paper, Table 2: 48 BRAM36 for NBin and NBout",
        key="nb.kib",
        within=(0, _MOST_KIB),
    )
    max_burst_bytes: int = setting(
        4096, "B", "to a host's memory; AXI's limit", key="dma.max_burst_bytes", within=(1, 1 << 30)
    )
    outstanding: int = setting(
        8, "bursts", "to a host's memory; assumption", key="dma.outstanding", within=(1, 256)
    )
    port_bits: int | None = setting(
        None,
        "bits",
        "of the port to a host's memory; by default a burst of each DDR3 channel",
        key="dma.width_bits",
        within=(8, 1 << 16),
        power_of_two=True,
    )
    port_mhz: float | None = setting(
        None,
        "MHz",
        "of that port; by default the DDR3's rate of bursts",
        key="dma.clock_mhz",
        within=(1, 10_000),
    )
    aligned_bursts: bool = setting(
        False, "", "each burst is a power of two, and starts at a multiple of it", key="dma.aligned_bursts"
    )
    dmi: bool | None = setting(
        None, "", "by default, direct access is used unless it would hide contention", key="dma.dmi"
    )
    dram: Ddr3Spec = field(default_factory=Ddr3Spec)
    energy: EnergyCosts = field(default_factory=EnergyCosts)
    numerics: Numerics = field(default_factory=Numerics)
    schedule: ScheduleOptions = field(default_factory=ScheduleOptions)
    parts: PartClasses = field(default_factory=PartClasses)

    def __post_init__(self) -> None:
        if self.mapping == OWN_MAPPING and self.parts.mapping is None:
            raise InputError(
                f"mapping is {OWN_MAPPING}, but {self.name} has no mapping of its own; "
                "define_platform(..., mapping=CLASS) gives it one"
            )

    def with_settings(self, changes: Mapping[str, object]) -> "Config":
        return changed(self, changes)

    def settings(self) -> dict[str, Value]:
        return {key: each.value_in(self) for key, each in settings_of(Config).items()}

    def for_network(self, network: Network) -> "Config":
        """With nothing left open. A plain network has one sample."""
        samples = self.samples if POLICIES[self.epsilon_policy].bayesian else 1
        return replace(self, samples=samples, numerics=self.numerics.resolved(network, self.bits, self.batch))

    def job(self, network: Network, *, trains: bool = True) -> Job:
        return Job(network, self.samples, self.batch, self.bits, trains)

    @property
    def own_parts(self) -> dict[str, str]:
        """The names of the classes in use that are not built in, by part."""
        return {
            part: name
            for part, name in self.parts.own.items()
            if part != "mapping" or self.mapping == OWN_MAPPING
        }

    @property
    def spu_class(self) -> type[Spu]:
        if self.spu_model == "tlm":
            return self.parts.spu
        from shiftbnn.components.spu.rtl.rtl_spu import RtlSpu

        if "spu" not in self.own_parts:
            return RtlSpu
        if not issubclass(self.parts.spu, RtlSpu):
            raise InputError(
                f"spu.model is rtl, but {self.name} has an SPU of its own, {self.own_parts['spu']}"
            )
        return self.parts.spu

    @property
    def period_ps(self) -> int:
        return round(1e6 / self.clock_mhz)

    def bus(self) -> Bus:
        """To a host's memory. By default it has the peak bandwidth of the platform's own DDR3."""
        dram = self.dram
        width_bytes = self.port_bits // 8 if self.port_bits else dram.channels * BURST_BYTES
        period_ps = round(1e6 / self.port_mhz) if self.port_mhz else dram.tccd * dram.tck_ps
        return Bus(
            self.max_burst_bytes, self.outstanding, width_bytes, period_ps, self.aligned_bursts, self.dmi
        )

    def hardware(self) -> Hardware:
        policy = replace(POLICIES[self.epsilon_policy], fused_reads=self.fused_reads)
        bytes_per_cycle = self.dram.peak_bytes_per_second * self.period_ps / 1e12
        mapping = self.parts.mapping if self.mapping == OWN_MAPPING else MAPPINGS[self.mapping]
        assert mapping is not None
        return Hardware(
            mapping(self.tile_size, policy.reverses),
            policy,
            self.spu_count,
            int(self.wpb_kib * 1024),
            int(self.nb_kib * 1024),
            self.period_ps,
            bytes_per_cycle * _EXPECTED_MEMORY_EFFICIENCY,
            self.dram.capacity_bytes,
            self.schedule,
        )
