"""Datasets that are held in memory whole: IDX, CIFAR-10's binary batches and .npz."""

from __future__ import annotations

import gzip
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.splits import NO_LABEL, Dataset, Demand, Split, checked_labels
from shiftbnn.workloads.graph import Shape
from shiftbnn.workloads.text import read_bytes

MAX_ARRAY_BYTES = 16 * 2**30

_IDX_NAME = re.compile(r"(|.*[-_])(train|t10k|test)-(images|labels)[-.]idx[13]-ubyte(?:\.gz)?")
_CIFAR_NAME = re.compile(r"(data_batch_\d+|test_batch)\.bin")
_CIFAR_SHAPE = Shape(3, 32, 32)
_CIFAR_TRAINING_BATCHES = 5
_NPZ_INPUTS = ("x", "images", "data", "inputs", "features")
_NPZ_LABELS = ("y", "labels", "targets", "target", "label")
_IDENTITY_EXAMPLES = 512


def read_idx(files: Sequence[Path], demand: Demand) -> Dataset | None:
    """The IDX set among one folder's files, if there is one."""
    found: dict[tuple[str, str], Path] = {}
    prefixes = set()
    for file in files:  # sorted, so a plain file comes before the archive that it was unpacked from
        if match := _IDX_NAME.fullmatch(file.name.lower()):
            prefixes.add(match[1])
            found.setdefault(("train" if match[2] == "train" else "t10k", match[3]), file)
    if len(prefixes) > 1:
        raise InputError(
            f"{files[0].parent}: it holds several IDX datasets; keep each in a folder of its own"
        )
    if not found:
        return None

    def split(role: str) -> Split | str:
        image_file, label_file = found.get((role, "images")), found.get((role, "labels"))
        if image_file is None:
            if label_file:
                raise InputError(f"{label_file}: its images, {role}-images-idx3-ubyte, are missing")
            return f"{role}-images-idx3-ubyte is missing"
        images = _fitted(_idx_array(image_file, dimensions=3), demand.shape, image_file)
        labels = _idx_array(label_file, dimensions=1) if label_file else None
        origin = label_file or image_file.with_name(f"{role}-labels-idx1-ubyte")
        return _split(images, checked_labels(labels, len(images), demand, origin))

    return Dataset(f"{files[0].parent} (IDX)", split("train"), split("t10k"))


def _idx_array(path: Path, dimensions: int) -> NDArray[np.uint8]:
    header = struct.Struct(f">I{dimensions}I")
    try:
        with path.open("rb") as raw:
            # By content, since browsers unpack a download and keep its name.
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            magic, *sizes = header.unpack(file.read(header.size))
            if magic != 0x800 + dimensions:
                raise InputError(
                    f"{path}: not an IDX file of {dimensions}-dimensional bytes: "
                    f"it starts with {magic:#010x}, not {0x800 + dimensions:#010x}"
                )
            size_bytes = _within_limit(math.prod(sizes), path)
            data = bytearray()
            while len(data) <= size_bytes and (chunk := file.read(2**22)):
                data += chunk
    except (struct.error, EOFError):
        raise InputError(f"{path}: the file is truncated; fetch it again") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if len(data) != size_bytes:
        problem = f"is truncated after {len(data):,}" if len(data) < size_bytes else "holds more"
        raise InputError(f"{path}: its header promises {size_bytes:,} bytes of data, but the file {problem}")
    return np.frombuffer(data, np.uint8).reshape(sizes)


def read_cifar(files: Sequence[Path], demand: Demand) -> Dataset | None:
    """The CIFAR-10 binary batches among one folder's files, if there are any."""
    batches = {match[1]: file for file in files if (match := _CIFAR_NAME.fullmatch(file.name.lower()))}
    if not batches:
        return None
    folder = files[0].parent
    test = batches.pop("test_batch", None)
    expected = [f"data_batch_{number + 1}" for number in range(max(len(batches), _CIFAR_TRAINING_BATCHES))]
    missing = [name for name in expected if name not in batches]
    if missing and not test:
        raise InputError(f"{folder}: {missing[0]}.bin is missing")
    return Dataset(
        f"{folder} (CIFAR-10)",
        f"{missing[0]}.bin is missing" if missing else _cifar_split([batches[n] for n in expected], demand),
        _cifar_split([test], demand) if test else "test_batch.bin is missing",
    )


