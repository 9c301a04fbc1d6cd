"""Which examples a step sees: the validation split, each epoch's order, and augmentation.

All chance here is the raw output of PCG64, which numpy keeps the same for ever, unlike its distributions.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from shiftbnn.errors import InputError, option
from shiftbnn.workloads.datasets.splits import Labels, Split

_ORDER, _HOLD_OUT = 0x0DE2, 0x401D  # tell these streams from others with the same seed
_FIELD = np.uint64(0xFFF)


def _keys(count: int, *stream: int) -> NDArray[np.uint64]:
    return np.random.PCG64(stream).random_raw(count)


def split_at_random(split: Split, count: int) -> tuple[Split, Split]:
    """`count` examples and the rest. No seed changes the choice, so that runs can be compared."""
    order = _keys(len(split), _HOLD_OUT).argsort(kind="stable")
    return split.subset(np.sort(order[:count])), split.subset(np.sort(order[count:]))


def at_most(split: Split, count: int | None) -> Split:
    return split if count is None or count >= len(split) else split_at_random(split, count)[0]


def validation_count(wanted: float, available: int) -> int:
    """`wanted` is a number of examples, or below 1 a share of them."""
    count = round(wanted * available) if 0 < wanted < 1 else wanted
    if not 0 <= count < available or count != int(count) or (wanted and not count):
        raise InputError(
            f"{option('validation')} is {wanted:g}; it must be a number of examples or a share such as 0.1 "
            f"that holds out some of the {available:,} training examples, and not all"
        )
    return int(count)


class ExampleStream:
    """Epoch after epoch, each shuffled anew. A batch may span two, so no example is ever dropped."""

    def __init__(self, split: Split, seed: int, *, flip: bool = False, shift: int = 0) -> None:
        self._split, self._seed, self._flip, self._shift = split, seed, flip, shift
        self._epoch = -1
        self._order, self._chance = np.empty(0, np.intp), np.empty(0, np.uint64)

    def take(self, first: int, count: int) -> tuple[NDArray[np.float32], Labels]:
        """The images and labels at these places, counted from the start of the run."""
        indices, chances = [], []
        while count:
            epoch, place = divmod(first, len(self._split))
            self._enter(epoch)
            indices.append(self._order[place : place + count])
            chances.append(self._chance[indices[-1]])
            first, count = first + len(indices[-1]), count - len(indices[-1])
        images, labels = self._split.batch(np.concatenate(indices))
        return self._augmented(images, np.concatenate(chances)), labels

    def _enter(self, epoch: int) -> None:
        if epoch != self._epoch:
            keys, self._chance = _keys(2 * len(self._split), _ORDER, epoch, self._seed).reshape(2, -1)
            self._epoch, self._order = epoch, keys.argsort(kind="stable")

    def _augmented(self, images: NDArray[np.float32], chance: NDArray[np.uint64]) -> NDArray[np.float32]:
        if shift := self._shift:
            count, height, width, channels = images.shape
            padded = np.zeros((count, height + 2 * shift, width + 2 * shift, channels), np.float32)
            padded[:, shift:-shift, shift:-shift] = images
            fields = ((chance >> np.uint64(low) & _FIELD).astype(np.intp) for low in (0, 12))
            top, left = (field * (2 * shift + 1) >> 12 for field in fields)
            windows = sliding_window_view(padded, (1, height, width, channels))
            images = windows[np.arange(count), top, left, 0, 0]
        if self._flip:
            mirrored = (chance >> np.uint64(63)).astype(bool)
            images[mirrored] = images[mirrored].take(np.arange(images.shape[2])[::-1], axis=2)
        return images
