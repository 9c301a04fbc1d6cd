"""What the header, the SystemRDL description and the manual share."""

import struct
from collections.abc import Iterator

from shiftbnn.components.controller import descriptor
from shiftbnn.components.controller.descriptor import Member, Record

C_TYPES = {"I": "uint32_t", "i": "int32_t", "Q": "uint64_t", "f": "float"}
ENUMERATIONS = {
    "JOB": ("A descriptor's flags", descriptor.JOB_FLAGS),
    "KIND": ("A layer's kind", {kind.name: code for code, kind in enumerate(descriptor.LAYER_KINDS)}),
    "LAYER": ("A layer's flags", {str(flag.name): flag.value for flag in descriptor.LayerFlag}),
    "CURVE": ("A layer's curve", {name.upper(): code for name, code in descriptor.CURVE_CODES.items()}),
}
_ASCII = str.maketrans({"μ": "mu", "σ": "sigma", "ε": "epsilon", "−": "-"})


def in_ascii(text: str) -> str:
    return text.translate(_ASCII)


def offsets(record: Record) -> Iterator[tuple[int, Member]]:
    offset = 0
    for member in record.members:
        yield offset, member
        offset += struct.calcsize(f"<{member.code}")
