"""The order of examples, the validation split and augmentation."""

import numpy as np
import pytest

from shiftbnn import InputError
from shiftbnn.studies.train.data import ExampleStream, split_at_random, validation_count
from shiftbnn.workloads.datasets.splits import Split

PICTURE = np.arange(1, 25, dtype=np.float32).reshape(3, 4, 2)


def numbered(count):
    """Each example's label is its number, and all show the same picture."""
    rows = np.arange(count)
    return Split(rows.astype(np.int32), rows, lambda chosen: np.stack([PICTURE] * len(chosen)), b"")


def test_every_epoch_has_every_example_in_a_new_order():
    epochs = ExampleStream(numbered(50), seed=0).take(0, 200)[1].reshape(4, 50)
    assert (np.sort(epochs) == np.arange(50)).all()
    assert len({tuple(epoch) for epoch in [*epochs, np.arange(50)]}) == 5


def test_the_order_is_fixed_for_ever():
    """Checkpoints hold a step's number and rely on this."""
    assert ExampleStream(numbered(8), seed=1).take(0, 16)[1].tolist() == [
        6,
        0,
        7,
        4,
        2,
        1,
        5,
        3,
        6,
        3,
        2,
        0,
        7,
        5,
        4,
        1,
    ]
    assert split_at_random(numbered(20), 4)[0].labels.tolist() == [9, 14, 17, 18]


def test_a_stream_can_be_entered_anywhere():
    options = {"seed": 2**64 - 1, "flip": True, "shift": 1}
    images, labels = ExampleStream(numbered(7), **options).take(0, 40)
    later_images, later_labels = ExampleStream(numbered(7), **options).take(12, 20)
    assert (later_labels == labels[12:32]).all()
    assert (later_images == images[12:32]).all()


def test_augmentation_gives_every_shift_and_flip_and_nothing_else():
    padded = np.pad(PICTURE, ((1, 1), (1, 1), (0, 0)))
    crops = [padded[top : top + 3, left : left + 4] for top in range(3) for left in range(3)]
    images, _ = ExampleStream(numbered(10), 0, flip=True, shift=1).take(0, 400)
    assert {image.tobytes() for image in images} == {c[:, ::way].tobytes() for c in crops for way in (1, -1)}


def test_the_validation_split_shares_no_example_with_the_rest():
    held_out, rest = split_at_random(numbered(100), 30)
    assert len(held_out) == 30
    assert sorted([*held_out.labels, *rest.labels]) == list(range(100))


@pytest.mark.parametrize("wanted", [-1, 100, 2.5, 0.001, 0.999, float("nan"), float("inf")])
def test_impossible_validation_sizes(wanted):
    with pytest.raises(InputError, match="some of the 100 training examples, and not all"):
        validation_count(wanted, 100)
