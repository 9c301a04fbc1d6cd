"""`shiftbnn show`: a network's layers, or a platform's parameters."""

import argparse
import io
import sys
from pathlib import Path

from shiftbnn.cli import options
from shiftbnn.errors import InputError, unknown_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NETWORK|PLATFORM", help="a built-in name or a file")
    parser.add_argument("--toml", action="store_true", help="print it as a file to start your own from")
    options.add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from shiftbnn.cli.show import network as network_view
    from shiftbnn.cli.show import platform as platform_view
    from shiftbnn.platforms.catalog import configure
    from shiftbnn.workloads.load import load_network

    if args.toml and args.json:
        raise InputError("--toml and --json exclude each other; give one")
    if args.toml and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8, whatever the locale
    if _is_platform(args.name):
        platform_view.show(configure(args.name, options.settings_from(args)), args)
    else:
        configure(settings=options.settings_from(args))  # they change no layer, but a mistake is still one
        network_view.show(load_network(args.name), args)


def _is_platform(name: str) -> bool:
    from shiftbnn.platforms import catalog
    from shiftbnn.workloads import load
    from shiftbnn.workloads.text import read_toml

    suffix = Path(name).suffix.lower()
    if suffix == ".toml":
        return not {"layer", "layers"} & read_toml(name).keys()
    known = [*load.BUILT_IN, *catalog.BUILT_IN]
    if not suffix and name.lower() not in known:
        raise unknown_name("network or platform", name, known)
    return suffix == ".py" or name.lower() in catalog.BUILT_IN
