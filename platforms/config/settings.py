"""Changes a configuration's settings by their dotted keys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from shiftbnn.components.setting import Value as Value
from shiftbnn.components.setting import setting as setting
from shiftbnn.components.setting import settings_of as settings_of
from shiftbnn.errors import unknown_name

T = TypeVar("T")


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
