"""Why the model's figure is what it is. Each takes the runs behind a claim, and the paper's figure."""

from collections.abc import Callable
from statistics import fmean

from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.costs.energy import Energy
from shiftbnn.studies.paper import measures
from shiftbnn.studies.paper.measures import Pair
from shiftbnn.studies.paper.runs import MNSHIFT, TITLES, Run

KINDS = {"epsilon": "ε", "parameters": "μ and σ", "features": "feature maps", "gradients": "gradient sums"}
_PARTS = {"dram": "DRAM", "pe_tiles": "PEs", "grngs": "GRNGs", "wpb": "WPB", "static": "static power"}


def _mean(pairs: list[Pair], measure: Callable[[Pair], float]) -> float:
    return fmean(map(measure, pairs))


def _by_network(pairs: list[Pair], measure: Callable[[Pair], float]) -> list[tuple[float, str]]:
    """Each network's mean, smallest first."""
    names = {pair.subject.case.network for pair in pairs}
    return sorted(
        (_mean([pair for pair in pairs if pair.subject.case.network == name], measure), TITLES[name])
        for name in names
    )


def _span(pairs: list[Pair], measure: Callable[[Pair], float], form: str) -> str:
    means = _by_network(pairs, measure)
    if len(means) == 1:
        return f"{form.format(means[0][0])} on {pairs[0] if len(pairs) == 1 else means[0][1]}"
    (low, lowest), (high, highest) = means[0], means[-1]
    return f"from {form.format(low)} on {lowest} to {form.format(high)} on {highest}"


def _names(pairs: list[Pair]) -> tuple[str, str]:
    return TITLES[pairs[0].subject.case.platform], TITLES[pairs[0].baseline.case.platform]


def _kinds(pairs: list[Pair], per: Callable[[Pair], float]) -> str:
    sizes = {
        name: fmean(getattr(p.subject.traffic, kind) / per(p) for p in pairs) for kind, name in KINDS.items()
    }
    return ", ".join(f"{size:.1f} of {name}" for name, size in sizes.items() if size)


def traffic_growth(pairs: list[Pair], paper: float) -> str:
    maps = _mean(
        pairs,
        lambda pair: (
            pair.subject.traffic.features / pair.subject.case.samples / pair.baseline.traffic.features
        ),
    )
    return (
        f"For each byte of the plain DNN, MN-Acc moves {_kinds(pairs, lambda p: p.baseline.traffic.total)}. "
        f"One sample's maps are {maps:.1f}× the plain DNN's."
    )


def gigabytes(pairs: list[Pair], paper: float) -> str:
    return f"In GB, MN-Acc moves {_kinds(pairs, lambda pair: 1e9)}."


def share(kind: str, pairs: list[Pair], paper: float) -> str:
    span = _span(pairs, lambda pair: measures.traffic_percent(kind, pair), "{:.0f}%")
    if kind == "features":
        return f"Maps and errors go through the DRAM only where NB cannot keep them. Their share is {span}."
    crossings = fmean(getattr(p.subject.traffic, kind) / getattr(p.subject.footprint, kind) for p in pairs)
    if kind == "epsilon":
        return f"Each stored ε is written or read {crossings:.1f} times a step. Its share is {span}."
    by_samples = sorted({pair.subject.case.samples for pair in pairs})
    most, least = (
        fmean(measures.traffic_percent(kind, p) for p in pairs if p.subject.case.samples == samples)
        for samples in (by_samples[0], by_samples[-1])
    )
    return (
        f"μ and σ move {crossings:.1f} times a step, and the samples share each move. So their share falls "
        f"from {most:.0f}% at S={by_samples[0]} to {least:.0f}% at S={by_samples[-1]}, and the mean "
        "depends on which S it covers."
    )


def latency_growth(pairs: list[Pair], paper: float) -> str:
    bnn, plain = least = min(pairs, key=measures.latency_growth)
    return (
        f"Time follows the samples only where the plain DNN keeps its PEs as busy as the BNN. "
        f"On {least} the BNN uses {bnn.pe_utilisation:.0%} of them. The plain DNN spreads one lane over "
        f"all SPUs, and uses {plain.pe_utilisation:.0%}. The growth is "
        f"{_span(pairs, measures.latency_growth, '{:.1f}×')}."
    )


def energy_growth(pairs: list[Pair], paper: float) -> str:
    idle = _mean(pairs, lambda pair: 1 - _work_joules(pair.baseline) / pair.baseline.energy.total)
    work = _mean(pairs, lambda pair: _work_joules(pair.subject) / _work_joules(pair.baseline))
    return (
        f"Static power and DRAM standby are {idle:.0%} of the plain DNN's energy, and grow with the time, "
        f"{_mean(pairs, measures.latency_growth):.1f}×. The rest, with the sampling that it lacks, grows "
        f"{work:.1f}×."
    )


