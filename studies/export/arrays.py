"""μ and σ as named arrays, in .npz and .safetensors files."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile
from numpy.typing import NDArray

from shiftbnn.errors import InputError, counted, option
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.train.state import TargetScale
from shiftbnn.workloads.datasets.reading import Scaling
from shiftbnn.workloads.extras import require_extra
from shiftbnn.workloads.graph import InitialMean, Kind, Layer, Network
from shiftbnn.workloads.text import read_bytes

Arrays = dict[str, NDArray[Any]]

SUFFIXES = (".npz", ".safetensors")
_MOST_BYTES = 16 * 2**30
_SCALING_KEYS = ("input_scale", "input_mean", "input_deviation")
_TARGET_KEYS = ("target_mean", "target_deviation")
_PARTS = ("weight", "bias")


def named_arrays(network: Network, scaling: Scaling, targets: TargetScale | None) -> Arrays:
    """σ is 0 where the network has none."""
    arrays: Arrays = {}
    for layer in network.layers:
        if layer.has_weights:
            means = network.initial_means[layer.name]
            sigmas = network.initial_sigmas.get(layer.name, InitialMean(0 * means.weights, None))
            for part, mu, sigma in zip(_PARTS, means, sigmas, strict=True):
                if mu is not None:
                    mu = mu[:, :, 0] if mu.ndim == 4 and _is_conv1d(network, layer) else mu
                    arrays[f"{layer.name}.mu_{part}"] = mu
                    arrays[f"{layer.name}.sigma_{part}"] = (
                        np.zeros_like(mu) if sigma is None else sigma.reshape(mu.shape)
                    )
        arrays |= _frozen_arrays(layer)
    if scaling != Scaling():
        arrays |= zip(
            _SCALING_KEYS, map(np.array, ([scaling.scale], scaling.mean, scaling.deviation)), strict=True
        )
    if targets:
        arrays |= zip(_TARGET_KEYS, map(np.array, (targets.mean, targets.deviation)), strict=True)
    return arrays


def _is_conv1d(network: Network, layer: Layer) -> bool:
    takes_sequences = network.source_input is not None and len(network.source_input.dims) == 2
    return (
        takes_sequences
        and layer.kind is Kind.CONV
        and network.layers[0].shape.height == layer.rows.kernel == 1
    )


def _frozen_arrays(layer: Layer) -> Arrays:
    parts = {"scale": layer.scale or (1,), "shift": layer.shift or (0,)} if layer.has_constants else {}
    return {
        f"{layer.name}.{name}": np.full(layer.shape.channels, each, np.float32)
        for name, each in parts.items()
    }


def encoded(arrays: Arrays, path: Path) -> bytes:
    """In the format that the path's suffix names."""
    if path.suffix.lower() == ".safetensors":
        require_extra("safetensors", "safetensors", path)
        from safetensors.numpy import save

        return save({name: np.ascontiguousarray(values) for name, values in arrays.items()})
    archive = io.BytesIO()
    np.savez(archive, **arrays)  # type: ignore[arg-type]
    return archive.getvalue()


