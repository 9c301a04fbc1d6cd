"""The register map. The controller, the driver, the C header and the manual's table all come from here."""

from collections.abc import Mapping
from enum import IntEnum
from types import MappingProxyType
from typing import NamedTuple

from shiftbnn.components.terms import TRAFFIC_KINDS
from shiftbnn.native.ops import Saturations
from shiftbnn.tlm.registers import Access, Field, Register

WINDOW_BYTES = 0x100
MAGIC = int.from_bytes(b"SBNN", "little")


class ErrorCode(IntEnum):
    """Why a job stopped, as the register ERROR_CODE says it."""

    NONE = 0
    BAD_DESCRIPTOR = 1
    BUFFER_TOO_SMALL = 2
    BUS_ERROR = 3
    BAD_LABEL = 4
    ABORTED = 5
    BAD_LFSR_STATE = 6


ERROR_DOCS = {
    ErrorCode.NONE: "The job ran to its end.",
    ErrorCode.BAD_DESCRIPTOR: "The descriptor is malformed, or a region is too small, misaligned or overlaps "
    "another. Nothing was written.",
    ErrorCode.BUFFER_TOO_SMALL: "No tile of some layer fits the buffers. Nothing was written.",
    ErrorCode.BUS_ERROR: "The transfer at ERROR_ADDRESS failed. μ and σ may be partly updated.",
    ErrorCode.BAD_LABEL: "A label is not a class of the network. μ and σ are unchanged.",
    ErrorCode.ABORTED: "A reset stopped the job. μ and σ may be partly updated.",
    ErrorCode.BAD_LFSR_STATE: "The LFSR state at ERROR_ADDRESS is all zero, so it would never move. "
    "μ and σ are unchanged.",
}


class Wide(NamedTuple):
    """A 64-bit value in two registers."""

    low: Register
    high: Register


def _wide(name: str, offset: int, access: Access, doc: str) -> Wide:
    return Wide(
        Register(f"{name}_LO", offset, access, f"{doc}, bits 31:0"),
        Register(f"{name}_HI", offset + 4, access, f"{doc}, bits 63:32"),
    )


SPUS = Field("SPUS", 0, 16, "SPU count")
TILE_SIZE = Field("TILE_SIZE", 16, 8, "Rows, and columns, of a PE tile")
BAYESIAN = Field("BAYESIAN", 24, 1, "Weights have a σ, and each PE a GRNG")
RETRIEVES = Field("RETRIEVES", 25, 1, "ε is retrieved, not stored")
FUNCTIONAL = Field("FUNCTIONAL", 26, 1, "The model computes values, not only time")
RESET = Field("RESET", 0, 1, "Resets all registers and stops a job. BUSY falls once its transfers have ended")
BUSY = Field("BUSY", 0, 1, "A job is running")
DONE = Field("DONE", 1, 1, "The job ran to its end, and its results are in memory")
ERROR = Field("ERROR", 2, 1, "The job stopped; see ERROR_CODE")
IGNORED = Field("IGNORED", 3, 1, "The doorbell rang while BUSY, and was ignored")
_EVENTS = (DONE, ERROR, IGNORED)

ID = Register("ID", 0x00, Access.RO, 'The letters "SBNN"', MAGIC)
VERSION = Register("VERSION", 0x04, Access.RO, "Version of this register map", 1)
CAPABILITIES = Register(
    "CAPABILITIES",
    0x08,
    Access.RO,
    "What was built",
    fields=(SPUS, TILE_SIZE, BAYESIAN, RETRIEVES, FUNCTIONAL),
)
CONTROL = Register("CONTROL", 0x10, Access.WO, "Commands", fields=(RESET,))
DOORBELL = Register("DOORBELL", 0x14, Access.WO, "Any write starts the job at DESCRIPTOR")
DESCRIPTOR = _wide("DESCRIPTOR", 0x18, Access.RW, "Address of the job's descriptor")
STATUS = Register("STATUS", 0x20, Access.RO, "State of the latest job", fields=(BUSY, *_EVENTS))
ERROR_CODE = Register("ERROR_CODE", 0x24, Access.RO, "Why the latest job stopped")
ERROR_ADDRESS = _wide(
    "ERROR_ADDRESS", 0x28, Access.RO, "The failed transfer, refused descriptor or bad LFSR state"
)
IRQ_ENABLE = Register("IRQ_ENABLE", 0x30, Access.RW, "Events that raise the interrupt line", fields=_EVENTS)
IRQ_STATUS = Register("IRQ_STATUS", 0x34, Access.W1C, "Events so far, enabled or not", fields=_EVENTS)
WORKSPACE_BYTES = _wide(
    "WORKSPACE_BYTES", 0x38, Access.RO, "Workspace that the latest job needs, even if refused"
)
CYCLES = _wide("CYCLES", 0x40, Access.RO, "Cycles of the latest job")
MACS = _wide("MACS", 0x48, Access.RO, "Its multiply-accumulates")
TRAFFIC = {
    kind: _wide(f"{kind.upper()}_BYTES", 0x50 + 8 * index, Access.RO, f"Its memory traffic: {kind}")
    for index, kind in enumerate(TRAFFIC_KINDS)
}
SATURATED = {
    kind: Register(
        f"SATURATED_{kind.upper()}", 0x80 + 4 * index, Access.RO, f"Its saturated {kind}, up to 2^32 − 1"
    )
    for index, kind in enumerate(Saturations._fields)
}

# A doorbell that starts a job zeroes these.
RESULTS = (
    *(ERROR_CODE, *ERROR_ADDRESS, *WORKSPACE_BYTES, *CYCLES, *MACS),
    *(register for counter in TRAFFIC.values() for register in counter),
    *SATURATED.values(),
)
_ALL = (ID, VERSION, CAPABILITIES, CONTROL, DOORBELL, *DESCRIPTOR, STATUS, IRQ_ENABLE, IRQ_STATUS, *RESULTS)
REGISTERS: Mapping[str, Register] = MappingProxyType(
    {register.name: register for register in sorted(_ALL, key=lambda register: register.offset)}
)