def _cifar_split(files: Sequence[Path], demand: Demand) -> Split:
    record_bytes = 1 + _CIFAR_SHAPE.size
    images, labels = [], []
    for file in files:
        data = np.frombuffer(read_bytes(file, MAX_ARRAY_BYTES), np.uint8)
        if not data.size or data.size % record_bytes:
            raise InputError(
                f"{file}: the file is truncated or is no CIFAR-10 batch: "
                f"its {data.size:,} bytes are not a whole number of {record_bytes:,}-byte records"
            )
        records = data.reshape(-1, record_bytes)
        images.append(records[:, 1:].reshape(-1, *_CIFAR_SHAPE))
        labels.append(checked_labels(records[:, 0], len(records), demand, file))
    joined = np.concatenate(labels)
    if NO_LABEL in joined:
        joined[:] = NO_LABEL
    return _split(_fitted(np.concatenate(images).transpose(0, 2, 3, 1), demand.shape, files[0]), joined)


def read_npz(path: Path, demand: Demand) -> Dataset:
    try:
        with path.open("rb") as file, NpzFile(file, allow_pickle=False) as archive:
            members = archive.zip.infolist() if archive.zip else []
            _within_limit(sum(member.file_size for member in members), path)
            train = _npz_split(archive, ("train", "training", ""), demand, path)
            test = _npz_split(archive, ("test", "testing", "val", "valid", "validation"), demand, path)
            keys = ", ".join(map(repr, archive))
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
        raise InputError(f"{path}: the file is truncated or is no .npz archive") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    if train is None and test is None:
        raise InputError(f"{path}: it has the arrays {keys}; name them x_train, y_train, x_test and y_test")
    return Dataset(str(path), train or "it has no array x_train", test or "it has no array x_test")


def _npz_split(archive: Mapping[str, Any], roles: Sequence[str], demand: Demand, path: Path) -> Split | None:
    keys = {re.sub(r"[^a-z0-9]", "", key.lower()): key for key in archive}

    def find(role: str, words: Sequence[str]) -> str | None:
        return next((keys[key] for word in words for key in (word + role, role + word) if key in keys), None)

    for role in roles:
        if input_key := find(role, _NPZ_INPUTS):
            origin = f"{path}: array {input_key!r}"
            images = _fitted(
                _pixels_or_floats(_numbers(archive, input_key, path), origin), demand.shape, origin
            )
            label_key = find(role, _NPZ_LABELS)
            origin = f"{path}: array {label_key or f'y_{role}'.rstrip('_')!r}"
            labels = _class_numbers(_numbers(archive, label_key, path), origin) if label_key else None
            return _split(images, checked_labels(labels, len(images), demand, origin))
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


def _pixels_or_floats(array: NDArray[Any], origin: str) -> NDArray[Any]:
    if array.dtype.kind in "bf":
        with np.errstate(over="ignore"):
            floats = array.astype(np.float32, copy=False)
        if not np.isfinite(floats).all():
            raise InputError(f"{origin}: it has values that are NaN or infinite as float32")
        return floats
    if array.min() < 0 or array.max() > 255:
        raise InputError(
            f"{origin}: integers are pixels from 0 to 255, not {array.min()} to {array.max()}; "
            "save other values as floats"
        )
    return array.astype(np.uint8, copy=False)


def _class_numbers(array: NDArray[Any], origin: str) -> NDArray[Any]:
    if array.size == len(array):
        return array.reshape(-1).astype(np.uint8 if array.dtype == bool else array.dtype)
    if array.ndim == 2 and np.isin(array, (0, 1)).all() and (array.sum(axis=1) == 1).all():
        return np.asarray(array.argmax(axis=1))
    raise InputError(f"{origin}: its shape is {array.shape}; give class numbers or one-hot rows")


def _fitted(images: NDArray[Any], shape: Shape, origin: object) -> NDArray[Any]:
    """A channels-last view of examples that are stored channels last, channels first or flat."""
    if not len(images):
        raise InputError(f"{origin}: it holds no examples")
    stored = images.shape[1:] or (1,)
    if stored == (shape.height, shape.width, shape.channels):
        return images
    is_flat = shape.size == shape.channels
    if is_flat and math.prod(stored) == shape.size:
        # A flat input takes an image channel by channel, as an FC layer does.
        planes = images.transpose(0, 3, 1, 2) if len(stored) == 3 and stored[2] == 3 else images
        return planes.reshape(-1, 1, 1, shape.size)
    if shape in (stored, (1, *stored)) or stored == (shape.size,):
        return images.reshape(-1, *shape).transpose(0, 2, 3, 1)
    raise InputError(
        f"{origin}: its examples are {'×'.join(map(str, stored))}, "
        f"but the network's input is {shape} (channels × height × width)"
    )


def _split(images: NDArray[Any], labels: NDArray[np.int32]) -> Split:
    sample = images[:: math.ceil(len(images) / _IDENTITY_EXAMPLES)]
    return Split(labels, np.arange(len(images)), images.__getitem__, sample.tobytes())


def _within_limit(size_bytes: int, path: Path) -> int:
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(f"{path}: it claims {size_bytes:,} bytes; the limit is {MAX_ARRAY_BYTES >> 30} GiB")
    return size_bytes
