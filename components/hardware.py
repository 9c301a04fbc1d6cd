"""The frozen description of an accelerator, from which its components and its schedules are made."""

from dataclasses import dataclass

from shiftbnn.components.epsilon import EpsilonPolicy
from shiftbnn.components.mappings.base import Mapping
from shiftbnn.components.schedule.options import ScheduleOptions


@dataclass(frozen=True)
class Hardware:
    mapping: Mapping
    epsilon: EpsilonPolicy
    spu_count: int
    wpb_bytes: int
    nb_bytes: int  # NBin and NBout of one SPU; each layer divides the banks between them
    period_ps: int
    # Only the choice of tiles reads this. The time that a transfer takes comes from the memory.
    expected_bytes_per_cycle: float
    dram_bytes: int
    schedule: ScheduleOptions

    @property
    def generators(self) -> int:
        """GRNGs per lane."""
        return self.mapping.pe_count if self.epsilon.bayesian else 0
