"""The manual's tables."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from shiftbnn.components.controller import descriptor
from shiftbnn.components.controller import registers as regs
from shiftbnn.components.controller.descriptor import Record
from shiftbnn.platforms.datasheet.facts import C_TYPES, ENUMERATIONS, offsets
from shiftbnn.tlm.registers import Field

_TABLE = re.compile(r"(<!--generated:(\w+)-->\n).*?(<!--end-->)", re.DOTALL)


def _markdown(headings: tuple[str, ...], rows: Iterable[tuple[object, ...]]) -> str:
    head, *body = (f"| {' | '.join(map(str, row))} |\n" for row in (headings, *rows))
    return head + "|---" * len(headings) + "|\n" + "".join(body)


def _record_table(record: Record) -> str:
    """A region's size goes without saying, and so do the columns of a window."""
    members = [
        (offset, member)
        for offset, member in offsets(record)
        if not member.name.endswith("_bytes") and not member.name.startswith("column_")
    ]
    rows = []
    for (code, doc), alike in groupby(members, lambda each: (each[1].code, each[1].doc)):
        places, names = zip(*((offset, f"`{member.name}`") for offset, member in alike), strict=True)
        other_type = "" if code == "I" else f" ({C_TYPES[code]})"
        rows.append((places[0], ", ".join(names) + other_type, doc.replace("][", "]\\[")))
    return _markdown(("Offset", "Field", "Meaning"), rows)


def _register_rows() -> Iterator[tuple[str, ...]]:
    """The low half of a 64-bit value stands for both."""
    for name, register in regs.REGISTERS.items():
        if not name.endswith("_HI"):
            meaning = register.doc.removesuffix(", bits 31:0")
            yield f"0x{register.offset:02X}", f"`{name}`", register.access.name, meaning


def _tables() -> dict[str, str]:
    registers = regs.REGISTERS.values()
    owners: dict[Field, list[str]] = {}
    for register in registers:
        for field in register.fields:
            owners.setdefault(field, []).append(f"`{register.name}`")
    return {
        "registers": _markdown(("Offset", "Register", "Access", "Meaning"), _register_rows()),
        "fields": _markdown(
            ("Register", "Bits", "Field", "Meaning"),
            (
                (", ".join(names), _bits(field), f"`{field.name}`", field.doc)
                for field, names in owners.items()
            ),
        ),
        "errors": _markdown(
            ("Code", "Name", "Meaning"),
            ((code.value, f"`{code.name}`", doc) for code, doc in regs.ERROR_DOCS.items()),
        ),
        "header": _record_table(descriptor.HEADER),
        "layer": _record_table(descriptor.LAYER),
        "extension": _record_table(descriptor.EXTENSION),
        "constants": _markdown(
            ("Field", "Values"),
            (
                (doc, ", ".join(f"`{name}` {value}" for name, value in values.items()))
                for doc, values in ENUMERATIONS.values()
            ),
        ),
    }


def _bits(field: Field) -> str:
    return f"{field.lsb + field.width - 1}:{field.lsb}" if field.width > 1 else str(field.lsb)


def with_fresh_tables(manual: str) -> str:
    tables = _tables()
    return _TABLE.sub(lambda match: f"{match[1]}{tables[match[2]]}\n{match[3]}", manual)
