"""Checks the float32 gradients of μ and σ against PyTorch's autograd, given the same ε.

    pip install torch && python benchmarks/gradients.py

The model's gradient is read from what a step does to memory: (before − after) / rate. PyTorch gets its ε from
bit-serial LFSRs that start where the step started, and shares no arithmetic with the model.
"""

import sys
from functools import partial

import numpy as np
import torch
from torch.nn import functional

from shiftbnn import NetworkBuilder, configure
from shiftbnn.components.geometry import Convolution
from shiftbnn.native.grng import Lfsr, join_words
from shiftbnn.platforms.host.bench import Bench
from shiftbnn.workloads.activations import NAMED

SAMPLES, BATCH, CLASSES, STEPS = 4, 2, 5, 3
RATE, KL_WEIGHT, SIGMA_FLOOR = 2**-5, 2**-8, 2**-12
TOLERANCE = 1e-4  # of a tensor's largest gradient; storing μ and σ in float32 alone costs about 1e-5
SCALES, SHIFTS, NOISE = np.linspace(-2, 3, 8), np.linspace(1, -1, 8), np.linspace(0.5, 2, CLASSES)
TORCH_ACTIVATIONS = {
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "elu": functional.elu,
    "selu": functional.selu,
    "softplus": functional.softplus,
    "leaky_relu": functional.leaky_relu,
    "hard_sigmoid": functional.hardsigmoid,
    "silu": functional.silu,
    "gelu": functional.gelu,
    "gelu_tanh": partial(functional.gelu, approximate="tanh"),
    "mish": functional.mish,
    "hard_swish": functional.hardswish,
}


def classic_network():
    net = NetworkBuilder("gradient-check")
    x = net.relu(net.conv(net.input(3, 19, 17), 8, 5, stride=2, padding=2, name="strided"))
    skip = net.max_pool(x, 3, stride=2, padding=1)
    x = net.relu(net.conv(skip, 6, 3, padding=1, groups=2, name="grouped"))
    x = net.relu(net.add(net.conv(x, 8, 3, padding=2, dilation=2, name="dilated"), skip))
    x = net.relu(net.fc(net.avg_pool(x, 2, stride=1), 20, name="hidden"))
    net.fc(x, CLASSES, name="logits")
    return net.build()


def conv_by(rows, name, x, kernel, **options):
    """`rows[layer]` is [output][its weights, then its bias]."""
    weights = rows[name][:, :-1].reshape(len(rows[name]), -1, kernel, kernel)
    return functional.conv2d(x, weights, rows[name][:, -1], **options)


def fc_by(rows, name, x):
    """It takes its input channels last."""
    return functional.linear(x, rows[name][:, :-1], rows[name][:, -1])


def classic_outputs(x, rows):
    conv, fc = partial(conv_by, rows), partial(fc_by, rows)
    skip = functional.max_pool2d(conv("strided", x, 5, stride=2, padding=2).relu(), 3, 2, 1)
    x = conv("grouped", skip, 3, padding=1, groups=2).relu()
    x = functional.avg_pool2d((conv("dilated", x, 3, padding=2, dilation=2) + skip).relu(), 2, 1)
    return fc("logits", fc("hidden", x.permute(0, 2, 3, 1).flatten(1)).relu())


def gated_network(function, loss):
    """The activation follows an affine step, feeds three readers and a pool, and makes a gate."""
    net = NetworkBuilder(function)
    x = net.conv(net.input(3, 19, 17), 8, 3, stride=2, name="stem")
    x = net.activation(net.affine(x, SCALES, SHIFTS), function)
    gate = net.activation(net.fc(net.global_pool(x), 8, name="gate"), function)
    x = net.concat(net.slice(net.multiply(x, gate), channels=(2, 7)), net.slice(x, channels=(0, 3)))
    x = net.max_pool(net.activation(net.conv(x, 6, 3, name="body"), function), 2)
    net.fc(x, CLASSES, name="outputs")
    return net.build(loss=loss)


def gated_outputs(function, x, rows):
    conv, fc, activation = partial(conv_by, rows), partial(fc_by, rows), TORCH_ACTIVATIONS[function]
    scales, shifts = (torch.from_numpy(values)[:, None, None] for values in (SCALES, SHIFTS))
    x = activation(conv("stem", x, 3, stride=2) * scales + shifts)
    gate = activation(fc("gate", x.mean((2, 3))))
    x = torch.cat([(x * gate[..., None, None])[:, 2:7], x[:, :3]], 1)
    x = functional.max_pool2d(activation(conv("body", x, 3)), 2)
    return fc("outputs", x.permute(0, 2, 3, 1).flatten(1))


def torch_loss(outputs, labels):
    if not labels.is_floating_point():
        return functional.cross_entropy(outputs, labels)
    return -torch.distributions.Normal(outputs, torch.from_numpy(NOISE)).log_prob(labels).sum()


