"""The paper's numbers. They are only ever compared with the model's, and never feed a default result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from statistics import fmean

from shiftbnn.errors import unknown_name
from shiftbnn.studies.paper import causes, measures
from shiftbnn.studies.paper.measures import Pair
from shiftbnn.studies.paper.runs import DNN, MN, MNSHIFT, NETWORKS, RC, SAMPLES, SHIFT, Case, Runs

Measure = Callable[[Pair], float]


@dataclass(frozen=True)
class Quantity:
    unit: str
    measure: Measure
    explain: Callable[[list[Pair], float], str]  # from the runs and the paper's figure
    needs_energy: bool = False
    no_gain: float = 0.0  # errors are taken on the distance from this


@dataclass(frozen=True)
class Claim:
    """The mean, or the largest, of a quantity over some networks and sample counts."""

    id: str
    text: str
    paper: float
    quantity: Quantity
    subject: str
    baseline: str
    networks: tuple[str, ...] = NETWORKS
    samples: tuple[int, ...] = SAMPLES
    largest: bool = False

    def _case_pairs(self) -> list[tuple[Case, Case]]:
        return [
            (Case.of(network, self.subject, samples), Case.of(network, self.baseline, samples))
            for network, samples in product(self.networks, self.samples)
        ]

    def cases(self) -> list[Case]:
        return [case for pair in self._case_pairs() for case in pair]

    def pairs(self, runs: Runs) -> list[Pair]:
        """Those that decide the model's figure."""
        pairs = [Pair(runs[subject], runs[baseline]) for subject, baseline in self._case_pairs()]
        return [max(pairs, key=self.quantity.measure)] if self.largest else pairs

    def model(self, runs: Runs) -> float:
        return fmean(map(self.quantity.measure, self.pairs(runs)))


def _share(kind: str) -> Quantity:
    return Quantity("%", partial(measures.traffic_percent, kind), partial(causes.share, kind))


_TRAFFIC = Quantity("×", measures.traffic_growth, causes.traffic_growth)
_GIGABYTES = Quantity("GB", measures.gigabytes, causes.gigabytes)
_ENERGY = Quantity("×", measures.energy_growth, causes.energy_growth, needs_energy=True)
_LATENCY = Quantity("×", measures.latency_growth, causes.latency_growth)
_EPSILON_TIME = Quantity("×", measures.epsilon_time, causes.epsilon_time)
_ACCESSES = Quantity("×", measures.access_reduction, causes.accesses)
_FOOTPRINT = Quantity("%", measures.footprint_saving, causes.footprint)
_SPEEDUP = Quantity("×", measures.speedup, causes.speedup, no_gain=1.0)
_SAVING = Quantity("%", measures.energy_saving, causes.saving, needs_energy=True)
# For equal work a ratio of GOPS/W is a ratio of energies, so the paper's largest saving, 76%, allows 4.2×.
# It reports 10.8×, which is 4.2 times its speedup of 2.6: a ratio of energy × delay.
EFFICIENCY = Quantity("×", measures.energy_delay_gain, causes.efficiency, needs_energy=True)

_MLP, _LENET, _VGG, _DEEP = ("b-mlp",), ("b-lenet",), ("b-vgg",), ("b-vgg", "b-resnet")


def _with_largest(claim: Claim, paper: float) -> tuple[Claim, Claim]:
    return claim, replace(
        claim, id=f"{claim.id}-max", text=f"{claim.text}, largest", paper=paper, largest=True
    )


