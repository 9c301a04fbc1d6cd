"""A checkpoint's μ and σ in real numbers and in PyTorch's order."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shiftbnn.platforms.host.image import JobImage
from shiftbnn.studies.train.checkpoint import Checkpoint
from shiftbnn.workloads.graph import InitialMean, Kind, Layer, Network


def trained_network(saved: Checkpoint) -> Network:
    """The checkpoint's network, with what it learnt as its initial μ and σ. A plain network has no σ."""
    network, image = saved.network, JobImage(saved.network, saved.config)
    memory = np.zeros(image.data_bytes, np.uint8)
    image.region(memory, image.regions.parameters)[:] = saved.parameters
    means, sigmas = dict[str, InitialMean](), dict[str, InitialMean]()
    for layer in network.layers:
        if layer.has_weights:
            mu, *sigma = (
                _reordered(network, layer, rows) for rows in image.layer_parameters(memory, layer.name)
            )
            means[layer.name] = mu
            sigmas.update((layer.name, each) for each in sigma)
    return replace(network, initial_means=means, initial_sigmas=sigmas)


def with_every_sigma(network: Network) -> Network:
    """A layer without σ has a σ of 0, and not the one that training would start from."""
    zeros = {
        name: InitialMean(*(np.broadcast_to(np.float32(0), part.shape) for part in mean if part is not None))
        for name, mean in network.initial_means.items()
    }
    return replace(network, initial_sigmas={**zeros, **network.initial_sigmas})


def _reordered(network: Network, layer: Layer, rows: NDArray[np.float64]) -> InitialMean:
    weights, bias = np.split(rows.astype(np.float32), [network.fan_in(layer)], axis=1)
    if layer.kind is Kind.FC:  # stored as its input is: [row][column][channel]
        channels, height, width = network.input_shape(layer)
        weights = weights.reshape(-1, height, width, channels).transpose(0, 3, 1, 2)
    weights = np.ascontiguousarray(weights).reshape(network.weight_shape(layer))
    return InitialMean(weights, bias.flatten() if layer.bias else None)
