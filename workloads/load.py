"""Find a network by its name or its file."""

import os
from pathlib import Path

from shiftbnn.errors import InputError, unknown_name
from shiftbnn.workloads import networks
from shiftbnn.workloads.extras import require_extra
from shiftbnn.workloads.graph import Network

BUILT_IN = tuple(networks.BUILT_IN)


def load_network(name_or_path: str | os.PathLike[str] | Network) -> Network:
    """A built-in network, in any letter case, or the one in a .toml, .onnx or .csv file."""
    if isinstance(name_or_path, Network):
        return name_or_path
    name = os.fspath(name_or_path)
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

            return read_onnx(path)
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: a network file's name must end in .toml, .onnx or .csv")
    raise unknown_name("network", name, BUILT_IN)