# Sections 3 and 7.2.
# fmt: off
CLAIMS = (
    Claim("traffic-8", "traffic over the plain DNN's, S=8", 9.1, _TRAFFIC, MN, DNN, samples=(8,)),
    Claim("traffic-32", "traffic over the plain DNN's, S=32", 35.3, _TRAFFIC, MN, DNN, samples=(32,)),
    Claim("traffic-vgg", "traffic over plain VGG's, S=16", 17.9, _TRAFFIC, MN, DNN, _VGG, (16,)),
    Claim("traffic-vgg-gb", "B-VGG's traffic per step, S=16", 22.6, _GIGABYTES, MN, MN, _VGG, (16,)),
    Claim("share-epsilon", "ε's share of the traffic", 71, _share("epsilon"), MN, MN),
    Claim("share-parameters", "μ and σ's share of the traffic", 16, _share("parameters"), MN, MN),
    Claim("share-features", "feature maps' share of the traffic", 12, _share("features"), MN, MN),
    Claim("energy-32", "energy over the plain DNN's, S=32", 33.2, _ENERGY, MN, DNN, samples=(32,)),
    Claim("latency-32", "time over the plain DNN's, S=32", 31.8, _LATENCY, MN, DNN, samples=(32,)),
    Claim("epsilon-time", "ε time ÷ compute, B-MLP fc1, S=8", 8, _EPSILON_TIME, RC, RC, _MLP, (8,)),
    Claim("accesses-lenet-rc", "fewer accesses, B-LeNet, RC", 5.8, _ACCESSES, SHIFT, RC, _LENET, (16,)),
    Claim("accesses-lenet-mn", "fewer accesses, B-LeNet, MN", 5.7, _ACCESSES, MNSHIFT, MN, _LENET, (16,)),
    Claim("accesses-deep", "fewer accesses, B-VGG and B-ResNet", 2.6, _ACCESSES, SHIFT, RC, _DEEP, (16,)),
    Claim("footprint", "footprint saved, S=16", 76.1, _FOOTPRINT, SHIFT, RC, samples=(16,)),
    *_with_largest(Claim("speedup", "speedup over RC-Acc", 1.6, _SPEEDUP, SHIFT, RC), 2.8),
    Claim("speedup-mlp", "speedup, B-MLP", 2.6, _SPEEDUP, SHIFT, RC, _MLP),
    Claim("speedup-deep", "speedup, B-VGG and B-ResNet", 1.18, _SPEEDUP, SHIFT, RC, _DEEP),
    *_with_largest(Claim("saving-rc", "saving over RC-Acc", 62, _SAVING, SHIFT, RC), 76),
    *_with_largest(Claim("saving-mn", "saving over MN-Acc", 70, _SAVING, SHIFT, MN), 82),
    *_with_largest(Claim("saving-mnshift", "saving over MNShift-Acc", 39, _SAVING, SHIFT, MNSHIFT), 44),
    Claim("saving-mnshift-mn", "MNShift-Acc's saving over MN-Acc", 53, _SAVING, MNSHIFT, MN),
    Claim("saving-mlp", "saving over RC-Acc, B-MLP", 68, _SAVING, SHIFT, RC, _MLP),
    Claim("saving-lenet", "saving over RC-Acc, B-LeNet", 70, _SAVING, SHIFT, RC, _LENET),
    Claim("saving-lenet-4", "saving over RC-Acc, B-LeNet, S=4", 55.5, _SAVING, SHIFT, RC, _LENET, (4,)),
    Claim("saving-lenet-128", "saving over RC-Acc, B-LeNet, S=128", 78.8, _SAVING, SHIFT, RC, _LENET, (128,)),
    *_with_largest(Claim("efficiency-rc", "EDP over RC-Acc", 4.9, EFFICIENCY, SHIFT, RC), 10.8),
    *_with_largest(Claim("efficiency-mn", "EDP over MN-Acc", 10.3, EFFICIENCY, SHIFT, MN), 26.1),
    *_with_largest(Claim("efficiency-mnshift", "EDP over MNShift-Acc", 2.5, EFFICIENCY, SHIFT, MNSHIFT), 4.6),
)
# fmt: on

NOT_CHECKED = {
    "Table 1, accuracy of B-MLP and B-LeNet": "it takes training runs; see docs/results/accuracy.md",
    "Table 1, accuracy on ImageNet": "it needs ImageNet, and far more simulated steps than are practical",
    "4.7× the efficiency of a Tesla P100": "there is no GPU model here",
}


def claims_named(ids: Iterable[str]) -> list[Claim]:
    """In the scorecard's order."""
    known, wanted = [claim.id for claim in CLAIMS], [name.strip().lower() for name in ids]
    for name in wanted:
        if name not in known:
            raise unknown_name("claim", name, known)
    return [claim for claim in CLAIMS if claim.id in wanted]
