"""The off-chip DDR3 memory."""

from shiftbnn.components.ddr3.memory import Ddr3
from shiftbnn.components.ddr3.spec import Ddr3Activity, Ddr3Spec

__all__ = ["Ddr3", "Ddr3Activity", "Ddr3Spec"]
