"""Examples that are held in memory whole: what their values are, and how they fit a network's input."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.reading import Reading, Values
from shiftbnn.workloads.datasets.splits import Demand, Labels, Split
from shiftbnn.workloads.graph import Shape

MAX_ARRAY_BYTES = 16 * 2**30

_SAMPLE_EXAMPLES = 512
_FEWEST_PIXELS = 49  # in a flat example; fewer values are features
_LARGEST_COUNT = 16  # pixels use far more of their range


def within_limit(size_bytes: int, origin: object) -> int:
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(
            f"{origin}: it claims {size_bytes:,} bytes; the limit is {MAX_ARRAY_BYTES >> 30} GiB"
        )
    return size_bytes


def array_split(
    examples: NDArray[Any], labels: Labels, demand: Demand, origin: object, values: Values | None = None
) -> Split:
    """Give `values` where the format says what they are."""
    if not len(examples):
        raise InputError(f"{origin}: it holds no examples")
    shape = demand.shape or _own_shape(examples.shape[1:])
    fitted = _channels_last(examples, shape, demand.reading)
    if fitted is None:
        raise InputError(
            f"{origin}: its examples are {'×'.join(map(str, examples.shape[1:] or (1,)))}, "
            f"but the network's input is {shape} (channels × height × width)"
        )
    sample = fitted[:: math.ceil(len(fitted) / _SAMPLE_EXAMPLES)]
    values = values or _kind_of_values(sample, shape, is_stored_flat=examples.ndim <= 2)
    return Split(labels, np.arange(len(fitted)), fitted.__getitem__, sample.tobytes(), values=values)


def shape_of(*splits: Split | str) -> Shape:
    split = next(split for split in splits if isinstance(split, Split))
    height, width, channels = split.read(split.rows[:1]).shape[1:]
    return Shape(channels, height, width)


def _kind_of_values(sample: NDArray[Any], shape: Shape, *, is_stored_flat: bool) -> Values:
    if sample.dtype != np.uint8:
        return Values.REALS if sample.dtype.kind == "f" else Values.INTEGERS
    is_picture = min(shape.height, shape.width) > 1 or (shape.size == shape.channels and not is_stored_flat)
    if is_picture:
        are_pixels = sample.max() > _LARGEST_COUNT
    else:  # word counts have many columns and some large values too, but most of theirs are small
        are_pixels = shape.size >= _FEWEST_PIXELS and sample.sum() > _LARGEST_COUNT * np.count_nonzero(sample)
    return Values.PIXELS if are_pixels else Values.BYTES


def _own_shape(stored: tuple[int, ...]) -> Shape:
    match stored:
        case (height, width):
            return Shape(1, height, width)
        case (height, width, 1 | 3 | 4 as channels):
            return Shape(channels, height, width)
        case (channels, height, width):
            return Shape(channels, height, width)
    return Shape(math.prod(stored))


def _channels_last(examples: NDArray[Any], shape: Shape, reading: Reading) -> NDArray[Any] | None:
    """A view of examples that are stored channels last, channels first or flat. Sides of 1 may be absent."""
    stored, last = examples.shape[1:], (shape.height, shape.width, shape.channels)
    if math.prod(stored) != shape.size:
        return None
    prefer_first = reading.channels_first
    if reading.example_dims and _long_sides(stored) == _long_sides(reading.example_dims):
        return (
            examples.reshape(-1, *shape).transpose(0, 2, 3, 1)
            if prefer_first
            else examples.reshape(-1, *last)
        )
    if shape.size == shape.channels:
        # A flat input takes an image channel by channel, as an FC layer does.
        is_colour_last = len(stored) == 3 and stored[2] == 3 and not (prefer_first and stored[0] == 3)
        return (examples.transpose(0, 3, 1, 2) if is_colour_last else examples).reshape(-1, *last)
    fits_last = _long_sides(stored) == _long_sides(last)
    fits_first = _long_sides(stored) in (_long_sides(shape), [shape.size])
    if prefer_first is False and _long_sides(stored) == [shape.size]:
        return examples.reshape(-1, *last)
    if fits_last and not (fits_first and (prefer_first or stored == shape != last)):
        return examples.reshape(-1, *last)
    return examples.reshape(-1, *shape).transpose(0, 2, 3, 1) if fits_first else None


def _long_sides(sides: tuple[int, ...]) -> list[int]:
    return [side for side in sides if side != 1]
