"""Images with a sub-folder for each class. An image is decoded only when it is used."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError, counted
from shiftbnn.workloads.datasets.folders import ROLES, Folder, role_of
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Split, checked_labels
from shiftbnn.workloads.extras import require_extra

_PLAIN_SUFFIXES = {".bmp", ".gif", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
_TEXT_SUFFIXES = {".csv", ".json", ".md", ".tsv", ".txt", ".xml"}  # not worth a look inside
_SAMPLE_IMAGES = 128  # that set the range of 16-bit and float images


@dataclass(frozen=True, eq=False)
class ImageTree:
    path: Path
    images: list[str]  # those directly in it
    others: list[str]
    folders: list[ImageTree]

    @classmethod
    def of(cls, folder: Folder, demand: Demand) -> ImageTree:
        is_image = _image_test(demand)

        def sort(folder: Folder) -> ImageTree:
            tree = cls(folder.path, [], [], [sort(inner) for inner in folder.folders])
            for name in folder.files:
                (tree.images if is_image(folder.path, name) else tree.others).append(name)
            return tree

        return sort(folder)

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def count(self) -> int:
        return len(self.images) + sum(folder.count for folder in self.folders)

    @cached_property
    def filled(self) -> list[ImageTree]:
        return [folder for folder in self.folders if folder.count]

    @property
    def is_sorted(self) -> bool:
        """Whether most of its images are in sub-folders."""
        return 2 * len(self.images) < self.count

    @property
    def has_classes(self) -> bool:
        top = _unwrapped(self)
        return len(top.filled) > 1 or bool(_split_folders(top))

    @property
    def inner_classes(self) -> list[ImageTree]:
        """The classes that it would have, if it were given as the dataset. One alone does not count."""
        folder = self
        while folder.is_sorted and len(folder.filled) == 1:
            (folder,) = folder.filled
        return folder.filled if folder.is_sorted else []

    def all_images(self) -> list[str]:
        """Relative paths, sorted folder by folder."""
        entries = [(name, [name]) for name in self.images]
        entries += [(f.name, [f"{f.name}/{file}" for file in f.all_images()]) for f in self.folders]
        return [file for _, files in sorted(entries) for file in files]

    def all_others(self) -> list[str]:
        return self.others + [name for folder in self.folders for name in folder.all_others()]


def read_image_folders(root: ImageTree, demand: Demand) -> Dataset:
    require_extra("images", "PIL", root.path)
    from shiftbnn.workloads.datasets import images

    if demand.reading.regression and not demand.any_labels:
        raise InputError(f"{root.path}: image folders have classes, and no real targets; use an .npz file")
    is_plain = demand.reading.plain_images
    train_folder, test_folder = _by_fixed_names(root) if is_plain else _train_and_test(_unwrapped(root))
    first = train_folder or test_folder or root
    # Empty folders count, so that a part of a set keeps the labels of the whole.
    classes = [folder.name for folder in first.folders]
    doubts = () if is_plain else _doubts_about_classes(first)
    if len(classes) > demand.classes and not demand.any_labels:
        raise InputError(
            f"{first.path}: it has {len(classes)} class folders, but the network has {demand.classes} classes"
        )
    sample = [first.path / file for file in first.all_images()[:: -(-first.count // _SAMPLE_IMAGES)]]
    shape, reading = demand.shape or images.own_shape(sample[0]), demand.reading
    if shape.channels not in (1, 3):
        raise InputError(f"{root.path}: images have 1 or 3 channels, but the network's input is {shape}")
    if reading.deep_range is None and not reading.plain_images:
        reading = msgspec.structs.replace(reading, deep_range=images.deep_range(sample))

    def split(folder: ImageTree | None, names: str) -> Split | str:
        if folder is None:
            return f"no images are in a folder named {names}"
        return _split(folder, classes, demand, lambda path: images.decode(path, shape, reading))

    train, test = split(train_folder, "train"), split(test_folder, "val or test")
    if isinstance(train, str) and isinstance(test, str):
        raise InputError(train if train_folder else test)
    used = [f for f, each in ((train_folder, train), (test_folder, test)) if f and isinstance(each, Split)]
    warnings = (*_skipped(root, used), *doubts)
    return Dataset(f"{root.path} (images)", shape, train, test, reading, tuple(classes), warnings)


def _doubts_about_classes(split: ImageTree) -> tuple[str, ...]:
    """A class may keep its images in folders, but so does a set that was mistaken for a class."""
    nested = [folder for folder in split.filled if folder.inner_classes]
    for folder in nested:
        siblings = {other.name for other in split.filled if other is not folder}
        if siblings == {inner.name for inner in folder.inner_classes}:
            copy = folder.inner_classes[0].path.parent
            raise InputError(f"{split.path}: it holds its classes twice; give {copy} instead")
    if not nested:
        return ()
    first, second, *_ = nested[0].inner_classes
    doubt = (
        f"{nested[0].name!r} was taken as one class, though it has folders such as {first.name!r} and "
        f"{second.name!r}; if those are the classes, give {first.path.parent} instead"
    )
    if role_of(first.name) and role_of(second.name):
        doubt = (
            f"the splits inside {nested[0].path} were merged; a split holds its classes, as in train/CLASS/"
        )
    return (doubt,)


def _image_test(demand: Demand) -> Callable[[Path, str], bool]:
    """By the suffix, or where Pillow does not know it, by the contents."""
    if demand.reading.plain_images or find_spec("PIL") is None:
        return lambda _, name: _suffix(name) in _PLAIN_SUFFIXES
    from shiftbnn.workloads.datasets import images

    known = images.suffixes() | _PLAIN_SUFFIXES
    return lambda folder, name: (
        _suffix(name) in known or (_suffix(name) not in _TEXT_SUFFIXES and images.is_image(folder / name))
    )


def _suffix(name: str) -> str:
    return name[name.rfind(".") :].lower() if "." in name else ""


def _split_folders(parent: ImageTree) -> list[ImageTree]:
    """Its sub-folders that are splits. A class may be named train too, but it holds images, not classes."""
    named = [folder for folder in parent.filled if role_of(folder.name)]
    roles, others = {role_of(folder.name) for folder in named}, len(parent.filled) - len(named)
    if not others and len(roles) == len(named):
        return named
    if {"train", "test"} <= {folder.name.lower() for folder in named} and others < len(named):
        return named
    with_classes = [folder for folder in parent.filled if folder.inner_classes]
    is_lone_split = len(named) == 1 and named[0] in with_classes and 1 in (others, len(with_classes))
    has_classes = any(folder.is_sorted for folder in named)
    return named if has_classes and (len(roles) > 1 or is_lone_split) else []


def _sets_within(folder: ImageTree) -> list[ImageTree]:
    """The topmost folders that have several splits."""
    splits = _split_folders(folder)
    if len(splits) > 1 and any(split.is_sorted for split in splits):
        return [folder]
    return [found for inner in folder.filled for found in _sets_within(inner)]


def _unwrapped(folder: ImageTree) -> ImageTree:
    """Goes down through the folders that an archive put around the splits or classes."""
    while folder.is_sorted and not _split_folders(folder):
        sets = _sets_within(folder)
        if len(sets) > 1:
            choices = ", ".join(str(inner.path) for inner in sets[:5])
            raise InputError(f"{folder.path}: it holds several datasets; choose one, such as {choices}")
        inner, *siblings = sets or folder.filled
        if siblings or not inner.is_sorted:
            break
        folder = inner
    return folder


def _train_and_test(top: ImageTree) -> tuple[ImageTree | None, ImageTree | None]:
    splits = _split_folders(top)
    if not splits:
        return top, None
    by_role = {role: [folder for folder in splits if role_of(folder.name) == role] for role in ROLES}
    for role, folders in by_role.items():
        by_role[role] = [f for f in folders if f.name.lower() == role] or folders
    if len(by_role["train"]) > 1:
        names = " and ".join(folder.name for folder in by_role["train"])
        raise InputError(f"{top.path}: {names} could each be the training split; name one of them train")
    train = _inside_split(by_role["train"][0], ()) if by_role["train"] else None
    classes = [folder.name for folder in train.folders] if train else ()
    tests = [_inside_split(folder, classes) for folder in by_role["val"] + by_role["test"]]
    return train, min(tests, key=lambda folder: not folder.is_sorted, default=None)


def _by_fixed_names(root: ImageTree) -> tuple[ImageTree | None, ImageTree | None]:
    folders = {folder.name.lower(): folder for folder in root.filled}
    train, test = (
        next((folders[name] for name in names if name in folders), None)
        for names in (("train", "training"), ("val", "valid", "validation", "test", "testing"))
    )
    return (train, test) if train or test else (root, None)


def _inside_split(folder: ImageTree, classes: Sequence[str]) -> ImageTree:
    """As in seg_train/seg_train/ and train/images/."""
    while len(folder.filled) == 1 and not folder.images and folder.filled[0].name not in classes:
        inner = folder.filled[0]
        if len(inner.filled) < 2 and inner.name not in (folder.name, "images"):
            break
        folder = inner
    return folder


def _split(
    folder: ImageTree, classes: Sequence[str], demand: Demand, decode: Callable[[Path], NDArray[np.uint8]]
) -> Split | str:
    files, path = folder.all_images(), folder.path
    numbers = {name: number for number, name in enumerate(classes)}
    labels = np.array([numbers.get(file.partition("/")[0], -1) for file in files])
    if labels.min() < 0 and not demand.any_labels:
        stray = files[labels.argmin()]
        if "/" in stray:
            raise InputError(f"{(path / stray).parent}: the training split has no class of this name")
        return f"{path / stray} has no label; put each image in a sub-folder named after its class"
    return Split(
        checked_labels(None if demand.reading.regression else labels, len(files), demand, path),
        np.arange(len(files)),
        lambda rows: np.stack([decode(path / files[row]) for row in rows]),
        os.fsencode("\0".join(files)),
        files,
    )


def _skipped(root: ImageTree, used: Sequence[ImageTree]) -> tuple[str, ...]:
    notes = []
    kinds = Counter(_suffix(name) or "without a suffix" for folder in used for name in folder.all_others())
    if kinds:
        listed = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common(4))
        notes.append(f"skipped {counted(kinds.total(), 'file')} that cannot be read as images: {listed}")
    if unused := root.count - sum(folder.count for folder in used):
        where = " and ".join(str(folder.path) for folder in used)
        notes.append(f"skipped {counted(unused, 'image')} outside {where}")
    return tuple(notes)
