"""CIFAR-10 and CIFAR-100, in their binary versions and in the Python ones that torchvision downloads."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.arrays import MAX_ARRAY_BYTES, array_split, shape_of
from shiftbnn.workloads.datasets.pickles import read_pickled_dictionary
from shiftbnn.workloads.datasets.reading import Values
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Split, checked_labels, no_labels
from shiftbnn.workloads.graph import Shape
from shiftbnn.workloads.text import read_bytes

_SHAPE = Shape(3, 32, 32)
_BATCH = re.compile(r"(data_batch_\d+|test_batch)(\.bin)?")
_FEWEST_BATCHES = 5


class Version(NamedTuple):
    title: str
    suffix: str  # of its files; the Python versions have none
    labels: tuple[str, ...]  # in the order of a binary record; the last is the default


def cifar_version(folder: Path, names: Sequence[str]) -> Version | None:
    names = [name.lower() for name in names]
    if suffixes := {match[2] or "" for name in names if (match := _BATCH.fullmatch(name))}:
        return Version("CIFAR-10", max(suffixes), ("labels",))
    # CIFAR-100's files have names that anything might have.
    if "cifar" in folder.absolute().name.lower() or {"meta", "fine_label_names.txt"} & {*names}:
        for suffix in (".bin", ""):
            if {f"train{suffix}", f"test{suffix}"} & {*names}:
                return Version("CIFAR-100", suffix, ("coarse_labels", "fine_labels"))
    return None


def read_cifar(folder: Path, names: Sequence[str], version: Version, demand: Demand) -> Dataset:
    files = {name.lower(): folder / name for name in names}
    label_key, *others = demand.reading.targets or version.labels[-1:]
    if others or label_key not in version.labels:
        raise InputError(f"{folder}: {option('target')} must be {' or '.join(version.labels)}")

    def split(stems: Sequence[str]) -> Split | str:
        wanted = [stem + version.suffix for stem in stems]
        if missing := [name for name in wanted if name not in files]:
            return f"{missing[0]} is missing"
        return _split([files[name] for name in wanted], version, label_key, demand)

    if version.title == "CIFAR-100":
        train, test, meta = split(["train"]), split(["test"]), "meta"
    else:
        found = sum(bool(re.fullmatch(rf"data_batch_\d+{version.suffix}", name)) for name in files)
        train = split([f"data_batch_{number + 1}" for number in range(max(found, _FEWEST_BATCHES))])
        test, meta = split(["test_batch"]), "batches.meta"
    if isinstance(train, str) and isinstance(test, str):
        raise InputError(f"{folder}: {train}")
    described = read_pickled_dictionary(files[meta]) if meta in files and not version.suffix else {}
    listed = described.get(f"{label_key[:-1]}_names")
    class_names = tuple(map(str, listed)) if isinstance(listed, list) else ()
    if any(isinstance(each, Split) and each.labels.max() >= len(class_names) for each in (train, test)):
        class_names = ()
    source = f"{folder} ({version.title})"
    return Dataset(source, shape_of(train, test), train, test, demand.reading, class_names)


def _split(files: Sequence[Path], version: Version, label_key: str, demand: Demand) -> Split:
    images, labels = [], []
    for file in files:
        pixels, numbers = _records(file, version, label_key) if version.suffix else _pickled(file, label_key)
        images.append(pixels.reshape(-1, *_SHAPE))
        labels.append(checked_labels(numbers, len(pixels), demand, file))
    examples = np.concatenate(images).transpose(0, 2, 3, 1)
    is_labelled = all(part.min() >= 0 for part in labels)
    joined = np.concatenate(labels) if is_labelled else no_labels(len(examples))
    return array_split(examples, joined, demand, files[0], Values.PIXELS)


def _records(file: Path, version: Version, label_key: str) -> tuple[NDArray[np.uint8], NDArray[Any]]:
    record_bytes = len(version.labels) + _SHAPE.size
    data = np.frombuffer(read_bytes(file, MAX_ARRAY_BYTES), np.uint8)
    if not data.size or data.size % record_bytes:
        raise InputError(
            f"{file}: the file is truncated or is no {version.title} batch: "
            f"its {data.size:,} bytes are not a whole number of {record_bytes:,}-byte records"
        )
    records = data.reshape(-1, record_bytes)
    return records[:, len(version.labels) :], records[:, version.labels.index(label_key)]


def _pickled(file: Path, label_key: str) -> tuple[NDArray[np.uint8], NDArray[Any] | None]:
    batch = read_pickled_dictionary(file)
    pixels, numbers = np.asarray(batch.get("data", ())), None
    if pixels.dtype != np.uint8 or pixels.shape[1:] != (_SHAPE.size,) or not len(pixels):
        raise InputError(f"{file}: it is no CIFAR batch: it has no 'data' with rows of {_SHAPE.size:,} bytes")
    if label_key in batch:
        numbers = np.asarray(batch[label_key])
        if numbers.dtype.kind not in "iu" or numbers.ndim != 1:
            raise InputError(f"{file}: its {label_key!r} are not a list of whole numbers")
    return pixels, numbers
