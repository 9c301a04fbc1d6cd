"""A setting is a dataclass field, declared once with its default, unit, source and allowed values.

Checking, `--set`, platform files, `show`, sweeps and the manual's table all follow from that declaration.
"""

import math
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import field, fields, is_dataclass
from functools import cache
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_type_hints

import msgspec

from shiftbnn.errors import InputError, unknown_name

T = TypeVar("T")
Value = bool | int | float | str | None

_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_KIND_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_LARGEST_MSGSPEC_BOUND = 2**63 - 1
_NEAREST_TO_ZERO = 1e-30  # so that no result overflows when it is divided by a setting


def setting(
    default: T,
    unit: str,
    source: str,
    *,
    key: str | None = None,
    within: tuple[float, float] | None = None,
    choices: Collection[object] | None = None,
    power_of_two: bool = False,
) -> T:
    """A number needs `within` or `choices`. A field whose type includes None may also be "auto".

    Without a `key`, a setting is called after its section and its field: `energy.mac_pj`.
    """
    allowed = {"within": within, "choices": choices, "power_of_two": power_of_two}
    return field(default=default, metadata={"unit": unit, "source": source, "key": key, **allowed})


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
        self.check(value, written=given)
        return value

    def convert(self, given: object) -> Value:
        """Like `parse`, but lets a number be out of range."""
        if self.optional and (given is None or (isinstance(given, str) and given.strip().lower() == "auto")):
            return None
        value: Value = _read(given, self.kind)
        if not _fits(value, self.kind):
            raise self._refusal(given)
        choices = self.metadata["choices"]
        if isinstance(value, str) and choices is not None and value not in choices:
            raise unknown_name(self.key, value, choices)
        return value

    def check(self, value: Any, written: object = None) -> None:
        """Takes no text for a number. An error quotes `written`, if the value was read from that."""
        if value is None and self.optional:
            return
        within, choices = self.metadata["within"], self.metadata["choices"]
        if (
            not _fits(value, _msgspec_type(self.kind, within, tuple(choices or ())))
            or (within and value > within[1])
            or (self.metadata["power_of_two"] and math.frexp(value)[0] != 0.5)
        ):
            raise self._refusal(value if written is None else written)
        if self.kind is float and 0 < abs(value) < _NEAREST_TO_ZERO:
            raise InputError(f"{self.key} is {value}; it must be 0, or at least {_NEAREST_TO_ZERO}")

    @property
    def allowed(self) -> str:
        """What a value must be, in words."""
        words = "a power of two" if self.metadata["power_of_two"] else _KIND_WORDS[self.kind]
        if choices := self.metadata["choices"]:
            words = f"one of {', '.join(map(str, choices))}"
        if within := self.metadata["within"]:
            words += f" from {_spelled(within[0])} to {_spelled(within[1])}"
        return f"{words}, or auto" if self.optional else words

    def _refusal(self, given: object) -> InputError:
        is_text = isinstance(given, str) and _number(given) is None
        shown = repr(given) if is_text else str(given).lower() if isinstance(given, bool) else str(given)
        return InputError(f"{self.key} is {shown[:60]}{'…' * (len(shown) > 60)}; it must be {self.allowed}")


@cache
def settings_of(top: type, prefix: str = "") -> dict[str, Setting]:
    """By key, with those of the dataclasses that `top` holds."""
    return {each.key: each for each in _walk(top, (), prefix)}


def check_settings(section: object, prefix: str) -> None:
    """For the `__post_init__` of a section that users construct themselves."""
    kind: type = type(section)
    for each in settings_of(kind, prefix).values():
        value = each.value_in(section)
        each.check(float(value) if isinstance(value, float) else value)  # numpy's float64 is one too


def _walk(section: type, path: tuple[str, ...], prefix: str) -> Iterator[Setting]:
    hints = get_type_hints(section)
    for each in fields(section):
        kind, *others = get_args(hints[each.name]) or (hints[each.name],)
        here, declared = (*path, each.name), each.metadata
        if is_dataclass(hints[each.name]):
            yield from _walk(hints[each.name], here, prefix)
        elif "source" in declared:
            if kind in (int, float) and not (declared["within"] or declared["choices"]):
                raise TypeError(f"{section.__name__}.{each.name} is a number, so it needs a range")
            yield Setting(declared["key"] or prefix + ".".join(here), here, kind, bool(others), declared)


@cache
def _msgspec_type(kind: type, within: tuple[float, float] | None, choices: tuple[object, ...]) -> object:
    if choices:
        return Literal[choices]
    if within is None:
        return kind
    least, most = map(kind, within)
    return Annotated[kind, msgspec.Meta(ge=least, le=most if most <= _LARGEST_MSGSPEC_BOUND else None)]


def _fits(value: object, msgspec_type: object) -> bool:
    try:
        msgspec.convert(value, msgspec_type)
    except (msgspec.ValidationError, UnicodeError):
        return False
    return True


def _read(given: object, kind: type) -> Any:
    """The plain Python value that a user's text or numpy's scalar stands for, or else None."""
    if kind is bool:
        return _TRUTHS.get(str(given).strip().lower())
    if kind is str:
        return given.strip().lower() if isinstance(given, str) else None  # all text settings are names
    number = _number(given) if isinstance(given, str) else given
    if isinstance(number, bool) or not isinstance(number, Real):
        return None
    value = int(number) if isinstance(number, Integral) else float(number)
    if not abs(value) <= sys.float_info.max:
        return None
    return int(value) if kind is int and value == int(value) else value


def _number(text: str) -> int | float | None:
    """Also reads a power of two, written 2^-6."""
    text = text.strip()
    try:
        if text.startswith("2^"):
            return math.ldexp(1, int(text[2:]))
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except (ValueError, OverflowError):
        return None


def _spelled(limit: float) -> str:
    mantissa, exponent = math.frexp(limit)
    if mantissa == 0.5 and (limit < 0.01 or 2**20 <= limit == 2 ** (exponent - 1)):
        return f"2^{exponent - 1}"
    return f"{limit:g}" if isinstance(limit, float) else str(limit)
