"""IDX files, the format of MNIST and its kin."""

from __future__ import annotations

import gzip
import math
import re
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.arrays import array_split, shape_of, within_limit
from shiftbnn.workloads.datasets.reading import Values
from shiftbnn.workloads.datasets.splits import Dataset, Demand, Split, checked_labels

_NAME = re.compile(r"(|.*[-_])(train|t10k|test)-(images|labels)[-.]idx[13]-ubyte(?:\.gz)?")


def holds_idx(names: Sequence[str]) -> bool:
    return any(_NAME.fullmatch(name.lower()) for name in names)


def read_idx(folder: Path, names: Sequence[str], demand: Demand) -> Dataset:
    found: dict[tuple[str, str], Path] = {}
    prefixes = set()
    for name in names:  # sorted, so a plain file comes before the archive that it was unpacked from
        if match := _NAME.fullmatch(name.lower()):
            prefixes.add(match[1])
            found.setdefault(("train" if match[2] == "train" else "t10k", match[3]), folder / name)
    if len(prefixes) > 1:
        raise InputError(f"{folder}: it holds several IDX datasets; keep each in a folder of its own")

    def split(role: str) -> Split | str:
        image_file, label_file = found.get((role, "images")), found.get((role, "labels"))
        if image_file is None:
            if label_file:
                raise InputError(f"{label_file}: its images, {role}-images-idx3-ubyte, are missing")
            return f"{role}-images-idx3-ubyte is missing"
        images = _array(image_file, dimensions=3)
        numbers = _array(label_file, dimensions=1) if label_file else None
        origin = label_file or image_file.with_name(f"{role}-labels-idx1-ubyte")
        labels = checked_labels(numbers, len(images), demand, origin)
        return array_split(images, labels, demand, image_file, Values.PIXELS)

    train, test = split("train"), split("t10k")
    return Dataset(f"{folder} (IDX)", shape_of(train, test), train, test, demand.reading)


def _array(path: Path, dimensions: int) -> NDArray[np.uint8]:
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
            size_bytes = within_limit(math.prod(sizes), path)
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
