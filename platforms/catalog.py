"""Finds a platform by name or file, and applies the user's settings to it."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.platforms import alternatives, dnn, mn_acc, mnshift_acc, plus, rc_acc, shift_bnn
from shiftbnn.platforms.config import platform_file
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.parts import BASE_CLASSES, OWN_MAPPING
from shiftbnn.platforms.config.python_file import PythonFile

PlatformLike = str | os.PathLike[str] | Config

_MAIN = (mn_acc.PLATFORM, mnshift_acc.PLATFORM, rc_acc.PLATFORM, shift_bnn.PLATFORM)
MAIN_PLATFORMS = tuple(each.name for each in _MAIN)
BUILT_IN: dict[str, Config] = {
    each.name: each for each in (*_MAIN, dnn.PLATFORM, *alternatives.PLATFORMS, *plus.PLATFORMS)
}


def configure(platform: PlatformLike = "shift-bnn", settings: Mapping[str, object] | None = None) -> Config:
    """`platform` is a built-in name, or a TOML or Python file. `settings` go by the keys of `--set`."""
    changes = {key.strip().lower(): value for key, value in (settings or {}).items()}
    if "platform" in changes:
        platform = str(changes.pop("platform"))
    return _load(platform).with_settings(changes)


def define_platform(
    name: str,
    base: PlatformLike = "shift-bnn",
    settings: Mapping[str, object] | None = None,
    *,
    description: str = "",
    spu: type | None = None,
    wpb: type | None = None,
    nb: type | None = None,
    dram: type | None = None,
    mapping: type | None = None,
) -> Config:
    """A platform like `base`, with other settings and parts. Give each part as a class."""
    if not name.strip() or name.strip().lower() in BUILT_IN:
        raise InputError(f"name is {name!r}; a platform needs a name that no built-in one has")
    given: dict[str, Any] = with_keywords(None, spu=spu, wpb=wpb, nb=nb, dram=dram, mapping=mapping)
    for part, kind in given.items():
        if not (isinstance(kind, type) and issubclass(kind, BASE_CLASSES[part])):
            wanted = f"shiftbnn.parts.{BASE_CLASSES[part].__name__}"
            raise InputError(f"{part} is {kind!r}; it must be a class derived from {wanted}")
        if inspect.isabstract(kind):
            missing = ", ".join(sorted(vars(kind)["__abstractmethods__"]))
            raise InputError(f"{part} is {kind.__name__}, which must define {missing}")
    config = _load(base)
    config = replace(
        config, name=name, description=description, file="", parts=replace(config.parts, **given)
    )
    return (replace(config, mapping=OWN_MAPPING) if mapping else config).with_settings(settings or {})


def with_keywords(settings: Mapping[str, object] | None, **keywords: object) -> dict[str, object]:
    """Keywords that are not None win over `settings`."""
    return {**(settings or {}), **{key: value for key, value in keywords.items() if value is not None}}


def _load(platform: PlatformLike) -> Config:
    if isinstance(platform, Config):
        return platform
    name = os.fspath(platform)
    if name.lower() in BUILT_IN:
        return BUILT_IN[name.lower()]
    if Path(name).suffix.lower() == ".toml":
        return replace(platform_file.read(Path(name), BUILT_IN), file=name)
    if Path(name).suffix.lower() == ".py":
        return _load_python(name)
    raise unknown_name("platform", name, BUILT_IN)


def _load_python(path: str) -> Config:
    source = PythonFile.read(path)
    try:
        config = getattr(source.module(), "PLATFORM", None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(config, Config):
        raise InputError(f"{path}: it must set PLATFORM = shiftbnn.parts.define_platform(...)")
    if BUILT_IN.get(config.name, config) != config:  # so that no report takes it for the built-in one
        config = replace(config, name=Path(path).name)
    return replace(config, file=path, parts=replace(config.parts, source=source))
