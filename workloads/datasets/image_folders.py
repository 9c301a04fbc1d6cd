"""A folder of images with a sub-folder for each class. An image is decoded only when it is used."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Split, checked_labels
from shiftbnn.workloads.extras import require_extra
from shiftbnn.workloads.graph import Shape

_SUFFIXES = (".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "PPM", "TIFF", "WEBP")
_TRAIN_NAMES = ("train", "training")
_TEST_NAMES = ("val", "valid", "validation", "test", "testing")  # ImageNet's test set has no labels


def read_image_folders(root: Path, demand: Demand) -> Dataset | None:
    """The images under `root`, if there are any."""
    folders = {name.lower(): root / name for name in _sub_folders(root)}
    train_folder = next((folders[name] for name in _TRAIN_NAMES if name in folders), None)
    test_folder = next((folders[name] for name in _TEST_NAMES if name in folders), None)
    if not train_folder and not test_folder:
        train_folder = root
    train_files, test_files = (
        _images_under(folder) if folder else [] for folder in (train_folder, test_folder)
    )
    if not train_files and not test_files:
        return None
    require_extra("images", "PIL", root)
    if demand.shape.channels not in (1, 3):
        raise InputError(f"{root}: images have 1 or 3 channels, but the network's input is {demand.shape}")
    # Empty folders count, so that a part of a set keeps the labels of the whole.
    classes = _sub_folders(train_folder if train_folder and train_files else test_folder or root)
    if len(classes) > demand.classes and not demand.any_labels:
        raise InputError(
            f"{root}: it has {len(classes)} class folders, but the network has {demand.classes} classes"
        )
    train = _split(train_folder, train_files, classes, demand, "no images are in a folder named train")
    test = _split(test_folder, test_files, classes, demand, "no images are in a folder named val or test")
    if isinstance(train, str) and isinstance(test, str):
        raise InputError(train if train_files else test)
    return Dataset(f"{root} (images)", train, test, tuple(classes))


def _split(
    folder: Path | None, files: list[str], classes: Sequence[str], demand: Demand, absent: str
) -> Split | str:
    if folder is None or not files:
        return absent
    numbers = {name: number for number, name in enumerate(classes)}
    labels = np.array([numbers.get(file.partition("/")[0], -1) for file in files])
    if labels.min() < 0 and not demand.any_labels:
        stray = files[labels.argmin()]
        if "/" in stray:
            raise InputError(f"{(folder / stray).parent}: the training split has no class of this name")
        return f"{folder / stray} has no label; put each image in a sub-folder named after its class"

    def read(rows: NDArray[np.intp]) -> NDArray[np.uint8]:
        images = np.empty(
            (len(rows), demand.shape.height, demand.shape.width, demand.shape.channels), np.uint8
        )
        for image, row in zip(images, rows, strict=True):
            image[...] = _decode(folder / files[row], demand.shape)
        return images

    identity = os.fsencode("\0".join(files))
    return Split(
        checked_labels(labels, len(files), demand, folder), np.arange(len(files)), read, identity, files
    )


def _sub_folders(folder: Path) -> list[str]:
    with os.scandir(folder) as entries:
        return sorted(entry.name for entry in entries if entry.is_dir() and not _is_clutter(entry.name))


def _images_under(folder: Path, parents: frozenset[Path] = frozenset()) -> list[str]:
    """Sorted relative paths. Links are followed, except back to a folder above."""
    if (real := folder.resolve()) in parents:
        return []
    with os.scandir(folder) as scan:
        entries = sorted((entry.name, entry.is_dir()) for entry in scan if not _is_clutter(entry.name))
    files: list[str] = []
    for name, is_folder in entries:
        if is_folder:
            files += (f"{name}/{file}" for file in _images_under(folder / name, parents | {real}))
        elif name.lower().endswith(_SUFFIXES):
            files.append(name)
    return files


def _is_clutter(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _decode(path: Path, shape: Shape) -> NDArray[np.uint8]:
    """Upright, scaled to cover the network's input, and cropped to its centre."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path, formats=_FORMATS) as file:
            image = ImageOps.exif_transpose(file) or file
            if image.mode.startswith("I"):  # 16-bit grey, which convert() would clip
                image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
            image = image.convert("RGB" if shape.channels == 3 else "L")
            image = ImageOps.fit(image, (shape.width, shape.height), Image.Resampling.BILINEAR)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            f"{path}: the image cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None
    return np.asarray(image).reshape(shape.height, shape.width, shape.channels)
