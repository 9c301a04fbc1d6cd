"""Finds a platform by name or file, and applies the user's settings to it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from shiftbnn.errors import unknown_name
from shiftbnn.platforms import alternatives, dnn, mn_acc, mnshift_acc, rc_acc, shift_bnn
from shiftbnn.platforms.config import platform_file
from shiftbnn.platforms.config.config import Config

PlatformLike = str | os.PathLike[str] | Config

_MAIN = (mn_acc.PLATFORM, mnshift_acc.PLATFORM, rc_acc.PLATFORM, shift_bnn.PLATFORM)
MAIN_PLATFORMS = tuple(each.name for each in _MAIN)
BUILT_IN: dict[str, Config] = {each.name: each for each in (*_MAIN, dnn.PLATFORM, *alternatives.PLATFORMS)}


def configure(platform: PlatformLike = "shift-bnn", settings: Mapping[str, object] | None = None) -> Config:
    """`platform` is a built-in name or a TOML file. `settings` go by the keys of `--set`."""
    changes = {key.strip().lower(): value for key, value in (settings or {}).items()}
    if "platform" in changes:
        platform = str(changes.pop("platform"))
    return _load(platform).with_settings(changes)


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
    raise unknown_name("platform", name, BUILT_IN)
