"""Which instruction set the C core uses. The choice changes the speed and not one bit of any result."""

import os

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.native._core import lib

ISA_NAMES = ("portable", "avx2", "avx512", "neon")  # indexed by the core's sb_isa


def available_isas() -> tuple[str, ...]:
    """The names that this machine can run, slowest first."""
    return tuple(name for number, name in enumerate(ISA_NAMES) if lib.sb_can_run(number))


def current_isa(name: str | None = None) -> int:
    """The core's number for `name`, else for the SHIFTBNN_ISA variable, else for the best set available."""
    what = "SHIFTBNN_ISA value" if name is None else "instruction set"
    available = available_isas()
    if name is None:
        name = os.environ.get("SHIFTBNN_ISA") or available[-1]
    if name not in ISA_NAMES:
        raise unknown_name(what, name, ISA_NAMES)
    if name not in available:
        raise InputError(f"this machine cannot run the {what} {name!r}; choose from {', '.join(available)}")
    return ISA_NAMES.index(name)
