"""`shiftbnn show`: a network's layers, a platform's parameters, or what a dataset holds."""

import argparse
import io
import sys
from pathlib import Path

from shiftbnn.cli import options
from shiftbnn.cli.data_options import add_data_options, data_options_from
from shiftbnn.cli.input_size import add_input_size
from shiftbnn.errors import InputError, unknown_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NETWORK|PLATFORM|DATASET", help="a built-in name, a file or a folder"
    )
    parser.add_argument("--data", metavar="PATH", help="show this dataset as the network would read it")
    parser.add_argument("--toml", action="store_true", help="print it as a file to start your own from")
    options.add_settings(parser)
    add_input_size(parser)
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from shiftbnn.cli.show import network as network_view
    from shiftbnn.cli.show import platform as platform_view
    from shiftbnn.platforms.catalog import configure
    from shiftbnn.workloads.load import load_network

    if args.toml and args.json:
        raise InputError("--toml and --json exclude each other; give one")
    if args.toml and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # TOML is UTF-8, whatever the locale
    if args.data is not None or _is_dataset(args):
        from shiftbnn.cli.show import dataset as dataset_view

        if args.toml:
            raise InputError("--toml prints a network or a platform, and this is a dataset")
        dataset_view.show(
            args.data or args.name,
            load_network(args.name, input_size=args.input_size) if args.data else None,
            args,
        )
    elif _is_platform(args.name):
        platform_view.show(configure(args.name, options.settings_from(args)), args)
    else:
        configure(settings=options.settings_from(args))  # they change no layer, but a mistake is still one
        network_view.show(load_network(args.name, input_size=args.input_size), args)


def _is_dataset(args: argparse.Namespace) -> bool:
    from shiftbnn.platforms import catalog
    from shiftbnn.workloads import load

    path = Path(args.name)
    if any(value is not None for value in data_options_from(args).values()):
        return True
    if path.suffix.lower() == ".csv" and path.is_file():
        from shiftbnn.workloads.formats.scalesim import looks_like_topology

        return not looks_like_topology(path)
    if path.is_dir():
        return args.name.lower() not in (*load.BUILT_IN, *catalog.BUILT_IN)
    return path.suffix.lower() in (".npz", ".tsv", ".tab", ".data", ".gz")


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
