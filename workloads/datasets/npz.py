"""numpy's .npz archives."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.arrays import array_split, shape_of, within_limit
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Split, checked_labels

_INPUTS = ("x", "images", "data", "inputs", "features")
_LABELS = ("y", "labels", "targets", "target", "label")


def read_npz(path: Path, demand: Demand) -> Dataset:
    try:
        with path.open("rb") as file, NpzFile(file, allow_pickle=False) as archive:
            members = archive.zip.infolist() if archive.zip else []
            within_limit(sum(member.file_size for member in members), path)
            train = _split(archive, ("train", "training", ""), demand, path)
            test = _split(archive, ("test", "testing", "val", "valid", "validation"), demand, path)
            keys = ", ".join(map(repr, archive))
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
        raise InputError(f"{path}: the file is truncated or is no .npz archive") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    if train is None and test is None:
        raise InputError(f"{path}: it has the arrays {keys}; name them x_train, y_train, x_test and y_test")
    splits = train or "it has no array x_train", test or "it has no array x_test"
    return Dataset(str(path), shape_of(*splits), *splits, demand.reading)


def _split(archive: Mapping[str, Any], roles: Sequence[str], demand: Demand, path: Path) -> Split | None:
    keys = {re.sub(r"[^a-z0-9]", "", key.lower()): key for key in archive}

    def find(role: str, words: Sequence[str]) -> str | None:
        return next((keys[key] for word in words for key in (word + role, role + word) if key in keys), None)

    for role in roles:
        if input_key := find(role, _INPUTS):
            input_origin = f"{path}: array {input_key!r}"
            examples = _compact(_numbers(archive, input_key, path), input_origin)
            label_key = find(role, _LABELS)
            label_origin = f"{path}: array {label_key or f'y_{role}'.rstrip('_')!r}"
            given = _numbers(archive, label_key, path) if label_key else None
            if given is not None and not demand.reading.regression:
                given = _class_numbers(given, label_origin)
            labels = checked_labels(given, len(examples), demand, label_origin)
            return array_split(examples, labels, demand, input_origin)
    return None


def _numbers(archive: Mapping[str, Any], key: str, path: Path) -> NDArray[Any]:
    try:
        array = np.asarray(archive[key])
    except Exception as error:  # numpy, zipfile and each decompressor have errors of their own
        cause = "it holds Python objects; save plain numbers" if "allow_pickle" in str(error) else error
        raise InputError(f"{path}: array {key!r} cannot be read: {cause}") from None
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise InputError(
            f"{path}: array {key!r} is {array.dtype} of shape {array.shape}, not a list of numbers"
        )
    return array


def _compact(array: NDArray[Any], origin: str) -> NDArray[Any]:
    if array.dtype.kind in "bf":
        with np.errstate(over="ignore"):
            floats = array.astype(np.float32, copy=False)
        if not np.isfinite(floats).all():
            raise InputError(f"{origin}: it has values that are NaN or infinite as float32")
        return floats
    return array if array.min() < 0 or array.max() > 255 else array.astype(np.uint8, copy=False)


def _class_numbers(array: NDArray[Any], origin: str) -> NDArray[Any]:
    if array.size == len(array):
        return array.reshape(-1).astype(np.uint8 if array.dtype == bool else array.dtype)
    if array.ndim == 2 and np.isin(array, (0, 1)).all() and (array.sum(axis=1) == 1).all():
        return np.asarray(array.argmax(axis=1))
    raise InputError(f"{origin}: its shape is {array.shape}; give class numbers or one-hot rows")
