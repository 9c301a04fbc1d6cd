"""The activations in numpy's float64, as (value, slope), apart from the product's own formulas.

A monotonic curve's slope is a function of its output y. Any other's is its derivative at x.
"""

import math

import numpy as np

_erf = np.vectorize(math.erf)


def _by_complex_step(value):
    return value, lambda x, a, b: value(x + 1e-30j, a, b).imag * 1e30


def _sigmoid(x):
    return (1 + np.tanh(x / 2)) / 2


def _softplus(x):
    positive = x.real > 0
    return np.where(positive, x, 0) + np.log(1 + np.exp(np.where(positive, -x, x)))


CURVES = {
    "tanh": (lambda x, a, b: np.tanh(x), lambda y, a, b: 1 - y**2),
    "sigmoid": (lambda x, a, b: _sigmoid(x), lambda y, a, b: y - y**2),
    "elu": (
        lambda x, a, b: b * np.where(x > 0, x, a * np.expm1(np.minimum(x, 0))),
        lambda y, a, b: np.where(y > 0, b, y + a * b),
    ),
    "softplus": (lambda x, a, b: np.logaddexp(0, x), lambda y, a, b: -np.expm1(-np.maximum(y, 0))),
    "leaky_relu": (lambda x, a, b: np.where(x > 0, x, a * x), lambda y, a, b: np.where(y > 0, 1, a)),
    "hard_sigmoid": (lambda x, a, b: np.clip(a * x + b, 0, 1), lambda y, a, b: a * ((y > 0) & (y < 1))),
    "silu": _by_complex_step(lambda x, a, b: x * _sigmoid(x)),
    "gelu": (
        lambda x, a, b: x * (1 + _erf(x / 2**0.5)) / 2,
        lambda x, a, b: (1 + _erf(x / 2**0.5)) / 2 + x * np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5,
    ),
    "gelu_tanh": _by_complex_step(
        lambda x, a, b: x * (1 + np.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x * x * x))) / 2
    ),
    "mish": _by_complex_step(lambda x, a, b: x * np.tanh(_softplus(x))),
    "hard_swish": (
        lambda x, a, b: x * np.clip(x + 3, 0, 6) / 6,
        lambda x, a, b: np.select([x <= -3, x >= 3], [0, 1], (2 * x + 3) / 6),
    ),
}
NOT_MONOTONIC = ("silu", "gelu", "gelu_tanh", "mish", "hard_swish")


def value_words(curve, words, fraction):
    value = CURVES[curve.name][0](words / 2**fraction, curve.alpha, curve.beta)
    return np.floor(value * 2**fraction + 0.5).astype(np.int64)


def sloped_words(curve, errors, words, fraction):
    slope = CURVES[curve.name][1](words / 2**fraction, curve.alpha, curve.beta)
    return (errors * np.floor(slope * 2**16 + 0.5).astype(np.int64) + 2**15) >> 16
