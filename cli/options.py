"""The options that several commands share."""

import argparse
from typing import TYPE_CHECKING

from shiftbnn.errors import InputError
from shiftbnn.studies.cores import usable_cores

if TYPE_CHECKING:
    from shiftbnn.platforms.config.config import Config

_SHORTHANDS = {
    "samples": "weight samples per example (default 16)",
    "batch": "examples per step (default 1)",
    "bits": "8 or 16 for fixed point, 32 for float32 (default 16)",
    "seed": "of the initial μ, the LFSRs and the data's order (default 0)",
}


class _Default(str):
    """A value that the user did not type."""


_DEFAULT_PLATFORM = _Default("shift-bnn")
NETWORK_HELP = "b-mlp, b-lenet, b-alexnet, b-vgg, b-resnet, or a .toml, .onnx or .csv file"


def add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NETWORK", help=NETWORK_HELP)


def add_platform(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--platform",
        metavar="P",
        default=_DEFAULT_PLATFORM,
        help="shift-bnn (default), rc-acc, mn-acc, another built-in name, or a .toml or .py file",
    )


def add_settings(parser: argparse.ArgumentParser) -> None:
    for name, summary in _SHORTHANDS.items():
        parser.add_argument(f"--{name}", metavar="N", help=summary)
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change a setting, such as spu.count=8; 'shiftbnn show shift-bnn' lists them",
    )
    add_threads(parser)
    add_json(parser)


def add_threads(parser: argparse.ArgumentParser) -> None:
    summary = "for the C kernels; changes no result (default: all cores)"
    parser.add_argument("--threads", metavar="N", type=int, default=min(usable_cores(), 16), help=summary)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_inference(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--inference", action="store_true", help="the forward pass alone, which stores no ε")


def add_functional(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--functional", action="store_true", help="also compute the step, bit for bit")
    parser.add_argument("--data", metavar="DIR", help="a dataset for --functional (default: generated input)")


def add_trace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trace", metavar="FILE", help="stream records to a JSON Lines file (.gz compresses)"
    )
    parser.add_argument(
        "--trace-level",
        choices=("layer", "transaction"),
        default="layer",
        help="a record per layer and stage (default), or per transaction too",
    )


def key_and_value(option: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{option} got {text!r}; it takes KEY=VALUE, such as spu.count=8")
    return key.strip().lower(), value


def settings_from(args: argparse.Namespace) -> dict[str, str]:
    """A later --set wins over an earlier one. Two different options must not disagree."""
    given = list(dict(key_and_value("--set", text) for text in args.set).items())
    given += [(name, value) for name in _SHORTHANDS if (value := getattr(args, name)) is not None]
    settings: dict[str, str] = {}
    platform = getattr(args, "platform", _DEFAULT_PLATFORM)
    earlier = {} if platform is None or platform is _DEFAULT_PLATFORM else {"platform": platform}
    for key, value in given:
        if earlier.setdefault(key, value) != value:
            raise InputError(f"{key}={value} contradicts {key}={earlier[key]}; give one of them")
        settings[key] = value
    return settings


def check_trace(args: argparse.Namespace) -> None:
    if args.trace is None and args.trace_level != "layer":
        raise InputError("--trace-level needs --trace FILE")


def config_from(args: argparse.Namespace) -> "Config":
    from shiftbnn.platforms.catalog import configure

    return configure(args.platform, settings_from(args))