def draw_epsilon(bench):
    """Each lane's ε for the coming step, by layer, as docs/reference/numerics.md assigns GRNGs to weights."""
    image, lanes = bench.image, []
    states = image.region(bench.memory, image.regions.lfsr_states).view("<u8")
    for lane_states in states.reshape(image.job.lanes, -1, 4):
        options = {"decorrelate": image.config.numerics.decorrelate, "isa": "reference"}
        generators = [Lfsr(join_words(state), **options) for state in lane_states]
        lanes.append({})
        for layer in filter(lambda layer: layer.has_weights, image.network.layers):
            shape = Convolution.of(image.network, layer)
            bm, bn, bh, bw = image.layout.hardware.mapping.generator_blocks(shape)
            m, n, h, w = np.indices(
                (layer.shape.channels, shape.inputs, shape.rows.kernel, shape.columns.kernel)
            )
            owners = (((m % bm * bn + n % bn) * bh + h % bh) * bw + w % bw).reshape(len(m), -1)
            owners = np.hstack([owners, owners[:, :1]])
            epsilon = np.empty(owners.shape)
            for number in np.unique(owners):
                epsilon[owners == number] = generators[number].forward(int((owners == number).sum())) / 8
            lanes[-1][layer.name] = torch.from_numpy(epsilon)
    return lanes


def torch_gradients(model, parameters, epsilon, images, labels, entropy):
    """Of the mean over lanes of: the loss + KL weight · Σ (2w² − ln σ)."""
    leaves = {name: torch.tensor(planes, requires_grad=True) for name, planes in parameters.items()}
    for lane, drawn in enumerate(epsilon):
        example = slice(lane // SAMPLES, lane // SAMPLES + 1)
        rows = {name: mu + drawn[name] * sigma for name, (mu, sigma) in leaves.items()}
        outputs = model(torch.from_numpy(images[example]).double().permute(0, 3, 1, 2), rows)
        loss = torch_loss(outputs, torch.from_numpy(labels[example]))
        loss += KL_WEIGHT * sum(2 * w.square().sum() for w in rows.values())
        loss -= KL_WEIGHT * entropy * sum(planes[1].log().sum() for planes in leaves.values())
        (loss / len(epsilon)).backward()
    gradients = {name: planes.grad.numpy() for name, planes in leaves.items()}
    for name, (_, of_sigma) in gradients.items():  # a step stops σ at its floor
        np.minimum(of_sigma, (parameters[name][1] - SIGMA_FLOOR) / RATE, out=of_sigma)
    return gradients


def worst_errors(ours, theirs):
    """For μ and for σ: the largest difference in any layer, over that layer's largest gradient."""
    errors = [
        np.abs(ours[name] - g).max(axis=(1, 2)) / np.abs(g).max(axis=(1, 2)) for name, g in theirs.items()
    ]
    return np.max(errors, axis=0)


def check(network, model, platform, options):
    """The worst errors over some steps, and the least that another lane's ε gives: that must fail."""
    settings = {
        "samples": SAMPLES,
        "batch": BATCH,
        "bits": 32,
        "train.rate": RATE,
        "train.kl_weight": KL_WEIGHT,
    }
    settings |= {"train.initial_sigma": 2**-5, "train.sigma_floor": SIGMA_FLOOR, "train.initial_gain": 0.7}
    settings |= {"train.entropy": options, "epsilon.decorrelate": options}
    bench = Bench(network, configure(platform, settings), functional=True, replays=True)
    image, random = bench.image, np.random.default_rng(0)
    names = [layer.name for layer in image.network.layers if layer.has_weights]
    errors, controls = [], []
    for step in range(STEPS):
        images = random.standard_normal((BATCH, 19, 17, 3), np.float32) / 4
        regresses = network.loss == "gaussian"
        labels = (
            random.standard_normal((BATCH, CLASSES)) if regresses else random.integers(CLASSES, size=BATCH)
        )
        before = {name: image.layer_parameters(bench.memory, name) for name in names}
        epsilon = draw_epsilon(bench)
        image.write_examples(bench.memory, images, labels)
        if regresses:
            image.write_targets(bench.memory, labels, NOISE)
        bench.step(step)
        ours = {name: (before[name] - image.layer_parameters(bench.memory, name)) / RATE for name in names}
        for found, drawn in ((errors, epsilon), (controls, epsilon[::-1])):
            found.append(worst_errors(ours, torch_gradients(model, before, drawn, images, labels, options)))
    return np.max(errors, axis=0), np.min(controls)


def cases():
    """A title, and the arguments of `check`."""
    for platform in ("shift-bnn", "rc-acc", "mnshift-acc", "mn-acc"):
        yield platform, (classic_network(), classic_outputs, platform, False)
        yield f"{platform}, entropy, decorrelate", (classic_network(), classic_outputs, platform, True)
    for function in sorted(NAMED.keys() - {"none", "relu", "relu6"}):
        for loss in ("softmax", "gaussian"):
            model = partial(gated_outputs, function)
            yield f"{function}, {loss} loss", (gated_network(function, loss), model, "shift-bnn", False)


def main():
    print(f"PyTorch {torch.__version__}; {STEPS} steps of {SAMPLES} samples × {BATCH} examples")
    print(f"{'':34} {'error in μ':>10} {'error in σ':>11} {'wrong ε':>9}")
    passed = True
    for title, arguments in cases():
        (mu, sigma), control = check(*arguments)
        print(f"{title:34} {mu:10.1e} {sigma:11.1e} {control:9.2f}")
        passed &= max(mu, sigma) < TOLERANCE < control
    print("agree" if passed else f"DISAGREE: the tolerance is {TOLERANCE}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