def _work_joules(run: Run) -> float:
    """What does not simply follow time."""
    return run.energy.total - run.energy.static - run.energy.dram + run.dram_traffic_joules


def epsilon_time(pairs: list[Pair], paper: float) -> str:
    peak = configure(pairs[0].subject.case.platform).dram.peak_bytes_per_second / 1e9
    needed = peak * _mean(pairs, measures.epsilon_time) / paper
    return (
        f"The two DDR3 channels peak at {peak:.1f} GB/s; {paper:g}× would take a memory of {needed:.1f} GB/s."
    )


def accesses(pairs: list[Pair], paper: float) -> str:
    def features_needed(pair: Pair) -> float:
        """The share of the subject's traffic that maps must have, for the paper's ratio to hold."""
        ours, theirs = pair.subject.traffic, pair.baseline.traffic
        left = (theirs.total - ours.total) / (paper - 1)
        return max(0.0, 1 - (ours.total - ours.features) / left)

    features = _mean(pairs, lambda pair: measures.traffic_percent("features", pair))
    return (
        f"The paper does not say which maps stay on chip. Here those that leave it are {features:.0f}% of "
        f"the traffic without ε; {paper:g}× would need {_mean(pairs, features_needed):.0%}."
    )


def footprint(pairs: list[Pair], paper: float) -> str:
    span = _span(pairs, measures.footprint_saving, "{:.0f}%")
    return f"Only ε goes; μ, σ and each sample's feature maps stay. The saving is {span}."


def speedup(pairs: list[Pair], paper: float) -> str:
    subject, baseline = _names(pairs)
    return (
        f"Retrieving ε can only remove stalls, whose part of {baseline}'s time is "
        f"{_span(pairs, lambda pair: pair.baseline.stalled, '{:.0%}')}. {subject} moves "
        f"{_mean(pairs, measures.access_reduction):.1f}× fewer bytes, and stalls for "
        f"{_mean(pairs, lambda pair: pair.subject.stalled):.0%} of its own."
    )


def _points_saved(pairs: list[Pair]) -> str:
    """The components that add to, or take from, the saving most."""
    points = {
        _PARTS.get(part, part.replace("_", " ")): fmean(
            100 * (getattr(old.energy, part) - getattr(new.energy, part)) / old.energy.total
            for new, old in pairs
        )
        for part in vars(Energy())
    }
    largest = sorted(points, key=lambda name: -abs(points[name]))[:3]
    return ", ".join(f"{name} {points[name]:+.0f}" for name in largest)


def saving(pairs: list[Pair], paper: float) -> str:
    baseline, points = (
        _names(pairs)[1],
        f"The parts that save or lose most are, in points, {_points_saved(pairs)}.",
    )
    if pairs[0].baseline.case.platform == MNSHIFT:
        trees = _mean(pairs, lambda pair: pair.baseline.energy.adder_trees / pair.baseline.energy.total)
        return f"Neither stores ε, and adder trees are {trees:.1%} of {baseline}'s energy. {points}"
    dram = _span(pairs, lambda pair: pair.baseline.dram_traffic_joules / pair.baseline.energy.total, "{:.0%}")
    return f"The share of {baseline}'s energy that all its DRAM traffic takes is {dram}. {points}"


def _conv_cycles(run: Run, stages: tuple[str, ...]) -> int:
    return sum(row.compute_cycles for row in run.layers if row.kind == "conv" and row.stage in stages)


def _conv_cycle_ratio(pairs: list[Pair], *stages: str) -> float:
    ratios = [
        _conv_cycles(new, stages) / cycles for new, old in pairs if (cycles := _conv_cycles(old, stages))
    ]
    return fmean(ratios) if ratios else 1.0


def efficiency(pairs: list[Pair], paper: float) -> str:
    if len(pairs) == 1:
        pair = pairs[0]
        text = f"On {pair} energy gains {1 / measures.energy_growth(pair):.2f}×"
        text += f" and speed {measures.speedup(pair):.2f}×; this is their product."
    else:
        text = (
            f"The gain in energy is {_span(pairs, lambda pair: 1 / measures.energy_growth(pair), '{:.2f}×')}"
        )
        text += f", and in speed {_span(pairs, measures.speedup, '{:.2f}×')}."
    if (slower := _conv_cycle_ratio(pairs, "FW", "BW", "GC")) > 1.05:
        text += (
            f" RC takes {slower:.2f}× MN's cycles in convolutions, and {_conv_cycle_ratio(pairs, 'GC'):.2f}× "
            "in their GC, where a 3×3 kernel fills 9 of its 16 PEs."
        )
    return text
