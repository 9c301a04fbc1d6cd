"""Packs a tile command. The widths come from spu_pkg.sv, so that they are declared once."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from shiftbnn.components.spu.rtl.design import HDL, SIDE, missing_from_rtl

# A field that is left out is 0. An enum's value is its name.
Fields = Mapping[str, "int | str | Fields"]


class _Type(NamedTuple):
    bits: int
    signed: bool = False
    names: tuple[str, ...] = ()  # of an enum
    members: tuple[tuple[str, "_Type"], ...] = ()  # of a struct, from its highest bits down


@cache
def _command_type() -> _Type:
    text = re.sub(r"//.*", "", (HDL / "spu_pkg.sv").read_text(encoding="utf-8"))
    text = text[: text.index("command_t;") + len("command_t;")].replace("PES-1", str(SIDE * SIDE - 1))
    types: dict[str, _Type] = {}

    def named(declaration: str) -> _Type:
        if vector := re.fullmatch(r"logic( signed)?(?: \[(\d+):0\])?", declaration):
            return _Type(int(vector[2] or 0) + 1, bool(vector[1]))
        return types[declaration]

    for kind, body, name in re.findall(r"typedef ([^;{]+?)\s+(?:\{(.*?)\}\s+)?(\w+);", text, re.DOTALL):
        if kind == "struct packed":
            members = tuple((member, named(of)) for of, member in re.findall(r"(\w[^;]*) (\w+);", body))
            types[name] = _Type(sum(member.bits for _, member in members), members=members)
        elif kind.startswith("enum "):
            types[name] = named(kind.removeprefix("enum "))._replace(names=tuple(re.findall(r"\w+", body)))
        else:
            types[name] = named(kind)
    return types["command_t"]


def pack(command: Fields) -> bytes:
    """As Verilator keeps it: in 32-bit words, the lowest first."""
    kind = _command_type()
    return _bits(kind, command, "command").to_bytes(-(-kind.bits // 32) * 4, "little")


def _bits(kind: _Type, value: "int | str | Fields", name: str) -> int:
    if isinstance(value, str):
        return kind.names.index(value)
    if isinstance(value, Mapping):
        unused, bits = dict(value), 0
        for member, member_kind in kind.members:
            bits = bits << member_kind.bits | _bits(member_kind, unused.pop(member, 0), member)
        assert not unused, f"{name} has no field {', '.join(unused)}"
        return bits
    least = -(1 << kind.bits - 1) if kind.signed else 0
    if not least <= value < least + (1 << kind.bits):
        raise missing_from_rtl(f"{kind.bits} bits for a tile's {name}, which cannot hold {value:,}")
    return value & (1 << kind.bits) - 1
