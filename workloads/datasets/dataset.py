"""Find a dataset on disk, or make one up."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.array_files import read_cifar, read_idx, read_npz
from shiftbnn.workloads.datasets.image_folders import read_image_folders
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Split
from shiftbnn.workloads.graph import Shape

_FORMATS = (
    "IDX files (train-images-idx3-ubyte), CIFAR-10's binary batches (data_batch_1.bin), "
    "an .npz file, or images with a sub-folder for each class"
)

_GENERATED_TRAIN, _GENERATED_TEST = 1024, 256
_GENERATED_CLASSES = 10  # more could not be learnt from so few examples
_PATTERN_CELLS = 7
_NOISE_OFFSETS = 2**16


def open_dataset(
    path: str | os.PathLike[str], shape: Shape, classes: int, *, any_labels: bool = False
) -> Dataset:
    """The dataset at `path`, checked against a network's input shape and number of classes.

    With `any_labels`, a split whose labels are missing or out of range opens too, and `is_labelled` is false.
    """
    path, demand = Path(path), Demand(Shape(*shape), classes, any_labels)
    try:
        if path.is_dir():
            return _open_folder(path, demand)
        path.stat()
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot read it: {error.strerror}") from None
    if path.suffix.lower() != ".npz":
        raise InputError(f"{path}: give the folder that holds the dataset, or an .npz file")
    return read_npz(path, demand)


def _open_folder(root: Path, demand: Demand) -> Dataset:
    # Where torchvision and CIFAR-10's own archive put the files.
    inner = [folder for pattern in ("raw", "*/raw", "cifar-10-batches-bin") for folder in root.glob(pattern)]
    if dataset := _open_arrays(root, demand):
        return dataset
    found = [
        dataset for folder in sorted(inner) if folder.is_dir() and (dataset := _open_arrays(folder, demand))
    ]
    if len(found) > 1:
        raise InputError(
            f"{root}: it holds several datasets; choose one of {', '.join(d.source for d in found)}"
        )
    if dataset := found[0] if found else read_image_folders(root, demand):
        return dataset
    if any(root.glob("data_batch_1")) or any(root.glob("cifar-10-batches-py")):
        raise InputError(f"{root}: this is CIFAR-10's Python version, a pickle; get its binary version")
    raise InputError(f"{root}: no dataset found; expected {_FORMATS}")


def _open_arrays(folder: Path, demand: Demand) -> Dataset | None:
    files = sorted(file for file in folder.iterdir() if not file.name.startswith(".") and not file.is_dir())
    if dataset := read_idx(files, demand) or read_cifar(files, demand):
        return dataset
    archives = [file for file in files if file.suffix.lower() == ".npz"]
    if len(archives) > 1:
        raise InputError(f"{folder}: it holds several .npz files; name one, such as {archives[0]}")
    return read_npz(archives[0], demand) if archives else None


def generated_dataset(shape: Shape, classes: int, seed: int = 0) -> Dataset:
    """A small set that any network can learn: a coarse random pattern for each class, plus noise."""
    channels, height, width = shape = Shape(*shape)
    classes = min(classes, _GENERATED_CLASSES)

    def random_bytes(stream: int, count: int) -> NDArray[np.uint8]:
        # numpy keeps a bit generator's output the same for ever, but not that of its distributions.
        words = np.random.PCG64([seed % 2**64, stream]).random_raw(count // 8 + 1)
        return words.astype("<u8").view(np.uint8)[:count]

    @cache
    def pattern(label: int) -> NDArray[np.uint8]:
        rows, columns = min(height, _PATTERN_CELLS), min(width, _PATTERN_CELLS)
        cells = random_bytes(1 + label, rows * columns * channels).reshape(rows, columns, -1).astype(np.int64)
        # Colour is centred when it is scaled. Grey is not, so it is kept mostly dark, as MNIST is.
        levels = (cells if channels == 3 else cells**3 >> 16) * 3 // 4
        stretched = np.ix_(np.arange(height) * rows // height, np.arange(width) * columns // width)
        return np.asarray(levels[stretched], np.uint8)

    @cache
    def noise() -> NDArray[np.uint8]:
        return random_bytes(0, shape.size + _NOISE_OFFSETS) >> np.uint8(2)

    def read(rows: NDArray[np.intp]) -> NDArray[np.uint8]:
        images = np.empty((len(rows), height, width, channels), np.uint8)
        for image, row in zip(images, rows.tolist(), strict=True):
            offset = row * 40503 % _NOISE_OFFSETS  # an odd factor, so no two rows share an offset
            np.add(pattern(row % classes), noise()[offset : offset + shape.size].reshape(image.shape), image)
        return images

    def split(rows: NDArray[np.intp]) -> Split:
        return Split((rows % classes).astype(np.int32), rows, read, f"generated {shape} {seed}".encode())

    rows = np.arange(_GENERATED_TRAIN + _GENERATED_TEST)
    return Dataset("generated data", split(rows[:_GENERATED_TRAIN]), split(rows[_GENERATED_TRAIN:]))
