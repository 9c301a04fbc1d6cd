"""The options that say how to read a dataset."""

import argparse
from typing import Any

DATA_HELP = "a folder, or a .csv, .tsv or .npz file"


def add_data_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data", "the network sees (x · scale − mean) / deviation").add_argument
    add("--target", metavar="COLUMN", help="of a table (default: one named like a label, or else the last)")
    add("--input-scale", metavar="X", type=fraction, help="such as 1/255 (default: chosen from the data)")
    add("--input-mean", metavar="A,B,C", type=numbers, help="one value, or one for each channel")
    add("--input-deviation", metavar="A,B,C", type=numbers, help="likewise")


def data_options_from(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("target", "input_scale", "input_mean", "input_deviation")}


def fraction(text: str) -> float:
    above, slash, below = text.partition("/")
    if slash and not float(below):
        raise ValueError(text)
    return float(above) / (float(below) if slash else 1)


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(fraction, text.split(",")))