def with_weights(network: Network, path: PathLike) -> tuple[Network, Scaling | None, TargetScale | None]:
    """The network with a file's arrays as its initial μ and σ, and the scalings that they were trained with.

    Besides `export`'s names, this takes bayesian-torch's, with σ = softplus(ρ), and plain PyTorch's.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name of a file of weights must end in {' or '.join(SUFFIXES)}")
    stored = _decoded(read_bytes(path, _MOST_BYTES), path)
    try:
        unused = _Unused(stored)
        means, sigmas = {}, {}
        for layer in network.layers:
            if layer.has_weights:
                means[layer.name], sigma = _parameters(network, layer, unused)
                sigmas.update({layer.name: sigma} if sigma else {})
            for name, own in _frozen_arrays(layer).items():
                if (given := unused.take(own.shape, name)) is not None and not np.array_equal(given, own):
                    raise InputError(f"its {name!r} is not {network.name}'s, which is frozen")
        scaling = Scaling.given(*(unused.take(None, key) for key in _SCALING_KEYS))
        targets = _target_scale(network, unused)
        unused.check_empty(network)
        return replace(network, initial_means=means, initial_sigmas=sigmas), scaling, targets
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Unused:
    """The arrays that no layer has taken yet. A layer's "a/b" is PyTorch's "a.b"."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._arrays = {name.replace("/", "."): (name, values) for name, values in arrays.items()}
        if len(self._arrays) < len(arrays):
            self._arrays = {name: (name, values) for name, values in arrays.items()}
        self.listed = ", ".join(map(repr, list(arrays)[:4])) + ", ..." * (len(arrays) > 4) or "none"

    def take(self, shape: tuple[int, ...] | None, *names: str) -> Any:
        """The array of the first name that has one, or None."""
        keys = (key for name in names for key in (name, name.replace("/", ".")) if key in self._arrays)
        if (key := next(keys, None)) is None:
            return None
        name, values = self._arrays.pop(key)
        if values.dtype.kind != "f" or not (np.abs(values) <= np.finfo(np.float32).max).all():
            raise InputError(f"its {name!r} must hold finite floats")
        if shape is None:
            return values
        if [size for size in values.shape if size != 1] != [size for size in shape if size != 1]:
            raise InputError(f"its {name!r} has the shape {values.shape}, and the layer needs {shape}")
        return values.astype(np.float32).reshape(shape)

    def check_empty(self, network: Network) -> None:
        """Any array may be a part of the function."""
        if names := [name for name, _ in self._arrays.values()]:
            more = f", nor for {counted(len(names) - 1, 'further array')}" if names[1:] else ""
            raise InputError(f"{network.name} has no place for its {names[0]!r}{more}")


def _target_scale(network: Network, unused: _Unused) -> TargetScale | None:
    mean, deviation = (unused.take(None, key) for key in _TARGET_KEYS)
    if mean is None and deviation is None:
        return None
    if network.loss != "gaussian":
        raise InputError(f"its weights are a regression's; give {option('task', 'regression')}")
    outputs = network.layers[-1].shape.size
    if any(each is None or each.shape != (outputs,) for each in (mean, deviation)) or deviation.min() <= 0:
        raise InputError(
            f"its {' and '.join(_TARGET_KEYS)} need {counted(outputs, 'value')} each, with deviations above 0"
        )
    return TargetScale(tuple(mean.tolist()), tuple(deviation.tolist()))


def _parameters(network: Network, layer: Layer, unused: _Unused) -> tuple[InitialMean, InitialMean | None]:
    means, sigmas = [], []
    shapes = {("weight", "kernel"): network.weight_shape(layer), ("bias",): (layer.shape.channels,)}
    for words, shape in list(shapes.items())[: 1 + layer.bias]:
        mu, sigma, rho = (
            unused.take(shape, *(f"{layer.name}.{prefix}{word}" for prefix in prefixes for word in words))
            for prefixes in (("mu_", ""), ("sigma_",), ("rho_",))
        )
        if mu is None:
            raise InputError(f"it has no array '{layer.name}.mu_{words[0]}'; its arrays are {unused.listed}")
        if sigma is not None and rho is not None:
            raise InputError(f"it has both σ and ρ for the {words[0]} of {layer.name!r}")
        if sigma is not None and sigma.min() < 0:
            raise InputError(f"the σ of {layer.name!r} is negative; if it is ρ, name it rho_{words[0]}")
        means.append(mu)
        sigmas.append(
            np.logaddexp(0, rho) if rho is not None else np.zeros_like(mu) if sigma is None else sigma
        )
    return InitialMean(*means), InitialMean(*sigmas) if any(each.any() for each in sigmas) else None


def _decoded(data: bytes, path: Path) -> Arrays:
    if path.suffix.lower() == ".safetensors":
        require_extra("safetensors", "safetensors", path)
        from safetensors import SafetensorError
        from safetensors.numpy import load

        try:
            return load(data)
        except (SafetensorError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path}: it is no .safetensors file of float16, 32 or 64 arrays: {error}"
            ) from None
    try:
        with NpzFile(io.BytesIO(data), allow_pickle=False) as archive:
            if archive.zip and sum(member.file_size for member in archive.zip.infolist()) > _MOST_BYTES:
                raise ValueError(f"it claims more than {_MOST_BYTES >> 30} GiB")
            return {name: np.asarray(archive[name]) for name in archive}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: it is no .npz archive of plain arrays: {error}") from None
