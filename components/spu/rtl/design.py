"""Which designs the RTL has, and where its sources are."""

from pathlib import Path
from typing import NamedTuple

from shiftbnn.components.hardware import Hardware
from shiftbnn.components.mappings import MAPPINGS
from shiftbnn.errors import InputError

HDL = Path(__file__).with_name("hdl")
TOP = "spu_with_wpb"
SIDE, BITS = 4, 16
# These repeat parameters of the RTL, so that a tile that exceeds one gets a sentence.
NB_WORDS, WPB_WORDS = 1 << 19, 1 << 20
LONGEST_LOOP = 65_535

_MAPPINGS = ("rc", "mn", "rc-plus")  # in the order of mapping_e
_PACKAGES = ("spu_pkg.sv", "control_pkg.sv", "lfsr_pkg.sv")


class Design(NamedTuple):
    mapping: str
    reverses: bool

    @classmethod
    def of(cls, hardware: Hardware) -> "Design":
        mapping = hardware.mapping
        names = (name for name, kind in MAPPINGS.items() if kind is type(mapping))
        name = next(names, type(mapping).__name__)
        if name not in _MAPPINGS:
            raise missing_from_rtl(f"the mappings {', '.join(_MAPPINGS)}, but not {name}")
        if mapping.size != SIDE:
            raise missing_from_rtl(f"a tile of {SIDE}×{SIDE} PEs, but tile.size is {mapping.size}")
        return cls(name, mapping.reverses)

    @property
    def parameters(self) -> dict[str, int]:
        return {"MAPPING": _MAPPINGS.index(self.mapping), "REVERSES": int(self.reverses)}

    @property
    def store_words(self) -> int:
        """Of one half of a PE's operand store."""
        return 160 if self.mapping == "rc-plus" else 64

    def __str__(self) -> str:
        return f"{self.mapping}, {'reversing' if self.reverses else 'forward only'}"


def missing_from_rtl(what_it_has: str) -> InputError:
    return InputError(f"the RTL has {what_it_has}; use spu.model=tlm for this run")


def sources(folder: Path = HDL) -> list[Path]:
    """Packages come before the modules that import them."""
    modules = sorted(path for path in folder.glob("*.sv") if path.name not in _PACKAGES)
    return [*(folder / name for name in _PACKAGES), *modules]
