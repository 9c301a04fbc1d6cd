"""The paper-fit profile: what energy would have to cost for the paper's savings to hold. It is not physical.

Energy is linear in its unit costs, and they decide no schedule, so the profile re-prices the default runs.
"""

from dataclasses import replace
from typing import NamedTuple

from shiftbnn.studies.paper.runs import Case, Run, Runs

LABEL = "paper-fit: energy costs bent toward the paper, not physical"
# Every mean saving that the paper states. The profile is scored on the other claims.
FITTED_ON = ("saving-rc", "saving-mn", "saving-mnshift", "saving-mnshift-mn", "saving-mlp", "saving-lenet")


class Profile(NamedTuple):
    """The defaults change nothing."""

    extra_dram_pj_per_bit: float = 0.0
    static_factor: float = 1.0
    adder_tree_factor: float = 1.0
    sampling_factor: float = 1.0

    def repriced(self, runs: Runs) -> dict[Case, Run]:
        """Only the totals change; the layers keep their default energy."""
        return {case: self._repriced(run) for case, run in runs.items()}

    def _repriced(self, run: Run) -> Run:
        energy = replace(
            run.energy,
            dram=run.energy.dram + run.traffic.total * 8 * self.extra_dram_pj_per_bit / 1e12,
            static=run.energy.static * self.static_factor,
            adder_trees=run.energy.adder_trees * self.adder_tree_factor,
            function_units=run.energy.function_units * self.sampling_factor,
            grngs=run.energy.grngs * self.sampling_factor,
        )
        return run._replace(energy=energy)


MEANINGS = {
    "extra_dram_pj_per_bit": "pJ more for each bit to or from the DRAM",
    "static_factor": "× the static power",
    "adder_tree_factor": "× the energy of the adder trees",
    "sampling_factor": "× the energy of the GRNGs and function units",
}

# Written by `python benchmarks/paper.py --write`.
PAPER_FIT = Profile(1300.0, 0.54, 0.96, 7.7)
