"""Settings: dataclass fields that know their key, unit, source and range."""

import math
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import field, fields, is_dataclass, replace
from functools import cache
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

from shiftbnn.errors import InputError, unknown_name

T = TypeVar("T")
Value = bool | int | float | str | None

_TRUTHS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def setting(
    default: T,
    unit: str,
    source: str,
    *,
    key: str | None = None,
    within: tuple[float, float] | None = None,
    choices: Collection[object] | None = None,
) -> T:
    """Without a `key`, a setting is called after its section and its field: `energy.mac_pj`."""
    metadata = {"unit": unit, "source": source, "key": key, "within": within, "choices": choices}
    return field(default=default, metadata=metadata)


class Setting(NamedTuple):
    key: str
    path: tuple[str, ...]  # of attributes, from the top dataclass
    kind: type
    optional: bool  # None, or "auto", leaves the choice to the model
    metadata: Mapping[str, Any]

    def value_in(self, top: object) -> Value:
        value: Any = top
        for name in self.path:
            value = getattr(value, name)
        found: Value = value
        return found

    def parse(self, given: object) -> Value:
        """Takes a value or its text, and raises InputError unless it is of the right kind and in range."""
        value = self.convert(given)
        choices, within = self.metadata.get("choices"), self.metadata.get("within")
        if value is not None and (
            (choices is not None and value not in choices) or (within and not within[0] <= value <= within[1])
        ):
            raise self._refusal(given)
        return value

    def convert(self, given: object) -> Value:
        """Like `parse`, but lets a number be out of range."""
        if self.optional and (given is None or (isinstance(given, str) and given.strip().lower() == "auto")):
            return None
        value, choices = self._convert(given), self.metadata.get("choices")
        if value is None:
            raise self._refusal(given)
        if isinstance(value, str) and choices is not None and value not in choices:
            raise unknown_name(self.key, value, choices)
        return value

    @property
    def allowed(self) -> str:
        """What a value must be, in words."""
        if choices := self.metadata.get("choices"):
            words = f"one of {', '.join(map(str, choices))}"
        else:
            words = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[self.kind]
        if within := self.metadata.get("within"):
            words += f" from {_limit(within[0])} to {_limit(within[1])}"
        return f"{words}, or auto" if self.optional else words

    def _refusal(self, given: object) -> InputError:
        is_text = isinstance(given, str) and _number(given) is None
        shown = repr(given) if is_text else str(given).lower() if isinstance(given, bool) else str(given)
        return InputError(f"{self.key} is {shown[:60]}{'…' * (len(shown) > 60)}; it must be {self.allowed}")

    def _convert(self, given: object) -> Value:
        if self.kind is bool:
            return _TRUTHS.get(str(given).strip().lower())
        if self.kind is str:
            return given.strip().lower() if isinstance(given, str) else None  # all text settings are names
        if isinstance(given, str):
            given = _number(given)
        if isinstance(given, bool) or not isinstance(given, Real):
            return None
        if isinstance(given, Integral):
            return int(given) if abs(int(given)) <= sys.float_info.max else None
        number = float(given)
        if not math.isfinite(number):
            return None
        return number if self.kind is float else int(number) if number.is_integer() else None


def _limit(value: float) -> str:
    mantissa, exponent = math.frexp(value)
    return f"2^{exponent - 1}" if mantissa == 0.5 and value < 0.01 else str(value).removesuffix(".0")


def _number(text: str) -> int | float | None:
    """Also reads a power of two, written 2^-6."""
    text = text.strip()
    try:
        if text.startswith("2^"):
            return math.ldexp(1, int(text[2:]))
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except (ValueError, OverflowError):
        return None


@cache
def settings_of(top: type) -> dict[str, Setting]:
    return {each.key: each for each in _walk(top, ())}


def _walk(section: type, path: tuple[str, ...]) -> Iterator[Setting]:
    hints = get_type_hints(section)
    for each in fields(section):
        kind, *others = get_args(hints[each.name]) or (hints[each.name],)
        here = (*path, each.name)
        if is_dataclass(kind):
            yield from _walk(hints[each.name], here)
        elif each.metadata:
            yield Setting(each.metadata.get("key") or ".".join(here), here, kind, bool(others), each.metadata)


def changed(top: T, changes: Mapping[str, object]) -> T:
    """A copy with new values, by dotted key. A section changes at once, so its own checks see them all."""
    section: type = type(top)
    known = settings_of(section)
    tree: dict[str, Any] = {}
    for key, given in changes.items():
        if (each := known.get(key.strip().lower())) is None:
            raise unknown_name("key", key, known)
        branch = tree
        for name in each.path[:-1]:
            branch = branch.setdefault(name, {})
        branch[each.path[-1]] = each.parse(given)
    result: T = _replaced(top, tree)
    return result


def _replaced(section: Any, tree: dict[str, Any]) -> Any:
    nested = {
        name: _replaced(getattr(section, name), sub) for name, sub in tree.items() if isinstance(sub, dict)
    }
    return replace(section, **(tree | nested))
