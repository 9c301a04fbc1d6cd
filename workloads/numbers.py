"""Numbers as spreadsheets spell them: with either decimal mark, and with separators between thousands."""

import math
import re
from collections.abc import Iterable

_TRUTH = {"true": 1.0, "false": 0.0}
_SPACES = " '’\xa0\u202f\u2009"


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+"
    return re.compile(rf"([+-]?)({whole})(?:[{mark}]([0-9]*))?([eE][+-]?[0-9]+)?\s?(%?)")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number(cell: str, decimal_mark: str = ".") -> float | None:
    """None for anything but a finite number, TRUE or FALSE."""
    text = cell.strip().replace("−", "-")
    if not (match := _PATTERNS[decimal_mark].fullmatch(text)):
        return _TRUTH.get(text.lower())
    sign, whole, fraction, exponent, percent = match.groups("")
    if not (whole or fraction):
        return None
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    value = float(f"{sign}{digits}.{fraction}{exponent or ('e-2' if percent else '')}")
    return value if math.isfinite(value) and not (exponent and percent) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that is a number in one way only. 1,234 is one in both ways."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
