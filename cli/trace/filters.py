"""Turns the filter flags of `shiftbnn trace` into a selection."""

import argparse
import re
from decimal import Decimal

from shiftbnn.errors import InputError
from shiftbnn.traces.records import STAGES
from shiftbnn.traces.selection import FOREVER, Selection

_PS_PER_UNIT = {"ps": 1, "ns": 10**3, "us": 10**6, "µs": 10**6, "μs": 10**6, "ms": 10**9, "s": 10**12}


def parse_selection(args: argparse.Namespace) -> Selection:
    stages = tuple(stage.strip().upper() for argument in args.stage for stage in argument.split(","))
    for stage in stages:
        if stage not in STAGES:
            raise InputError(f"unknown stage {stage!r}; choose from {', '.join(STAGES)}")
    return Selection(
        layers=tuple(args.layer),
        stages=stages,
        units=tuple(args.unit),
        steps=None if args.step is None else _parse_steps(args.step),
        window_ps=None if args.time is None else _parse_window(args.time),
    )


def describe_filters(args: argparse.Namespace) -> str:
    chosen = {name: ", ".join(getattr(args, name)) for name in ("layer", "stage", "unit")}
    chosen |= {"step": args.step, "time": args.time}
    return "; ".join(f"{name} {value}" for name, value in chosen.items() if value)


def _parse_steps(text: str) -> range:
    match = re.fullmatch(r"(\d{1,19})|(\d{0,19}):(\d{0,19})", text.strip())
    if not match:
        raise InputError(
            f"--step {text!r} is not a step; give one such as 3, or a range such as 3:7, 3: or :7"
        )
    only, first, last = match.groups()
    steps = range(int(only or first or 0), int(only or last or FOREVER) + 1)
    if not steps:
        raise InputError(f"--step {text!r} ends before it starts")
    return steps


def _parse_window(text: str) -> tuple[int, int]:
    if text.count(":") != 1:
        raise InputError(f"--time {text!r} is not a range; give one such as 20us:1.5ms, 20us: or :1.5ms")
    first, last = (part.strip() for part in text.split(":"))
    start_ps, end_ps = _parse_time(first) if first else 0, _parse_time(last) if last else FOREVER
    if end_ps <= start_ps:
        raise InputError(f"--time {text!r} must end after it starts")
    return start_ps, end_ps


def _parse_time(text: str) -> int:
    if text == "0":
        return 0
    match = re.fullmatch(r"((?:\d{1,20}\.?\d*|\.\d+)(?:e[-+]?\d)?) ?([a-zµμ]+)", text)
    if not match or match[2] not in _PS_PER_UNIT:
        raise InputError(
            f"--time: {text!r} is not a time; give a number with ps, ns, us, ms or s, such as 1.5ms"
        )
    return round(Decimal(match[1]) * _PS_PER_UNIT[match[2]])
