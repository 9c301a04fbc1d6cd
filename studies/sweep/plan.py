"""The points of a sweep. Every file is read here, once, so that a worker needs none."""

import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TypeVar

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.config.settings import Value, settings_of
from shiftbnn.workloads.graph import Network
from shiftbnn.workloads.load import load_network

MAX_POINTS = 100_000
_MOST_WARNINGS = 5

Named = TypeVar("Named", Network, Config)


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Point:
    network: Network
    base: Config
    changes: dict[str, Value]
    inference: bool = False  # the forward pass alone

    def config(self) -> Config:
        """Raises InputError if the changes are out of range or contradict each other."""
        return self.base.with_settings(self.changes)

    def settings(self) -> dict[str, Value]:
        return self.base.settings() | self.changes


@dataclass(frozen=True)
class Sweep:
    varied: tuple[str, ...]  # setting keys, without `platform`
    points: dict[str, Point]  # by a hash of all that decides the result, in the order of the product
    warnings: tuple[str, ...]

    @cached_property
    def identity(self) -> str:
        return fingerprint(sorted(self.points))

    def describe(self, point: Point) -> str:
        values = (f"{key}={point.changes[key]}" for key in self.varied)
        return " ".join((point.network.name, point.base.name, *values))


def plan_sweep(
    networks: Sequence[str],
    vary: Mapping[str, Sequence[str]],
    fixed: Mapping[str, object],
    platform: str,
    input_size: str | None = None,
    *,
    inference: bool = False,
) -> Sweep:
    """Raises InputError for an unknown key or name, and for a value of the wrong kind.

    A number that is out of range only makes its points impossible.
    """
    known = settings_of(Config)
    for key in (*vary, *fixed):
        if key != "platform" and key not in known:
            raise unknown_name("key", key, ["platform", *known])
        if key in vary and key in fixed:
            raise InputError(f"{key} is both varied and set; give it once")
    if (count := len(networks) * math.prod(map(len, vary.values()))) > MAX_POINTS:
        raise InputError(f"that is {count:,} points; a sweep may have {MAX_POINTS:,}, so split it")

    lists = {key: [known[key].convert(text) for text in vary[key]] for key in vary if key != "platform"}
    for key, values in lists.items():
        _refuse_repeats(key, values)
    common = {key: known[key].parse(value) for key, value in fixed.items() if key != "platform"}
    platforms = vary.get("platform", [str(fixed.get("platform", platform))])
    bases = _told_apart("platform", platforms, [configure(name) for name in platforms])
    # Timing does not depend on the weights' values, so they need not travel to the workers.
    loaded = [
        replace(load_network(name, input_size=input_size), initial_means={}, initial_sigmas={})
        for name in networks
    ]

    points = {}
    for network in _told_apart("network", networks, loaded):
        graph = fingerprint(network.name, network.layers, network.loss)
        for base in bases:
            unvaried = {key: value for key, value in (base.settings() | common).items() if key not in lists}
            shared = fingerprint(graph, base.name, _canonical(unvaried), inference, *base.parts.identity)
            for chosen in product(*lists.values()):
                varied = dict(zip(lists, chosen, strict=True))
                points[fingerprint(shared, _canonical(varied))] = Point(
                    network, base, common | varied, inference
                )
    return Sweep(tuple(lists), points, _warnings(list(points.values())))


def _canonical(settings: Mapping[str, Value]) -> list[tuple[str, Value]]:
    return sorted(
        (key, int(value) if isinstance(value, float) and value.is_integer() else value)
        for key, value in settings.items()
    )


def _refuse_repeats(what: str, values: Sequence[object]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{what} {value} is listed twice; give each once")
        seen.add(value)


def _told_apart(what: str, given: Sequence[str], loaded: list[Named]) -> list[Named]:
    """Files that hold the same name, as edited copies do, go by their paths instead."""
    names = [each.name for each in loaded]
    renamed = [
        replace(each, name=text) if names.count(each.name) > 1 and text.lower() != each.name else each
        for text, each in zip(given, loaded, strict=True)
    ]
    _refuse_repeats(what, [each.name for each in renamed])
    return renamed


def _warnings(points: Sequence[Point]) -> tuple[str, ...]:
    """A slip in a list should show now, and not when the sweep ends. If it spoils every point, it raises."""
    reasons: Counter[str] = Counter()
    for point in points:
        try:
            point.config()
        except InputError as error:
            reasons[str(error)] += 1
    if reasons.total() == len(points):
        raise InputError(next(iter(reasons), "a sweep needs a network, and a value for each varied key"))
    commonest = reasons.most_common(_MOST_WARNINGS)
    return tuple(f"{reason}; that makes {count} of the points impossible" for reason, count in commonest)
