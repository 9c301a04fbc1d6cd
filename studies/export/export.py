"""Writes what a checkpoint has learnt in a format that other tools read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shiftbnn.errors import InputError, option
from shiftbnn.platforms.results import JSON_FORMAT
from shiftbnn.studies.export.arrays import SUFFIXES, encoded, named_arrays
from shiftbnn.studies.export.posterior import trained_network
from shiftbnn.studies.output_files import PathLike, check_distinct, check_output, output_path, replacing
from shiftbnn.studies.train.checkpoint import read_checkpoint
from shiftbnn.studies.train.state import TargetScale
from shiftbnn.version import VERSION
from shiftbnn.workloads.datasets.reading import Scaling
from shiftbnn.workloads.extras import require_extra
from shiftbnn.workloads.graph import Network


@dataclass(frozen=True)
class ExportResult:
    network: str
    steps: int  # of training
    file: str
    inputs: str  # what the exported network must be given

    def to_json(self) -> dict[str, Any]:
        return {"format": JSON_FORMAT, "version": VERSION, **vars(self)}


def export(checkpoint: PathLike, out: PathLike, *, overwrite: bool = False) -> ExportResult:
    """`out` ends in .npz or .safetensors for μ and σ as arrays, or in .onnx for the network of the means."""
    path = output_path(out)
    if path.suffix.lower() not in (*SUFFIXES, ".onnx"):
        raise InputError(f"{path}: the name must end in {', '.join(SUFFIXES)} or .onnx, to choose the format")
    check_distinct({option("checkpoint", flag="CHECKPOINT"): checkpoint, option("out", flag="OUT"): path})
    check_output(path, may_exist=overwrite)
    saved = read_checkpoint(checkpoint)
    network, kept, targets = trained_network(saved), saved.plan.reading.scaling, saved.plan.target_scale
    scaling = kept if isinstance(kept, Scaling) else Scaling()
    if not isinstance(kept, Scaling):
        of_pixels = Scaling.of_pixels(network.layers[0].shape.channels)
        inputs = f"real numbers as they are, or pixels from 0 to 255 as {of_pixels}"
    elif path.suffix.lower() == ".onnx" or scaling == Scaling():
        inputs = "the dataset's values as they are"
    else:
        inputs = "(x · input_scale − input_mean) / input_deviation, by the file's arrays of those names"
    if path.suffix.lower() == ".onnx":
        require_extra("onnx", "onnx", path)
        data = _as_onnx(network, kept if isinstance(kept, Scaling) else None, targets, f"It takes {inputs}.")
    else:
        data = encoded(named_arrays(network, scaling, targets), path)
    with replacing(path) as file:
        file.write(data)
    return ExportResult(network.name, saved.progress.step, str(path), inputs)


def _as_onnx(network: Network, scaling: Scaling | None, targets: TargetScale | None, summary: str) -> bytes:
    """What the host does to inputs and targets becomes a part of the model."""
    from shiftbnn.workloads.formats.onnx.writer import Rescaling, write_onnx

    before = after = None
    if scaling:
        scaling = scaling.for_channels(network.layers[0].shape.channels, of_pixels=True)
        deviation = np.array(scaling.deviation)
        before = Rescaling(scaling.scale / deviation, -np.array(scaling.mean) / deviation)
    if targets:
        after = Rescaling(np.array(targets.deviation), np.array(targets.mean))
    return write_onnx(network, before, after, summary)
