"""A network and a dataset small enough to train hundreds of times."""

import numpy as np

from shiftbnn import NetworkBuilder
from shiftbnn.workloads.formats.toml import network_to_toml

CLASSES = 3
# Spelt out, so that no test depends on a recipe.
SETTINGS = {"samples": 2, "train.rate": 2**-6, "train.schedule": "halving", "train.initial_sigma": 2**-7}
SETTINGS |= {"train.initial_gain": 1, "train.kl_weight": 2**-16, "train.sigma_floor": 2**-12}


def tiny_network(hidden=8):
    net = NetworkBuilder("tiny")
    x = net.max_pool(net.relu(net.conv(net.input(1, 6, 6), 4, 3, padding=1)), 2)
    net.fc(net.relu(net.fc(x, hidden)), CLASSES)
    return net.build()


def write_network(path):
    path.write_text(network_to_toml(tiny_network()), encoding="utf-8")
    return path


def stripes(count, seed=0):
    """Class c has its rows 2c and 2c + 1 lit. The examples are sorted by label, as some real sets are."""
    labels = np.arange(count) * CLASSES // count
    images = np.random.default_rng(seed).integers(0, 90, (count, 6, 6), dtype=np.uint8)
    images[np.arange(6) // 2 == labels[:, None]] += 160
    return images, labels


def write_dataset(path, train=90, test=30, seed=0):
    arrays = dict(zip(("x_train", "y_train"), stripes(train, seed), strict=True))
    if test:
        arrays |= zip(("x_test", "y_test"), stripes(test, seed + 1), strict=True)
    np.savez(path, **arrays)
    return path
