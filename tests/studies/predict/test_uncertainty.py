"""The measures of uncertainty, on cases that can be worked by hand."""

from itertools import product
from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shiftbnn.studies.predict.uncertainty import Predictions, auroc


def predictions(samples, labels):
    samples, labels = np.array(samples, np.float32), np.array(labels, np.int32)
    with np.errstate(divide="ignore"):
        losses = -np.log(np.take_along_axis(samples, labels[:, None, None], axis=2))
    return Predictions.of(np.concatenate([losses, samples], axis=2), labels)


def test_disagreement_is_mutual_information_and_shared_doubt_is_not():
    each = predictions([[[1, 0], [0, 1]], [[0.5, 0.5], [0.5, 0.5]], [[0, 1], [0, 1]]], [0, 0, 1])
    assert each.entropy == pytest.approx([log(2), log(2), 0])
    assert each.mutual_information == pytest.approx([log(2), 0, 0])
    assert each.confidence == pytest.approx([0.5, 0.5, 1])
    assert each.nll == pytest.approx(2 * log(2) / 3)


def test_calibration_error_weighs_each_bin_by_its_examples():
    each = predictions([[[0.9, 0.1]]] * 3 + [[[0.3, 0.7]]], [0, 0, 1, 1])
    assert each.accuracy == 0.75
    assert each.calibration_error == pytest.approx(0.75 * (0.9 - 2 / 3) + 0.25 * (1 - 0.7))


def test_nll_survives_a_probability_that_underflowed():
    assert Predictions.of(np.array([[[200, 1, 0]] * 2], np.float32), np.array([1])).nll == pytest.approx(200)


def test_there_are_no_scores_without_labels():
    each = predictions([[[0.9, 0.1]]], [-1])
    assert (each.accuracy, each.nll, each.calibration_error) == (None, None, None)


@given(*[st.lists(st.integers(0, 5), min_size=1, max_size=12)] * 2)
def test_auroc_counts_pairs(familiar, foreign):
    wins = [(b > a) + (b == a) / 2 for a, b in product(familiar, foreign)]
    assert auroc(np.array(familiar), np.array(foreign)) == pytest.approx(np.mean(wins))
