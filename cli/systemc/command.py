"""`shiftbnn systemc`: what a C++ host needs to be built, and to run a job."""

import argparse
import sys
from pathlib import Path

from shiftbnn.cli import options
from shiftbnn.cli.input_size import add_input_size
from shiftbnn.errors import InputError, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_print_include_folder)
    actions = parser.add_subparsers(metavar="ACTION")
    for name, summary, action in (
        ("include", "print the folder to add to the include path (default)", _print_include_folder),
        ("python", "print the interpreter that the bridge should start", _print_python),
        ("image", "write a training step as a memory image, descriptor first", _write_image),
    ):
        subparser = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(action=action)
    image = actions.choices["image"]
    options.add_network(image)
    add_input_size(image)
    image.add_argument("file", metavar="FILE", help="a new file, or an earlier image to replace")
    image.add_argument("--base", metavar="ADDRESS", default="0", help="where the host loads it (default 0)")
    image.add_argument("--data", metavar="DIR", help="a dataset (default: generated input)")
    options.add_platform(image)
    options.add_settings(image)


def run(args: argparse.Namespace) -> None:
    args.action(args)


def _print_include_folder(_: argparse.Namespace) -> None:
    from shiftbnn.platforms.systemc import INCLUDE_FOLDER

    print(INCLUDE_FOLDER)


def _print_python(_: argparse.Namespace) -> None:
    print(sys.executable)


def _write_image(args: argparse.Namespace) -> None:
    from shiftbnn.cli.terminal import print_json, warn
    from shiftbnn.studies.job_file import write_job_file
    from shiftbnn.workloads.load import load_network

    try:
        base = int(args.base, 0)
    except ValueError:
        raise InputError(f"--base is {args.base!r}; it must be an address such as 0x80000000") from None
    network, config = load_network(args.network, input_size=args.input_size), options.config_from(args)
    image, (_, data, warnings) = write_job_file(Path(args.file), network, config, base, args.data)
    for message in warnings:
        warn(message)
    if args.json:
        sizes = {"file_bytes": image.data_bytes, "memory_bytes": image.size_bytes}
        print_json({"format": 1, "base": base, **sizes, "data": data})
    else:
        print(printable(f"Wrote {image.data_bytes:,} bytes to {args.file}; input: {data}."))
        print(f"Load them at {base:#x}. With its workspace it takes {image.size_bytes:,} bytes from there.")
