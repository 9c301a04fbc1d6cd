"""Find a dataset on disk, or make one up."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.cifar import cifar_version, read_cifar
from shiftbnn.workloads.datasets.folders import Folder, listing, scan
from shiftbnn.workloads.datasets.idx import holds_idx, read_idx
from shiftbnn.workloads.datasets.image_folders import ImageTree, read_image_folders
from shiftbnn.workloads.datasets.npz import read_npz
from shiftbnn.workloads.datasets.reading import Reading, Rule
from shiftbnn.workloads.datasets.scaling import scaled
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Labels, Split
from shiftbnn.workloads.datasets.tables import find_tables, is_table_name, read_tables
from shiftbnn.workloads.graph import Shape

_FORMATS = (
    "IDX files (train-images-idx3-ubyte), CIFAR's batches (data_batch_1), an .npz file, train.csv, "
    "or images with a sub-folder for each class"
)
_DEFAULT_READING = Reading()

_GENERATED_TRAIN, _GENERATED_TEST = 1024, 256
_GENERATED_CLASSES = 10  # more could not be learnt from so few examples
_PATTERN_CELLS = 7
_NOISE_OFFSETS = 2**16


def open_dataset(
    path: str | os.PathLike[str],
    shape: Shape | None,
    outputs: int | None,
    *,
    any_labels: bool = False,
    reading: Reading = _DEFAULT_READING,
) -> Dataset:
    """The dataset at `path`, checked against a network's input shape and number of outputs, if given.

    With `any_labels`, a split whose labels are missing or out of range opens too, and `is_labelled` is false.
    """
    path, demand = Path(path), Demand(shape and Shape(*shape), outputs, any_labels, reading)
    try:
        dataset = _open_folder(path, demand) if path.is_dir() else _open_file(path, demand)
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot read it: {error.strerror}") from None
    is_users_choice = reading.targets and reading.scaling is Rule.AUTOMATIC
    if is_users_choice and not dataset.is_table and not dataset.source.endswith("(CIFAR-100)"):
        raise InputError(f"{dataset.source}: {option('target')} names a table's column, and this is no table")
    return scaled(dataset)


def _open_file(path: Path, demand: Demand) -> Dataset:
    path.stat()
    if path.suffix.lower() == ".npz":
        return read_npz(path, demand)
    if is_table_name(path.name):
        return read_tables(path, path, None, demand)
    raise InputError(
        f"{path}: give the folder that holds the dataset, unpacked, or a .csv, .tsv or .npz file"
    )


def _open_folder(root: Path, demand: Demand) -> Dataset:
    """Of several formats, the least likely to be there by chance wins."""
    top = Folder(root, listing(root)[0], [])
    if dataset := _open_standard(top, demand) or _open_npz(top, demand):
        return dataset
    tree = scan(root)
    if dataset := _open_standard(tree, demand):
        return dataset
    images = ImageTree.of(tree, demand)
    if not (images.count and images.has_classes):
        if any(tables := find_tables(tree)):
            return read_tables(root, *tables, demand)
        if dataset := _open_npz(tree, demand):
            return dataset
    if images.count:
        return read_image_folders(images, demand)
    raise InputError(f"{root}: no dataset found; expected {_FORMATS}")


def _open_standard(tree: Folder, demand: Demand) -> Dataset | None:
    """IDX or CIFAR, in any folder of the tree."""
    idx = [folder for folder in tree.walk() if holds_idx(folder.files)]
    cifar = [(each, version) for each in tree.walk() if (version := cifar_version(each.path, each.files))]
    binary = {version.title for _, version in cifar if version.suffix}
    cifar = [(folder, version) for folder, version in cifar if version.suffix or version.title not in binary]
    if len(found := idx + [folder for folder, _ in cifar]) > 1:
        choices = ", ".join(str(folder.path) for folder in found[:8])
        raise InputError(f"{tree.path}: it holds several datasets; choose one of {choices}")
    if idx:
        return read_idx(idx[0].path, idx[0].files, demand)
    return read_cifar(found[0].path, found[0].files, cifar[0][1], demand) if cifar else None


def _open_npz(tree: Folder, demand: Demand) -> Dataset | None:
    archives = [f.path / name for f in tree.walk() for name in f.files if name.lower().endswith(".npz")]
    if len(archives) > 1:
        raise InputError(f"{tree.path}: it holds several .npz files; name one, such as {archives[0]}")
    return read_npz(archives[0], demand) if archives else None


def generated_dataset(
    shape: Shape, outputs: int, seed: int = 0, reading: Reading = _DEFAULT_READING
) -> Dataset:
    """A small set that any network can learn: a coarse random pattern for each class, plus noise."""
    channels, height, width = shape = Shape(*shape)
    classes = _GENERATED_CLASSES if reading.regression else min(outputs, _GENERATED_CLASSES)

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
        labels: Labels = (rows % classes).astype(np.int32)
        if reading.regression:  # each pattern stands for a level, from -1 to 1
            labels = (labels[:, None] + np.arange(outputs)) % classes * 2 / (classes - 1) - 1
        return Split(labels, rows, read, f"generated {shape} {seed}".encode())

    rows = np.arange(_GENERATED_TRAIN + _GENERATED_TEST)
    train, test = split(rows[:_GENERATED_TRAIN]), split(rows[_GENERATED_TRAIN:])
    return scaled(Dataset("generated data", shape, train, test, reading))
