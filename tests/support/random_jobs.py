"""Small random networks and settings, each made from a seed."""

import random

import numpy as np

from shiftbnn import InputError, NetworkBuilder, configure
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.workloads.activations import CURVES


def random_network(rng):
    net = NetworkBuilder("random")
    x = net.input(rng.choice((1, 2, 3, 4, 6)), rng.randint(1, 13), rng.randint(1, 13))
    for _ in range(rng.randint(1, 4)):
        x = rng.choice((_conv, _conv, _conv, _pool, _skip, _branches, _shuffle))(rng, net, x)
        x = _activation(rng, net, x)
    if rng.random() < 0.5:
        x = _activation(rng, net, net.fc(x, rng.randint(1, 37), bias=rng.random() < 0.8))
    x = net.fc(x, rng.randint(2, 19))
    if rng.random() < 0.1:
        net.relu(x)
    return net.build()


def _activation(rng, net, x):
    choice = rng.random()
    return net.relu(x) if choice < 0.5 else net.clip(x, -0.5, 1.25) if choice < 0.65 else x


def _conv(rng, net, x):
    channels, *sizes = net.shape_of(x)
    groups = rng.choice([1, 1, *(g for g in range(1, channels + 1) if channels % g == 0)])
    padding = [rng.randint(0, 2) for _ in range(4)]
    dilation = [rng.choice((1, 1, 1, 2)) for _ in sizes]
    room = [size + padding[axis] + padding[axis + 2] for axis, size in enumerate(sizes)]
    kernel = [
        rng.randint(1, min(5, (size - 1) // step + 1)) for size, step in zip(room, dilation, strict=True)
    ]
    stride = [rng.choice((1, 1, 2, 3)) for _ in sizes]
    outputs, bias = groups * rng.randint(1, max(1, 9 // groups)), rng.random() < 0.8
    return net.conv(
        x, outputs, kernel, stride=stride, padding=padding, dilation=dilation, groups=groups, bias=bias
    )


def _pool(rng, net, x):
    kernel = [rng.randint(1, min(3, size)) for size in net.shape_of(x)[1:]]
    window = {
        "stride": [rng.randint(1, 3) for _ in kernel],
        "padding": [rng.randint(0, k // 2) for k in kernel],
    }
    if rng.random() < 0.5:
        return net.max_pool(x, kernel, **window)
    return net.avg_pool(x, kernel, counts_padding=rng.random() < 0.5, **window)


def _skip(rng, net, x):
    if rng.random() < 0.15:
        return net.add(x, x)
    return net.add(_activation(rng, net, net.conv(x, net.shape_of(x).channels, 3, padding=1)), x)


def _branches(rng, net, x):
    pool = rng.choice((net.max_pool, net.avg_pool))(x, 3, stride=1, padding=1)
    return net.concat(net.conv(x, rng.randint(1, 3), 1), x, pool)


def _shuffle(rng, net, x):
    channels = net.shape_of(x).channels
    return net.shuffle(x, rng.choice([g for g in range(1, channels + 1) if channels % g == 0]))


def random_extended_network(rng):
    """With the kinds, activations and loss that need units which the paper's SPU lacks."""
    net = NetworkBuilder("extended")
    x = net.input(rng.choice((2, 3, 6)), rng.randint(1, 9), rng.randint(1, 9))
    x = _conv(rng, net, _affine(rng, net, x) if rng.random() < 0.3 else x)
    for _ in range(rng.randint(2, 4)):
        x = rng.choice((_affine, _gate, _gate, _slices, _conv, _pool, _skip))(
            rng, net, _any_activation(rng, net, x)
        )
    _any_activation(rng, net, net.fc(_any_activation(rng, net, x), rng.randint(2, 5)))
    return net.build(loss=rng.choice(("softmax", "gaussian")))


def _any_activation(rng, net, x):
    if rng.random() < 0.3:
        return _activation(rng, net, x)
    name = rng.choice(list(CURVES))
    return net.activation(x, name, alpha=CURVES[name].alpha and rng.choice((None, 0.3)))


def _affine(rng, net, x):
    channels = range(net.shape_of(x).channels)
    scales = [rng.gauss(0, 1) * rng.choice((1, 1, 1, 1, 0, 1e-3, 30)) for _ in channels]
    return net.affine(x, scales, [rng.gauss(0, 0.5) for _ in channels] if rng.random() < 0.8 else 0.25)


def _gate(rng, net, x):
    channels, choice = net.shape_of(x).channels, rng.random()
    if choice < 0.1:
        return net.multiply(x, x)
    gate = net.fc(net.global_pool(x), channels) if choice < 0.6 else net.conv(x, rng.choice((1, channels)), 1)
    return net.multiply(_any_activation(rng, net, gate), x)


def _slices(rng, net, x):
    """Two boxes, which may overlap, joined along one axis."""
    axis, shape = rng.randrange(3), net.shape_of(x)
    first, second = ([sorted(rng.sample(range(size + 1), 2)) for size in shape] for _ in range(2))
    second = [second[each] if each == axis else first[each] for each in range(3)]
    return net.concat(net.slice(x, *first), _any_activation(rng, net, net.slice(x, *second)), axis=axis)


def random_job(rng, bits):
    """Settings that decide values. A third of the jobs are pushed into saturation."""
    settings = {"samples": rng.randint(1, 3), "batch": rng.choice((1, 1, 2, 3)), "bits": bits}
    settings |= {"seed": rng.getrandbits(64), "tile.size": rng.choice((4, 4, 4, 2, 3))}
    settings |= {"epsilon.decorrelate": rng.random() < 0.5, "train.entropy": rng.random() < 0.3}
    settings |= {"train.rate": rng.choice((2**-6, 0.05)), "train.kl_weight": rng.choice((0, 2**-16, 2**-6))}
    settings["train.dither"] = ("step", "weight")[settings["seed"] % 2]
    if bits != 32 and rng.random() < 0.33:
        settings |= {"format.activation": bits - 2, "format.error": bits, "format.weight": bits}
        settings |= {"train.initial_sigma": 0.5, "train.rate": 1}
    return settings


def random_machine(rng):
    """Settings that must change the time and no value."""
    settings = {"spu.count": rng.choice((1, 2, 3, 16)), "epsilon.fused_reads": rng.random() < 0.3}
    settings |= {"wpb.kib": rng.choice((0.125, 0.5, 2, 64)), "nb.kib": rng.choice((0.25, 0.5, 2, 16))}
    return settings | {"dram.channels": rng.randint(1, 3)}


def fitting_config(network, platform, settings):
    """Doubles the buffers until the network fits."""
    while True:
        config = configure(platform, settings)
        try:
            Bench(network, config)
        except InputError as error:
            assert "too small" in str(error)
            settings = settings | {
                key: 2 * settings[key] for key in ("wpb.kib", "nb.kib") if key in str(error)
            }
        else:
            return config


def feed(bench, seed):
    """Random examples. Returns their labels, or their targets and precisions."""
    rng, job = random.Random(seed), bench.image.job
    channels, height, width = job.network.layers[0].shape
    images = np.reshape(
        [rng.gauss(0, 1.5) for _ in range(job.batch * channels * height * width)],
        (-1, height, width, channels),
    )
    if job.network.loss == "gaussian":
        targets = [[rng.choice((rng.gauss(0, 1), np.nan, 0)) for _ in range(job.classes)] for _ in images]
        noise = np.array([rng.uniform(0.5, 2) for _ in range(job.classes)])
        bench.image.write_examples(bench.memory, images, targets)
        bench.image.write_targets(bench.memory, targets, noise)
        return [np.array([each, noise**-2], np.float32) for each in targets]
    labels = [rng.randrange(job.classes) for _ in range(job.batch)]
    bench.image.write_examples(bench.memory, images, labels)
    return labels
