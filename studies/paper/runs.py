"""The timing runs that claims and figures share."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import NamedTuple

from shiftbnn.errors import InputError
from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.costs.energy import Energy
from shiftbnn.platforms.results import ByKind, LayerResult
from shiftbnn.studies.parallel import Failure, run_on_cores
from shiftbnn.studies.simulate import simulate
from shiftbnn.workloads.load import load_network

NETWORKS = ("b-mlp", "b-lenet", "b-alexnet", "b-vgg", "b-resnet")
SAMPLES = (8, 16, 32)
DNN, MN, MNSHIFT, RC, SHIFT = "dnn", "mn-acc", "mnshift-acc", "rc-acc", "shift-bnn"
# As the paper spells them.
TITLES = dict(zip(NETWORKS, ("B-MLP", "B-LeNet", "B-AlexNet", "B-VGG", "B-ResNet"), strict=True))
TITLES |= {DNN: "the plain DNN", MN: "MN-Acc", MNSHIFT: "MNShift-Acc", RC: "RC-Acc", SHIFT: "Shift-BNN"}


class Case(NamedTuple):
    network: str
    platform: str
    samples: int

    @classmethod
    def of(cls, network: str, platform: str, samples: int) -> "Case":
        """One run of the plain network serves every sample count."""
        return cls(network, platform, 1 if platform == DNN else samples)


class Run(NamedTuple):
    """A result's totals, summed once."""

    case: Case
    seconds: float
    macs: int
    traffic: ByKind
    footprint: ByKind
    energy: Energy
    layers: tuple[LayerResult, ...]
    peak_bytes_per_cycle: float

    @property
    def dram_traffic_joules(self) -> float:
        return self.energy.dram - sum(each.dram_standby_joules for each in self.layers)

    @property
    def pe_utilisation(self) -> float:
        return self.macs / sum(each.cycles * each.pe_count for each in self.layers)

    @property
    def stalled(self) -> float:
        """The fraction of the step in which the SPUs wait for the DRAM."""
        return sum(each.stall_cycles.total for each in self.layers) / sum(each.cycles for each in self.layers)

    @property
    def gops_per_watt(self) -> float:
        return self.energy.gops_per_watt(self.macs)


Runs = Mapping[Case, Run]


def run_case(case: Case, settings: Mapping[str, object] | None = None) -> Run:
    config = configure(case.platform, settings)
    result = simulate(case.network, config, case.samples)
    peak = config.dram.peak_bytes_per_second * config.period_ps / 1e12
    totals = (result.seconds, result.macs, result.dram_bytes, result.footprint_bytes, result.energy_joules)
    return Run(case, *totals, result.layers, peak)


def run_cases(cases: Iterable[Case], jobs: int, on_progress: Callable[[int, int], None]) -> dict[Case, Run]:
    """Each once, and the longest first, so that no core is left alone with a long one at the end."""
    macs = {name: load_network(name).forward_macs for name in NETWORKS}
    ordered = sorted(set(cases), key=lambda case: (macs[case.network] * max(case.samples, 16), case))[::-1]
    runs: dict[Case, Run] = {}
    on_progress(0, len(ordered))
    with closing(run_on_cores(run_case, ordered, jobs)) as results:
        for index, run in results:
            case = ordered[index]
            if isinstance(run, Failure):
                raise InputError(f"{case.network} on {case.platform}, S={case.samples}, failed: {run.reason}")
            runs[case] = run
            on_progress(len(runs), len(ordered))
    return runs
