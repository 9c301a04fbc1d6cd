"""Which values are pixels, and which way round an array lies."""

import numpy as np
import pytest

from shiftbnn.errors import InputError
from shiftbnn.workloads.datasets.dataset import open_dataset
from shiftbnn.workloads.datasets.reading import READING_OF_FIRST_RELEASE, Reading, Scaling
from shiftbnn.workloads.datasets.summary import Summary
from shiftbnn.workloads.graph import Shape

RANDOM = np.random.default_rng(0)
DIGITS = RANDOM.integers(0, 256, (20, 784)) * (RANDOM.random((20, 784)) < 0.2)
WORDS = np.minimum(RANDOM.zipf(2, (20, 784)) - 1, 200)
COUNTS = RANDOM.integers(0, 6, (20, 4))


def seen(folder, examples, shape, **options):
    np.savez(folder / "set.npz", x=examples)
    dataset = open_dataset(folder / "set.npz", shape, 2, any_labels=True, **options)
    return dataset.train.batch(range(len(examples)))[0], dataset.reading


@pytest.mark.parametrize(
    ("examples", "shape", "divisor"),
    [
        (DIGITS, Shape(784), 255),
        (DIGITS.reshape(20, 28, 28), Shape(784), 255),
        (DIGITS // 8, Shape(1, 28, 28), 255),
        (DIGITS.astype(float), Shape(784), 1),
        ((DIGITS > 0).astype(np.uint8), Shape(1, 28, 28), 1),
        (WORDS, Shape(784), 1),
        (COUNTS, Shape(4), 1),
        (COUNTS.astype(np.uint8)[:, :3] * 20, Shape(3), 1),
    ],
)
def test_only_pixels_are_divided(tmp_path, examples, shape, divisor):
    assert np.allclose(seen(tmp_path, examples, shape)[0].ravel(), examples.ravel() / divisor)


def test_a_later_set_is_scaled_as_the_first_was(tmp_path):
    of_pixels, of_words = (seen(tmp_path, first, Shape(784))[1] for first in (DIGITS, WORDS))
    assert seen(tmp_path, WORDS, Shape(784), reading=of_pixels)[0].max() == pytest.approx(WORDS.max() / 255)
    assert seen(tmp_path, DIGITS, Shape(784), reading=of_words)[0].max() == 255
    assert seen(tmp_path, COUNTS, Shape(4), reading=READING_OF_FIRST_RELEASE)[0].max() == pytest.approx(
        5 / 255
    )
    with pytest.raises(InputError, match="integers are pixels from 0 to 255 here"):
        seen(tmp_path, DIGITS - 1, Shape(784), reading=of_pixels)


def test_features_are_standardised_by_the_training_split(tmp_path):
    (tmp_path / "train.csv").write_text("time,fixed,label\n1700000001,5,0\n1700000003,5,1\n")
    (tmp_path / "test.csv").write_text("time,fixed,label\n1700000005,6,0\n")
    dataset = open_dataset(tmp_path, Shape(2), 2)
    assert dataset.train.batch([0, 1])[0].ravel().tolist() == [-1, 0, 1, 0]
    assert dataset.test.batch([0])[0].ravel().tolist() == [3, 1]
    wide = seen(tmp_path, COUNTS * 1000 - 7, Shape(4))[0]
    assert np.allclose(wide.mean(axis=0), 0, atol=1e-6) and np.allclose(wide.std(axis=0), 1)


def test_a_given_scaling_goes_by_channel(tmp_path):
    pixels, reading = np.full((1, 3, 2, 2), 200, np.uint8), Reading(Scaling.given(0.01, [1, 2, 4], 0.5))
    assert np.allclose(seen(tmp_path, pixels, Shape(3, 2, 2), reading=reading)[0], [2, 0, -4])
    assert np.allclose(seen(tmp_path, pixels, Shape(12), reading=reading)[0], np.repeat([2, 0, -4], 4))
    with pytest.raises(InputError, match="input_mean has 3 values"):
        seen(tmp_path, COUNTS, Shape(4), reading=reading)
    with pytest.raises(InputError, match=r"input_deviation is \[1, 0\]; it takes numbers that are above 0"):
        Scaling.given(None, None, [1, 0])


@pytest.mark.parametrize(
    ("shape", "stored", "channels_first", "is_read_first"),
    [
        (Shape(2, 2, 2), (2, 2, 2), None, False),
        (Shape(2, 2, 2), (2, 2, 2), True, True),
        (Shape(2, 2, 2), (8,), None, True),
        (Shape(2, 2, 2), (8,), False, False),
        (Shape(2, 1, 4), (2, 4), None, True),
        (Shape(2, 1, 4), (4, 2), True, False),
        (Shape(2, 4, 1), (2, 4), False, True),
    ],
)
def test_axis_order(tmp_path, shape, stored, channels_first, is_read_first):
    values = np.arange(8.0)
    inputs, _ = seen(
        tmp_path, values.reshape(1, *stored), shape, reading=Reading(channels_first=channels_first)
    )
    assert np.array_equal((inputs.transpose(0, 3, 1, 2) if is_read_first else inputs).ravel(), values)


@pytest.mark.parametrize(("divisor", "warns"), [(1, True), (255, False)])
def test_pixels_that_one_split_keeps_as_floats_are_pointed_out(tmp_path, divisor, warns):
    np.savez(tmp_path / "set.npz", x_train=DIGITS, x_test=DIGITS / divisor)
    warnings = open_dataset(tmp_path / "set.npz", Shape(784), 2, any_labels=True).warnings
    assert [each.startswith("the test split holds floats of up to 255") for each in warnings] == [
        True
    ] * warns


@pytest.mark.parametrize(("axes", "is_scrambled"), [((0, 3, 1, 2), False), ((0, 1, 2, 3), True)])
def test_flat_pictures_with_interleaved_colours_are_pointed_out(tmp_path, axes, is_scrambled):
    pictures = np.random.default_rng(0).integers(0, 256, (8, 4, 4, 3)).repeat(4, axis=1).repeat(4, axis=2)
    np.savez(tmp_path / "set.npz", x=pictures.transpose(axes).reshape(8, -1))
    warnings = Summary(open_dataset(tmp_path / "set.npz", Shape(3, 16, 16), 2, any_labels=True)).warnings
    assert ["look scrambled" in each for each in warnings] == [True] * is_scrambled
