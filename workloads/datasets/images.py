"""Decodes one image into the pixels of a network's input, through Pillow."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, ImageOps, ImageStat

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.reading import Reading
from shiftbnn.workloads.graph import Shape

# Pillow hands EPS to Ghostscript, which would run it. The others it can name but not decode.
_NOT_READ = ("EPS", "BUFR", "GRIB", "HDF5", "MPEG", "WMF")
_LOW_BYTES = {  # for the raw modes of which Pillow keeps only each value's high byte
    f"{bands};16{order}": f"{bands};16{other}"
    for bands in ("RGB", "RGBA")
    for order, other in ("BL", "LB", "NB" if np.little_endian else "NL")
}
_SENSOR_BITS = 12  # larger values more likely belong to a dark picture of 16 bits
_LIGHT = 200  # content this bright would be lost on white


@cache
def formats() -> list[str]:
    Image.init()
    return [name for name in Image.ID if name not in _NOT_READ]


def suffixes() -> set[str]:
    return {suffix for suffix, name in Image.registered_extensions().items() if name in formats()}


@contextmanager
def _opened(path: Path) -> Iterator[ImageFile.ImageFile]:
    try:
        if not path.is_file():  # opening a pipe would wait for ever
            raise ValueError("it is no regular file")
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=formats()) as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # each of Pillow's decoders has errors of its own
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the image cannot be read: {cause}") from None


def is_image(path: Path) -> bool:
    with suppress(InputError), _opened(path):
        return True
    return False


def own_shape(path: Path) -> Shape:
    with _opened(path) as file:
        return Shape(1 if Image.getmodebase(file.mode) == "L" else 3, file.height, file.width)


def deep_range(paths: Iterable[Path]) -> tuple[float, float] | None:
    """Black and white for a set, if some of these images have more than 8 bits."""
    extremes: list[NDArray[Any]] = []
    for path in paths:
        with suppress(InputError), _opened(path) as file:  # a damaged one is reported when it is used
            if (values := _deep_values(file, path)) is not None:
                extremes.append(_extremes(values))
    return _range_for(np.concatenate(extremes)) if extremes else None


def decode(path: Path, shape: Shape, reading: Reading) -> NDArray[np.uint8]:
    """Upright, scaled to cover the network's input, and cropped to its centre."""
    with _opened(path) as file:
        image = _plain(file) if reading.plain_images else _visible(file, path, reading.deep_range)
        image = image.convert("RGB" if shape.channels == 3 else "L")
        image = ImageOps.fit(image, (shape.width, shape.height), Image.Resampling.BILINEAR)
    return np.asarray(image).reshape(shape.height, shape.width, shape.channels)


def _upright(file: Image.Image) -> Image.Image:
    return ImageOps.exif_transpose(file) or file


def _plain(file: Image.Image) -> Image.Image:
    image = _upright(file)
    return Image.fromarray((np.asarray(image) >> 8).astype(np.uint8)) if image.mode[0] == "I" else image


def _visible(file: ImageFile.ImageFile, path: Path, levels: tuple[float, float] | None) -> Image.Image:
    """In 8 bits and opaque."""
    if (values := _deep_values(file, path)) is None:
        image = _upright(file)
        if image.mode == "LAB":  # Pillow makes it grey only by way of RGB
            image = image.convert("RGB")
    else:
        black, white = levels or _range_for(_extremes(values))
        shares = np.nan_to_num((values.astype(float) - black) / (white - black)).clip(0, 1)
        image = Image.fromarray(np.rint(shares * 255).astype(np.uint8))
        if file.mode == "RGBA":
            image.putalpha(_upright(file).getchannel("A"))
    if not image.has_transparency_data:
        return image
    image = image.convert("RGBA")
    alpha = image.getchannel("A")
    if not alpha.getbbox():  # some writers leave the alpha channel at 0
        return image
    brightness = ImageStat.Stat(image.convert("L"), alpha).mean[0]
    if brightness == 0 and alpha.getextrema() != (255, 255):  # black ink: the picture is all in the alpha
        return alpha
    is_light = brightness > _LIGHT
    return Image.alpha_composite(Image.new("RGBA", image.size, "black" if is_light else "white"), image)


def _deep_values(file: ImageFile.ImageFile, path: Path) -> NDArray[Any] | None:
    """The upright values of an image with more than 8 bits, without alpha."""
    if file.mode[0] in "IF":
        return np.asarray(_upright(file))
    if not file.tile or not all(_raw_mode(tile.args) in _LOW_BYTES for tile in file.tile):
        return None
    with _opened(path) as again:
        again.tile = [tile._replace(args=_for_low_bytes(tile.args)) for tile in again.tile]
        low = np.asarray(_upright(again))
    return np.asarray(np.asarray(_upright(file), np.uint16) << 8 | low)[..., :3]


def _raw_mode(arguments: Any) -> str:
    return str(arguments[0] if isinstance(arguments, tuple) and arguments else arguments)


def _for_low_bytes(arguments: Any) -> Any:
    mode = _LOW_BYTES[_raw_mode(arguments)]
    return (mode, *arguments[1:]) if isinstance(arguments, tuple) else mode


def _extremes(values: NDArray[Any]) -> NDArray[Any]:
    finite = values[np.isfinite(values)]
    return np.array([finite.min(), finite.max()] if finite.size else [0, 0], values.dtype)


def _range_for(extremes: NDArray[Any]) -> tuple[float, float]:
    """From 0 to the least 2ⁿ − 1 that holds the values, since sensors fill 8, 10 or 12 of the 16 bits."""
    low, high = float(extremes.min()), float(extremes.max())
    if low < 0 or 0 < high < 0.5:
        return low, high if high > low else low + 1
    bits = max(int(np.ceil(high)).bit_length(), 1)
    return 0.0, float(2 ** (bits if bits <= _SENSOR_BITS else max(bits, 16)) - 1)
