"""The option that gives an ONNX model's input its size."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shiftbnn.workloads.graph import Network


def add_input_size(parser: argparse.ArgumentParser) -> None:
    summary = "the axes that an ONNX model's input leaves open, or all but the batch"
    parser.add_argument("--input-size", metavar="HxW", help=summary)


def sized(name: str, args: argparse.Namespace) -> "str | Network":
    """The network's name as it was typed, unless it has to be loaded here to get its size."""
    if args.input_size is None:
        return name
    from shiftbnn.workloads.load import load_network

    return load_network(name, input_size=args.input_size)
