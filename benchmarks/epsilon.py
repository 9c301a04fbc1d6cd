"""The statistics of ε, and how fast each path generates it beside numpy. Run: python benchmarks/epsilon.py"""

import time
import timeit
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from shiftbnn.native.grng import EPSILON_FRACTION_BITS, Lfsr, join_words, seed_states
from shiftbnn.native.isa import available_isas

STATE = join_words(seed_states(seed=0, lanes=1, generators=1)[0, 0])
STATISTICS_COUNT = 2**24
RUN_LENGTH = 200_000  # long enough to hide Python's call, short enough to stay in the cache


def lag_1(values: NDArray[np.float64]) -> float:
    return float(np.corrcoef(values[1:], values[:-1])[0, 1])


def print_statistics() -> None:
    print(f"{STATISTICS_COUNT:,} values from one generator")
    print(f"{'decorrelate':12}{'mean':>10}{'variance':>10}{'lag-1':>10}{'lag-1 of |ε|':>14}")
    for decorrelate in (False, True):
        drawn = Lfsr(STATE, decorrelate=decorrelate).forward(STATISTICS_COUNT)
        epsilon = drawn.astype(np.float64) / 2**EPSILON_FRACTION_BITS
        print(
            f"{decorrelate!s:12}{epsilon.mean():10.4f}{epsilon.var():10.4f}"
            f"{lag_1(epsilon):10.4f}{lag_1(abs(epsilon)):14.4f}"
        )


def values_per_ns(runs: list[Callable[[], object]]) -> list[float]:
    """Each run's best burst, in CPU time. The runs take turns, so that a busy spell slows them all alike."""
    calls = 4
    rounds = [[timeit.timeit(run, timer=time.thread_time, number=calls) for run in runs] for _ in range(200)]
    return [calls * RUN_LENGTH / min(seconds) / 1e9 for seconds in zip(*rounds, strict=True)]


def rates(isas: Sequence[str], decorrelate: bool = False) -> tuple[float, dict[str, tuple[float, float]]]:
    """Values per ns: of numpy's float32 normals, and of each path forward and backward."""
    normals = np.empty(RUN_LENGTH, np.float32)
    runs: list[Callable[[], object]] = [
        partial(np.random.default_rng(0).standard_normal, dtype=np.float32, out=normals)
    ]
    for isa in isas:
        lfsr = Lfsr(STATE, decorrelate=decorrelate, isa=isa)
        runs += [partial(lfsr.forward, RUN_LENGTH), partial(lfsr.backward, RUN_LENGTH)]
    peer, *own = values_per_ns(runs)
    return peer, dict(zip(isas, zip(own[::2], own[1::2], strict=True), strict=True))


def print_rates() -> None:
    print(f"Values per ns, in runs of {RUN_LENGTH:,}, over those of numpy {np.__version__}'s standard_normal")
    print(f"{'path':10}{'decorrelate':12}{'forward':>16}{'backward':>16}")
    for decorrelate in (False, True):
        peer, by_isa = rates(available_isas(), decorrelate)
        for isa, both in by_isa.items():
            cells = "".join(f"{f'{rate:.1f} ({rate / peer:.0f}×)':>16}" for rate in both)
            print(f"{isa:10}{decorrelate!s:12}{cells}")


if __name__ == "__main__":
    print_statistics()
    print()
    print_rates()
