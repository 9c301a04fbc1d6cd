"""Find a network by its name or its file."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from shiftbnn.errors import InputError, option, unknown_name
from shiftbnn.workloads import networks
from shiftbnn.workloads.extras import require_extra
from shiftbnn.workloads.graph import Network

BUILT_IN = tuple(networks.BUILT_IN)


def load_network(
    name_or_path: str | os.PathLike[str] | Network, *, input_size: str | Sequence[int] | None = None
) -> Network:
    """A built-in network, in any letter case, or the one in a .toml, .onnx or .csv file.

    `input_size`, such as "224x224" or (224, 224), gives the axes that an ONNX model's input leaves open.
    """
    name = "" if isinstance(name_or_path, Network) else os.fspath(name_or_path)
    if input_size is not None and not name.lower().endswith(".onnx"):
        raise InputError(
            f"{option('input_size')} is for .onnx files; other networks state their input's size"
        )
    if isinstance(name_or_path, Network):
        return name_or_path
    if build := networks.BUILT_IN.get(name.lower()):
        return build()
    path = Path(name)
    # Each reader is imported on use: a built-in network should not wait for numpy or onnx.
    match path.suffix.lower():
        case ".toml":
            from shiftbnn.workloads.formats.toml import read_toml_network

            return read_toml_network(path)
        case ".csv":
            from shiftbnn.workloads.formats.scalesim import read_topology

            return read_topology(path)
        case ".onnx":
            require_extra("onnx", "onnx", path)
            from shiftbnn.workloads.formats.onnx.importer import read_onnx

            return read_onnx(path, None if input_size is None else _sizes(input_size))
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: a network file's name must end in .toml, .onnx or .csv")
    raise unknown_name("network", name, BUILT_IN)


def _sizes(given: str | Sequence[int]) -> list[int]:
    parts = re.split("[x×,]", given.lower()) if isinstance(given, str) else given
    texts = [str(part).strip() for part in (parts if isinstance(parts, Iterable) else [parts])]
    if not all(re.fullmatch("0*[1-9][0-9]{0,8}", text) for text in texts):
        raise InputError(
            f"{option('input_size')} is {given!r}; it takes whole numbers above 0, such as 224x224"
        )
    return list(map(int, texts))
