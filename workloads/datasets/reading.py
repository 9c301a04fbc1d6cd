"""How a dataset's values become a network's inputs. A checkpoint keeps this, to read other sets alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, StrEnum, auto
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from shiftbnn.errors import InputError, option

Numbers = float | Sequence[float]


class Values(Enum):
    """What a split's stored values are."""

    PIXELS = auto()  # from 0 to 255
    BYTES = auto()  # whole numbers from 0 to 255 that do not look like pixels
    INTEGERS = auto()
    REALS = auto()


class Rule(StrEnum):
    """A way to choose a scaling from the values. What it does not name stays as it is."""

    AUTOMATIC = "automatic"  # for a new run: pixels are scaled, and features are standardised if need be
    PIXELS = "pixels"  # what looks like pixels is scaled
    BYTES = "bytes"  # all integers are pixels


class Scaling(Struct, frozen=True):
    """(x · scale − mean) / deviation, with one mean and deviation, or one for each channel."""

    scale: float = 1.0
    mean: tuple[float, ...] = (0.0,)
    deviation: tuple[float, ...] = (1.0,)

    @classmethod
    def given(cls, scale: float | None, mean: Numbers | None, deviation: Numbers | None) -> Scaling | None:
        """From the user's options; None if there are none."""
        if scale is None and mean is None and deviation is None:
            return None
        scales = _checked("input_scale", 1.0 if scale is None else scale, may_be_zero=False)
        if len(scales) != 1:
            raise InputError(f"{option('input_scale')} is {scale}; it must be one number")
        return cls(
            scales[0],
            _checked("input_mean", 0.0 if mean is None else mean, may_be_zero=True),
            _checked("input_deviation", 1.0 if deviation is None else deviation, may_be_zero=False),
        )

    @classmethod
    def of_pixels(cls, channels: int) -> Scaling:
        return cls(mean=(128.0,), deviation=(64.0,)) if channels == 3 else cls(deviation=(255.0,))

    @classmethod
    def standardising(cls, chunks: Sequence[NDArray[Any]]) -> Scaling:
        """Gives each channel, the last axis, a mean of 0 and a deviation of 1. A constant one becomes 0."""
        rows = [chunk.reshape(-1, chunk.shape[-1]) for chunk in chunks]
        count, first = sum(map(len, rows)), rows[0][0].astype(float)
        mean = first + sum((part - first).sum(axis=0) for part in rows) / count
        deviation = np.sqrt(sum(np.square(part - mean).sum(axis=0) for part in rows) / count)
        return cls(1.0, tuple(mean.tolist()), tuple(np.where(deviation > 0, deviation, 1).tolist()))

    def for_channels(self, channels: int, *, of_pixels: bool) -> Scaling:
        """Checks the count of values. A flat input takes pixels one colour after the other."""

        def fitted(name: str, values: tuple[float, ...]) -> tuple[float, ...]:
            if len(values) in (1, channels):
                return values
            if of_pixels and len(values) == 3 and channels % 3 == 0:
                return tuple(np.repeat(values, channels // 3).tolist())
            raise InputError(
                f"{option(name)} has {len(values)} values; give one, or one for each channel or feature "
                f"of the network's input, which has {channels:,}"
            )

        return Scaling(self.scale, fitted("input_mean", self.mean), fitted("input_deviation", self.deviation))

    def apply(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """`values` have their channels last."""
        scaled = values.astype(np.result_type(values, np.float32), order="C")
        with np.errstate(over="ignore"):
            if self.scale != 1:
                scaled *= self.scale
            if any(self.mean):
                scaled -= np.array(self.mean, scaled.dtype)
            if self.deviation != (1,):
                scaled /= np.array(self.deviation, scaled.dtype)
            return scaled.astype(np.float32, copy=False)

    def __str__(self) -> str:
        def written(values: tuple[float, ...], name: str) -> str:
            listed = ", ".join(f"{value:.4g}" for value in values[:3])
            return listed if len(values) == 1 else f"[{listed}]" if len(values) <= 3 else name

        text = "x" if self.scale == 1 else f"x · {self.scale:.4g}"
        if any(self.mean):
            text = f"({text} − {written(self.mean, 'mean')})"
        return text if self.deviation == (1,) else f"{text} / {written(self.deviation, 'deviation')}"


class Reading(Struct, frozen=True, omit_defaults=True):
    """What the files leave open. `Dataset.reading` has the answers that one set gave."""

    scaling: Scaling | Rule = Rule.AUTOMATIC
    regression: bool = False  # labels are real targets
    channels_first: bool | None = None  # for arrays that fit the input either way
    example_dims: tuple[int, ...] = ()  # of a model file's input; such arrays are in just that order
    targets: tuple[str, ...] = ()  # columns of a table, by heading or by number from 1
    headings: tuple[str, ...] = ()  # of the training table; each is empty if it had no header
    features: tuple[int, ...] = ()  # its columns that are inputs, from 0
    numbers_name_classes: bool | None = None  # a table's labels, such as -1 and 1, are no class numbers
    deep_range: tuple[float, float] | None = None  # black and white in 16-bit and float images
    plain_images: bool = False  # as in release 0.1: fixed folder names, no alpha, the top byte of 16 bits

    def has_targets(self, names: Sequence[str]) -> bool:
        """Whether a user's names or numbers stand for the same columns."""
        columns = [(heading.casefold(), str(number)) for number, heading in enumerate(self.headings, 1)]
        numbers = {name: number for heading, number in columns for name in (heading, number)}
        given, own = (",".join(each).casefold().split(",") for each in (names, self.targets))
        return [numbers.get(n.strip(), n) for n in given] == [numbers.get(n.strip(), n) for n in own]


READING_OF_FIRST_RELEASE = Reading(Rule.BYTES, numbers_name_classes=False, plain_images=True)


def _checked(name: str, given: Numbers, *, may_be_zero: bool) -> tuple[float, ...]:
    try:
        values = tuple(np.asarray(given, float).reshape(-1).tolist())
    except (TypeError, ValueError):
        values = ()
    if not values or not all(math.isfinite(value) and (may_be_zero or value > 0) for value in values):
        rule = "finite" if may_be_zero else "above 0"
        raise InputError(f"{option(name)} is {given}; it takes numbers that are {rule}")
    return values
